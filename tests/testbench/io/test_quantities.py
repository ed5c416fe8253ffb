"""Quantities as they are typed: each spelling with one meaning is read, and no other."""

import pytest

from subnyq.emulator.parameters.quantities import parse_quantity
from subnyq.errors import InputError


@pytest.mark.parametrize(
    ("unit", "value", "spellings"),
    [
        ("Hz", 1.2e9, "1.2ghz|1.2 GHZ|1G2|1.2 GSa/s|1200 MHZ|1200MSPS|1200 msps|1200mhz|1.2g"),
        ("Hz", 2.4e6, "2M4|2M4Hz|2M4 Hz|2.4 MS/s|2400 KHZ|2.4 Msamples/s"),
        ("Hz", 5e-3, "5 mHz"),
        ("dB", -3, "-3 db|-3DB"),
        ("dBm", -3, "-3 dbm"),
        ("V", 0.5, "500mv|0.5 v|0.5 volts"),
        ("LSB", 0.5, "0.5 lsb|0.5 LSBs"),
        ("s", 1.5e-9, "1.5 NS|1n5|1500 PS|1.5 nsec"),
        ("", 4700, "4k7|4.7K"),
    ],
)
def test_spellings(unit, value, spellings):
    for text in spellings.split("|"):
        assert parse_quantity("x", text, unit) == value, text


@pytest.mark.parametrize(
    ("text", "unit"), [("2.4m", "Hz"), ("2m4", "Hz"), ("5MS", "s"), ("3 dBm", "dB"), ("2M4k", "Hz")]
)
def test_doubtful_spellings_are_refused(text, unit):
    with pytest.raises(InputError, match=f"must be a number in {unit}"):
        parse_quantity("x", text, unit)


def test_a_comma_is_named():
    with pytest.raises(InputError, match="not '1,5 GHz'; a comma is not read"):
        parse_quantity("x", "1,5 GHz", "Hz")


def test_decibels_may_name_their_own_reference_and_no_other():
    assert parse_quantity("adc.snr_db", "72 dBFS", "dB") == 72
    assert parse_quantity("adc.sfdr_db", "85dbc", "dB") == 85
    with pytest.raises(InputError, match="in dB or dBc, not '85 dBFS'"):
        parse_quantity("adc.sfdr_db", "85 dBFS", "dB")
    with pytest.raises(InputError, match="in dB, not '72 dBFS'"):
        parse_quantity("signal.snr_db", "72 dBFS", "dB")
