"""Other directions that would fit the data as well as those that were found."""

import numpy as np

from subnyq._numeric import ComplexArray, FloatArray
from subnyq.estimators.doa._grid import Manifold
from subnyq.estimators.doa._peaks import highest_peaks

_ALIKE = 0.98  # errors of a few degrees in the elements' phases make up the difference
_LEAST_LIKENESS = 0.7
_DOUBT = 4.0  # of log likelihood: noise overturns a smaller lead in one record of 400 or more
_APART = 1.0  # radians rms between the elements' phases, before they are wrapped


def aliases(manifold: Manifold, directions: FloatArray, evidence: FloatArray) -> FloatArray:
    """For each direction another with much the same steering vector, or a row of NaN.

    `evidence` is the log likelihood that each source gains over noise alone.
    """
    geometry, others = manifold.geometry, np.full(directions.shape, np.nan)
    for k, direction in enumerate(directions):
        # With elements half a wavelength apart, only the two horizons look alike.
        if manifold.is_dense and direction @ direction < manifold.rim**2:
            continue
        limit = np.clip(1 - _DOUBT / max(evidence[k], _DOUBT), _LEAST_LIKENESS, _ALIKE)
        a = geometry.steering(direction[None])[:, 0] / geometry.elements
        likeness = manifold.quadratic_form(np.outer(a, a.conj()))
        likeness[_distance(manifold, manifold.grid.directions, direction) < _APART] = 0
        if likeness.max() < limit - 0.1:
            continue

        def height(A: ComplexArray, a: ComplexArray = a) -> FloatArray:
            return np.asarray(np.abs(a.conj() @ A) ** 2)

        peak = highest_peaks(likeness, height, manifold, 1)
        if len(peak) and height(geometry.steering(peak))[0] > limit:
            others[k] = peak[0] if _distance(manifold, peak, direction)[0] > _APART else np.nan
    return others


def _distance(manifold: Manifold, cells: FloatArray, direction: FloatArray) -> FloatArray:
    spread = manifold.geometry.phase_spread.T
    return np.asarray(np.linalg.norm((cells - direction) @ spread, axis=1))
