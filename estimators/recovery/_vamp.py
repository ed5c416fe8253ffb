"""Vector AMP whose prior and noise level are learned by expectation-maximisation.

Each element of x is zero or Gaussian with one of a few variances, its *level*. Neighbours share
a level: exactly within known blocks, or along a Markov chain when the borders are unknown.
"""

import numpy as np
from numpy.typing import ArrayLike

from subnyq._checks import check_integer
from subnyq._numeric import Array, FloatArray, fast_kernel
from subnyq.estimators.recovery._problem import (
    NOISE_FLOOR,
    Blocks,
    Problem,
    Recovery,
    at_limit,
    block_sums,
    orthogonal_rows,
    power,
    recover,
)

_STEP = 0.5  # share of each update that is taken
_SETTLED = 1e-3  # movement of x over its posterior standard deviation
_LEVELS = 4.0 ** np.arange(-5, 3)
_RARE = 1e-6  # least probability of a level, so that it can come back
_FIRST_LEAVE_RATE = 0.1


def vamp(
    A: ArrayLike,
    y: ArrayLike,
    blocks: Blocks = 8,
    noise_std: float | None = None,
    *,
    max_iterations: int = 500,
) -> Recovery:
    """EM-VAMP for known blocks, each empty or Gaussian with one of 8 learned variances.

    Args:
        A: The sensing matrix, shape (M, N), real or complex, at any scale.
        y: The measurements, shape (M,).
        blocks: The size of every block, or a list of sizes that adds up to N.
        noise_std: The rms noise in one entry of `y`, in its unit; None learns it.
        max_iterations: Where it stops unconverged.

    Returns:
        A `Recovery`, whose `x` has shape (N,).

    Raises:
        InputError: The shapes or block sizes do not fit together, or a number is not finite.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> A, x = rng.normal(size=(40, 64)), np.repeat(np.arange(8) == 2, 8) * rng.normal(size=64)
        >>> np.allclose(vamp(A, A @ x, blocks=8).x, x, atol=1e-3)
        True
    """
    check_integer("max_iterations", max_iterations, 1)
    return recover(lambda p: _iterate(p, _BlockPrior(p), max_iterations), A, y, blocks, noise_std)


def vamp_markov(
    A: ArrayLike, y: ArrayLike, noise_std: float | None = None, *, max_iterations: int = 500
) -> Recovery:
    """EM-VAMP for unknown borders: a Markov chain with learned rates keeps neighbours alike."""
    check_integer("max_iterations", max_iterations, 1)
    return recover(lambda p: _iterate(p, _MarkovPrior(p), max_iterations), A, y, 1, noise_std)


class _BlockPrior:
    """Blocks draw their levels independently. Level 0 is the empty one."""

    def __init__(self, problem: Problem) -> None:
        rows, columns = problem.A.shape
        occupancy = min(rows / (2 * columns), 0.5)
        self._borders, self._sizes, self._parts = problem.borders, problem.sizes, problem.parts
        self._variances = np.append(0.0, _LEVELS * rows / columns / occupancy)
        self._shares = np.append(1 - occupancy, np.full(len(_LEVELS), occupancy / len(_LEVELS)))

    def denoise(self, noisy: Array, noise: float) -> tuple[Array, float]:
        """Posterior mean and mean variance of x, given x + noise. Also refits the prior."""
        energy, sizes = block_sums(power(noisy), self._borders), self._sizes
        total = self._variances + noise
        fit = np.outer(energy, -1 / total) - np.outer(sizes, np.log(total))
        fit -= fit.max(axis=1, keepdims=True)
        posterior = self._posterior(np.exp(np.maximum(fit * (self._parts / 2), -200)))

        gains = self._variances / total
        gain = posterior @ gains
        spread = energy @ (posterior @ gains**2 - gain**2) + noise * (sizes @ gain)
        members = sizes @ posterior + 1e-9
        seen = (energy @ posterior + 1e-9 * total) / members  # an unused level keeps its variance
        self._variances = gains**2 * seen + gains * noise
        return noisy * gain.repeat(sizes), float(spread / len(noisy))

    def _posterior(self, likelihood: FloatArray) -> FloatArray:
        posterior: FloatArray = likelihood * self._shares
        posterior /= posterior.sum(axis=1, keepdims=True)
        self._shares = np.maximum(posterior.mean(axis=0), _RARE)
        return posterior


class _MarkovPrior(_BlockPrior):
    """At each element the chain may leave its level and draw a new one."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._leave = np.full(len(self._shares), _FIRST_LEAVE_RATE)

    def _posterior(self, likelihood: FloatArray) -> FloatArray:
        posterior, departures, arrivals = _forward_backward(likelihood, self._leave, self._shares)
        self._leave = np.clip((departures + 0.1) / (posterior.sum(axis=0) + 1), 1e-4, 0.99)
        self._shares = np.maximum(arrivals / arrivals.sum(), _RARE)
        return posterior


@fast_kernel
def _forward_backward(
    likelihood: FloatArray, leave: FloatArray, shares: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Posterior levels, and how often the chain is expected to leave and to draw each level."""
    length, levels = likelihood.shape
    belief = np.empty((length, levels))
    moving = 1.0
    for i in range(length):
        total = 0.0
        for k in range(levels):
            staying = belief[i - 1, k] * (1 - leave[k]) if i else 0.0
            belief[i, k] = (staying + moving * shares[k]) * likelihood[i, k]
            total += belief[i, k]
        moving = 0.0
        for k in range(levels):
            belief[i, k] /= total
            moving += belief[i, k] * leave[k]

    departures, arrivals, future = np.zeros(levels), np.zeros(levels), np.ones(levels)
    for i in range(length - 2, -1, -1):
        drawn = moving = total = 0.0
        for k in range(levels):
            future[k] *= likelihood[i + 1, k]
            drawn += shares[k] * future[k]
            moving += belief[i, k] * leave[k]
            total += belief[i, k] * (1 - leave[k]) * future[k]
        total += drawn * moving
        for k in range(levels):
            departures[k] += belief[i, k] * leave[k] * drawn / total
            arrivals[k] += moving * shares[k] * future[k] / total
            future[k] = ((1 - leave[k]) * future[k] + leave[k] * drawn) / total
            belief[i, k] *= future[k]
    for k in range(levels):
        arrivals[k] += belief[0, k]
    return belief, departures, arrivals


def _iterate(problem: Problem, prior: _BlockPrior, max_iterations: int) -> Recovery:
    """Alternate a linear estimate and the prior's, each passing on only what it adds."""
    A, y, energies = orthogonal_rows(problem)
    adjoint, (rows, columns) = A.conj().T, A.shape
    noise = 0.01 if problem.noise_std is None else max(problem.noise_std**2, NOISE_FLOOR)
    x = mean = np.zeros(columns, A.dtype)
    variance = rows / columns
    for iteration in range(1, max_iterations + 1):
        precisions = 1 / (energies * variance + noise)
        weighted = precisions * (y - A @ mean)
        sensitivity = energies @ precisions / columns
        noisy = mean + adjoint @ weighted / sensitivity
        level = max(1 / sensitivity - variance, 1e-9 * variance)
        if problem.noise_std is None:
            noise = max(noise * power(weighted).sum() / precisions.sum(), NOISE_FLOOR)

        previous, (x, spread) = x, prior.denoise(noisy, level)
        if power(x - previous).mean() < _SETTLED**2 * max(spread, 1e-4 * level):
            return Recovery(x=x, converged=True, iterations=iteration)
        slope = min(max(spread / level, 1e-6), 0.99)
        mean = mean + _STEP * ((x - slope * noisy) / (1 - slope) - mean)
        variance = ((1 - _STEP) * variance**0.5 + _STEP * (level * slope / (1 - slope)) ** 0.5) ** 2
    return at_limit(x, max_iterations)
