"""AMP with James-Stein shrinkage on block borders that it finds itself (thesis section 4.3)."""

import numpy as np
from numpy.typing import ArrayLike

from subnyq._checks import check_number
from subnyq._numeric import Array, FloatArray, IntArray
from subnyq.estimators.recovery._amp import (
    Denoiser,
    Observation,
    james_stein,
    minimax_levels,
    pass_messages,
    soft_threshold,
)
from subnyq.estimators.recovery._problem import Problem, Recovery

_DETECTION_START = 10  # t0
_CORRECTION_START = 100  # t1
_WIDENING_PERIOD = 30  # delta t
_GUARD = 2  # q, half the width of a guard band
_WIDEST_GUARD = 5
_SHORTEST_BLOCK = 3
_WEAKEST_EDGE = 0.1  # of the strongest; the thesis gives no threshold


def ed_amp_js(
    A: ArrayLike,
    y: ArrayLike,
    noise_std: float | None = None,
    *,
    edge_width: float = 7.0,
    guard_bands: bool = True,
    edge_correction: bool = True,
    max_iterations: int = 300,
) -> Recovery:
    """Edge-detection AMP-JS (Algorithm 4.3.4), which needs no borders.

    Ten iterations of soft thresholding give a first estimate. From then on each iteration takes
    its borders from the edges of the last estimate.

    Args:
        edge_width: Scale of the Gaussian edge detector (4.3), in elements.
        guard_bands: Up to iteration 100, make the 4 elements round each edge a block of their own.
        edge_correction: After that, move each edge to where the estimate rises past a threshold.
    """
    check_number("edge_width", edge_width, 0.5, 1e4)
    correction_start = _CORRECTION_START if guard_bands else _DETECTION_START

    def denoiser(problem: Problem) -> Denoiser:
        levels = minimax_levels(problem)

        def shrink(seen: Observation) -> tuple[Array, float]:
            if seen.iteration < _DETECTION_START:
                return soft_threshold(seen.noisy, problem.borders, levels * seen.std)
            magnitude = np.abs(seen.previous)
            edges = detect_edges(magnitude, edge_width)
            if edge_correction and seen.iteration >= correction_start:
                widening = (seen.iteration - correction_start) // _WIDENING_PERIOD
                edges = correct_edges(magnitude, edges, min(_GUARD + widening, _WIDEST_GUARD))
            elif guard_bands:
                edges = np.concatenate([edges - _GUARD, edges + _GUARD])
            return james_stein(seen.noisy, as_borders(edges, len(magnitude)), seen.std)

        return shrink

    last_change = correction_start + (_WIDEST_GUARD - _GUARD) * _WIDENING_PERIOD
    return pass_messages(denoiser, A, y, 1, noise_std, max_iterations, last_change)


def detect_edges(magnitude: FloatArray, width: float) -> IntArray:
    """Indices i where `magnitude` steps between elements i - 1 and i, by Canny's operator."""
    reach = int(np.ceil(3 * width))
    offsets = np.arange(-reach, reach) + 0.5
    operator = offsets * np.exp(-((offsets / width) ** 2))
    # Zeros beyond the ends give a block at either end an edge there too, which does no harm.
    slope = np.abs(np.convolve(magnitude, operator))[reach - 1 : reach + len(magnitude)]
    inner = slope[1:-1]
    peaks = (inner > slope[:-2]) & (inner >= slope[2:]) & (inner > _WEAKEST_EDGE * slope.max())
    return np.flatnonzero(np.append(False, peaks))


def correct_edges(magnitude: FloatArray, edges: IntArray, guard: int) -> IntArray:
    """Move each edge, within `guard` elements, to where the stronger side begins (4.3.3)."""
    length = len(magnitude)
    energy = np.concatenate([[0], np.cumsum(magnitude**2)])
    # Guard bands that swallowed a short block would hide which side is the stronger.
    reach = np.minimum(guard, np.diff(edges, prepend=0, append=length) // 3)
    starts = np.append(0, edges + reach[1:])
    stops = np.append(edges - reach[:-1], length)
    norms, sizes = np.sqrt(energy[stops] - energy[starts]), stops - starts
    thresholds = (norms[:-1] + norms[1:]) / (sizes[:-1] + sizes[1:])
    falls = norms[:-1] / sizes[:-1] > norms[1:] / sizes[1:]

    band, low, high = edges[:, None] + np.arange(-guard, guard), stops[:-1, None], starts[1:, None]
    strong = (
        (magnitude.take(band, mode="clip") > thresholds[:, None]) & (low <= band) & (band < high)
    )
    after_last = np.where(strong, band + 1, low).max(axis=1)
    first = np.where(strong, band, high).min(axis=1)
    corrected: IntArray = np.where(falls, after_last, first)
    return corrected


def as_borders(edges: IntArray, length: int) -> IntArray:
    """Borders from 0 to `length`, without those edges that would make a block too short."""
    borders = [0]
    for edge in sorted(edges.tolist()):
        if borders[-1] + _SHORTEST_BLOCK <= edge <= length - _SHORTEST_BLOCK:
            borders.append(edge)
    return np.array([*borders, length])
