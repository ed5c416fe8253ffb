import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.core.lfsr import Lfsr
from subnyq.emulator.core.mixer import DigitalMixer
from subnyq.emulator.core.power import PowerDetector
from subnyq.errors import InputError


def passed_on(processor, codes, **ports):
    """The codes out of a processor's model, for codes in on consecutive cycles."""
    first = 1 + processor.setup_cycles
    cycles = first + len(codes) + 10
    inputs = {name: np.full(cycles, value, np.uint64) for name, value in ports.items()}
    inputs |= {name: np.zeros(cycles, np.uint64) for name in ("rst", "adc_valid", "adc_data")}
    inputs["rst"][0] = 1
    inputs["adc_valid"][first:-10] = 1
    inputs["adc_data"][first:-10] = np.asarray(codes) % 2**processor.adc_bits
    valid, data = processor.model()(inputs)
    return data[valid == 1].tolist()


@given(st.integers(1, 16), st.integers(1, 40), st.integers(1, 30), st.integers(1, 2**32 - 1))
def test_decision_flips_at_the_power_of_numpy_convolve(adc_bits, length, averages, seed):
    detector = PowerDetector(adc_bits=adc_bits, length=length, averages=averages)
    half = 2 ** (adc_bits - 1)
    codes = np.random.default_rng(seed).integers(-half, half, (3, 2 * detector.round_samples))
    outputs = [
        np.convolve(x, detector.taps(seed), "valid") for x in codes.astype(float).view(complex)
    ]
    powers = [int(np.sum(y.real**2 + y.imag**2)) for y in outputs]
    for threshold in np.minimum([powers[1], powers[1] + 1], 2**detector.power_bits - 1):
        bits = passed_on(detector, codes.ravel(), tap_seed=seed, threshold=threshold)
        assert bits == [power >= threshold for power in powers]


def test_threshold_is_a_mean_power_even_when_low_bits_are_dropped():
    detector = PowerDetector(adc_bits=24, length=34, averages=4000)
    assert detector.dropped_bits == 4
    codes = np.random.default_rng(0).integers(-(2**23), 2**23, 2 * detector.round_samples)
    y = np.convolve(codes.astype(float).view(complex), detector.taps(99), "valid")
    levels = [detector.threshold(np.mean(abs(y) ** 2) * scale) for scale in (1 - 1e-9, 1 + 1e-9)]
    assert [passed_on(detector, codes, tap_seed=99, threshold=t) for t in levels] == [[1], [0]]


def test_a_matched_input_saturates_and_still_decides_1():
    detector = PowerDetector(adc_bits=8, length=16, averages=1)
    matched = 127 * detector.taps(12345)[::-1].conj()
    assert 2**detector.power_bits < (16 * 2 * 127) ** 2
    codes = matched.view(float).astype(int)
    assert passed_on(detector, codes, tap_seed=12345, threshold=2**detector.power_bits - 1) == [1]


@given(st.integers(2, 32), st.integers(0, 3), st.integers(1, 20))
def test_mixer_saturates_at_every_addition(adc_bits, headroom, length):
    lfsr, sum_bits = Lfsr.maximal(11), adc_bits + headroom
    half, limit = 2 ** (adc_bits - 1), 2 ** (sum_bits - 1)
    codes = np.random.default_rng(length).choice([-half, half - 1, 1], 6 * length)
    expected = []
    for products in (codes * (1 - 2 * lfsr.bits(codes.size).astype(int))).reshape(6, length):
        total = 0
        for product in products.tolist():
            total = min(max(total + product, -limit), limit - 1)
        expected.append(total % 2**sum_bits)
    mixer = DigitalMixer(lfsr=lfsr, adc_bits=adc_bits, length=length, sum_bits=sum_bits)
    assert passed_on(mixer, codes) == expected


def test_bad_input():
    detector = PowerDetector(adc_bits=8, length=4, averages=4)
    with pytest.raises(InputError, match=r"threshold power must be below 5.243e\+05, not 1e\+06"):
        detector.threshold(1e6)
    with pytest.raises(InputError, match="adc_bits must be the processor's 8, not 9"):
        CoreDesign(name="t", adc_bits=9, channels=2, packet_codes=1, processor=detector)
    with pytest.raises(InputError, match="sum_bits must be 8 to 62, not 7"):
        DigitalMixer(lfsr=Lfsr.maximal(5), adc_bits=8, length=2, sum_bits=7)
