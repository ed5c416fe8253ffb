"""The periodogram, IAA and MUSIC."""

import numpy as np

from subnyq._checks import check_integer
from subnyq._numeric import ComplexArray, FloatArray
from subnyq.estimators.doa._grid import Manifold
from subnyq.estimators.doa._peaks import highest_peaks
from subnyq.estimators.doa._problem import Directions, Problem
from subnyq.estimators.doa._projection import polish

_IAA_ITERATIONS = 15
_IAA_LOADING = 1e-6  # keeps the model invertible for noise-free data and for tiny arrays


def periodogram(
    snapshots: object,
    array: object,
    sources: int | None = 3,
    *,
    wavelength: float = 1.0,
    step: float | None = None,
) -> Directions:
    """The highest peaks of the delay-and-sum beamformer, a^H R a / N^2.

    Every estimator here takes these arguments.

    Args:
        snapshots: Complex baseband samples, elements by time, at any scale; or a `Covariance`.
        array: Element positions, (N,) along a line or (N, 2 or 3), as from `ula`; or what
            `calibrate_array` gives.
        sources: How many directions to report; None counts them, coherent ones included.
        wavelength: In the unit of the positions; by default they are in wavelengths.
        step: Of the search grid, in degrees. By default 0.1 for a line and 2.3 otherwise, or finer
            for a large aperture. Estimates lie between the cells.
    """
    problem = Problem.of("periodogram", snapshots, array, sources, wavelength, step)
    peaks, spectrum = periodogram_peaks(problem.covariance, problem.manifold, problem.sources)
    return problem.result(peaks, problem.scale * spectrum)


def iaa(
    snapshots: object,
    array: object,
    sources: int | None = 3,
    *,
    wavelength: float = 1.0,
    step: float | None = None,
    iterations: int = _IAA_ITERATIONS,
) -> Directions:
    """The iterative adaptive approach of Yardibi et al. (2010), for a fixed count of iterations.

    On a small flat array its peaks lean towards the zenith by tens of degrees, so unless the array
    is a line, they are then moved to the nearest maximum of the likelihood. The other arguments
    are those of `periodogram`.
    """
    problem = Problem.of("iaa", snapshots, array, sources, wavelength, step)
    count = check_integer("iterations", iterations, 1)
    peaks, spectrum = iaa_peaks(problem.covariance, problem.manifold, problem.sources, count)
    if problem.manifold.geometry.rank > 1 and len(peaks):
        polished = polish(problem.covariance, problem.waves, peaks)
        peaks = peaks if polished.merged else polished.places
    return problem.result(peaks, problem.scale * spectrum, iterations=count)


def music(
    snapshots: object,
    array: object,
    sources: int | None = 3,
    *,
    wavelength: float = 1.0,
    step: float | None = None,
) -> Directions:
    """The directions nearest the signal subspace. It fails for coherent sources.

    The spectrum, N / |E^H a|^2 for the noise subspace E, is not a power.

    Args:
        snapshots: Complex baseband samples, shape (elements, time), at any scale; or a
            `Covariance`.
        array: Element positions, shape (elements,) along a line or (elements, 2 or 3); or what
            `calibrate_array` gives.
        sources: How many directions to report; None counts them.
        wavelength: In the unit of the positions; by default they are in wavelengths.
        step: Of the search grid, in degrees. Estimates lie between its cells.

    Returns:
        The `Directions`, with their angles in degrees.

    Raises:
        InputError: The snapshots do not fit the array, or it cannot resolve so many sources.

    Example:
        >>> signals = np.exp(2j * np.pi * np.random.default_rng(0).random((2, 50)))
        >>> snapshots = steering(ula(8), [-20, 35]) @ signals
        >>> music(snapshots, ula(8), 2).angles.round()
        array([-20.,  35.])
    """
    problem = Problem.of("music", snapshots, array, sources, wavelength, step)
    return problem.result(*music_peaks(problem.covariance, problem.manifold, problem.sources))


def _form(Q: ComplexArray, A: ComplexArray) -> FloatArray:
    return np.asarray(np.sum(A.conj() * (Q @ A), axis=0).real)


def periodogram_peaks(
    R: ComplexArray, manifold: Manifold, count: int
) -> tuple[FloatArray, FloatArray]:
    """Directions and spectrum from a covariance."""
    spectrum = np.maximum(manifold.quadratic_form(R), 0) / len(R) ** 2
    return highest_peaks(spectrum, lambda A: _form(R, A), manifold, count), spectrum


def iaa_peaks(
    R: ComplexArray, manifold: Manifold, count: int, iterations: int = _IAA_ITERATIONS
) -> tuple[FloatArray, FloatArray]:
    """Directions and spectrum from a covariance."""
    powers = np.maximum(manifold.quadratic_form(R), 0) / len(R) ** 2
    for _ in range(iterations):
        model = manifold.covariance(powers)
        inverse = np.linalg.inv(model + _IAA_LOADING * model[0, 0].real * np.eye(len(R)))
        Q = inverse @ R @ inverse
        powers = np.maximum(manifold.quadratic_form(Q), 0) / manifold.quadratic_form(inverse) ** 2
    peaks = highest_peaks(powers, lambda A: _form(Q, A) / _form(inverse, A) ** 2, manifold, count)
    return peaks, powers


def music_peaks(R: ComplexArray, manifold: Manifold, count: int) -> tuple[FloatArray, FloatArray]:
    """Directions and spectrum from a covariance; no more directions than its rank."""
    values, vectors = np.linalg.eigh(R)
    rank = min(count, int(np.sum(values > 1e-13 * values[-1])))
    projector = vectors[:, :-rank] @ vectors[:, :-rank].conj().T
    null = manifold.quadratic_form(projector) / len(R)
    peaks = highest_peaks(-null, lambda A: -_form(projector, A), manifold, rank)
    return peaks, 1 / np.maximum(null, 1e-15)
