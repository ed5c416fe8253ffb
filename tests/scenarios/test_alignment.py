"""The aligned error forgives a gain and a delay, and nothing else."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from subnyq.scenarios.framework.alignment import nmse_aligned_db

FRAME = 256


def bands(seed, real=False, on_grid=False):
    """Three bands of eight tones, as a function of time in samples and of a complex gain."""
    rng = np.random.default_rng(seed)
    starts = rng.uniform(0.02 if real else -0.45, 0.42, (3, 1))
    bins = (starts * FRAME + np.arange(8)).ravel()
    frequencies = (np.round(bins) if on_grid else bins) / FRAME
    amplitudes = rng.standard_normal((24, 2)).view(complex)[:, 0]

    def signal(time, gain=1.0):
        values = gain * np.exp(2j * np.pi * np.outer(time, frequencies)) @ amplitudes
        return values.real if real else values

    return signal


def aligned(signal, estimate):
    def source(start, stop):
        return signal(np.arange(start, stop))[:, None]

    return nmse_aligned_db(source, estimate, samples=len(estimate), frame=FRAME)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.booleans(), st.floats(-20, 20), st.floats(-3, 3), st.floats(0.3, 3))
def test_a_gain_and_a_delay_are_no_error(seed, real, delay, phase, size):
    signal = bands(seed, real, on_grid=True)
    assert aligned(signal, signal(np.arange(2 * FRAME) - delay, size * np.exp(1j * phase))) < -80


@pytest.mark.parametrize("real", [False, True])
def test_noise_is_measured_through_a_drifting_clock(real):
    signal, time = bands(1, real), np.arange(150 * FRAME + 100)  # over a piece, and a short frame
    clean = signal(time * (1 + 20e-6), 0.7j)
    noise = np.random.default_rng(2).standard_normal(len(time)) * np.std(clean) * 0.1
    assert aligned(signal, clean + noise) == pytest.approx(-20, abs=0.2)


def test_wrong_estimates_keep_their_error():
    signal, time = bands(3), np.arange(8 * FRAME)
    truth = signal(time)
    assert aligned(signal, 0 * truth) == pytest.approx(0)
    assert aligned(signal, 1e-3 * truth) == pytest.approx(0, abs=0.01)
    assert aligned(signal, bands(4)(time)) > 1
    noise = np.random.default_rng(5).standard_normal((len(time), 2)).view(complex)[:, 0]
    assert aligned(signal, truth + noise * np.std(truth) / np.std(noise)) > -0.4


def test_a_signal_invented_in_a_quiet_frame_counts_in_full():
    loud = bands(6, on_grid=True)(np.arange(4 * FRAME))
    truth = loud * np.repeat([1, 1e-3, 1e-3, 1e-3], FRAME)
    error = nmse_aligned_db(truth, loud, samples=len(truth), frame=FRAME)
    assert error == pytest.approx(10 * np.log10(3), abs=0.1)
