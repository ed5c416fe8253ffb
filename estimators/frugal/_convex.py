"""The pieces that the convex programs share."""

import warnings
from typing import TYPE_CHECKING

import numpy as np

from subnyq._numeric import Array, FloatArray
from subnyq.estimators.frugal._reports import CONTRADICTORY, TOLERANCE, Reports

if TYPE_CHECKING:
    import cvxpy as cp

SLACK_PRICE = 10.0
"""The paper's lambda: what a unit of violated power costs, against a unit of r(0)."""
SOLVER_FAILED = "the convex solver failed, so this is only the flat spectrum at the threshold"


def solve(problem: "cp.Problem") -> bool:
    """Whether Clarabel solved `problem`. No other solver is tried: one could run for minutes."""
    import cvxpy as cp

    with warnings.catch_warnings():
        # Callers judge an inaccurate answer by the bits that it contradicts.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            problem.solve(solver=cp.CLARABEL, max_iter=100, max_threads=1)
        except cp.SolverError:
            return False
    return problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)


def least_power(
    reports: Reports, lags: "cp.Expression", valid: "list[cp.Constraint]"
) -> tuple[FloatArray, int, str]:
    """The `valid` lags of least r(0) that agree with the bits, the iterations, and any failure.

    If there are none, each violation is paid for instead.
    """
    import cvxpy as cp

    slack = cp.multiply(reports.signs, reports.A @ lags - 1)
    problem, failure = cp.Problem(cp.Minimize(lags[0]), [*valid, slack >= 0]), ""
    if not solve(problem):
        penalty = SLACK_PRICE * cp.sum(cp.neg(slack))
        problem = cp.Problem(cp.Minimize(lags[0] + penalty), valid)
        if not solve(problem):
            # Contradictory bits can leave a single feasible point, which defeats the solver.
            contradictory = interior_point(reports) is None
            return reports.flat, 0, CONTRADICTORY if contradictory else SOLVER_FAILED
    found = np.asarray(lags.value)
    if reports.slack(found).min() < -TOLERANCE:
        failure = CONTRADICTORY
    return found, problem.solver_stats.num_iters, failure


def interior_point(reports: Reports) -> FloatArray | None:
    """Lags of a positive spectrum strictly on the right side of every bit, if there are any."""
    from scipy.optimize import linprog

    rows = np.vstack([reports.signs[:, None] * reports.A, reports.grid])
    floors = np.concatenate([reports.signs, np.zeros(len(reports.grid))])
    # The last variable is the margin by which every row clears its floor.
    solution = linprog(
        np.append(np.zeros(rows.shape[1]), -1.0),
        A_ub=np.column_stack([-rows, np.ones(len(rows))]),
        b_ub=-floors,
        bounds=(None, None),
    )
    if not solution.success:
        return None
    lags: FloatArray = solution.x[:-1]
    return lags if (rows @ lags - floors).min() > 1e-9 else None


def lag_forms(reports: Reports) -> FloatArray:
    """Symmetric matrices B with ``lags[j] = x @ B[j] @ x``, where x is `stack` of the taps."""
    shifts = [np.eye(reports.order + 1, k=k) for k in range(reports.order + 1)]
    even = [(shift + shift.T) / 2 for shift in shifts]
    if reports.real:
        return np.array(even)
    turn = np.array([[0.0, 1.0], [-1.0, 0.0]])
    odd = [np.kron(turn, (shift - shift.T) / 2) for shift in shifts[1:]]
    return np.array([np.kron(np.eye(2), form) for form in even] + odd)


def power_forms(reports: Reports) -> FloatArray:
    """The paper's C_m over its threshold, for stacked taps: bit m is ``x @ C[m] @ x >= 1``."""
    return np.tensordot(reports.A, lag_forms(reports), axes=1)


def stack(reports: Reports, taps: Array) -> FloatArray:
    """Taps as a real vector: real parts, then any imaginary parts."""
    return taps.real if reports.real else np.concatenate([taps.real, taps.imag])


def unstack(reports: Reports, x: FloatArray) -> Array:
    """The inverse of `stack`, along the first axis."""
    return x if reports.real else x[: reports.order + 1] + 1j * x[reports.order + 1 :]


def lifted_lags(reports: Reports) -> "tuple[cp.Variable, cp.Expression]":
    """A positive semidefinite stand-in for ``outer(x, x)``, and the lags that it implies."""
    import cvxpy as cp

    forms = lag_forms(reports)
    X = cp.Variable(forms.shape[1:], PSD=True)
    return X, forms.reshape(len(forms), -1) @ cp.vec(X, order="C")


def scale_to_ones(reports: Reports, candidates: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Scale each row of stacked taps until it just meets every 1 bit (18). Also gives powers."""
    lags = np.einsum("jdn,dn->dj", candidates @ lag_forms(reports), candidates)
    powers = lags @ reports.A.T
    weakest = powers[:, reports.bits].min(axis=1, keepdims=True)
    return candidates / np.sqrt(weakest), powers / weakest
