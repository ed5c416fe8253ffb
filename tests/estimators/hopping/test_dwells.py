"""Long, modulated dwells."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import resample_poly

from subnyq.estimators import hopping

PLAN = [(1500, 6000, -0.31), (6050, 9000, 0.12), (9050, 15000, 0.16), (17000, 19000, -0.497)]


def modulated(kind, length, symbol, rng):
    count = length // symbol + 2
    if kind == "msk":
        steps = np.repeat(rng.choice([-1, 1], count), symbol)[:length]
        return np.exp(0.5j * np.pi / symbol * np.cumsum(steps))
    symbols = 1j ** rng.integers(4, size=count)
    if kind == "gaussian":  # as OFDM is
        symbols = rng.normal(size=(count, 2)) @ [1, 1j] / np.sqrt(2)
    return resample_poly(symbols, symbol, 1)[:length]


def record(plan, kind="msk", symbol=80, noise=0.1, seed=0, levels=None):
    rng = np.random.default_rng(seed)
    y = noise * rng.normal(size=(20_000, 2)) @ [1, 1j] / np.sqrt(2)
    for k, (start, stop, frequency) in enumerate(plan):
        n = np.arange(start, stop)
        ramp = np.clip(np.minimum(n - start, stop - n) / 20, 0, 1) * (levels[k] if levels else 1)
        y[n] += ramp * modulated(kind, len(n), symbol, rng) * np.exp(2j * np.pi * frequency * n)
    return y


def check(found, plan, symbol=80, slack=1):
    assert len(found.dwells) == len(plan)
    for dwell, (start, stop, frequency) in zip(found.dwells, plan, strict=True):
        assert (dwell.start, dwell.stop) == pytest.approx((start, stop), abs=10 + slack * symbol)
        assert (dwell.frequency - frequency + 0.5) % 1 == pytest.approx(0.5, abs=0.2 / symbol)


@pytest.mark.parametrize("kind", ["msk", "qpsk", "gaussian"])
@pytest.mark.parametrize("symbol", [50, 100])
def test_dwells_of_any_modulation(kind, symbol):
    found = hopping.find_dwells(3e-6 * record(PLAN, kind, symbol))
    check(found, PLAN, symbol, 3 if kind == "gaussian" else 1)
    assert found.explained > 0.9
    for dwell in found.dwells:
        assert dwell.bandwidth * symbol == pytest.approx(1.2, abs=0.45)  # 1.18 for MSK
        assert dwell.power == pytest.approx(9e-12, rel=0.5 if kind == "gaussian" else 0.1)
        assert dwell.purity < 0.5


def test_a_ramp_down_and_up_is_one_hop_and_a_pause_is_two():
    hops = hopping.find_dwells(record(PLAN, symbol=120)).hops
    assert hops == pytest.approx([1500, 6050, 9050, 15000, 17000, 19000], abs=30)


def test_two_emitters_at_once_15_db_apart_with_half_the_samples_missing():
    plan = [(0, 8000, 0.3), (3000, 12000, -0.1), (8000, 20000, 0.05), (12000, 18000, 0.4)]
    y = record(plan, noise=0.02, levels=[1, 0.18, 1, 0.18])
    check(hopping.find_dwells(y), plan)
    check(hopping.find_dwells(y, floor_db=10), plan[::2])
    present = np.random.default_rng(1).random(20_000) < 0.5
    found = hopping.find_dwells(record(PLAN), present=present)
    check(found, PLAN)
    assert [dwell.power for dwell in found.dwells] == pytest.approx([1] * 4, rel=0.15)


@pytest.mark.parametrize("noise", [0, 1])
def test_noise_and_silence_have_no_dwells(noise):
    found = hopping.find_dwells(record([], noise=noise))
    assert (found.dwells, len(found.hops), found.converged) == ((), 0, True)
    assert "need 512 samples, not 100" in hopping.find_dwells(np.ones(100)).message


@settings(max_examples=30)
@given(samples=st.integers(512, 3000), seed=st.integers(0, 1000))
def test_any_input_gives_well_formed_dwells(samples, seed):
    rng, n = np.random.default_rng(seed), np.arange(samples)
    gate = np.repeat(rng.integers(0, 3, samples) ** 3, rng.integers(1, 400))[:samples]
    y = gate * np.exp(1j * n * rng.normal(size=samples)[n // rng.integers(1, 900)]) + seed % 2
    found = hopping.find_dwells(y, present=(rng.random(samples) < 0.6 + seed % 3) | (n < 4))
    assert 0 <= found.explained <= 1
    for dwell in found.dwells:
        assert 0 <= dwell.start < dwell.stop <= samples
        assert np.isfinite([dwell.frequency, dwell.bandwidth, dwell.power]).all()
