"""Maximum likelihood from SPICE+, and the bound that it attains."""

import numpy as np

from subnyq._checks import check_array, check_integer, check_positive
from subnyq._numeric import ComplexArray, FloatArray
from subnyq.errors import InputError
from subnyq.estimators.doa._fit import Criterion, minimise
from subnyq.estimators.doa._geometry import Geometry
from subnyq.estimators.doa._grid import Manifold
from subnyq.estimators.doa._peaks import strongest_lobes
from subnyq.estimators.doa._problem import Directions, Problem

_START_UPDATES = 30
_SWEEPS = 2
_POLISH_STEPS = 60


def spice_ml(
    snapshots: object,
    array: object,
    sources: int = 3,
    *,
    wavelength: float = 1.0,
    step: float | None = None,
) -> Directions:
    """Deterministic maximum likelihood, off the grid, started from SPICE+.

    It minimises the power left outside the sources' steering vectors: first by moving each source
    in turn to its best cell, then by Gauss-Newton steps. Sources may be coherent; the noise is
    taken to be equal at all elements. The arguments are those of `periodogram`, and the spectrum
    is that of the start.
    """
    problem = Problem.of("spice_ml", snapshots, array, sources, wavelength, step)
    R, manifold = problem.covariance, problem.manifold
    criterion = Criterion.of("spice_plus", R, manifold)
    fit = minimise(criterion, R, manifold, tolerance=1e-3, max_iterations=_START_UPDATES)
    start = strongest_lobes(fit.powers, R, manifold, problem.sources)
    found = _search(R, manifold, start, problem.sources)
    found, steps, converged = _polish(R, manifold.geometry, found)
    notes: tuple[str, ...] = (
        () if converged else (f"the polish was still moving after {steps} steps",)
    )
    A = manifold.geometry.steering(found)
    if len(found) > 1 and np.linalg.svd(A, compute_uv=False)[-1] < 1e-3 * np.sqrt(len(A)):
        converged, notes = False, (*notes, "two directions merged: there may be fewer sources")
    return problem.result(
        found,
        problem.scale * fit.powers / (fit.powers.sum() + fit.noise.mean()),
        converged=converged,
        iterations=fit.iterations + steps,
        notes=notes,
    )


def _complement(A: ComplexArray) -> ComplexArray:
    """The projector off the columns of A."""
    basis = np.linalg.qr(A)[0]
    return np.asarray(np.eye(len(A)) - basis @ basis.conj().T)


def _search(R: ComplexArray, manifold: Manifold, start: FloatArray, count: int) -> FloatArray:
    """Alternating projection on the grid, which also adds the sources that `start` lacks."""
    geometry, found = manifold.geometry, start

    def best_beside(others: FloatArray, present: FloatArray) -> FloatArray:
        P = _complement(geometry.steering(others))
        left = P @ R @ P
        outside = manifold.quadratic_form(P)
        gain = manifold.quadratic_form(left) / np.where(outside > 1e-6 * len(R), outside, np.inf)
        a = P @ geometry.steering(present)
        # An off-grid direction that beats every cell stays where it is.
        if np.vdot(a, left @ a).real > gain.max() * np.vdot(a, a).real:
            return present
        return manifold.grid.directions[[int(gain.argmax())]]

    while len(found) < count:
        found = np.vstack([found, best_beside(found, found[:0])])
    for _ in range(_SWEEPS * count):
        found = np.vstack([found[1:], best_beside(found[1:], found[:1])])
    return found


def _curvature(slopes: ComplexArray, P: ComplexArray, signal: ComplexArray) -> FloatArray:
    """Re[(D^H P D) o signal^T], with a row for each source and tangent."""
    D = slopes.reshape(len(P), -1)
    per_source = np.ones((slopes.shape[2],) * 2)
    return np.asarray(((D.conj().T @ P @ D) * np.kron(signal.T, per_source)).real)


def _polish(R: ComplexArray, geometry: Geometry, found: FloatArray) -> tuple[FloatArray, int, bool]:
    P = _complement(geometry.steering(found))
    cost = float(np.vdot(P, R).real)
    for steps in range(1, _POLISH_STEPS + 1):
        unmix = np.linalg.pinv(geometry.steering(found))
        slopes, tangents = geometry.slopes(found), geometry.tangents(found)
        descent = np.einsum("kn,nkt->kt", unmix @ R @ P, slopes).real
        # A source on the horizon that is pulled beyond it moves only along it.
        outward = np.einsum("ktr,kr->kt", tangents, found)
        free = ~((np.abs(outward) > 1 - 1e-12) & (outward * descent > 0)).ravel()
        curvature = _curvature(slopes, P, unmix @ R @ unmix.conj().T) * np.outer(free, free)
        move = np.linalg.lstsq(curvature, descent.ravel() * free, rcond=1e-13)[0]
        shift = np.einsum("kt,ktr->kr", move.reshape(descent.shape), tangents)
        for length in 0.5 ** np.arange(12):
            trial = geometry.nearest_real(found + length * shift)
            trial_P = _complement(geometry.steering(trial))
            gained = cost - float(np.vdot(trial_P, R).real)
            if gained > 0:
                found, P, cost = trial, trial_P, cost - gained
                break
        if gained <= 1e-8 * cost + 1e-14:
            return found, steps, True
    return found, _POLISH_STEPS, False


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
        array: Element positions, as for `periodogram`.
        angles: Of the sources in degrees; fewer than there are elements.
        power: Each source's power, or their covariance matrix, which may be singular.
        noise_power: The noise's mean square at each element, I and Q together.
        snapshots: Their number.
        elevations: Of the sources in degrees.
        wavelength: In the unit of the positions.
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
    information = _curvature(slopes, _complement(A), signal)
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
