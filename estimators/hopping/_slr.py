"""Sparse linear regression: the paper's two problems, and a polish of the first."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from subnyq._checks import check_integer, check_number, check_positive
from subnyq._numeric import ComplexArray, IntArray
from subnyq.estimators.hopping._admm import FusedLasso
from subnyq.estimators.hopping._blind import search_blind
from subnyq.estimators.hopping._joining import (
    FLOOR_DB,
    JoinedTones,
    fit_between,
    open_borders,
    verdict,
)
from subnyq.estimators.hopping._peaks import GUARD, pick_peaks
from subnyq.estimators.hopping._record import WINDOW, Progress, Record, Window, ticker
from subnyq.estimators.hopping._result import SlrEstimate
from subnyq.estimators.hopping._search import Prior, Search, runs_of, table_of

_LAMBDA1_SHARE = 1 / 20
_LAMBDA_RATIO = 7.0
_PENALTIES = (1.0, 10.0)
_EXACT_PENALTIES = (1.0, 3.0)
_START_LEVELS = (0.25, 0.5)
_EXACT_JUMP = 1e-5  # of the squared peak: a smaller jump is rounding or quantisation


def slr(
    y: ArrayLike,
    carriers: ArrayLike = 32,
    hops: int | None = None,
    *,
    present: ArrayLike | None = None,
    chirps: ArrayLike = (0.0,),
    lambda1: float | None = None,
    lambda2: float | None = None,
    tolerance: float = 1e-4,
    max_iterations: int = 20_000,
    guard: int = GUARD,
    window: int = WINDOW,
    progress: Progress | None = None,
) -> SlrEstimate:
    """Hops at the largest jumps of the x that is sparse and constant in pieces.

    Minimises ``|y - W x|^2 / 2 + lambda1 |x|_1 + lambda2 |D x|_1``, where W weights the
    dictionary's row n by row n of x, and D takes differences in time. The package's docstring
    describes the shared arguments.

    Args:
        lambda1: In the units of `y`. By default a twentieth of the peak of ``|y|``.
        lambda2: In the units of `y`. By default 7 times `lambda1`.
        tolerance: Stop when an iteration moves the state by less than this share of its norm.
            The default settles the objective to four digits, and 1e-7 to more than six.
        max_iterations: Limit for each window.
    """
    record = Record.checked(y, carriers, hops, present, chirps, window)
    guard = check_integer("guard", guard)
    regression = _Regression(record, _noisy(record, lambda1, lambda2, tolerance, max_iterations))
    tick = ticker(progress, 2 * record.window_count)
    runs = [runs_of(x, part.dictionary, 0.3) for part, x in regression.solve(tick)]
    peaks = pick_peaks(regression.statistic, record.hops, guard)
    joined = fit_between(record, peaks, tick, runs)
    return regression.result(joined.hops() if hops is None else peaks, joined)


def slr_exact(
    y: ArrayLike,
    carriers: ArrayLike = 32,
    hops: int | None = None,
    *,
    present: ArrayLike | None = None,
    chirps: ArrayLike = (0.0,),
    gamma: float = 0.9,
    tolerance: float = 1e-10,
    max_iterations: int = 5000,
    window: int = WINDOW,
    progress: Progress | None = None,
) -> SlrEstimate:
    """Recover a record without noise whose carriers are on the grid.

    Minimises ``(1 - gamma) |x|_1 + gamma |D x|_1`` subject to ``y = W x``. Every jump of x is a
    candidate, so hops may be one sample apart. If x is not constant in pieces, as with noise, the
    result says so and takes its hops as `slr` does. The other arguments are those of `slr`.

    Args:
        gamma: From 0 for the sparsest x to 1 for the smoothest. 0.8 to 0.95 works well.
    """
    record = Record.checked(y, carriers, hops, present, chirps, window)
    gamma = check_number("gamma", gamma, 0, 1)
    limits = _limits(tolerance, max_iterations)
    regression = _Regression(record, FusedLasso(1 - gamma, gamma, True, _EXACT_PENALTIES, *limits))
    tick = ticker(progress, 2 * record.window_count)
    runs = [runs_of(x, part.dictionary, 0.01) for part, x in regression.solve(tick)]
    jumps = np.where(regression.statistic > _EXACT_JUMP, regression.statistic, 0)
    in_pieces = 2 * np.count_nonzero(jumps[record.present]) < np.count_nonzero(record.present)
    peaks = pick_peaks(jumps, record.hops, 0 if in_pieces else GUARD)
    joined = fit_between(record, peaks, tick, runs, 60.0 if in_pieces else FLOOR_DB)
    result = regression.result(joined.hops() if hops is None else peaks, joined)
    if in_pieces:
        return result
    advice = "x is not constant in pieces: for noise or carriers off the grid use slr_polish"
    return replace(result, message="; ".join(filter(None, [result.message, advice])))


def slr_polish(
    y: ArrayLike,
    carriers: ArrayLike = 32,
    hops: int | None = None,
    *,
    present: ArrayLike | None = None,
    chirps: ArrayLike = (0.0,),
    noise_std: float | None = None,
    off_grid: bool = True,
    floor_db: float = FLOOR_DB,
    lambda1: float | None = None,
    lambda2: float | None = None,
    tolerance: float = 1e-2,
    max_iterations: int = 20_000,
    window: int = WINDOW,
    progress: Progress | None = None,
) -> SlrEstimate:
    """Find hops and tones by sparse regression, then search for the few that fit best.

    The search starts from the runs of `slr`'s answer. It slides hops and retunes, resizes, merges,
    deletes and adds tones while that lowers the negative log likelihood plus a price for each tone
    and hop. Without the count, it takes an emitter's stop and its next start for one event, and
    puts that at the mean of its likely places.

    Args:
        y: Complex samples, shape (time,), at any scale.
        carriers: Size of the grid of frequencies, which spans the sample rate.
        hops: How many hops there are; None finds out.
        present: False where a sample is missing, shape (time,).
        chirps: The sweep rates to try, in radians a sample squared.
        noise_std: Rms of the complex noise in one sample. By default the residual tells it.
        off_grid: Let a tone leave the grid where that pays.
        floor_db: A residual this far below the signal's power counts as noise, which keeps the
            transients of a real transmitter from becoming tones. Raise it to find an emitter more
            than about 20 dB under the strongest.
        lambda1: The regression's weight on few carriers, in the unit of `y`; by default a twentieth
            of its peak.
        lambda2: Its weight on few hops; by default 7 times `lambda1`.
        tolerance: The regression stops when an iteration changes it by less than this share.
        max_iterations: Its limit in each window.
        window: Longer records are solved in overlapping windows of this many samples.
        progress: Gets the work done and its total.

    Returns:
        The `hops`, as the first sample of each new dwell, and the `tones` between them.

    Raises:
        InputError: `y` is not a vector of finite numbers, or `present` does not fit it.

    Example:
        >>> n = np.arange(90)
        >>> slr_polish(np.exp(1j * np.where(n < 40, 0.6, -1.9) * n)).hops.tolist()
        [40]
    """
    record = Record.checked(y, carriers, hops, present, chirps, window)
    regression = _Regression(record, _noisy(record, lambda1, lambda2, tolerance, max_iterations))
    if noise_std is not None:
        noise_std = check_number("noise_std", noise_std, 0) / record.peak
    prior = Prior(
        hops=record.hops if record.window_count == 1 else None,
        noise_variance=None if noise_std is None else noise_std**2,
        floor_db=check_number("floor_db", floor_db, 0, 120),
        off_grid=bool(off_grid),
        paired=record.hops is None or record.window_count > 1,
    )
    joined = JoinedTones(record)
    for part, x in regression.solve(ticker(progress, record.window_count)):
        search = Search(part, open_borders(part.present), prior)
        starts = [table_of(search, runs_of(x, part.dictionary, level)) for level in _START_LEVELS]
        if prior.paired:
            best = search_blind(search, starts)
        else:
            best = search.without_transients(min(map(search.descend, starts), key=lambda f: f.cost))
        joined.add(search, best)
    found = joined.hops(record.hops)
    if record.hops is not None and len(found) < record.hops:
        found = pick_peaks(regression.statistic, record.hops, GUARD, taken=found)
    return regression.result(found, joined)


class _Regression:
    """A fused lasso over all windows of a record, and what it leaves behind."""

    def __init__(self, record: Record, problem: FusedLasso) -> None:
        self.record, self.problem = record, problem
        self.statistic = np.zeros(len(record.y))
        self._iterations = self._unfinished = 0
        self._x: ComplexArray | None = None
        self._objective: float | None = None

    def solve(self, tick: Callable[[], None]) -> Iterator[tuple[Window, ComplexArray]]:
        """Yield each window with its x, in units of the record's peak."""
        for window in self.record.windows():
            solution = self.problem.solve(window)
            self._iterations += solution.iterations
            self._unfinished += not solution.converged
            # A jump may lie anywhere in a gap at the same cost, so it is taken across the gap.
            jumps = np.zeros(len(window.y))
            steps = np.diff(solution.x[window.present], axis=0)
            jumps[open_borders(window.present)[1:-1]] = (np.abs(steps) ** 2).sum(axis=1)
            self.statistic[window.origin :][window.kept] = jumps[window.kept]
            if self.record.window_count == 1:
                self._x, self._objective = solution.x, solution.objective
            yield window, solution.x
            tick()

    def result(self, hops: IntArray, joined: JoinedTones) -> SlrEstimate:
        """The estimate, in the units of the data."""
        record, problem = self.record, self.problem
        limit = (
            f"ADMM stopped at max_iterations={problem.max_iterations}"
            f" in {self._unfinished} of {record.window_count} windows"
        )
        converged, message = verdict(record, hops, joined, limit if self._unfinished else "")
        weight_unit = 1.0 if problem.exact else record.peak
        cost_unit = weight_unit * record.peak
        return SlrEstimate(
            hops=hops,
            tones=joined.tones(),
            statistic=self.statistic,
            x=None if self._x is None else self._x * record.peak,
            objective=None if self._objective is None else self._objective * cost_unit,
            lambda1=problem.lambda1 * weight_unit,
            lambda2=problem.lambda2 * weight_unit,
            converged=converged,
            iterations=self._iterations,
            message=message,
        )


def _limits(tolerance: float, max_iterations: int) -> tuple[float, int]:
    return (
        check_positive("tolerance", tolerance),
        check_integer("max_iterations", max_iterations, 1, 10**9),
    )


def _noisy(
    record: Record,
    lambda1: float | None,
    lambda2: float | None,
    tolerance: float,
    max_iterations: int,
) -> FusedLasso:
    """The problem with noise, in units of the record's peak."""
    first = _LAMBDA1_SHARE if lambda1 is None else check_number("lambda1", lambda1, 0) / record.peak
    second = _LAMBDA_RATIO * first
    if lambda2 is not None:
        second = check_number("lambda2", lambda2, 0) / record.peak
    return FusedLasso(first, second, False, _PENALTIES, *_limits(tolerance, max_iterations))
