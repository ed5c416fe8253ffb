"""The search grid, and its steering vectors folded onto the array's distinct lags.

Element (i, j) of a a^H depends only on the lag between the two elements, so a model covariance is
a few real moments of the powers, and a^H Q a needs only the sums of Q over equal lags. On a uniform
line these are the Toeplitz diagonals: O(N K) work in place of O(N^2 K).
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from subnyq._checks import check_number
from subnyq._numeric import BoolArray, ComplexArray, FloatArray, IntArray
from subnyq.errors import InputError
from subnyq.estimators.doa._geometry import Geometry

_LINE_STEP = np.radians(0.1)
_SURFACE_STEP = 0.04
_PHASE_STEP = 0.2  # radians rms between neighbours: about 9 cells from a beam's peak to its null
_MOST_CELLS = 500_000
_MOST_BASIS_ENTRIES = 100_000_000


@dataclass(frozen=True, eq=False)
class Grid:
    """Candidate directions (K, rank), about `step` apart, and each one's neighbours (K, n)."""

    directions: FloatArray
    neighbours: IntArray
    step: float

    @cached_property
    def _by_side(self) -> IntArray:
        return np.ascontiguousarray(self.neighbours.T)

    def local_maxima(self, spectrum: FloatArray) -> IntArray:
        """Cells above their neighbours, highest first. A plateau that is all rounding has none."""
        if np.ptp(spectrum) <= 1e-9 * np.abs(spectrum).max():
            return np.zeros(0, np.int64)
        cells = np.flatnonzero(spectrum >= spectrum.take(self._by_side).max(axis=0))
        around = self.neighbours[cells]
        tied_with_earlier = (spectrum[around] == spectrum[cells, None]) & (around < cells[:, None])
        cells = cells[~tied_with_earlier.any(axis=1)]
        return np.asarray(cells[np.argsort(-spectrum[cells], kind="stable")])


@lru_cache(maxsize=8)
def make_grid(rank: int, step: float) -> Grid:
    """Even in angle for a line, rings on the unit disc for a flat array, else on the sphere."""
    cells = (np.pi / step, np.pi / step**2, 4 * np.pi / step**2)[rank - 1]
    if cells > _MOST_CELLS:
        raise InputError(
            f"the search grid must have at most {_MOST_CELLS} cells, not {cells:.3g}: check that "
            "the positions and the wavelength share a unit, or give a larger step"
        )
    if rank == 1:
        count = round(np.pi / step) + 1
        index = np.arange(count)[:, None]
        sines = np.sin(np.linspace(-np.pi / 2, np.pi / 2, count))[:, None]
        return Grid(sines, np.clip(index + np.array([-1, 1]), 0, count - 1), step)

    from scipy.spatial import KDTree

    if rank == 2:
        radii = np.linspace(0, 1, round(1 / step) + 1)
        heights = np.zeros_like(radii)
    else:
        latitude = np.linspace(-np.pi / 2, np.pi / 2, 2 * round(np.pi / 2 / step) + 1)
        radii, heights = np.cos(latitude), np.sin(latitude)
    rings = []
    for radius, height in zip(radii, heights, strict=True):
        turn = np.linspace(0, 2 * np.pi, max(1, 4 * round(np.pi / 2 * radius / step)), False)
        rings.append(
            np.column_stack([radius * np.cos(turn), radius * np.sin(turn), 0 * turn + height])
        )
    directions = np.vstack(rings)[:, :rank].copy()
    return Grid(directions, KDTree(directions).query(directions, 9)[1][:, 1:], step)


@dataclass(frozen=True, eq=False)
class Manifold:
    """An array on a grid.

    Attributes:
        lags: The L distinct differences of positions, up to sign, zero included.
        lag_index: Which of them each pair of elements has, (N, N).
        lag_sign: With which sign, (N, N).
    """

    geometry: Geometry
    grid: Grid
    lags: FloatArray
    lag_index: IntArray
    lag_sign: FloatArray

    @classmethod
    def of(cls, geometry: Geometry, grid: Grid) -> "Manifold":
        n, x = geometry.elements, geometry.coordinates
        pairs = (x[:, None] - x[None]).reshape(n * n, -1)
        rounded = np.rint(pairs * 1e10)
        sign = np.sign(rounded[np.arange(n * n), np.argmax(rounded != 0, axis=1)])
        _, first, index = np.unique(
            rounded * sign[:, None] + 0.0, axis=0, return_index=True, return_inverse=True
        )
        lags = (pairs * sign[:, None])[first]
        return cls(geometry, grid, lags, index.reshape(n, n).astype(np.int64), sign.reshape(n, n))

    @cached_property
    def labels(self) -> tuple[FloatArray, FloatArray | None]:
        """The angle and the elevation of each cell."""
        cells = self.grid.directions
        return self.geometry.angles(cells), self.geometry.elevations(cells)

    def scaled(self, factor: float) -> "Manifold":
        """The same array and grid at `factor` times the frequency."""
        geometry = Geometry(factor * self.geometry.coordinates)
        return Manifold(geometry, self.grid, factor * self.lags, self.lag_index, self.lag_sign)

    @cached_property
    def basis(self) -> FloatArray:
        """Cosine, then sine, of each lag's phase in each cell: (2 L, K)."""
        entries = 2 * len(self.lags) * len(self.grid.directions)
        if entries > _MOST_BASIS_ENTRIES:
            raise InputError(
                f"lags times grid cells must be at most {_MOST_BASIS_ENTRIES:.0e}, not "
                f"{entries:.2g}: give a larger step or fewer elements"
            )
        phase = 2 * np.pi * self.lags @ self.grid.directions.T
        return np.vstack([np.cos(phase), np.sin(phase)])

    @cached_property
    def is_dense(self) -> bool:
        """Whether lags of at most half a wavelength span the array: no aliases within `rim`."""
        short = self.lags[np.linalg.norm(self.lags, axis=1) <= 0.5 + 1e-9]
        return bool(np.linalg.matrix_rank(short, 1e-6) == self.geometry.rank)

    @cached_property
    def rim(self) -> float:
        """The length of a direction from which its beam reaches over the horizon."""
        widest = np.linalg.svd(self.geometry.phase_spread, compute_uv=False)[-1]
        return max(1 - 0.7 / float(widest), 0.0)

    @cached_property
    def _folding(self) -> tuple[IntArray, FloatArray]:
        """The row of `basis`, and the sign, of each real and imaginary part of a matrix."""
        rows = np.dstack([self.lag_index, self.lag_index + len(self.lags)])
        return rows.ravel(), np.dstack([np.ones_like(self.lag_sign), self.lag_sign]).ravel()

    def is_coarse_for(self, R: ComplexArray) -> bool:
        """Whether a source between two cells would leave a misfit that the noise does not hide."""
        values = np.linalg.eigvalsh(R)
        return bool(values[0] < (self.grid.step * self.geometry.sharpness) ** 2 * values[-1] / 4)

    def zoomed(self, centres: FloatArray, kept: BoolArray) -> "Manifold":
        """The array on the `kept` cells, and on finer ones around each of the `centres`."""
        from scipy.spatial import KDTree

        fine = self.geometry.surroundings(centres, 1.5 * self.grid.step, 17)
        cells = np.vstack([fine.reshape(-1, self.geometry.rank), self.grid.directions[kept]])
        cells = np.unique(cells.round(12), axis=0)
        neighbours = KDTree(cells).query(cells, 3 if self.geometry.rank == 1 else 9)[1][:, 1:]
        return replace(self, grid=Grid(cells, neighbours, self.grid.step))

    def quadratic_form(self, Q: ComplexArray) -> FloatArray:
        """a^H Q a in every cell, for Hermitian Q."""
        rows, signs = self._folding
        parts = np.ascontiguousarray(Q, np.complex128).view(np.float64).ravel()
        return np.asarray(np.bincount(rows, signs * parts) @ self.basis)

    def covariance(self, powers: FloatArray) -> ComplexArray:
        """The sum of p a a^H over the cells."""
        cosine, sine = (self.basis @ powers).reshape(2, -1)
        return np.asarray(cosine[self.lag_index] + 1j * self.lag_sign * sine[self.lag_index])


def manifold_for(array: object, wavelength: float, step: float | None) -> Manifold:
    """The array on a grid of `step` degrees, or on one that suits its aperture."""
    geometry = Geometry.of(array, wavelength)
    if step is not None:
        step = float(np.radians(check_number("step", step, 1e-3, 30)))
    return _cached_manifold(geometry.coordinates.tobytes(), geometry.rank, step)


@lru_cache(maxsize=2)
def _cached_manifold(coordinates: bytes, rank: int, step: float | None) -> Manifold:
    geometry = Geometry(np.frombuffer(coordinates).reshape(-1, rank))
    step = step or min(_LINE_STEP if rank == 1 else _SURFACE_STEP, _PHASE_STEP / geometry.sharpness)
    return Manifold.of(geometry, make_grid(rank, step))
