"""Weighted l2/l1 minimisation: the least sum of w_i |x_i| with |y - A x| <= bound."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from subnyq._numeric import Array, FloatArray, IntArray
from subnyq._scipy import blas, lapack
from subnyq.estimators.recovery._cones import central_path
from subnyq.estimators.recovery._problem import Problem, Recovery, block_norms

Solver = Literal["native", "cvxpy"]
SOLVERS = ("native", "cvxpy")

_RANK_TOLERANCE = 1e-11
_EXACT_FIT = 1e-11
# Rounding can end the iteration a little short of a tight tolerance. That is no failure.
_ACCEPTABLE = 1e-6


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution(Recovery):
    """`sparse` is set if x fits y exactly with fewer columns than there are equations."""

    sparse: bool = False


class WeightedProgram:
    """One problem, to be solved under one set of weights after another."""

    def __init__(self, problem: Problem, solver: Solver) -> None:
        self._problem, self._solver = problem, solver
        self._A, self._y = _real_form(problem.A), problem.y.view(np.float64)

    @cached_property
    def _all_columns(self) -> tuple[FloatArray, FloatArray, float]:
        return _independent_rows(self._A, self._y)

    def minimize(self, weights: FloatArray, tolerance: float) -> Solution:
        """Solve with one weight per block and the bound noise_std * sqrt(M)."""
        problem, A, y = self._problem, self._A, self._y
        bound = (problem.noise_std or 0.0) * np.sqrt(len(problem.y))
        sizes = problem.sizes * problem.parts
        negligible = _RANK_TOLERANCE * float(np.linalg.norm(y))

        # Blocks that cost nothing absorb all they can, so only the rest of y constrains the others.
        costly = weights > _RANK_TOLERANCE * weights.max()
        paid = np.repeat(costly, sizes)
        if costly.all():
            matrix, data, unreachable = self._all_columns
        else:
            basis, strengths, _ = np.linalg.svd(A[:, ~paid])
            rest = basis[:, np.count_nonzero(strengths > _RANK_TOLERANCE) :]
            matrix, data, unreachable = _independent_rows(rest.T @ A[:, paid], y @ rest)
        radius = float(np.sqrt(max(bound**2 - unreachable**2, 0.0)))

        x = np.zeros(A.shape[1])
        solution = Solution(x=x, converged=True, iterations=0)
        if np.linalg.norm(data) > radius + negligible:
            costs = np.repeat(weights[costly] / weights.max(), sizes[costly])
            borders = np.concatenate([[0], np.cumsum(sizes[costly])])
            method = _solve_native if self._solver == "native" else _solve_cvxpy
            solution = method(matrix / costs, data, borders, radius, tolerance)
            x[paid] = solution.x / costs
        if not costly.all():
            x[~paid] = _least_squares(A[:, ~paid], y - A @ x)
        if solution.converged and unreachable > bound + 100 * negligible:
            closest = "no x fits y within the noise; this is a closest fit"
            solution = replace(solution, message=closest)
        return replace(solution, x=x.view(problem.A.dtype))


def _real_form(A: Array) -> FloatArray:
    """The real matrix that acts on interleaved real and imaginary parts as `A` does."""
    if not np.iscomplexobj(A):
        return A
    real = np.empty((2 * A.shape[0], 2 * A.shape[1]))
    real[::2, ::2] = real[1::2, 1::2] = A.real
    real[1::2, ::2], real[::2, 1::2] = A.imag, -A.imag
    return real


def _least_squares(A: FloatArray, y: FloatArray) -> FloatArray:
    from scipy.linalg import lstsq

    x: FloatArray = lstsq(A, y, _RANK_TOLERANCE, check_finite=False, lapack_driver="gelsy")[0]
    return x


def _independent_rows(A: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray, float]:
    """The same equations with full row rank, and the norm of the part of y outside A's range."""
    if A.size == 0:
        return A[:0], y[:0], float(np.linalg.norm(y))
    gram = blas.dsyrk(1.0, A.T, trans=1)
    factor, failed = lapack.dpotrf(gram)
    if not failed and lapack.dpocon(factor, max(gram.trace(), 1.0))[0] > 1e-12:
        return A, y, 0.0
    basis, strengths, _ = np.linalg.svd(A, full_matrices=False)
    basis = basis[:, strengths > _RANK_TOLERANCE]
    return basis.T @ A, y @ basis, float(np.linalg.norm(y - basis @ (y @ basis)))


def _solve_native(
    A: FloatArray, y: FloatArray, borders: IntArray, radius: float, tolerance: float
) -> Solution:
    """Unit weights. Weights many decades apart can stall the method; it then whitens the rows."""
    solution = _follow_path(A, y, borders, np.full(len(y), radius), tolerance)
    if solution.converged:
        return solution
    basis, strengths, directions = np.linalg.svd(A, full_matrices=False)
    white = _follow_path(directions, y @ basis / strengths, borders, radius / strengths, tolerance)
    return replace(white, iterations=solution.iterations + white.iterations)


def _follow_path(
    A: FloatArray, y: FloatArray, borders: IntArray, radii: FloatArray, tolerance: float
) -> Solution:
    """Each block is a cone, and so is the residual, which lies in an ellipsoid of these radii."""
    noisy = bool(radii.any())
    equations, count = len(y), len(borders) - 1
    # In this unit the blocks of the solution have norms near 1, where the iteration starts.
    unit = float(np.linalg.norm(y) / np.linalg.norm(A) * np.sqrt(A.shape[1] / count)) / 2
    starts = borders + np.arange(count + 1)
    end = int(starts[-1])
    tails = np.delete(np.arange(end), starts[:-1])
    b = y / unit
    rows = np.zeros((end + equations + 1, equations + 1) if noisy else (end, equations))
    rows[tails, :equations] = A.T
    if noisy:
        rows[end, equations] = 1
        np.fill_diagonal(rows[end + 1 :], radii / unit)
        starts, b = np.append(starts, len(rows)), np.append(b, 1.0)

    x = slack = np.zeros(len(rows))
    error, steps = np.inf, 0
    heads, size = starts[:count], np.linalg.norm(y) / unit
    for iterate in central_path(rows, b, starts):
        steps += 1
        gap = iterate.x @ iterate.slack / iterate.x[heads].sum()
        distance = max(gap, np.linalg.norm(b - iterate.x @ rows) / size)
        if distance < error:
            (x, slack), error = iterate, distance
        if error < tolerance or (error < 1e-3 and distance > 100 * error):
            break

    best = unit * x[tails]
    if error > max(tolerance, _ACCEPTABLE):
        message = f"the interior-point method stalled at a relative error of {error:.1e}"
        return Solution(x=best, converged=False, iterations=steps, message=message)
    support = x[heads] > (1 - block_norms(slack[tails], borders)) * x[heads].mean()
    exact = None if noisy else _exact_fit(A, y, np.repeat(support, np.diff(borders)))
    ceiling = block_norms(best, borders).sum() * (1 + 10 * error)
    if exact is not None and block_norms(exact, borders).sum() <= ceiling:
        return Solution(x=exact, converged=True, iterations=steps, sparse=True)
    return Solution(x=best, converged=True, iterations=steps)


def _exact_fit(A: FloatArray, y: FloatArray, support: Array) -> FloatArray | None:
    """The x on `support` with A x = y to rounding error, if that is overdetermined and exists."""
    if not 0 < np.count_nonzero(support) < len(y):
        return None
    x = np.zeros(A.shape[1])
    x[support] = _least_squares(A[:, support], y)
    return x if np.linalg.norm(y - A @ x) < _EXACT_FIT * np.linalg.norm(y) else None


def _solve_cvxpy(
    A: FloatArray, y: FloatArray, borders: IntArray, radius: float, tolerance: float
) -> Solution:
    """Unit weights, by CVXPY with Clarabel."""
    import cvxpy as cp

    x = cp.Variable(A.shape[1])
    sizes = np.diff(borders)
    cost = 0
    for size in np.unique(sizes):
        members = borders[:-1][sizes == size, None] + np.arange(size)
        cost += cp.sum(cp.norm(x[members], 2, axis=1))
    fit = cp.norm(A @ x - y) <= radius if radius else A @ x == y
    program = cp.Problem(cp.Minimize(cost), [fit])
    try:
        program.solve(solver=cp.CLARABEL, tol_gap_rel=tolerance, tol_feas=tolerance)
    except cp.SolverError as error:
        return Solution(x=np.zeros(A.shape[1]), converged=False, iterations=0, message=str(error))
    solved = program.status == cp.OPTIMAL
    return Solution(
        x=np.zeros(A.shape[1]) if x.value is None else x.value,
        converged=solved,
        iterations=int(program.solver_stats.num_iters),
        message="" if solved else f"CVXPY ended with status {program.status}",
    )
