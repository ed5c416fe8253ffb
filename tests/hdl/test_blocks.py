"""Each block alone, in MyHDL and as converted Verilog and VHDL, against an outside answer."""

from collections import deque
from dataclasses import replace

import numpy as np
import pytest
from hdl_tools import require
from hypothesis import example, given, settings
from hypothesis import strategies as st

from subnyq.emulator.core.crc import crc16
from subnyq.emulator.core.design import CoreDesign, LfsrDrive, PatternDrive, Port
from subnyq.emulator.core.lfsr import Gold, Lfsr
from subnyq.emulator.core.mixer import DigitalMixer
from subnyq.emulator.core.power import PowerDetector
from subnyq.hdl import blocks
from subnyq.hdl._myhdl import always_comb, block, flag, unsigned
from subnyq.hdl.backends import start_simulator
from subnyq.hdl.conversion.convert import convert
from subnyq.hdl.conversion.unit import Unit
from subnyq.hdl.simulators.myhdl import MyhdlSimulator

CYCLES = 160
few = settings(max_examples=4)


@pytest.fixture(params=["myhdl", "icarus", "ghdl"])
def simulate(request):
    """Runs a block. Inputs are (width, values) and outputs are widths. Cycle 0 is left off."""
    require(request.param)

    def run(function, parameters, inputs, outputs):
        ports = [Port(name, "input", width, "") for name, (width, _) in inputs.items()]
        ports += [Port(name, "output", width, "") for name, width in outputs.items()]
        unit = Unit("under_test", tuple(ports), function, parameters)
        if request.param == "myhdl":
            simulator = MyhdlSimulator.of(unit)
        else:
            rtl = convert(unit, "vhdl" if request.param == "ghdl" else "verilog")
            simulator = start_simulator(request.param, rtl)
        with simulator:
            seen = simulator.step({n: np.asarray(v, np.uint64) for n, (_, v) in inputs.items()})
            for name, cycles in simulator.undefined.items():
                seen[name][cycles] = 2**64 - 1
        return {name: values[1:].tolist() for name, values in seen.items()}

    return run


def often(share, seed):
    return np.random.default_rng(seed).random(CYCLES) < share


def resets():
    return np.isin(np.arange(CYCLES), [0, 101])


def chip_numbers(enable, restart):
    """For cycles 1 on, the enabled edges since the last restart."""
    numbers = [0]
    for step, again in zip(enable[1:-1], restart[1:-1], strict=True):
        numbers.append(0 if again else numbers[-1] + int(step))
    return np.array(numbers)


@st.composite
def registers(draw):
    degree = draw(st.integers(2, 32))
    middle = sorted(draw(st.sets(st.integers(1, degree - 1))), reverse=True)
    form = draw(st.sampled_from(["fibonacci", "galois"]))
    return Lfsr(
        polynomial=(degree, *middle, 0), seed=draw(st.integers(1, 2**degree - 1)), form=form
    )


@settings(max_examples=8)
@given(registers(), st.integers(1, 64))
@example(Lfsr.maximal(32, 2**32 - 1), 64)
@example(Lfsr.maximal(31, form="galois"), 33)
def test_lfsr_with_seed_load(simulate, register, width):
    other = replace(register, seed=register.state_after(12345))
    enable, load = often(0.7, 1), np.isin(np.arange(CYCLES), [40, 101])
    inputs = {"rst": (1, resets()), "enable": (1, enable), "load": (1, load)}
    inputs["seed"] = (register.degree, [other.seed] * CYCLES)
    numbers, cycles = chip_numbers(enable, resets() | load), np.arange(1, CYCLES)
    own, loaded = (r.words(CYCLES, width)[numbers] for r in (register, other))
    expected = np.where((cycles > 40) & (cycles <= 101), loaded, own)
    assert (
        simulate(blocks.lfsr, (register,), inputs, {"chips": width})["chips"] == expected.tolist()
    )


@few
@given(st.integers(1, 32).map(Gold.gps), st.integers(1, 64))
@example(Gold.preferred(31, 5), 1)
def test_gold(simulate, code, width):
    enable = often(0.7, 2)
    seen = simulate(
        blocks.gold, (code,), {"rst": (1, resets()), "enable": (1, enable)}, {"chips": width}
    )
    assert seen["chips"] == code.words(CYCLES, width)[chip_numbers(enable, resets())].tolist()


@few
@given(st.lists(st.integers(0, 1), min_size=1, max_size=40).map(tuple))
def test_pattern_rom(simulate, bits):
    enable = often(0.8, 3)
    inputs = {"rst": (1, resets()), "enable": (1, enable)}
    seen = simulate(blocks.pattern_rom, (PatternDrive(bits),), inputs, {"chip": 1})
    assert seen["chip"] == [bits[n % len(bits)] for n in chip_numbers(enable, resets())]


@block
def gated_sequencer(design, clk, rst, enable, chips, strobe):
    last = flag()
    return (
        blocks.sequencer(design, clk, rst, enable, last),
        blocks.sample_gate(design, last, chips, strobe),
    )


@few
@given(st.integers(1, 9), st.integers(1, 64), st.floats(0, 1))
@example(2, 64, 0.75)
@example(1, 32, 0.5)
def test_sequencer_and_sample_gate(simulate, window, width, share):
    gate, enable = max(1, int(share * 2**width)), often(0.8, 4)
    drive = LfsrDrive(Lfsr.maximal(9), width)
    design = CoreDesign(
        name="t", drive=drive, window=window, gate=gate, adc_bits=1, channels=1, packet_codes=1
    )
    words = [[0, gate - 1, gate % 2**width, 2**width - 1, gate // 2][k % 5] for k in range(CYCLES)]
    inputs = {"rst": (1, resets()), "enable": (1, enable), "chips": (width, words)}
    last = chip_numbers(enable, resets()) % window == window - 1
    expected = [bool(end) and word < gate for end, word in zip(last, words[1:], strict=True)]
    assert simulate(gated_sequencer, (design,), inputs, {"strobe": 1})["strobe"] == expected


def test_crc(simulate):
    data, enable = np.random.default_rng(5).integers(0, 256, CYCLES), often(0.7, 5)
    inputs = {"clear": (1, resets()), "enable": (1, enable), "data": (8, data)}
    expected, message = [], b""
    for clear, take, octet in zip(resets(), enable, data.tolist(), strict=True):
        message = b"" if clear else message + bytes([octet] * int(take))
        expected.append(crc16(message))
    assert simulate(blocks.crc, (), inputs, {"remainder": 16})["remainder"] == expected[:-1]


@few
@given(st.integers(1, 12), st.integers(2, 62))
def test_fifo_fills_keeps_order_and_drains(simulate, depth, width):
    cycle = np.arange(CYCLES)
    valid = often(0.8, 6) & (cycle < 135)
    ready = np.where(cycle < 120, often(0.6, 7) & (cycle % 60 > 30), True)
    data = np.random.default_rng(8).integers(0, 2**width, CYCLES).tolist()
    inputs = {"rst": (1, resets()), "in_valid": (1, valid), "in_data": (width, data)}
    inputs["out_ready"] = (1, ready)
    seen = simulate(
        blocks.fifo, (depth,), inputs, {"in_ready": 1, "out_valid": 1, "out_data": width}
    )
    queue, most = deque(), 0
    for k, (room, offered, word) in enumerate(zip(*seen.values(), strict=True), 1):
        if offered:
            assert word == queue[0]
        if offered and ready[k]:
            queue.popleft()
        if valid[k] and room:
            queue.append(data[k])
        if resets()[k]:
            queue.clear()
        most = max(most, len(queue))
    assert (most, len(queue)) == (depth + 1, 0)


@block
def captured(processor, stage, clk, rst, adc_valid, adc_data, valid, data, **ports):
    """ADC capture and a processor, which is what a processor's model covers."""
    taken, code, result = flag(), unsigned(len(adc_data)), unsigned(len(data))
    capture = blocks.adc_capture(clk, rst, adc_valid, adc_data, taken, code)
    process = stage(processor, clk, rst, taken, code, valid, result, **ports)

    @always_comb
    def connect():
        data.next = result

    return capture, process, connect


def check_processor(simulate, processor, stage, codes, **ports):
    inputs = {"rst": (1, resets()), "adc_valid": (1, often(0.9, 9))}
    inputs["adc_data"] = (processor.adc_bits, codes % 2**processor.adc_bits)
    inputs |= {port.name: (port.width, ports[port.name]) for port in processor.ports}
    valid, data = processor.model()({n: np.array(v, np.uint64) for n, (_, v) in inputs.items()})
    seen = simulate(
        captured, (processor, stage), inputs, {"valid": 1, "data": processor.output_bits}
    )
    assert seen == {"valid": valid[1:].tolist(), "data": data[1:].tolist()}
    return set(data[valid == 1].tolist())


def full_scale(bits):
    return np.random.default_rng(bits).choice([-(2 ** (bits - 1)), 2 ** (bits - 1) - 1], CYCLES)


@few
@given(registers(), st.integers(1, 32), st.integers(1, 30), st.integers(1, 12))
def test_mixer(simulate, register, adc_bits, headroom, length):
    mixer = DigitalMixer(
        lfsr=register, adc_bits=adc_bits, length=length, sum_bits=adc_bits + headroom
    )
    assert check_processor(simulate, mixer, blocks.digital_mixer, full_scale(adc_bits))


@pytest.mark.parametrize(("adc_bits", "sum_bits"), [(8, 8), (30, 31), (32, 32), (32, 33)])
def test_mixer_saturates_both_ways(simulate, adc_bits, sum_bits):
    mixer = DigitalMixer(lfsr=Lfsr.maximal(7), adc_bits=adc_bits, length=3, sum_bits=sum_bits)
    sums = check_processor(simulate, mixer, blocks.digital_mixer, full_scale(adc_bits))
    assert {2 ** (sum_bits - 1) - 1, 2 ** (sum_bits - 1)} <= sums


@few
@given(st.integers(1, 24), st.integers(1, 9), st.integers(1, 4))
def test_power_detector(simulate, adc_bits, length, averages):
    detector = PowerDetector(adc_bits=adc_bits, length=length, averages=averages)
    rng = np.random.default_rng(length)
    seeds, thresholds = (rng.integers(1, 2**port.width, CYCLES) for port in detector.ports)
    codes = full_scale(adc_bits)
    assert check_processor(
        simulate, detector, blocks.power_detector, codes, tap_seed=seeds, threshold=thresholds
    )


@pytest.mark.parametrize(("adc_bits", "length", "averages"), [(24, 12, 3), (5, 7, 1)])
def test_power_is_exactly_that_of_numpy_convolve(simulate, adc_bits, length, averages):
    """One bit hides small errors, so each round is held against its power and one more."""
    detector = PowerDetector(adc_bits=adc_bits, length=length, averages=averages)
    first, span, seed = 1 + detector.setup_cycles, detector.decimation, 0xC0FFEE
    rounds, codes = (CYCLES - first - 8) // span, full_scale(adc_bits) // 2
    powers = np.zeros(CYCLES, np.int64)
    for start in first + span * np.arange(rounds):
        x = codes[start : start + span].astype(float).view(complex)
        y = np.convolve(x, detector.taps(seed), "valid").view(float).astype(np.int64)
        powers[start + span :] = y @ y
    inputs = {"rst": (1, np.arange(CYCLES) == 0), "adc_valid": (1, np.arange(CYCLES) >= first)}
    inputs |= {"adc_data": (adc_bits, codes % 2**adc_bits), "tap_seed": (32, [seed] * CYCLES)}
    for excess in (0, 1):
        inputs["threshold"] = (detector.power_bits, powers + excess)
        parameters = (detector, blocks.power_detector)
        seen = simulate(captured, parameters, inputs, {"valid": 1, "data": 1})
        assert np.compress(seen["valid"], seen["data"])[:rounds].tolist() == [1 - excess] * rounds


class Cramped(PowerDetector):
    """Drops low bits as a detector of a million averages does, and saturates often."""

    power_bits, dropped_bits = 45, 4


def test_power_detector_that_drops_bits_and_saturates(simulate):
    detector = Cramped(adc_bits=24, length=2, averages=1)
    ports = {"tap_seed": [77] * CYCLES, "threshold": [2**45 - 1] * CYCLES}
    assert check_processor(simulate, detector, blocks.power_detector, full_scale(24), **ports) == {
        0,
        1,
    }
