"""l2/l1 minimisation and its iteratively reweighted forms (thesis section 3.2)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from subnyq._checks import check_array, check_choice, check_integer, check_number
from subnyq._numeric import FloatArray, IntArray
from subnyq.errors import InputError
from subnyq.estimators.recovery._problem import Blocks, Problem, Recovery, block_norms, recover
from subnyq.estimators.recovery._weighted import SOLVERS, Solution, Solver, WeightedProgram

Support = Sequence[int] | IntArray

_TOLERANCE = 1e-8
# A round before the last only sets weights, unless it finds an x that is sparse and exact.
_EARLY_TOLERANCE = 1e-4
_TRUSTED_WEIGHT = 0.01  # tau of (3.5)
# Free columns for each measurement. At 1 they fit any y, and near 1 they amplify its noise.
_MOST_FREE = 0.85


def l2l1(
    A: ArrayLike,
    y: ArrayLike,
    blocks: Blocks = 8,
    noise_std: float | None = None,
    *,
    weights: ArrayLike | None = None,
    prior_support: Support = (),
    reliability: float = 1.0,
    solver: Solver = "native",
    tolerance: float = _TOLERANCE,
) -> Recovery:
    """Minimise the weighted sum of block norms subject to |y - A x| <= noise_std sqrt(M).

    Args:
        A: The sensing matrix, shape (M, N), real or complex, at any scale.
        y: The measurements, shape (M,).
        blocks: The size of every block, or a list of sizes that adds up to N.
        noise_std: The rms noise in one entry of `y`, in its unit. None or 0 asks for A x = y.
        weights: One for each block, at least 0; all 1 by default. A block of weight 0 is free.
        prior_support: 0-based indices of blocks believed to be occupied. Their weights are
            multiplied by 1 - `reliability`, but by no less than 0.01.
        reliability: The expected share of `prior_support` that is right, 0 to 1.
        solver: "native", or "cvxpy" for the slower reference.
        tolerance: Relative duality gap and infeasibility at which the solver stops.

    Returns:
        A `Recovery`, whose `x` has shape (N,).

    Raises:
        InputError: The shapes or block sizes do not fit together, or a number is not finite.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> A, x = rng.normal(size=(40, 64)), np.repeat(np.arange(8) == 2, 8) * rng.normal(size=64)
        >>> np.allclose(l2l1(A, A @ x, blocks=8).x, x, atol=1e-3)
        True
    """
    check_choice("solver", solver, SOLVERS)
    check_number("tolerance", tolerance, 1e-12, 0.1)

    def solve(problem: Problem) -> Recovery:
        costs = _prior_weights(prior_support, reliability, len(problem.sizes))
        if weights is not None:
            costs *= _check_weights(weights, len(costs))
        return WeightedProgram(problem, solver).minimize(costs, tolerance)

    return recover(solve, A, y, blocks, noise_std, equalize=False)


def ir1(
    A: ArrayLike,
    y: ArrayLike,
    blocks: Blocks = 8,
    noise_std: float | None = None,
    *,
    rounds: int = 5,
    rho: float = 0.2,
    prior_support: Support = (),
    reliability: float = 1.0,
    solver: Solver = "native",
) -> Recovery:
    """IR(1): repeat l2/l1 with each block weighted by 1 / (its last norm + rho).

    Args:
        rounds: Most l2/l1 problems to solve, the unweighted first one included.
        rho: The first rho, as a share of the largest weighted block norm after round 1.
        noise_std, prior_support, reliability, solver: As for `l2l1`; the prior acts in round 1.
    """
    method = _Reweighting(rounds, prior_support, reliability, solver, rho=rho)
    return recover(method, A, y, blocks, noise_std)


def ir2(
    A: ArrayLike,
    y: ArrayLike,
    blocks: Blocks = 8,
    noise_std: float | None = None,
    *,
    rounds: int = 3,
    beta: float | None = None,
    prior_support: Support = (),
    reliability: float = 1.0,
    solver: Solver = "native",
) -> Recovery:
    """IR(2): after round j, blocks above 1 / beta^j of the largest norm cost nothing.

    Args:
        beta: By default 4, or 2 if `noise_std` is above 0.
        rounds, noise_std, prior_support, reliability, solver: As for `ir1`.
    """
    beta = _default_beta(noise_std) if beta is None else beta
    method = _Reweighting(rounds, prior_support, reliability, solver, beta=beta)
    return recover(method, A, y, blocks, noise_std)


def ir3(
    A: ArrayLike,
    y: ArrayLike,
    blocks: Blocks = 8,
    noise_std: float | None = None,
    *,
    rounds: int = 3,
    rho: float = 0.2,
    beta: float = 3.0,
    prior_support: Support = (),
    reliability: float = 1.0,
    solver: Solver = "native",
) -> Recovery:
    """IR(3): the free blocks of `ir2`, and the weights of `ir1` on the others."""
    method = _Reweighting(rounds, prior_support, reliability, solver, rho=rho, beta=beta)
    return recover(method, A, y, blocks, noise_std)


def l1(
    A: ArrayLike, y: ArrayLike, noise_std: float | None = None, *, solver: Solver = "native"
) -> Recovery:
    """Basis pursuit: `l2l1` with blocks of one element."""
    return l2l1(A, y, 1, noise_std, solver=solver)


def ir_l1(
    A: ArrayLike,
    y: ArrayLike,
    noise_std: float | None = None,
    *,
    rounds: int = 5,
    rho: float = 0.2,
    solver: Solver = "native",
) -> Recovery:
    """Reweighted l1 (Candes, Wakin and Boyd): `ir1` with blocks of one element."""
    return ir1(A, y, 1, noise_std, rounds=rounds, rho=rho, solver=solver)


def isd(
    A: ArrayLike,
    y: ArrayLike,
    noise_std: float | None = None,
    *,
    rounds: int = 3,
    beta: float | None = None,
    solver: Solver = "native",
) -> Recovery:
    """Iterative support detection (Wang and Yin): `ir2` with blocks of one element."""
    return ir2(A, y, 1, noise_std, rounds=rounds, beta=beta, solver=solver)


def _default_beta(noise_std: float | None) -> float:
    noisy = noise_std is not None and check_number("noise_std", noise_std, low=0) > 0
    return 2.0 if noisy else 4.0


@dataclass(frozen=True)
class _Reweighting:
    """Algorithm 3.2.2. `rho` turns on the weight update and `beta` the support detection."""

    rounds: int
    prior_support: Support
    reliability: float
    solver: Solver
    rho: float | None = None
    beta: float | None = None

    def __post_init__(self) -> None:
        check_integer("rounds", self.rounds, 1)
        check_choice("solver", self.solver, SOLVERS)
        if self.rho is not None:
            check_number("rho", self.rho, 1e-6)
        if self.beta is not None:
            check_number("beta", self.beta, 1)

    def __call__(self, problem: Problem) -> Recovery:
        weights = _prior_weights(self.prior_support, self.reliability, len(problem.sizes))
        program = WeightedProgram(problem, self.solver)

        def solve(weights: FloatArray, done: int) -> Solution:
            is_early = done + 1 < self.rounds
            return program.minimize(weights, _EARLY_TOLERANCE if is_early else _TOLERANCE)

        solution = solve(weights, 0)
        norms = block_norms(solution.x, problem.borders)
        # Blocks of the prior support come out large, and would set rho too high for the rest.
        rho = (self.rho or 0.0) * (weights * norms).max()
        done = 1
        while done < self.rounds and norms.any() and not solution.sparse:
            weights = 1 / (norms + rho) if rho else np.ones(len(norms))
            if self.beta is not None:
                weights[_detect_support(problem, norms, self.beta**-done)] = 0
            previous = solution.x
            solution = solve(weights, done)
            norms = block_norms(solution.x, problem.borders)
            done += 1
            # (3.4), in the thesis's unit: block norms that add up to 1.
            change = np.linalg.norm(solution.x - previous) / np.linalg.norm(previous)
            if (100 * change) ** 2 * norms.sum() < rho:
                rho = max(rho / 10, 1e-6 * norms.max())
        return Recovery(
            x=solution.x, converged=solution.converged, iterations=done, message=solution.message
        )


def _detect_support(problem: Problem, norms: FloatArray, level: float) -> IntArray:
    """Blocks of at least `level` times the largest norm, strongest first, as far as they fit."""
    order = np.argsort(-norms, kind="stable")
    fits = np.cumsum(problem.sizes[order]) <= _MOST_FREE * len(problem.y)
    return order[: np.count_nonzero(fits & (norms[order] >= level * norms.max()))]


def _prior_weights(prior_support: Support, reliability: float, count: int) -> FloatArray:
    """The weights of (3.5)."""
    check_number("reliability", reliability, 0, 1)
    if not np.iterable(prior_support):
        raise InputError(f"prior_support must be a list of block indices, not {prior_support!r}")
    weights = np.ones(count)
    for index in prior_support:
        block = check_integer("each index in prior_support", index, 0, count - 1)
        weights[block] = max(1 - reliability, _TRUSTED_WEIGHT)
    return weights


def _check_weights(weights: ArrayLike, count: int) -> FloatArray:
    values = check_array("weights", weights, ndim=1)
    if len(values) != count:
        raise InputError(
            f"weights must have one entry for each of {count} blocks, not {len(values)}"
        )
    if np.iscomplexobj(values) or values.min() < 0:
        raise InputError(f"weights must be real and at least 0, not {values.min()}")
    return values
