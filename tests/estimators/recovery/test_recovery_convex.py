import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from subnyq.errors import InputError
from subnyq.estimators import recovery
from subnyq.estimators.recovery import _cones


def cost(x, sizes, weights):
    return weights @ [np.linalg.norm(block) for block in np.split(x, np.cumsum(sizes)[:-1])]


def oracle(A, y, sizes, weights, bound):
    """The optimum of (3.1), written straight from the equation."""
    x = cp.Variable(A.shape[1], complex=np.iscomplexobj(A))
    ends = np.cumsum(sizes)
    terms = [w * cp.norm(x[end - n : end]) for w, n, end in zip(weights, sizes, ends, strict=True)]
    fit = cp.norm(y - A @ x) <= bound if bound else A @ x == y
    return cp.Problem(cp.Minimize(sum(terms)), [fit]).solve(solver=cp.CLARABEL)


@given(
    seed=st.integers(0, 2**32),
    sizes=st.lists(st.integers(1, 6), min_size=14, max_size=18),
    rows=st.integers(13, 30),
    kind=st.sampled_from([float, complex]),
    snr_db=st.sampled_from([None, 10, 50]),
    free=st.integers(0, 2),
)
def test_objective_matches_cvxpy(make_case, seed, sizes, rows, kind, snr_db, free):
    rows = min(rows, sum(sizes))
    case = make_case(seed, rows, sizes, 5, kind=kind, snr_db=snr_db)
    weights = 10 ** np.random.default_rng(seed).uniform(-2, 1, len(sizes))
    weights[:free] = 0
    bound = case.noise_std * np.sqrt(rows)
    result = recovery.l2l1(case.A, case.y, sizes, case.noise_std, weights=weights)
    assert result.converged
    assert np.linalg.norm(case.y - case.A @ result.x) < bound + 1e-7 * np.linalg.norm(case.y)
    expected = oracle(case.A, case.y, sizes, weights, bound)
    assert cost(result.x, sizes, weights) == pytest.approx(expected, rel=1e-5, abs=1e-8)


@pytest.mark.parametrize("snr_db", [None, 20])
def test_reference_solver_gives_the_same_estimate(make_case, snr_db):
    sizes = [5, 11] * 6
    case = make_case(1, 30, sizes, 3, kind=complex, snr_db=snr_db)
    native, reference = (
        recovery.ir2(case.A, case.y, sizes, case.noise_std, solver=solver).x
        for solver in ("native", "cvxpy")
    )
    assert np.linalg.norm(native - reference) < 1e-3 * np.linalg.norm(native)


def test_l1_matches_a_linear_program(make_case):
    case = make_case(2, 24)
    expected = linprog(np.ones(192), A_eq=np.hstack([case.A, -case.A]), b_eq=case.y).fun
    assert np.abs(recovery.l1(case.A, case.y).x).sum() == pytest.approx(expected, rel=1e-7)


def test_identity_matrix_gives_the_block_soft_threshold():
    y = np.array([3.0, 4.0, 0.3, 0.4])  # norms 5 and 0.5; a threshold of 1 leaves |r|^2 = 1.25
    result = recovery.l2l1(np.eye(4), y, 2, noise_std=np.sqrt(1.25 / 4))
    assert result.x == pytest.approx([2.4, 3.2, 0, 0], abs=1e-4)


def test_all_weights_zero_gives_least_squares(make_case):
    case = make_case(3, 30)
    result = recovery.l2l1(case.A, case.y, weights=np.zeros(12))
    assert result.x == pytest.approx(np.linalg.pinv(case.A) @ case.y)


def test_contradictory_rows_give_the_closest_fit_and_say_so():
    result = recovery.l2l1([[1, 0.5], [1, 0.5]], [1, 3], 1)
    assert result.x == pytest.approx([2, 0], abs=1e-6)
    assert "closest fit" in result.message


def test_a_stalled_solver_says_so(make_case, monkeypatch):
    monkeypatch.setattr(_cones, "_MAX_STEPS", 3)
    case = make_case(4, 30)
    result = recovery.ir1(case.A, case.y)
    assert not result.converged
    assert "stalled" in result.message


def test_prior_support_sets_the_weights_of_the_thesis(make_case):
    case = make_case(5, 24, active=3)
    for reliability, weight in [(0.75, 0.25), (1, 0.01)]:
        weights = np.where(np.isin(np.arange(12), [2, 7]), weight, 1)
        told = recovery.l2l1(case.A, case.y, prior_support=[2, 7], reliability=reliability)
        assert told.x == pytest.approx(recovery.l2l1(case.A, case.y, weights=weights).x)


@pytest.mark.parametrize("method", [recovery.ir1, recovery.ir2, recovery.ir3])
def test_prior_support_saves_measurements(method, make_case):
    blind = told = 0
    for seed in range(12):
        case = make_case(seed, 27, active=3)
        occupied = np.flatnonzero(case.x[::8])
        blind += case.error(method(case.A, case.y)) < 0.01
        told += case.error(method(case.A, case.y, prior_support=occupied)) < 0.01
    assert told >= blind + 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [1]}, "weights must have one entry for each of 2 blocks, not 1"),
        ({"weights": [1, -1]}, "weights must be real and at least 0, not -1"),
        ({"prior_support": [2]}, "each index in prior_support must be 0 to 1, not 2"),
        ({"reliability": 1.5}, "reliability must be 0 to 1, not 1.5"),
        ({"solver": "cvx"}, "unknown solver 'cvx'; did you mean cvxpy"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        recovery.l2l1(np.ones((4, 16)), np.ones(4), **options)
