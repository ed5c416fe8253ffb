"""The convex problems, against CVXPY and against the scenes that made the data."""

import numpy as np
import pytest

from subnyq.estimators import hopping


def cvxpy_optimum(y, basis, present, lambda1, lambda2, exact=False):
    import cvxpy as cp

    x = cp.Variable(basis.shape, complex=True)
    error = (y - cp.sum(cp.multiply(basis, x), axis=1))[present]
    penalty = lambda1 * cp.sum(cp.abs(x)) + lambda2 * cp.sum(cp.abs(x[1:] - x[:-1]))
    if exact:
        return cp.Problem(cp.Minimize(penalty), [error == 0]).solve(solver="CLARABEL")
    return cp.Problem(cp.Minimize(cp.sum_squares(error) / 2 + penalty)).solve(solver="CLARABEL")


@pytest.mark.parametrize(
    ("carriers", "chirps", "keep"),
    [
        (hopping.carrier_grid(32), [0], 1),
        (hopping.carrier_grid(56), [0], 1),
        (np.array([-2.3, -1.3, -1.2, 0.1, 0.7, 1.7, 2.6]), [0, 0.05], 0.7),
    ],
    ids=["paper", "more carriers than samples", "uneven grid, chirps and gaps"],
)
def test_slr_reaches_the_optimum_of_cvxpy(three, carriers, chirps, keep):
    y, n = 40 * three.y(10), np.arange(48)[:, None]
    present = np.random.default_rng(1).random(48) < keep
    basis = np.hstack([np.exp(1j * (carriers * n + rate * n**2 / 2)) for rate in chirps])
    result = hopping.slr(y, carriers, present=present, chirps=chirps, tolerance=1e-7)
    lambda1 = np.abs(y[present]).max() / 20
    error = (y - (basis * result.x).sum(axis=1))[present]
    penalty = np.abs(result.x).sum() + 7 * np.abs(np.diff(result.x, axis=0)).sum()
    cost = np.sum(np.abs(error) ** 2) / 2 + lambda1 * penalty
    assert result.converged
    assert result.objective == pytest.approx(cost, rel=1e-10)
    assert cost == pytest.approx(cvxpy_optimum(y, basis, present, lambda1, 7 * lambda1), rel=1e-6)


def test_the_band_of_a_window_longer_than_it_loses_nothing(long_scene):
    y, carriers = long_scene(200).y(10), np.array([-2.0, -0.4, -0.3, 1.1])
    basis = np.exp(1j * np.outer(np.arange(200), carriers))
    result = hopping.slr(y, carriers, lambda1=0.1, lambda2=0.4, tolerance=1e-8)
    optimum = cvxpy_optimum(y, basis, np.ones(200, bool), 0.1, 0.4)
    assert result.objective == pytest.approx(optimum, rel=1e-6)


def test_x_vanishes_from_the_bound_of_proposition_1(two):
    y = two.y()
    assert not hopping.slr(y, lambda1=2.01, lambda2=0, tolerance=1e-8).x.any()
    assert np.abs(hopping.slr(y, lambda1=1.9, lambda2=0, tolerance=1e-8).x).max() > 1e-3


@pytest.mark.parametrize("first_hop", [10, 18, 19])
def test_slr_exact_recovers_the_scene_even_with_a_dwell_of_one_sample(scene, three, first_hop):
    truth = scene([(10, 0, first_hop), (20, first_hop, 48), *three.dwells[2:]])
    result = hopping.slr_exact(truth.y())
    assert result.converged
    assert np.abs(result.x - truth.x).max() < 1e-7
    assert result.hops.tolist() == truth.hops
    grid = hopping.carrier_grid(32)
    expected = {(grid[p - 1], start, stop) for p, start, stop in truth.dwells}
    assert {(tone.carrier, tone.start, tone.stop) for tone in result.tones} == expected
    assert [tone.amplitude for tone in result.tones] == pytest.approx([1] * 6)


def test_slr_exact_with_gaps_and_noise_reaches_the_optimum_of_cvxpy_and_warns(two):
    y, present = two.y(10), np.arange(48) % 7 != 3
    result = hopping.slr_exact(y, present=present, tolerance=1e-7, max_iterations=50_000)
    optimum = cvxpy_optimum(y, two.basis, present, 0.1, 0.9, exact=True)
    assert result.objective == pytest.approx(optimum, rel=1e-5)
    assert "not constant in pieces" in result.message


def test_a_solver_that_is_cut_short_says_so(two):
    result = hopping.slr(two.y(10), max_iterations=3)
    assert (result.converged, result.iterations) == (False, 3)
    assert result.message == "ADMM stopped at max_iterations=3 in 1 of 1 windows"


def test_extrapolation_finds_the_same_optimum_in_far_fewer_iterations(two, monkeypatch):
    y = two.y(10)
    fast = hopping.slr(y, tolerance=1e-10)
    limit = (hopping.slr(y).iterations + fast.iterations) // 2 + 1
    cut = hopping.slr(y, tolerance=1e-10, max_iterations=limit)
    assert (cut.converged, cut.iterations) == (False, limit)
    monkeypatch.setattr("subnyq.estimators.hopping._admm._SETTLED", 0.0)
    plain = hopping.slr(y, tolerance=1e-10)
    assert fast.converged
    assert fast.objective == pytest.approx(plain.objective, rel=1e-10)
    assert fast.iterations < plain.iterations / 2
