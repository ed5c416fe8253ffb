"""The semidefinite relaxation (25) and the two ways to round it to chips."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from subnyq._checks import check_choice, check_integer, check_positive
from subnyq._numeric import FloatArray, IntArray
from subnyq.errors import InputError, ToolError
from subnyq.estimators.result import Result
from subnyq.estimators.sequences._bands import Bands, ShapedSequence, dft_rows, generator, signs
from subnyq.estimators.sequences._selection import batch_sizes, power_limit, select

MAX_CVXPY_LENGTH = 512


@dataclass(frozen=True, kw_only=True, eq=False)
class Relaxation(Result):
    """An optimum S of (25), held as ``S = factor.T @ factor``.

    Attributes:
        factor: Rank x N; the rows are eigenvectors of S, longest first.
        objective: Message power of S, which no feasible sequence exceeds.
    """

    factor: FloatArray
    objective: float

    def draw(self, count: int, rng: np.random.Generator) -> FloatArray:
        """`count` x N candidates: signs of Gaussian vectors whose covariance is S."""
        return round_noise(self.factor, count, rng)


def relax(
    bands: Bands, *, tolerance: float | None = None, solver: str = "closed_form"
) -> Relaxation:
    """Maximise message power over S >= 0 with unit diagonal and interferer power <= tolerance / 2.

    The average of an optimum over cyclic shifts is a circulant optimum, so the program is linear
    in its spectrum, and the answer is to put all power on the message bins. That is
    ``solver="closed_form"``; it depends on neither the interferer nor the tolerance. The argument
    does not hold between the bins: only ``solver="cvxpy"`` constrains a notch that has a width.
    """
    limit = math.inf if tolerance is None else check_positive("tolerance", tolerance)
    return _relax(bands, limit, solver)


def sdr(
    length: int,
    message: Iterable[int],
    interferer: Iterable[int],
    *,
    draws: int = 100_000,
    score: str = "rejection",
    tolerance: float | None = None,
    solver: str = "closed_form",
    notch_width: float = 0.0,
    seed: int = 0,
) -> ShapedSequence:
    """Algorithm 1: relax, round `draws` random projections, keep the best feasible one.

    Args:
        length: Chips in one period.
        message: Bins to pass.
        interferer: Bins to notch.
        draws: Candidates, L.
        score: What the winner maximises: ``rejection`` (29), message ``power`` (24) or
            ``flatness`` (30).
        tolerance: Greatest interferer power, alpha. By default there is none for ``rejection``;
            for the other scores it is 5, or half the number of interferer bins if that is more.
        solver: ``closed_form`` or ``cvxpy``; see `relax`.
        notch_width: Width in bins of the notch on each interferer bin; see `Bands`.
        seed: Seed of the projections.
    """
    bands = Bands(length, message, interferer, notch_width)
    limit = power_limit(bands, score, tolerance)
    sizes = batch_sizes(check_integer("draws", draws, 1), bands.length)
    rng = generator(seed)
    relaxation = _relax(bands, limit, solver)
    batches = (relaxation.draw(size, rng) for size in sizes)
    trouble = relaxation.message if score != "power" or not relaxation.converged else ""
    return select(bands, batches, score, limit, trouble)


def eigenvector(
    length: int,
    message: Iterable[int],
    interferer: Iterable[int],
    *,
    tolerance: float | None = None,
    solver: str = "closed_form",
    notch_width: float = 0.0,
) -> ShapedSequence:
    """The signs of a principal eigenvector of the relaxation. The options are those of `relax`.

    The top eigenvalue is repeated, so the choice is arbitrary. The closed form takes the cosine of
    the lowest message bin: a square wave, which usually leaves another message bin null.
    """
    bands = Bands(length, message, interferer, notch_width)
    relaxation = relax(bands, tolerance=tolerance, solver=solver)
    chips = signs(relaxation.factor[0])
    return bands.judge(chips, iterations=relaxation.iterations, trouble=relaxation.message)


def tone_factor(bins: IntArray, length: int) -> FloatArray:
    """The factor of the circulant matrix of unit diagonal that shares its power among `bins`."""
    rows = dft_rows(bins, length) * math.sqrt(length / bins.size)
    return np.concatenate([rows.real, rows.imag])


def round_noise(factor: FloatArray, count: int, rng: np.random.Generator) -> FloatArray:
    """Steps 5 to 7 of Algorithm 1, for `count` candidates at once."""
    return signs(rng.standard_normal((count, len(factor))) @ factor)


def _relax(bands: Bands, limit: float, solver: str) -> Relaxation:
    check_choice("solver", solver, ("closed_form", "cvxpy"))
    return _closed_form(bands) if solver == "closed_form" else _solve(bands, limit)


def _closed_form(bands: Bands) -> Relaxation:
    # Half of a bin's power goes to its mirror, and is lost unless that is a message bin too.
    whole = bands.message[np.isin(-bands.message % bands.length, bands.message)]
    starved = 0 < whole.size < bands.message.size
    return Relaxation(
        factor=tone_factor(whole if whole.size else bands.message, bands.length),
        objective=float(bands.length if whole.size else bands.length / 2),
        converged=True,
        iterations=0,
        message=(
            f"the relaxation gives all power to message bins {whole.tolist()} (DC, Nyquist or "
            "mirror pairs); tabu has no such fault"
            if starved
            else ""
        ),
    )


def _solve(bands: Bands, limit: float) -> Relaxation:
    import cvxpy as cp

    if bands.length > MAX_CVXPY_LENGTH:
        raise InputError(
            f"length must be at most {MAX_CVXPY_LENGTH} for solver cvxpy, not {bands.length}; "
            "closed_form has no limit"
        )
    passed, leaked = (
        part.reshape(-1, bands.length) for part in np.split(bands.rows, [bands.message.size], 1)
    )
    S = cp.Variable((bands.length, bands.length), PSD=True)
    constraints = [cp.diag(S) == 1]
    if limit < math.inf:
        leak = bands.notch_weight * leaked.T @ leaked
        constraints.append(cp.sum(cp.multiply(leak, S)) <= limit / 2)
    problem = cp.Problem(cp.Maximize(cp.sum(cp.multiply(passed.T @ passed, S))), constraints)
    try:
        problem.solve(solver=cp.SCS, eps=1e-7, max_iters=5000)
    except cp.SolverError as error:
        raise ToolError(f"SCS failed on the relaxation: {error}") from error
    if S.value is None:
        raise InputError(f"tolerance {limit:g} leaves the relaxation {problem.status}; raise it")
    values, vectors = np.linalg.eigh(S.value)
    kept = np.flatnonzero(values > 1e-6 * values[-1])[::-1]
    solved = problem.status == cp.OPTIMAL
    return Relaxation(
        factor=(vectors[:, kept] * np.sqrt(values[kept])).T,
        objective=float(problem.value),
        converged=solved,
        iterations=int(problem.solver_stats.num_iters),
        message="" if solved else f"SCS ended as {problem.status}",
    )
