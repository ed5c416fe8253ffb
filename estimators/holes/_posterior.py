"""Detectors that give each sub-channel a posterior probability of being occupied."""

import math
from dataclasses import replace

import numpy as np

from subnyq._checks import check_array, check_integer, check_number
from subnyq._numeric import BoolArray, FloatArray, IntArray
from subnyq._scipy import special
from subnyq.errors import InputError
from subnyq.estimators.holes._messages import LOG_ODDS, VARIANCE, sweep
from subnyq.estimators.holes._problem import Problem, pose, quantisation_std
from subnyq.estimators.holes.result import PosteriorResult

_EXACT_DEGREE = 8  # 256 patterns; the sum of more blocks is close enough to Gaussian
_STEP = 0.5
_LOWEST_NOISE = 1e-7  # of the power of y: sharper messages gain nothing and can diverge
_SETTLED = 1e-3  # mean change of the probabilities in one sweep
_LEVELS = 6  # of a prior with a spread, evenly in dB
_WEAKEST_LEVEL = 50.0  # over the noise; a weaker one would be fitted to what strong blocks leak
_SPREAD_EVIDENCE = 0.15  # beyond three standard errors; levels spread over 8 dB give this much


def bp(
    graph: object,
    y: object,
    noise_std: float | None = None,
    occupancy: float | None = None,
    signal_std: float | None = None,
    *,
    max_pwzd: float = 0.01,
    max_iterations: int = 100,
    arrived: object = None,
) -> PosteriorResult:
    """Relaxed belief propagation: a branch treats the sum of its other blocks as Gaussian.

    A sweep costs edges x frames. It needs three or more branches per sub-channel; with fewer, use
    `ep`, which describes the arguments.
    """
    problem = pose(graph, y, noise_std, occupancy, signal_std)
    result = _Propagation(problem, arrived, 0).solve(max_pwzd, max_iterations, spread=False)
    if problem.graph.nnz < 3 * problem.graph.shape[1]:
        advice = "bp is unreliable below 3 branches per sub-channel; use ep"
        return replace(result, message="; ".join(filter(None, [result.message, advice])))
    return result


def ep(
    graph: object,
    y: object,
    noise_std: float | None = None,
    occupancy: float | None = None,
    signal_std: float | None = None,
    *,
    max_pwzd: float = 0.01,
    max_iterations: int = 100,
    arrived: object = None,
    spread: bool = True,
) -> PosteriorResult:
    """Expectation propagation with spike-and-slab messages.

    A branch of up to 8 blocks weighs all their occupancy patterns; a wider one falls back on the
    messages of `bp`.

    Args:
        graph: Sparse or dense M x L matrix of zeros and ones.
        y: M measurements, or M x frames with the same occupancy and independent values.
        noise_std: Noise of one measurement. Learned from y if None, as are the next two.
        occupancy: Prior probability that a sub-channel is occupied.
        signal_std: Standard deviation of one occupied sub-channel's contribution to y.
        max_pwzd: `vacant` is the largest set in which the mean probability of occupancy is at most
            this, and each is under a half.
        max_iterations: Most sweeps over the branches, and as many again for a spread.
        arrived: Like y, false for each measurement that is missing. Set those to 0 in y.
        spread: If the occupied sub-channels turn out to differ in power, and `signal_std` is not
            given, learn a mixture of levels down to 17 dB above the noise.

    Returns:
        `vacant` and the `probability` of occupancy, each of shape (L,), and the levels that were
        used.

    Raises:
        InputError: `y` does not fit the graph, or a level is out of range.

    Example:
        >>> graph = sensing_graph(100, Ensemble.regular(2, 4), seed=1)
        >>> drawn = measure(graph, 0.1, snr_db=40, frames=4, seed=1)
        >>> bool(ep(graph, drawn.y).vacant[~drawn.occupied].mean() > 0.9)
        True
    """
    problem = pose(graph, y, noise_std, occupancy, signal_std)
    return _Propagation(problem, arrived, _EXACT_DEGREE).solve(max_pwzd, max_iterations, spread)


class _Propagation:
    """The messages on one graph, and the prior and noise that are learned along with them."""

    def __init__(self, problem: Problem, arrived: object, exact_degree: int) -> None:
        self._problem, graph = problem, problem.graph
        self._y, self._heard, self._groups = _grouped(problem.y, arrived)
        block_starts = graph.indptr.astype(np.int64)
        self._observed = graph.T @ self._heard.any(axis=1).astype(float) > 0
        self._wiring = (
            block_starts,
            np.repeat(np.arange(graph.shape[1]), np.diff(block_starts)),
            np.concatenate([[0], np.cumsum(problem.degrees)]),
            np.argsort(graph.indices, kind="stable"),
        )
        columns = len(self._groups) + self._y.shape[1]
        beliefs, replies = np.empty((2, problem.degrees.max(), columns))
        self._scratch = (beliefs, replies, np.empty((1 << exact_degree, columns)))
        self._messages = np.zeros((graph.nnz, columns))
        self._posterior = np.zeros((graph.shape[1], columns))

        lowest = quantisation_std(problem.y) if problem.noise_std is None else problem.noise_std
        self._lowest = max(lowest**2, _LOWEST_NOISE)
        self._noise, self._share = max(0.01, self._lowest), problem.occupancy or 0.2
        signal = problem.signal_std or math.sqrt(len(self._y) / (self._share * graph.nnz))
        self._levels, self._mixture = np.array([signal**2]), np.ones(1)
        self._probability = np.full(graph.shape[1], self._share)

    def solve(self, max_pwzd: float, limit: int, spread: bool) -> PosteriorResult:
        max_pwzd = check_number("max_pwzd", max_pwzd, 0, 1)
        limit, problem = check_integer("max_iterations", limit, 1), self._problem
        converged, iterations = self._settle(limit)
        clear = problem.signal_std is not None or self._levels[0] >= 2 * self._noise
        if spread and clear and problem.signal_std is None and self._shows_spread():
            # Weak signals have passed for noise, so that is approached anew.
            self._noise, self._mixture = max(0.01, self._lowest), np.full(_LEVELS, 1 / _LEVELS)
            self._levels = self._ladder()
            self._messages[:] = 0
            converged, more = self._settle(limit)
            iterations += more
        probability = self._probability
        vacant = _declare(np.where(self._observed, probability, 1.0), max_pwzd)
        message = ""
        if not converged:
            message = f"the probabilities had not settled after {iterations} sweeps"
        elif not clear:
            message = "no signal stands clear of the noise; one that is weaker counts as vacant"
        elif not vacant.any() and (probability < 0.5).any():
            message = f"no sub-channel is sure enough for PWZD within {max_pwzd:g}; add frames"
        return PosteriorResult(
            vacant=vacant,
            probability=probability,
            rms=np.sqrt(probability * self._powers()) * problem.scale,
            noise_std=math.sqrt(self._noise) * problem.scale,
            occupancy=self._share,
            signal_std=math.sqrt(self._mixture @ self._levels) * problem.scale,
            converged=converged,
            iterations=iterations,
            message=message,
        )

    def _settle(self, limit: int) -> tuple[bool, int]:
        chances = np.empty((len(self._posterior), len(self._levels)))
        for iteration in range(1, limit + 1):
            prior = np.stack(
                [special.logit(self._share) + np.log(self._mixture), self._levels], axis=1
            )
            seen, expected = sweep(
                self._wiring, self._y, self._heard, self._groups, prior, self._noise, _STEP,
                self._scratch, self._messages, self._posterior, chances,
            )  # fmt: skip
            previous, self._probability = (
                self._probability,
                special.expit(self._posterior[:, LOG_ODDS]),
            )
            if iteration <= 2:
                continue
            # A known noise is also approached from above, which avoids early, confident mistakes.
            most = 2.0 if self._problem.noise_std is None else 0.8
            last_noise = self._noise
            self._noise = max(last_noise * min(max(seen / expected, 0.5), most), self._lowest)
            self._learn_prior(chances)
            moved = float(np.abs(self._probability - previous).mean())
            if moved < _SETTLED and abs(self._noise / last_noise - 1) < 0.02:
                return True, iteration
        return False, limit

    def _learn_prior(self, chances: FloatArray) -> None:
        problem, weights = self._problem, self._probability[self._observed]
        total = max(float(weights.sum()), 1e-300)
        if problem.occupancy is None:
            self._share = min(max(total / len(weights), 1e-6), 1 - 1e-6)
        if len(self._levels) > 1:
            # One block's worth of doubt keeps a level from dying out.
            self._mixture = (weights @ chances[self._observed] + 1 / _LEVELS) / (total + 1)
            self._levels = self._ladder()
        elif problem.signal_std is None:
            learned = float(weights @ self._powers()[self._observed]) / total
            # A signal under the noise could pass an empty band off as full, and one far above
            # what the power of y allows can run away on values that cancel in every branch.
            highest = 2 * len(self._y) / (self._share * problem.graph.nnz)
            self._levels[0] = max(min(learned, highest), self._noise)

    def _ladder(self) -> FloatArray:
        """Levels from well clear of the noise up to that of the strongest branches."""
        weakest = _WEAKEST_LEVEL * self._noise
        strongest = max(float(np.max(np.mean(self._y**2, axis=1))) / 2, 2 * weakest)
        return np.asarray(weakest * (strongest / weakest) ** np.linspace(0, 1, _LEVELS))

    def _squares(self) -> FloatArray:
        """The mean square of each block's value in each frame, if it is occupied."""
        variances, means = np.hsplit(self._posterior[:, VARIANCE:], [len(self._groups) - 1])
        return np.asarray(np.repeat(variances, np.diff(self._groups), axis=1) + means**2)

    def _powers(self) -> FloatArray:
        return np.asarray(self._squares().mean(axis=1))

    def _shows_spread(self) -> bool:
        """Whether the occupied blocks' powers differ more than chi-square draws of one level do.

        The measure is the logarithm of their arithmetic over their geometric mean.
        """
        squares = self._squares()[self._observed & (self._probability > 0.5)]
        if len(squares) < 2:
            return False
        powers = np.mean(squares / squares.mean(axis=0), axis=1)  # frames differ in gain
        shape = squares.shape[1] / 2
        excess = -np.log(powers).mean() - (math.log(shape) - special.psi(shape))
        slope = (special.psi(shape + 1e-4) - special.psi(shape - 1e-4)) / 2e-4
        error = math.sqrt((slope - 1 / shape) / len(powers))
        return bool(excess > _SPREAD_EVIDENCE + 3 * error)


def _grouped(y: FloatArray, arrived: object) -> tuple[FloatArray, BoolArray, IntArray]:
    """`y` with like frames side by side, the groups that each branch has, and their borders."""
    kept = (
        np.ones(y.shape, bool)
        if arrived is None
        else check_array("arrived", arrived, ndim=(1, 2)) != 0
    )
    if len(kept) != len(y) or kept.size != y.size:
        raise InputError(f"arrived must have the shape of y, {y.shape}, not {kept.shape}")
    if not kept.any():
        raise InputError("arrived must hold at least one measurement, not none")
    if kept.all():
        return y, np.ones((len(y), 1), bool), np.array([0, y.shape[1]])
    alike: dict[bytes, list[int]] = {}
    for frame, branches in enumerate(kept.reshape(y.shape).T):
        alike.setdefault(branches.tobytes(), []).append(frame)
    order = np.concatenate(list(alike.values()))
    groups = np.cumsum([0, *map(len, alike.values())])
    heard = kept.reshape(y.shape)[:, order[groups[:-1]]]
    return np.ascontiguousarray(y[:, order]), np.ascontiguousarray(heard), groups


def _declare(probability: FloatArray, max_pwzd: float) -> BoolArray:
    """The largest set whose mean probability is at most `max_pwzd`, with each under a half."""
    order = np.argsort(probability, kind="stable")
    ranked = probability[order]
    vacant = np.empty(len(order), dtype=np.bool_)
    vacant[order] = (np.cumsum(ranked) <= max_pwzd * np.arange(1, len(order) + 1)) & (ranked < 0.5)
    return vacant
