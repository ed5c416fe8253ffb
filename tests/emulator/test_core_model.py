import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from subnyq.emulator.core.crc import crc16
from subnyq.emulator.core.design import CoreDesign, LfsrDrive, PatternDrive
from subnyq.emulator.core.lfsr import Lfsr
from subnyq.emulator.core.model import ModelCore
from subnyq.errors import InputError

SOURCE = 0xBEEF


def design_with(**fields):
    return CoreDesign(**{"name": "t", "adc_bits": 12, "channels": 2, "packet_codes": 4} | fields)


def idle(design, cycles):
    inputs = {port.name: np.zeros(cycles, np.uint64) for port in design.inputs}
    inputs["rst"][0] = 1
    inputs["source"][:] = SOURCE
    inputs["tx_ready"][:] = 1
    return inputs


def feed(design, codes, cycles_of_codes, tail=0):
    inputs = idle(design, cycles_of_codes[-1] + 1 + design.drain_cycles + tail)
    inputs["adc_valid"][cycles_of_codes] = 1
    inputs["adc_data"][cycles_of_codes] = np.asarray(codes) % 2**design.adc_bits
    return inputs


def sent(inputs, outputs):
    return bytes(outputs["tx_data"][(outputs["tx_valid"] & inputs["tx_ready"]) == 1].tolist())


def packets(design, codes, numbers=None):
    stream, size = b"", design.packet_codes
    for number in range(len(codes) // size) if numbers is None else numbers:
        body = struct.pack(">HH", SOURCE, number % 65536)
        for code in codes[number * size : (number + 1) * size]:
            body += int(code).to_bytes(design.code_bytes, signed=True)
        stream += b"\x1a\xcf" + body + struct.pack(">H", crc16(body))
    return stream


def test_crc_catalogue_value():
    assert crc16(b"123456789") == 0x29B1


@settings(max_examples=150)
@given(st.integers(1, 32), st.integers(1, 400), st.integers(1, 300), st.sampled_from([1, 3, 64]))
def test_nothing_drops_at_the_design_rate(adc_bits, channels, packet_codes, window):
    design = design_with(
        adc_bits=adc_bits, channels=channels, packet_codes=packet_codes, window=window
    )
    strobes = 8 + 6 * packet_codes // channels
    starts = 1 + np.arange(strobes) * window * design.cycles_per_chip
    cycles = (starts[:, None] + np.arange(channels)).ravel()
    half = 2 ** (adc_bits - 1)
    codes = np.random.default_rng(0).integers(-half, half, cycles.size)
    inputs = feed(design, codes, cycles)
    outputs = ModelCore(design).step(inputs)
    assert not outputs["overflow"].any()
    assert sent(inputs, outputs) == packets(design, codes)


def test_back_pressure_drops_whole_packets_and_spends_their_numbers():
    design, codes = design_with(), np.arange(-20, 20)
    inputs = feed(design, codes, np.r_[1:33, 200:208])
    inputs["tx_ready"][:100] = 0
    outputs = ModelCore(design).step(inputs)
    assert sent(inputs, outputs) == packets(design, codes, [0, 1, 2, 8, 9])
    assert outputs["overflow"][[12, -1]].tolist() == [0, 1]


def test_sequence_number_wraps():
    design, codes = design_with(adc_bits=8, channels=1, packet_codes=1), np.zeros(65538, int)
    inputs = feed(design, codes, 1 + design.cycles_per_chip * np.arange(codes.size))
    stream = sent(inputs, ModelCore(design).step(inputs))
    assert stream.endswith(packets(design, codes, [65535, 65536, 65537]))


def test_chips_strobe_and_gate():
    lfsr = Lfsr.maximal(17, form="galois")
    design = design_with(drive=LfsrDrive(lfsr, 5), window=3, gate=11)
    inputs = idle(design, 601)
    inputs["enable"][2::2] = 1
    outputs = ModelCore(design).step(inputs)
    words = lfsr.words(300, 5)
    np.testing.assert_array_equal(outputs["chips"][1:], words.repeat(2))
    strobes = (np.arange(300) % 3 == 2) & (words < 11)
    np.testing.assert_array_equal(outputs["strobe"][1:], strobes.repeat(2))


def test_pattern_repeats():
    design = design_with(drive=PatternDrive((1, 0, 0)))
    inputs = idle(design, 8)
    inputs["enable"][:] = 1
    assert ModelCore(design).step(inputs)["chips"][1:].tolist() == [1, 0, 0, 1, 0, 0, 1]


@given(st.integers(1, 60))
def test_reset_restarts_everything_and_calls_may_split_anywhere(cut):
    design = design_with(drive=LfsrDrive(Lfsr.maximal(9), 3), window=5)
    inputs = feed(design, np.arange(40), np.arange(1, 41))
    inputs["enable"][:] = 1
    expected = ModelCore(design).step(inputs)
    core = ModelCore(design)
    head, tail = ({n: v[part] for n, v in inputs.items()} for part in (np.s_[:cut], np.s_[cut:]))
    core.step(head)
    first, second = core.step(head), core.step(tail)
    for name, values in expected.items():
        np.testing.assert_array_equal(np.r_[first[name], second[name]][1:], values[1:])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: design_with(adc_bits=0), "adc_bits must be 1 to 32, not 0"),
        (lambda: design_with(name="a b"), "core name must be a letter, .* not 'a b'"),
        (lambda: design_with(gate=3), "needs a drive"),
        (lambda: design_with(gate=3, drive=PatternDrive((1,))), "gate must be 1 to 2, not 3"),
        (lambda: PatternDrive((1, -1)), "each 0 or 1, not -1"),
        (lambda: ModelCore(design_with()).step({"rst": [1]}), "but lack 'enable'"),
        (
            lambda: ModelCore(design_with()).step(idle(design_with(), 3) | {"source": [1]}),
            r"input source must have shape \(3,\), not \(1,\)",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
