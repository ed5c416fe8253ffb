"""Approximate message passing with block thresholds (thesis sections 2.2.2 and 4.2).

The Onsager coefficient is the denoiser's divergence over M. The thesis prints N, which diverges.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from subnyq._checks import check_integer
from subnyq._numeric import Array, FloatArray, IntArray
from subnyq.errors import InputError
from subnyq.estimators.recovery._problem import (
    Blocks,
    Problem,
    Recovery,
    at_limit,
    block_norms,
    block_sums,
    orthogonal_rows,
    power,
    recover,
)

_STEPS = (0.8, 0.4, 0.15)  # share of each update that is taken; a blow-up moves on to the next
_HIGHEST_RATE = 0.9  # M / N; at 1 the formulas for threshold and spectrum degenerate
_BLOW_UP = 30.0  # residual over y
_EXACT = 1e-8  # residual over y
# In noise, blocks near their threshold flicker for ever, so settling is judged on averages.
_WINDOW = 25  # iterations
_PROGRESS = 0.005  # least fall of the mean residual that counts


class Observation(NamedTuple):
    """What a denoiser sees: `noisy` is x plus noise of deviation `std` in each real part."""

    noisy: Array
    std: float
    previous: Array
    iteration: int


Denoiser = Callable[[Observation], tuple[Array, float]]
"""Gives the new estimate and its divergence, counted in real numbers."""


def amp(
    A: ArrayLike, y: ArrayLike, noise_std: float | None = None, *, max_iterations: int = 1000
) -> Recovery:
    """AMP with soft thresholding: `amp_bst` with blocks of one element."""
    return amp_bst(A, y, 1, noise_std, max_iterations=max_iterations)


def amp_bst(
    A: ArrayLike,
    y: ArrayLike,
    blocks: Blocks = 8,
    noise_std: float | None = None,
    *,
    max_iterations: int = 1000,
) -> Recovery:
    """AMP with block soft thresholding (2.12), at the threshold that recovers the most blocks.

    Args:
        noise_std: AMP measures the noise in its own residual. A known level only keeps the
            conditioning of A from amplifying rows that hold more noise than signal.
    """

    def denoiser(problem: Problem) -> Denoiser:
        levels = minimax_levels(problem)

        def shrink(seen: Observation) -> tuple[Array, float]:
            return soft_threshold(seen.noisy, problem.borders, levels * seen.std)

        return shrink

    return pass_messages(denoiser, A, y, blocks, noise_std, max_iterations)


def amp_js(
    A: ArrayLike,
    y: ArrayLike,
    blocks: Blocks = 8,
    noise_std: float | None = None,
    *,
    max_iterations: int = 1000,
) -> Recovery:
    """AMP with James-Stein shrinkage (2.13). Every block must hold at least 3 real numbers."""

    def denoiser(problem: Problem) -> Denoiser:
        smallest, least = problem.sizes.min(), 4 - problem.parts
        if smallest < least:
            raise InputError(f"blocks must be at least {least} long for amp_js, not {smallest}")
        return lambda seen: james_stein(seen.noisy, problem.borders, seen.std)

    return pass_messages(denoiser, A, y, blocks, noise_std, max_iterations)


def ramp(
    A: ArrayLike,
    y: ArrayLike,
    blocks: Blocks = 8,
    noise_std: float | None = None,
    *,
    max_iterations: int = 1000,
) -> Recovery:
    """Reweighted AMP (Algorithm 4.2): a block's threshold falls as its last estimate grows.

    The threshold is T r / (last norm + r), with T and r in proportion to the residual. The
    printed weights have units, so their success depends on the scale of x.
    """

    def denoiser(problem: Problem) -> Denoiser:
        levels = 1.2 * np.sqrt(problem.sizes * problem.parts + 1)

        def shrink(seen: Observation) -> tuple[Array, float]:
            ceiling = levels * seen.std
            weights = 1 / (1 + block_norms(seen.previous, problem.borders) / (1.5 * ceiling))
            return soft_threshold(seen.noisy, problem.borders, weights * ceiling)

        return shrink

    return pass_messages(denoiser, A, y, blocks, noise_std, max_iterations)


def soft_threshold(noisy: Array, borders: IntArray, thresholds: FloatArray) -> tuple[Array, float]:
    """Shorten each block by its threshold. Returns the estimate and the divergence."""
    sizes = borders[1:] - borders[:-1]
    cut = thresholds / np.maximum(block_norms(noisy, borders), thresholds)
    reals = sizes * (noisy.itemsize // 8)
    return noisy * (1 - cut).repeat(sizes), float((reals - (reals - 1) * cut) @ (cut < 1))


def james_stein(noisy: Array, borders: IntArray, std: float) -> tuple[Array, float]:
    """Positive-part James-Stein shrinkage of each block, and its divergence."""
    sizes = borders[1:] - borders[:-1]
    reals = sizes * (noisy.itemsize // 8)
    floor = np.maximum(reals - 2, 1) * std**2
    cut = floor / np.maximum(block_sums(power(noisy), borders), floor)
    return noisy * (1 - cut).repeat(sizes), float((reals - (reals - 2) * cut) @ (cut < 1))


def minimax_levels(problem: Problem) -> FloatArray:
    """Each block's soft threshold in noise deviations."""
    rate = min(len(problem.y) / problem.A.shape[1], _HIGHEST_RATE)
    sizes, index = np.unique(problem.sizes * problem.parts, return_inverse=True)
    return np.array([_minimax_level(int(size), rate) for size in sizes])[index]


@cache
def _minimax_level(size: int, rate: float) -> float:
    """The threshold whose state evolution tolerates the most occupied blocks at M / N = rate."""
    from scipy.special import gammaincc, poch

    levels = np.linspace(0.05, np.sqrt(size) + 4, 400)

    def tail_moment(order: int) -> FloatArray:
        scale = 2 ** (order / 2) * poch(size / 2, order / 2)
        return np.asarray(scale * gammaincc((size + order) / 2, levels**2 / 2))

    empty_risk = (tail_moment(2) - 2 * levels * tail_moment(1) + levels**2 * tail_moment(0)) / size
    occupied_risk = 1 + levels**2 / size
    return float(levels[np.argmax((rate - empty_risk) / (occupied_risk - empty_risk))])


def pass_messages(
    denoiser: Callable[[Problem], Denoiser],
    A: ArrayLike,
    y: ArrayLike,
    blocks: Blocks,
    noise_std: float | None,
    max_iterations: int,
    min_iterations: int = 0,
) -> Recovery:
    """Condition the problem and run AMP on it, with heavier damping after each blow-up."""
    check_integer("max_iterations", max_iterations, 1)

    def solve(problem: Problem) -> Recovery:
        white, gains = _condition(problem)
        spent = 0
        for step in _STEPS:
            result = _iterate(white, denoiser(white), step, min_iterations, max_iterations)
            spent += result.iterations
            if not result.diverged:
                break
        return replace(result, x=result.x / gains, iterations=spent)

    return recover(solve, A, y, blocks, noise_std)


def _condition(problem: Problem) -> tuple[Problem, FloatArray]:
    """The same problem in gains * x, with unit columns and a Gaussian matrix's spectrum.

    AMP is derived for independent entries. Shifts of one LFSR, 0/1 chips and unequal branch gains
    all give A a few dominant directions, along which it blows up. Making the rows orthonormal
    also cures that, but the Onsager term is then wrong and convergence crawls.
    """
    A, y, energies = orthogonal_rows(problem)
    useful = energies > 0
    noise_to_signal = (problem.noise_std or 0.0) ** 2 * A.shape[1] / len(y)
    lift = 1 / np.sqrt(energies[useful] + noise_to_signal)
    lift *= _gaussian_singular_values(len(lift), A.shape[1])
    A, y = A[useful] * lift[:, None], y[useful] * lift
    gains = np.sqrt(power(A).sum(axis=0))
    gains = np.maximum(gains, 0.1 * np.sqrt(np.mean(gains**2)))
    return replace(problem, A=A / gains, y=y), gains


def _gaussian_singular_values(rows: int, columns: int) -> FloatArray:
    """Ascending quantiles of the Marchenko-Pastur law, as singular values."""
    rate = min(rows / columns, _HIGHEST_RATE)
    angles = np.linspace(0, np.pi, 1000)
    energies = 1 + rate - 2 * np.sqrt(rate) * np.cos(angles)
    mass = np.cumsum(np.sin(angles) ** 2 / energies)
    quantiles: FloatArray = np.interp((np.arange(rows) + 0.5) / rows, mass / mass[-1], energies)
    return np.sqrt(quantiles)


def _iterate(
    problem: Problem, denoise: Denoiser, step: float, min_iterations: int, max_iterations: int
) -> Recovery:
    A, y = problem.A, problem.y
    adjoint, reals = A.conj().T, len(y) * problem.parts
    x, residual = np.zeros(A.shape[1], A.dtype), y
    size = scale = _norm(y)
    best, least, sizes = x, scale, []
    for iteration in range(max_iterations):
        if size <= _EXACT * scale:
            return Recovery(x=x, converged=True, iterations=iteration)
        seen = Observation(x + adjoint @ residual, size / reals**0.5, x, iteration)
        estimate, divergence = denoise(seen)
        misfit = y - A @ estimate
        error = _norm(misfit)
        x = x + step * (estimate - x)
        residual = step * misfit + (1 - step + step * divergence / reals) * residual
        size = _norm(residual)
        if size < least and error <= scale:  # this residual predicts the error of x
            best, least = estimate, size
        if not size < _BLOW_UP * scale:
            break
        sizes.append(size)
        if iteration >= min_iterations and error <= scale and _has_settled(sizes):
            return Recovery(x=estimate, converged=True, iterations=iteration + 1)
    else:
        if error <= scale:
            return at_limit(best, max_iterations)
    message = "message passing diverged; try block_sbl, which suits any matrix"
    return Recovery(
        x=best, converged=False, diverged=True, iterations=iteration + 1, message=message
    )


def _has_settled(sizes: list[float]) -> bool:
    """Whether the residual has neither improved nor strayed for two windows."""
    if len(sizes) % _WINDOW or len(sizes) < 3 * _WINDOW:
        return False
    means = np.reshape(sizes, (-1, _WINDOW)).mean(axis=1)
    recent = means[-2:] / means[:-2].min()
    return bool(recent.min() > 1 - _PROGRESS and recent.max() < 1.25)


def _norm(values: Array) -> float:
    return float(np.vdot(values, values).real ** 0.5)
