import numpy as np
import pytest

from subnyq.errors import InputError
from subnyq.estimators import doa

RATE = 16000
SQUARE = 0.02285 * np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]])


def arrive(source, positions, azimuth, elevation=0.0, delay=0.0):
    """A plane wave at each microphone, by exact delays."""
    a, e = np.radians([azimuth, elevation])
    lead = positions @ (np.cos(e) * np.array([np.cos(a), np.sin(a)])) / 343 - delay
    turns = np.outer(lead, np.fft.rfftfreq(len(source), 1 / RATE))
    return np.fft.irfft(np.fft.rfft(source) * np.exp(2j * np.pi * turns))


def bursts(seed):
    rng = np.random.default_rng(seed)
    return rng.normal(size=32000) * np.repeat(rng.random(20) < 0.35, 1600)


def noisy(x, level=0.02):
    return x + level * np.random.default_rng(99).normal(size=x.shape)


@pytest.mark.parametrize("method", doa.ESTIMATORS)
def test_two_raised_talkers(method):
    x = noisy(arrive(bursts(0), SQUARE, 358.5, 20) + arrive(bursts(1), SQUARE, 117, 50))
    found = doa.wideband(x, SQUARE, 2, sample_rate=RATE, method=method, votes=150)
    assert found.angles == pytest.approx([117, 358.5], abs=1.5)
    assert found.elevations == pytest.approx([50, 20], abs=7)  # cos(20) to cos(27) is 5%
    assert found.converged


def test_the_direct_wave_beats_a_louder_echo():
    x = arrive(bursts(2), SQUARE, 200) + 1.3 * arrive(bursts(2), SQUARE, 80, delay=0.05)
    found = doa.wideband(noisy(x), SQUARE, sample_rate=RATE, votes=200)
    assert found.angles == pytest.approx([200], abs=2)


@pytest.mark.parametrize("kind", ["noise", "tone"])
def test_a_steady_source_at_a_line_counts_from_broadside(kind):
    line = np.column_stack([0.04 * np.arange(4), np.zeros(4)])
    steady = np.random.default_rng(3).normal(size=16000)
    if kind == "tone":
        steady = np.sin(2 * np.pi * 1310 / RATE * np.arange(16000))
    found = doa.wideband(1e-9 * noisy(arrive(steady, line, 50)), line, sample_rate=RATE, votes=200)
    assert found.angles == pytest.approx([40], abs=1)
    assert found.elevations is None


@pytest.mark.parametrize("level", [0, 1])
def test_silence_and_independent_noise_have_no_direction(level):
    found = doa.wideband(noisy(np.zeros((4, 16000)), level), SQUARE, sample_rate=RATE)
    assert (len(found.angles), found.resolved, found.converged) == (0, False, False)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"array": 1000 * SQUARE}, "in metres"),
        ({"signals": np.ones((4000, 4))}, "a row for each of the 4 elements"),
        ({"signals": np.ones((4, 40))}, "length of signals must be at least 64"),
        ({"band": (3000, 9000)}, "high edge must be 3000 to 8000"),
        ({"method": "music", "sources": 4}, "at most 3 for music"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        doa.wideband(
            **{"signals": np.ones((4, 4000)), "array": SQUARE} | arguments, sample_rate=RATE
        )
