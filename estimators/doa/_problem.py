"""What every narrowband estimator starts from, and what it returns."""

from dataclasses import dataclass

import numpy as np

from subnyq._checks import check_array, check_integer
from subnyq._numeric import Array, ComplexArray, FloatArray
from subnyq.errors import InputError
from subnyq.estimators.doa._grid import Manifold, manifold_for
from subnyq.estimators.result import Result


@dataclass(frozen=True, kw_only=True, eq=False)
class Directions(Result):
    """Directions of arrival. That they were found does not make them right.

    Attributes:
        angles: Degrees, ascending. For a line array from broadside, -90 to 90, where front and back
            look the same; otherwise azimuth, 0 to 360 from +x towards +y.
        elevations: Degrees above the x-y plane, for each angle; None for a line array. A flat array
            cannot tell above from below, and is coarse near its own plane.
        power: Each source's mean square at one element, in the squared unit of the data. From
            `wideband`, its share of the votes.
        resolved: False if there are fewer angles than sources were asked for.
        spectrum: The method's spatial spectrum, one value for each cell of the grid.
        grid: The angle of each cell.
        grid_elevations: The elevation of each cell; None for a line array.
        objective: For the SPICE family, the criterion of equation (20), which is free of scale
            for a covariance normalised to a mean diagonal of 1.
        gap: A bound on the relative distance of `objective` from its minimum.
    """

    angles: FloatArray
    elevations: FloatArray | None
    power: FloatArray
    resolved: bool
    spectrum: FloatArray
    grid: FloatArray
    grid_elevations: FloatArray | None
    objective: float | None = None
    gap: float | None = None


def check_snapshots(snapshots: object, elements: int | None = None) -> Array:
    """`snapshots` as an array of elements by time; a vector is one snapshot."""
    Y = check_array("snapshots", snapshots, ndim=(1, 2))
    Y = Y.reshape(len(Y), -1)
    if elements is not None and len(Y) != elements:
        hint = "; transpose it" if Y.shape[1] == elements else ""
        raise InputError(
            f"snapshots must have a row for each of the {elements} elements, "
            f"not shape {Y.shape}{hint}"
        )
    return Y


def check_sources(sources: object, method: str, manifold: Manifold) -> int:
    """The source count, if `method` can resolve so many with this array."""
    count, elements = check_integer("sources", sources, 1), manifold.geometry.elements
    if method in ("spice", "spice_nonuniform", "spice_plus"):
        limit, reason = len(manifold.lags) - 1, "one for each distinct spacing of its elements"
    else:
        limit, reason = elements - 1, "one fewer than its elements"
    if count > limit:
        raise InputError(
            f"sources must be at most {limit} for {method} on this array ({reason}), not {count}"
        )
    return count


def report(
    manifold: Manifold,
    directions: FloatArray,
    power: FloatArray,
    spectrum: FloatArray,
    *,
    sources: int,
    converged: bool = True,
    iterations: int = 0,
    notes: tuple[str, ...] = (),
) -> Directions:
    """Sort the directions by angle and flag a shortage."""
    geometry, resolved = manifold.geometry, len(directions) == sources
    if not resolved:
        notes = (*notes, f"found only {len(directions)} of {sources} sources")
    angles = geometry.angles(directions)
    order = np.argsort(angles)
    return Directions(
        angles=angles[order],
        elevations=geometry.elevations(directions[order]),
        power=power[order],
        resolved=resolved,
        spectrum=spectrum,
        grid=geometry.angles(manifold.grid.directions),
        grid_elevations=geometry.elevations(manifold.grid.directions),
        converged=converged and resolved,
        iterations=iterations,
        message="; ".join(notes),
    )


@dataclass(frozen=True, eq=False)
class Problem:
    """A sample covariance of mean diagonal 1, and the mean square that it was divided by."""

    covariance: ComplexArray
    scale: float
    manifold: Manifold
    sources: int

    @classmethod
    def of(
        cls,
        method: str,
        snapshots: object,
        array: object,
        sources: int,
        wavelength: float,
        step: float | None,
    ) -> "Problem":
        manifold = manifold_for(array, wavelength, step)
        Y = check_snapshots(snapshots, manifold.geometry.elements)
        count = check_sources(sources, method, manifold)
        peak = float(np.abs(Y).max())
        if peak == 0:  # silence: white noise of no power
            return cls(np.eye(len(Y), dtype=np.complex128), 0.0, manifold, count)
        Y = (Y / peak).astype(np.complex128, copy=False)
        R = Y @ Y.conj().T
        mean = float(R.trace().real) / len(Y)
        return cls(R / mean, peak * peak * mean / Y.shape[1], manifold, count)

    def result(
        self,
        directions: FloatArray,
        spectrum: FloatArray,
        *,
        converged: bool = True,
        iterations: int = 0,
        notes: tuple[str, ...] = (),
    ) -> Directions:
        """The result for these directions, with their powers."""
        if np.abs(self.covariance - np.eye(len(self.covariance))).max() < 1e-9:
            directions = directions[:0]  # white noise has no direction
        A = self.manifold.geometry.steering(directions)
        return report(
            self.manifold,
            directions,
            self.scale * self._powers(A),
            spectrum,
            sources=self.sources,
            converged=converged,
            iterations=iterations,
            notes=(*notes, *self._aliases(directions, A)),
        )

    def _powers(self, A: ComplexArray) -> FloatArray:
        """Least-squares powers less the noise, which hold for coherent sources too."""
        (n, count), R = A.shape, self.covariance
        if count >= n:
            atoms = np.column_stack(
                [(A[:, None] * A.conj()[None]).reshape(n * n, -1), np.eye(n).ravel()]
            )
            return np.asarray(np.maximum(np.linalg.lstsq(atoms, R.ravel())[0].real[:-1], 0))
        unmix = np.linalg.pinv(A)
        noise = np.trace(R - A @ unmix @ R).real / (n - count)
        powers = np.sum((unmix @ (R - noise * np.eye(n))) * unmix.conj(), axis=1).real
        return np.asarray(np.maximum(powers, 0))

    def _aliases(self, directions: FloatArray, A: ComplexArray) -> tuple[str, ...]:
        """A warning if a far cell has the steering vector of a source: a grating lobe."""
        manifold, geometry = self.manifold, self.manifold.geometry
        if manifold.is_dense:
            return ()
        cells, spread = manifold.grid.directions, geometry.phase_spread.T
        for direction, a in zip(directions, A.T, strict=True):
            likeness = manifold.quadratic_form(np.outer(a, a.conj())) / len(a) ** 2
            likeness[np.linalg.norm((cells - direction) @ spread, axis=1) < 1] = 0
            if likeness.max() > 0.98:
                one, other = geometry.angles(np.array([direction, cells[likeness.argmax()]]))
                return (f"this array cannot tell {one:.1f} from {other:.1f} degrees (aliasing)",)
        return ()
