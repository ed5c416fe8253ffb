"""Maximum likelihood from SPICE+, and the bound that it attains."""

import numpy as np

from subnyq._checks import check_array, check_integer, check_positive
from subnyq._numeric import FloatArray
from subnyq.errors import InputError
from subnyq.estimators.doa._count import independent_sources
from subnyq.estimators.doa._fit import Criterion, minimise
from subnyq.estimators.doa._geometry import Geometry
from subnyq.estimators.doa._peaks import strongest_lobes
from subnyq.estimators.doa._problem import Directions, Problem
from subnyq.estimators.doa._projection import Polished, complement, curvature, polish, search

_START_UPDATES = 30
_EVIDENT = 10.0  # times the misfit that noise would give


def spice_ml(
    snapshots: object,
    array: object,
    sources: int | None = 3,
    *,
    wavelength: float = 1.0,
    step: float | None = None,
    near_field: bool = False,
) -> Directions:
    """Deterministic maximum likelihood, off the grid, started from SPICE+.

    It minimises the power left outside the sources' steering vectors: first by moving each source
    in turn to its best cell, then by Gauss-Newton steps. Sources may be coherent; the noise is
    taken to be equal at all elements. If the array's own errors show in the misfit, strong sources
    then count for less. The spectrum is that of the start.

    Args:
        snapshots: Complex baseband samples, shape (elements, time), at any scale; or a
            `Covariance`.
        array: Element positions, shape (elements,) along a line or (elements, 2 or 3); or what
            `calibrate_array` gives.
        sources: How many directions to report; None counts them.
        wavelength: In the unit of the positions; by default they are in wavelengths.
        step: Of the search grid, in degrees. Estimates lie between its cells.
        near_field: Fit each source's range too, from 1.5 radii of the array outwards. Angles and
            `Directions.ranges` then count from the array's centre.

    Returns:
        The `Directions`, with their angles in degrees.

    Raises:
        InputError: The snapshots do not fit the array, or it cannot resolve so many sources.

    Example:
        >>> signals = np.exp(2j * np.pi * np.random.default_rng(0).random((2, 50)))
        >>> snapshots = steering(ula(8), [-20, 35]) @ signals
        >>> spice_ml(snapshots, ula(8), 2).angles.round()
        array([-20.,  35.])
    """
    problem = Problem.of("spice_ml", snapshots, array, sources, wavelength, step, near_field)
    R, manifold, waves = problem.covariance, problem.manifold, problem.waves
    criterion = Criterion.of("spice_plus", R, manifold, problem.eigen)
    fit = minimise(criterion, R, manifold, tolerance=1e-3, max_iterations=_START_UPDATES)
    starts = [strongest_lobes(fit.powers, R, manifold, problem.sources)]
    if near_field:  # a curved wavefront splits into lobes, so start from nothing too
        starts = [np.pad(starts[0], ((0, 0), (0, 1))), waves.cells[:0]]
    if problem.counted is not None:
        starts.append(problem.counted)
    fits = (polish(R, waves, search(R, waves, start, problem.sources)) for start in starts)
    best = min(fits, key=lambda fit: fit.cost)
    best = _despite_array_errors(problem, best)
    notes = [] if best.converged else [f"the polish was still moving after {best.steps} steps"]
    if best.merged:
        notes.append("two directions merged: there may be fewer sources")
    return problem.result(
        best.places,
        problem.scale * fit.powers / (fit.powers.sum() + fit.noise.mean()),
        converged=not notes,
        iterations=fit.iterations + best.steps,
        notes=tuple(notes),
        waves=best.waves,
    )


def _despite_array_errors(problem: Problem, fit: Polished) -> Polished:
    """Fit the signal subspace, with each eigenvector weighted by how well it is known.

    The likelihood weights a source by its power. With errors in the array, the misfit of a strong
    source then pulls the weak ones aside.
    """
    (values, vectors), count = problem.eigen, len(fit.places)
    rank, noise = independent_sources(np.maximum(values[::-1], 1e-12), problem.snapshots)
    if not 2 <= rank <= count:
        return fit
    values, vectors = values[-rank:], vectors[:, -rank:]
    variances = noise * values / (problem.snapshots * (values - noise) ** 2)
    outside = fit.outside @ vectors[:, -1]
    error = np.vdot(outside, outside).real / (len(outside) - count)
    if error < _EVIDENT * variances[-1]:
        return fit
    weights = error / (error + variances)
    R = (vectors * weights) @ vectors.conj().T
    refit = polish(R, problem.waves, search(R, problem.waves, fit.places, count))
    return refit if refit.converged and not refit.merged else fit


def cramer_rao_bound(
    array: object,
    angles: object,
    power: object,
    *,
    noise_power: float,
    snapshots: int,
    elevations: object = 0.0,
    wavelength: float = 1.0,
) -> FloatArray:
    """The least standard deviation of each angle, in degrees, that an unbiased estimator can have.

    This is the stochastic bound for a perfect array: the source covariance, the noise power and,
    unless the array is a line, the elevations are unknown too. It is infinite for an angle that the
    array cannot determine.

    Args:
        array: Element positions, shape (elements,) along a line or (elements, 2 or 3).
        angles: Of the sources in degrees; fewer than there are elements.
        power: Each source's power, or their covariance matrix, which may be singular.
        noise_power: The noise's mean square at each element, I and Q together.
        snapshots: Their number.
        elevations: Of the sources in degrees.
        wavelength: In the unit of the positions.

    Returns:
        The bound in degrees, shape (sources,).

    Raises:
        InputError: There are as many sources as elements, or `power` does not fit them.

    Example:
        >>> cramer_rao_bound(ula(10), [0], 1, noise_power=0.1, snapshots=200).round(2)
        array([0.03])
    """
    geometry = Geometry.of(array, wavelength)
    directions = geometry.directions(angles, elevations)
    count = check_integer("the number of angles", len(directions), 1, geometry.elements - 1)
    noise = check_positive("noise_power", noise_power)
    given = check_array("power", power, ndim=(0, 1, 2)) / noise
    if given.shape not in ((), (count,), (count, count)):
        raise InputError(
            f"power must have shape ({count},) or ({count}, {count}), not {given.shape}"
        )
    source = given if given.ndim == 2 else given * np.eye(count)
    lowest = np.linalg.eigvalsh(source)[0]
    if not np.allclose(source, source.conj().T) or lowest < -1e-9 * np.abs(source).max():
        raise InputError(f"power must be non-negative or a covariance matrix, not {power!r:.60}")

    A = geometry.steering(directions)
    mixed = A @ source
    signal = mixed.conj().T @ np.linalg.solve(mixed @ A.conj().T + np.eye(len(A)), mixed)
    slopes = geometry.slopes(directions)
    information = curvature(slopes, complement(A), signal)
    values, vectors = np.linalg.eigh(2 * check_integer("snapshots", snapshots, 1) * information)
    known = values > 1e-14 * max(values[-1], 1e-280)
    variance = vectors[:, known] ** 2 @ (1 / values[known])
    variance[np.sum(vectors[:, ~known] ** 2, axis=1) > 1e-9] = np.inf
    if geometry.rank == 1:
        rate = np.sqrt(np.maximum(1 - directions[:, 0] ** 2, 0))
    else:
        rate = np.hypot(directions[:, 0], directions[:, 1])
    with np.errstate(divide="ignore"):
        return np.asarray(np.degrees(np.sqrt(variance[:: slopes.shape[2]]) / rate))
