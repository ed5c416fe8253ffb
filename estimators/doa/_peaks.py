"""From a spectrum on the grid to directions off it."""

from collections.abc import Callable

import numpy as np

from subnyq._numeric import ComplexArray, FloatArray
from subnyq.estimators.doa._grid import Manifold

_LOBE_RADIUS = 0.45  # rms phase; a quarter of the way to a beam's first null
_LOBE_FLOOR = 0.002  # of the peak; what is lower imitates noise
_SPARE_PEAKS = 2


def highest_peaks(
    spectrum: FloatArray,
    height: Callable[[ComplexArray], FloatArray],
    manifold: Manifold,
    count: int,
) -> FloatArray:
    """The `count` highest local maxima of a smooth spectrum, or as many as it has.

    Each is followed off the grid through `height`, the spectrum at any steering vectors.
    """
    geometry, grid = manifold.geometry, manifold.grid
    peaks = grid.directions[grid.local_maxima(spectrum)[: count + _SPARE_PEAKS]]
    if not len(peaks):
        return peaks
    points, zooms = (41, 2) if geometry.rank == 1 else (9, 5)
    for zoom in range(zooms):
        trials = geometry.surroundings(peaks, grid.step / (points // 2) ** zoom, points)
        heights = height(geometry.steering(trials.reshape(-1, geometry.rank)))
        heights = heights.reshape(len(peaks), -1)
        peaks = trials[np.arange(len(peaks)), heights.argmax(axis=1)]
    peaks = peaks[np.argsort(-heights.max(axis=1))]
    # Two cells can climb to one peak; so do the two ends of a half-wave line.
    A = geometry.steering(peaks)
    same = np.abs(A.conj().T @ A) > geometry.elements * (1 - 1e-7)
    return np.asarray(peaks[~np.tril(same, -1).any(axis=1)][:count])


def strongest_lobes(
    powers: FloatArray, R: ComplexArray, manifold: Manifold, count: int
) -> FloatArray:
    """The centroids of the `count` lobes of a sparse spectrum that explain the most.

    A source's power is its lobe's sum: heights favour broadside. A lobe may also split in two, so
    each next lobe counts only for the part of its steering vector outside those already taken, and
    only as far as the covariance R has power there.
    """
    geometry, grid = manifold.geometry, manifold.grid
    cells = grid.local_maxima(powers)[: 4 * geometry.elements + count]
    cells = cells[powers[cells] > 1e-7 * powers.max()]
    if not len(cells):
        return grid.directions[:0]
    live = np.flatnonzero(powers > 1e-3 * powers[cells[-1]])
    spread = geometry.phase_spread.T
    centres, points = grid.directions[cells] @ spread, grid.directions[live] @ spread
    distance = np.sqrt(sum((c[:, None] - p) ** 2 for c, p in zip(centres.T, points.T, strict=True)))
    radius = max(_LOBE_RADIUS, 1.6 * grid.step * geometry.sharpness)

    def lobes(distance: FloatArray, radius: float) -> FloatArray:
        return np.asarray(powers[live] * (distance <= np.minimum(distance.min(axis=0), radius)))

    sums = lobes(distance, radius).sum(axis=1)
    A = geometry.steering(grid.directions[cells])
    if count >= geometry.elements:  # then sources are independent only in the covariance
        A = (A[:, None] * A.conj()[None]).reshape(-1, len(cells))
    taken: list[int] = []
    while len(taken) < count:
        novelty = (A.conj() * A).sum(axis=0).real
        score = sums * ((A.conj() * (R @ A)).sum(axis=0).real if count < len(R) else novelty)
        score[novelty < 1e-9] = 0
        if score.max() <= 0:
            break
        taken.append(int(score.argmax()))
        unit = A[:, taken[-1]] / np.sqrt(novelty[taken[-1]])
        A = A - unit[:, None] * (unit.conj() @ A)
    # In two dimensions a lobe breaks into spikes that lie further apart.
    mass = lobes(distance[taken], radius if geometry.rank == 1 else 2 * radius)
    mass = np.maximum(mass - _LOBE_FLOOR * mass.max(axis=1, keepdims=True), 0)
    return geometry.nearest_real(mass @ grid.directions[live] / mass.sum(axis=1, keepdims=True))
