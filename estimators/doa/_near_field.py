"""Sources so near that their wavefronts are curved across the array."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from subnyq._numeric import BoolArray, ComplexArray, FloatArray
from subnyq.errors import InputError
from subnyq.estimators.doa._geometry import Geometry
from subnyq.estimators.doa._grid import Manifold, make_grid
from subnyq.estimators.doa._projection import PlaneWaves

_NEAREST = 1.5  # radii of the array; within it the elements' levels differ too much to ignore
_PHASE_STEP = 0.25  # radians rms between cells
_MOST_ENTRIES = 30_000_000


@dataclass(frozen=True, eq=False)
class SphericalWaves:
    """A place is a direction from the array's centre, then 1 / range in wavelengths.

    Attributes:
        spreading: The level falls as 1 / distance. In a room the levels at the elements owe more
            to echoes, and then the phases alone give the better bearing.
    """

    plane: PlaneWaves
    spreading: bool = False

    @cached_property
    def finer(self) -> "SphericalWaves | None":
        return None if self.spreading else SphericalWaves(self.plane, spreading=True)

    @property
    def geometry(self) -> Geometry:
        return self.plane.manifold.geometry

    @cached_property
    def _squares(self) -> FloatArray:
        return np.asarray(np.sum(self.geometry.centred**2, axis=1))

    @cached_property
    def most_curvature(self) -> float:
        """1 / the least range that is searched."""
        return float(1 / (_NEAREST * np.sqrt(self._squares.max())))

    @cached_property
    def cells(self) -> FloatArray:
        geometry = self.geometry
        step = min(_PHASE_STEP / geometry.sharpness, 0.1)
        directions = make_grid(geometry.rank, step).directions
        bow = np.pi * (self._squares.std() + self._squares.mean() / 3) * self.most_curvature
        curvatures = np.linspace(0, self.most_curvature, 3 + int(bow / _PHASE_STEP))
        if (entries := len(directions) * len(curvatures) * geometry.elements) > _MOST_ENTRIES:
            raise InputError(
                f"near_field must search at most {_MOST_ENTRIES:.0e} cells times elements, "
                f"not {entries:.2g}: the array is too many wavelengths across"
            )
        return np.column_stack(
            [np.tile(directions, (len(curvatures), 1)), np.repeat(curvatures, len(directions))]
        )

    @cached_property
    def _atoms(self) -> ComplexArray:
        return self.steering(self.cells)

    def forms(self, Q: ComplexArray) -> FloatArray:
        return np.asarray(np.einsum("nk,nk->k", self._atoms.conj(), Q @ self._atoms).real)

    def steering(self, places: FloatArray) -> ComplexArray:
        lead, distance = self.geometry.near_paths(places[:, :-1], places[:, -1])
        return np.asarray(np.exp(2j * np.pi * lead) / (distance if self.spreading else 1))

    def tangents(self, places: FloatArray) -> FloatArray:
        turns = self.plane.tangents(places[:, :-1])
        tangents = np.pad(turns, ((0, 0), (0, 1), (0, 1)))
        tangents[:, -1, -1] = 1
        return tangents

    def log_slopes(self, places: FloatArray, tangents: FloatArray) -> ComplexArray:
        centred, curvature = self.geometry.centred, places[:, -1]
        lead, distance = self.geometry.near_paths(places[:, :-1], curvature)
        turning = np.einsum("nr,ktr->nkt", centred, tangents[:, :-1, :-1])
        nearing = (lead**2 - self._squares[:, None]) / 2
        leading = np.dstack([turning, nearing]) / distance[:, :, None]
        closing = curvature[:, None] * leading + lead[:, :, None] * tangents[:, :, -1]
        return np.asarray(2j * np.pi * leading + self.spreading * closing / distance[:, :, None])

    def blocked(self, places: FloatArray, tangents: FloatArray, pull: FloatArray) -> BoolArray:
        turning = self.plane.blocked(places[:, :-1], tangents[:, :-1, :-1], pull[:, :-1])
        nearing = np.where(
            pull[:, -1] > 0, places[:, -1] >= self.most_curvature, places[:, -1] <= 0
        )
        return np.column_stack([turning, nearing])

    def nearest(self, places: FloatArray) -> FloatArray:
        curvature = np.clip(places[:, -1], 0, self.most_curvature)
        return np.column_stack([self.plane.nearest(places[:, :-1]), curvature])


@lru_cache(maxsize=1)
def spherical_waves(manifold: Manifold) -> SphericalWaves:
    """The model for an array, whose cells are kept from one call to the next."""
    return SphericalWaves(PlaneWaves(manifold))
