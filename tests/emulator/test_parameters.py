"""Declarations, quantities and settings."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from subnyq import InputError
from subnyq.emulator.blocks.adc import AdcSettings
from subnyq.emulator.parameters.quantities import format_quantity, parse_quantity
from subnyq.emulator.signals.rngs import Rngs
from subnyq.scenarios.wideband.settings import WidebandSettings

DEFAULTS = WidebandSettings()


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("2ps", "s", 2e-12),
        ("0.1 ps", "s", 1e-13),
        ("3\N{MICRO SIGN}s", "s", 3e-6),
        ("1.2 GHz", "Hz", 1.2e9),
        ("2.4M", "Hz", 2.4e6),
        ("250 kS/s", "Hz", 250e3),
        ("5m", "m", 5.0),
        ("5mm", "m", 5e-3),
        ("-3dB", "dB", -3.0),
        ("50ppm", "ppm", 50.0),
        ("5%", "", 0.05),
        ("1e-3", "", 0.001),
    ],
)
def test_quantities(text, unit, value):
    assert parse_quantity("x", text, unit) == value


@given(st.floats(1e-15, 1e14), st.sampled_from(["s", "Hz", "V", "dB", ""]))
def test_a_formatted_quantity_reads_back(value, unit):
    assert parse_quantity("x", format_quantity(value, unit), unit) == pytest.approx(
        value, rel=1e-5, abs=0
    )


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("adc.bitz", 8, "unknown parameter 'adc.bitz'; did you mean adc.bits?"),
        ("adc.bits", 0, "adc.bits must be 1 to 24 bits, not 0"),
        ("adc.bits", "7.5", "adc.bits must be a whole number, not 7.5"),
        ("adc.bits", True, "adc.bits must be a finite number, not True"),
        ("clock.jitter", "2 Hz", "clock.jitter must be a number in s, not '2 Hz'"),
        ("clock.jitter", float("nan"), "clock.jitter must be a finite number, not nan"),
        (
            "clock.jitter",
            "2",
            "clock.jitter must be at most 0.25 of a clock period (250 ps), not 2 s",
        ),
        ("lfsr.form", "gallois", "lfsr.form must be one of fibonacci, galois, not 'gallois'"),
        ("signal.real", "maybe", "signal.real must be true or false, not 'maybe'"),
        ("adc.stuck_bit", 12, "adc.stuck_bit must be below adc.bits (12), not 12"),
    ],
)
def test_a_bad_value_names_path_rule_and_value(path, value, message):
    with pytest.raises(InputError) as caught:
        DEFAULTS.with_values({path: value})
    assert str(caught.value) == message


def test_a_block_checks_its_own_fields():
    with pytest.raises(InputError, match="bits must be 1 to 24 bits, not 25"):
        AdcSettings(bits=25)


def test_text_levels_and_lists_become_values():
    changed = DEFAULTS.with_values(
        {
            "clock.jitter": "severe",
            "lfsr.bits": "7",
            "lfsr.polynomial": "7, 3, 0",
            "lfsr.seed": "0x7f",
        }
    )
    assert changed.changes() == {
        "clock.jitter": 30e-12, "lfsr.bits": 7, "lfsr.polynomial": (7, 3, 0), "lfsr.seed": 127,
    }  # fmt: skip


def test_a_receiver_knows_neither_the_scene_nor_its_own_errors():
    known = DEFAULTS.at_level("typical").known_values()
    assert {"adc.bits", "lfsr.seed", "clock.rate", "signal.frames"} <= known.keys()
    assert (
        not {"signal.snr_db", "signal.active", "clock.jitter", "mixer.gain_mismatch"} & known.keys()
    )


@settings(max_examples=300)
@given(
    st.sampled_from(sorted(DEFAULTS.declarations())),
    st.text("0123456789.eE-+[],() xbpsnGHz%", max_size=12)
    | st.text()
    | st.floats()
    | st.integers(),
)
def test_any_value_is_taken_or_refused_by_name(path, value):
    with contextlib.suppress(InputError):
        taken = DEFAULTS.with_values({path: value}).values()
        assert DEFAULTS.with_values(taken).values() == taken


def test_streams_depend_on_seed_trial_and_name_alone():
    rngs = Rngs(1, 2)
    others = [Rngs(2, 2), Rngs(1, 3), rngs.child("a"), rngs.for_record("idle")]
    draws = [each.rng("x").random() for each in (rngs, *others)] + [rngs.rng("y").random()]
    assert len(set(draws)) == len(draws)
    assert Rngs(1, 2).rng("x").random() == draws[0]
    assert rngs.for_record("idle").fixed("x").random() == rngs.fixed("x").random()
