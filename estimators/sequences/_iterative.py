"""SHAPE and LPNN: designers of unimodular sequences, and their binary variants (section 2)."""

import math
from collections.abc import Iterable

import numpy as np

from subnyq._checks import check_integer, check_number, check_positive
from subnyq._numeric import Array
from subnyq.estimators.sequences._bands import (
    SEARCH_POINTS,
    Bands,
    ShapedSequence,
    generator,
    signs,
)


def shape(
    length: int,
    message: Iterable[int],
    interferer: Iterable[int],
    *,
    binary: bool = True,
    floor: float | None = None,
    ceiling: float = 0.0,
    max_iterations: int = 10_000,
    notch_width: float = 0.0,
    seed: int = 0,
) -> ShapedSequence:
    """SHAPE (Rowe, Stoica and Li): project in turn on a spectral mask and on the allowed chips.

    Args:
        length: Chips in one period, N.
        message: Bins to pass.
        interferer: Bins to notch.
        binary: False designs complex chips of modulus 1.
        floor: Least magnitude of a message bin; by default ``sqrt(N / (4 * message bins))``.
        ceiling: Greatest magnitude in the notch.
        max_iterations: Limit on rounds of the three steps (3), (5) and (7) or (9).
        notch_width: Width in bins of the notch on each interferer bin; see `Bands`.
        seed: Seed of the starting phases.
    """
    bands = Bands(length, message, interferer, notch_width)
    check_integer("max_iterations", max_iterations, 1)
    if floor is None:
        floor = math.sqrt(bands.length / (4 * bands.message.size))
    padding = SEARCH_POINTS if bands.notch_width else 1
    size = padding * bands.length
    lower, upper = np.zeros(size), np.full(size, np.inf)
    for side in (1, -1) if binary else (1,):
        lower[side * padding * bands.message] = check_positive("floor", floor)
        notch = np.rint(side * padding * bands.notch()).astype(np.int64) % size
        upper[notch] = check_number("ceiling", ceiling, 0)

    project = signs if binary else _phases
    chips = project(np.exp(2j * np.pi * generator(seed).random(bands.length)))
    scale = 1.0
    for iteration in range(1, max_iterations + 1):
        transform = np.fft.fft(chips, size) / math.sqrt(bands.length)
        masked = _phases(transform) * np.clip(np.abs(transform) / scale, lower, upper)
        # The mask keeps the phases, so the scale (5) is real.
        scale = max(np.vdot(masked, transform).real / np.vdot(masked, masked).real, 1e-12)
        previous, chips = chips, project(np.fft.ifft(masked)[: bands.length])
        if np.abs(chips - previous).max() < 1e-12:
            return bands.judge(chips, iterations=iteration)
    return _unsettled(bands, chips, max_iterations)


def lpnn(
    length: int,
    message: Iterable[int],
    interferer: Iterable[int],
    *,
    binary: bool = True,
    step: float = 0.01,
    penalty: float = 1.0,
    max_iterations: int = 10_000,
    notch_width: float = 0.0,
    seed: int = 0,
) -> ShapedSequence:
    """The Lagrange programming neural network of Liang, So, Leung, Li and Farina, (13) to (18).

    The target is 1 on the message and 0 in the notch, with unit weight a bin and none elsewhere.

    Args:
        length: Chips in one period.
        message: Bins to pass.
        interferer: Bins to notch.
        binary: False designs complex chips of modulus 1.
        step: Step of the dynamics, rho.
        penalty: Weight of the augmented term, c0.
        max_iterations: Limit on steps.
        notch_width: Width in bins of the notch on each interferer bin; see `Bands`.
        seed: Seed of the starting neurons.
    """
    bands = Bands(length, message, interferer, notch_width)
    check_positive("step", step)
    check_positive("penalty", penalty)
    check_integer("max_iterations", max_iterations, 1)
    rows = bands.rows[0] + 1j * bands.rows[1]
    adjoint = rows.conj().T
    target = (np.arange(len(rows)) < bands.message.size).astype(np.float64)
    weights = np.where(target, 1.0, bands.notch_weight)

    rng = generator(seed)
    start = np.exp(2j * np.pi * rng.random(bands.length))
    neurons = start.real if binary else start
    scale, multipliers = 1.0, np.zeros(bands.length)
    project = signs if binary else _phases
    for iteration in range(1, max_iterations + 1):
        transform = rows @ neurons
        misfit = weights * (np.abs(transform) ** 2 - scale * target)
        excess = np.abs(neurons) ** 2 - 1
        pull = adjoint @ (4 * misfit * transform)
        gradient = (pull.real if binary else pull) + (
            4 * penalty * excess + 2 * multipliers
        ) * neurons
        movement = np.vdot(gradient, gradient).real + excess @ excess
        if movement > 1e30:
            trouble = f"diverged at iteration {iteration}; lower step from {step:g}"
            return bands.judge(project(neurons), iterations=iteration, trouble=trouble)
        if movement < 1e-12 * bands.length:
            return bands.judge(project(neurons), iterations=iteration)
        neurons = neurons - step * gradient
        scale += 2 * step * (misfit @ target)
        multipliers += step * excess
    return _unsettled(bands, project(neurons), max_iterations)


def _phases(values: Array) -> Array:
    return np.exp(1j * np.angle(values))


def _unsettled(bands: Bands, chips: Array, iterations: int) -> ShapedSequence:
    return bands.judge(
        chips, iterations=iterations, trouble=f"still moving after {iterations} iterations"
    )
