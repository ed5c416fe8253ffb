import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import toeplitz

from subnyq.errors import InputError
from subnyq.estimators import frugal
from subnyq.estimators.frugal._moving_average import factorize

seeds = st.integers(0, 2**32 - 1)


def gaussian(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


@given(seeds, st.integers(1, 12), st.integers(1, 12))
def test_exact_power_is_the_energy_of_the_two_filters_in_series(seed, taps, length):
    rng = np.random.default_rng(seed)
    h, filters = gaussian(rng, taps), gaussian(rng, 3, length)
    energies = [np.sum(np.abs(np.convolve(g.conj(), h)) ** 2) for g in filters]
    assert frugal.exact_powers(filters, frugal.ma_autocorrelation(h)) == pytest.approx(energies)


def test_exact_power_is_the_papers_quadratic_form():
    rng = np.random.default_rng(0)
    r, g = frugal.ma_autocorrelation(gaussian(rng, 6)), gaussian(rng, 6)
    R = toeplitz(r.conj(), r)  # (5)
    assert frugal.exact_powers([g], r)[0] == pytest.approx((g.conj() @ R @ g).real)


@given(seeds, st.integers(1, 12), st.integers(1, 40))
def test_spectrum_is_the_squared_transform_on_any_grid(seed, taps, n):
    h = gaussian(np.random.default_rng(seed), taps)
    transform = np.exp(-2j * np.pi * np.outer(np.arange(n) / n, np.arange(taps))) @ h
    spectrum = frugal.power_spectrum(frugal.ma_autocorrelation(h), n)
    assert spectrum == pytest.approx(np.abs(transform) ** 2, abs=1e-9)


@given(seeds, st.integers(1, 60), st.booleans())
def test_factorization_keeps_the_autocorrelation(seed, order, real):
    h = gaussian(np.random.default_rng(seed), order + 1)
    r = frugal.ma_autocorrelation(h.real if real else h)
    taps = factorize(r)
    assert np.iscomplexobj(taps) != real
    assert frugal.ma_autocorrelation(taps) == pytest.approx(r, abs=1e-6 * r[0].real)
    assert np.abs(np.roots(taps)).max() < 1


@pytest.mark.parametrize("h", [[1, 1], [1, 0, -1], [1, 1j, 0], [1, 1, 1, 1, 1], [2, 0, 0]])
def test_factorization_survives_zeros_on_the_circle_and_vanishing_lags(h):
    r = frugal.ma_autocorrelation(h)
    assert frugal.ma_autocorrelation(factorize(r)) == pytest.approx(r, abs=1e-6)


def test_factorization_lifts_a_negative_spectrum_by_its_dip():
    taps = factorize(np.array([1.0, 0.6]))  # 1 + 1.2 cos(w)
    assert frugal.ma_autocorrelation(taps) == pytest.approx([1.2, 0.6], abs=1e-6)


def test_nmse_compares_shapes():
    assert frugal.nmse([7, 7], [2, 1]) == pytest.approx(0.25 / 1.25)
    with pytest.raises(InputError, match="estimate must be real with a peak above 0"):
        frugal.nmse([0, 0], [2, 1])
    with pytest.raises(InputError, match="the 2 points of truth, not 1"):
        frugal.nmse([1], [2, 1])
