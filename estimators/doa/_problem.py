"""What every narrowband estimator starts from, and what it returns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from subnyq._checks import check_integer
from subnyq._numeric import ComplexArray, FloatArray
from subnyq.errors import InputError
from subnyq.estimators.doa._aliases import aliases
from subnyq.estimators.doa._count import count_sources
from subnyq.estimators.doa._covariance import measure
from subnyq.estimators.doa._geometry import response_of
from subnyq.estimators.doa._grid import Manifold, manifold_for
from subnyq.estimators.doa._near_field import spherical_waves
from subnyq.estimators.doa._projection import PlaneWaves, Waves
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
        ranges: With ``near_field=True``, each source's distance from the array's centre in
            wavelengths; infinite where the wavefront is flat.
        aliases: For each angle, another that fits the data as well, or NaN. None from `wideband`.

    Example:
        >>> found = music(steering(ula(4), 10) @ np.ones((1, 8)), ula(4), 1)
        >>> found.resolved, found.angles.round()
        (True, array([10.]))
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
    ranges: FloatArray | None = None
    aliases: FloatArray | None = None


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


@dataclass(frozen=True, eq=False)
class Problem:
    """A sample covariance of mean diagonal 1, and the mean square that it was divided by.

    Attributes:
        sources: How many to look for; at least 1.
        counted: The places at which the count found sources, if it was not given.
    """

    covariance: ComplexArray
    scale: float
    manifold: Manifold
    sources: int
    snapshots: int
    waves: Waves
    counted: FloatArray | None
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls,
        method: str,
        snapshots: object,
        array: object,
        sources: int | None,
        wavelength: float,
        step: float | None,
        near_field: bool = False,
    ) -> "Problem":
        manifold = manifold_for(array, wavelength, step)
        elements, counted = manifold.geometry.elements, None
        R, scale, length, notes = measure(
            snapshots, elements, response_of(array), counting=sources is None
        )
        waves = spherical_waves(manifold) if near_field else PlaneWaves(manifold)
        if sources is None:
            counted = count_sources(R, length, waves)
            sources = max(len(counted), 1)
            if len(counted) == elements - 1:
                notes = (*notes, f"{elements} elements cannot count more than {sources} sources")
        count = check_sources(sources, method, manifold)
        return cls(R, scale, manifold, count, length, waves, counted, notes)

    @cached_property
    def eigen(self) -> tuple[FloatArray, ComplexArray]:
        """The covariance's eigenvalues, ascending, and its eigenvectors."""
        values, vectors = np.linalg.eigh(self.covariance)
        return values, vectors

    def result(
        self,
        places: FloatArray,
        spectrum: FloatArray,
        *,
        converged: bool = True,
        iterations: int = 0,
        notes: tuple[str, ...] = (),
        waves: Waves | None = None,
    ) -> Directions:
        """The result for sources in these places, sorted by angle, with their powers."""
        manifold, geometry, R = self.manifold, self.manifold.geometry, self.covariance
        wanted = self.sources if self.counted is None else len(self.counted)
        if not wanted or np.abs(R - np.eye(len(R))).max() < 1e-9:
            places = places[:0]  # white noise has no direction
        angles = geometry.angles(places[:, : geometry.rank])
        order = angles.argsort()
        angles, places = angles[order], places[order]
        directions, ranges = places[:, : geometry.rank], None
        if places.shape[1] > geometry.rank:
            with np.errstate(divide="ignore"):
                ranges = 1 / places[:, -1]
        powers, noise = self._powers((waves or self.waves).steering(places))
        ratios = len(R) * powers / max(noise, 1e-12)
        others = aliases(manifold, directions, self.snapshots * ratios**2 / (1 + ratios))
        other_angles, told = geometry.angles(others), [*self.notes, *notes]
        for k in np.flatnonzero(~np.isnan(other_angles)):
            one, other = self._words(directions[k]), self._words(others[k])
            told.append(f"this array cannot tell {one} from {other} degrees (aliasing)")
        if len(places) < wanted:
            told.append(f"found only {len(places)} of {wanted} sources")
        grid, grid_elevations = manifold.labels
        return Directions(
            angles=angles,
            elevations=geometry.elevations(directions),
            power=self.scale * powers,
            resolved=len(places) == wanted,
            spectrum=spectrum,
            grid=grid.copy(),
            grid_elevations=None if grid_elevations is None else grid_elevations.copy(),
            ranges=ranges,
            aliases=other_angles,
            converged=converged and len(places) == wanted,
            iterations=iterations,
            message="; ".join(told),
        )

    def _words(self, direction: FloatArray) -> str:
        geometry = self.manifold.geometry
        angle, up = geometry.angles(direction[None])[0], geometry.elevations(direction[None])
        return f"{angle:.1f}" if up is None else f"{angle:.1f} (elevation {up[0]:.0f})"

    def _powers(self, A: ComplexArray) -> tuple[FloatArray, float]:
        """Least-squares powers less the noise, which hold for coherent sources too; the noise."""
        (n, count), R = A.shape, self.covariance
        if count >= n:
            atoms = np.column_stack(
                [(A[:, None] * A.conj()[None]).reshape(n * n, -1), np.eye(n).ravel()]
            )
            powers = np.maximum(np.linalg.lstsq(atoms, R.ravel())[0].real, 0)
            return powers[:-1], float(powers[-1])
        unmix = np.linalg.lstsq(A, np.eye(n), rcond=1e-15)[0]
        seen = unmix @ R
        noise = float(n - (A.T * seen).sum().real) / (n - count)
        return np.maximum(((seen - noise * unmix) * unmix.conj()).sum(axis=1).real, 0), noise
