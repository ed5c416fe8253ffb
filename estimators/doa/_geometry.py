"""Element positions, the directions that they can tell apart, and steering vectors.

Inside the package a direction is the part of the unit vector towards the source that the array
senses: its sine for a line, its (x, y) for a flat array, and all of it for a solid one.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from subnyq._checks import check_array, check_integer, check_positive
from subnyq._numeric import ComplexArray, FloatArray
from subnyq.errors import InputError

_THIN = 5e-3  # an array this much thinner than it is long has no extent that way


@dataclass(frozen=True, kw_only=True, eq=False)
class CalibratedArray:
    """An array as `calibrate_array` measured it, which estimators take in place of positions.

    Attributes:
        positions: Of the elements, in wavelengths.
        response: (elements, elements): the real array delivers this matrix times what ideal
            elements would. It is diagonal unless `model` is ``coupling``.
        wavelength: At which it was measured, in the unit of the nominal positions.
        model: ``phases``, ``gains`` or ``coupling``.
        misfit: The share of a source's power that the calibrated array does not explain, in
            records left out of the fit. Echoes raise it, and so do wrong angles.
    """

    positions: FloatArray
    response: ComplexArray
    wavelength: float = 1.0
    model: str = "coupling"
    misfit: float = 0.0

    @property
    def gains(self) -> ComplexArray:
        """Each element's own complex gain."""
        return self.response.diagonal()


def response_of(array: object) -> ComplexArray | None:
    """The response of a calibrated array; None for bare positions."""
    return array.response if isinstance(array, CalibratedArray) else None


@dataclass(frozen=True, eq=False)
class Geometry:
    """Element coordinates in wavelengths, shape (elements, 1, 2 or 3): line, flat or solid."""

    coordinates: FloatArray

    @classmethod
    def of(cls, array: object, wavelength: float = 1.0) -> "Geometry":
        """Check positions of shape (N,) or (N, 1 to 3) and drop the axes that they do not span."""
        if isinstance(array, CalibratedArray):
            if wavelength != 1 and not np.isclose(wavelength, array.wavelength, 1e-3, 0):
                raise InputError(
                    f"wavelength must be {array.wavelength:g}, at which the array was calibrated, "
                    f"not {wavelength}"
                )
            array, wavelength = array.positions, 1.0
        given = check_array("array", array, ndim=(1, 2))
        given = given.reshape(len(given), -1)
        if np.iscomplexobj(given) or given.shape[1] > 3 or len(given) < 2:
            raise InputError(
                "array must hold a real x, or x, y, or x, y, z for each of at least 2 elements, "
                f"not {given.dtype} of shape {given.shape}"
            )
        positions = np.zeros((len(given), 3))
        positions[:, : given.shape[1]] = given / check_positive("wavelength", wavelength)
        return cls._spanned_by(positions.tobytes(), wavelength)

    @classmethod
    @lru_cache(maxsize=16)
    def _spanned_by(cls, points: bytes, wavelength: float) -> "Geometry":
        positions = np.frombuffer(points).reshape(-1, 3)
        if not np.ptp(positions, axis=0).any():
            raise InputError(
                f"array must have an extent, but every element is at {wavelength * positions[0]}"
            )
        _, extent, axes = np.linalg.svd(positions - positions.mean(axis=0), full_matrices=False)
        rank = int(np.sum(extent > _THIN * extent[0]))
        if rank == 1:
            leading = axes[0][np.abs(axes[0]) > _THIN][0]
            return cls(positions @ (axes[0] * np.sign(leading))[:, None])
        if rank == 3:
            return cls(positions)
        if np.std(positions[:, 2]) * np.sqrt(len(positions)) > 4 * _THIN * extent[0]:
            raise InputError(
                "array is flat, so it must lie in a plane of constant z for azimuth to be unique, "
                f"but z spans {wavelength * np.ptp(positions[:, 2]):.4g}; rotate the coordinates"
            )
        return cls(positions[:, :2].copy())

    @property
    def elements(self) -> int:
        return len(self.coordinates)

    @property
    def rank(self) -> int:
        return int(self.coordinates.shape[1])

    @cached_property
    def centred(self) -> FloatArray:
        """The coordinates from the array's centre."""
        return np.asarray(self.coordinates - self.coordinates.mean(axis=0))

    @cached_property
    def phase_spread(self) -> FloatArray:
        """S such that |S du| is the rms phase in radians by which two directions differ.

        A uniform line has its first null at 1.8.
        """
        return np.asarray(2 * np.pi * np.linalg.qr(self.centred).R / np.sqrt(self.elements))

    @cached_property
    def sharpness(self) -> float:
        """The most rms phase that a unit change of direction can cause."""
        return float(np.linalg.norm(self.phase_spread, 2))

    def steering(self, directions: FloatArray) -> ComplexArray:
        """Steering vectors (elements, K) of directions (K, rank)."""
        return np.asarray(np.exp(2j * np.pi * (self.coordinates @ directions.T)))

    def near_paths(self, directions: FloatArray, curvature: FloatArray) -> tuple[FloatArray, ...]:
        """For sources 1 / `curvature` from the centre, two arrays of shape (elements, K).

        They are the wavelengths by which each element is nearer than the centre, and its distance
        over the centre's.
        """
        excess = 2 * self.centred @ directions.T
        excess -= np.sum(self.centred**2, axis=1, keepdims=True) * curvature
        distance = np.sqrt(np.maximum(1 - curvature * excess, 1e-12))
        return excess / (1 + distance), distance

    def directions(self, angles: object, elevations: object = 0.0) -> FloatArray:
        """Directions (K, rank) of angles and elevations in degrees."""
        angle = np.radians(np.atleast_1d(check_array("angles", angles, ndim=(0, 1))))
        elevation = np.radians(check_array("elevations", elevations, ndim=(0, 1)))
        if elevation.size not in (1, angle.size):
            raise InputError(f"elevations must number 1 or {angle.size}, not {elevation.size}")
        if self.rank == 1:
            return np.asarray(np.sin(angle) * np.cos(elevation))[:, None]
        level = np.cos(elevation)
        axes = np.broadcast_arrays(level * np.cos(angle), level * np.sin(angle), np.sin(elevation))
        return np.column_stack(axes[: self.rank])

    def angles(self, directions: FloatArray) -> FloatArray:
        """Degrees from broadside for a line, else azimuth from 0 to 360."""
        if self.rank == 1:
            return np.asarray(np.degrees(np.arcsin(np.clip(directions[:, 0], -1, 1))))
        azimuth = np.degrees(np.arctan2(directions[:, 1], directions[:, 0]))
        return np.asarray((azimuth + 360) % 360)

    def elevations(self, directions: FloatArray) -> FloatArray | None:
        """Degrees above the x-y plane, which a line cannot tell."""
        if self.rank == 1:
            return None
        level = np.degrees(np.arccos(np.minimum(np.hypot(directions[:, 0], directions[:, 1]), 1)))
        return np.asarray(level if self.rank == 2 else np.copysign(level, directions[:, 2]))

    def nearest_real(self, directions: FloatArray) -> FloatArray:
        """The nearest directions (..., rank) from which a wave can come."""
        length = np.sqrt((directions * directions).sum(axis=-1, keepdims=True))
        return np.asarray(directions / np.maximum(length, 1e-300 if self.rank == 3 else 1))

    def tangents(self, directions: FloatArray) -> FloatArray:
        """Unit vectors (K, 1 or 2, rank) along which each direction can move, its angle first."""
        if self.rank == 1:
            return np.ones((len(directions), 1, 1))
        azimuth = np.arctan2(directions[:, 1], directions[:, 0])
        around = np.column_stack([-np.sin(azimuth), np.cos(azimuth), np.zeros_like(azimuth)])
        upward = directions if self.rank == 3 else np.array([0.0, 0.0, 1.0])
        return np.stack([around, np.cross(around, upward)], axis=1)[:, :, : self.rank]

    def surroundings(self, directions: FloatArray, reach: float, points: int) -> FloatArray:
        """A row or square of directions around each one, `points` a side: (K, n, rank)."""
        tangents = self.tangents(directions)
        stencil = np.indices((points,) * tangents.shape[1]).reshape(tangents.shape[1], -1).T
        moves = reach * (2 * stencil / (points - 1) - 1) @ tangents
        return self.nearest_real(directions[:, None] + moves)

    def slopes(self, directions: FloatArray) -> ComplexArray:
        """Derivatives of the steering vectors along `tangents`: (elements, K, 1 or 2)."""
        phase = 2j * np.pi * np.einsum("nr,ktr->nkt", self.coordinates, self.tangents(directions))
        return np.asarray(phase * self.steering(directions)[:, :, None])


def ula(elements: int, spacing: float = 0.5) -> FloatArray:
    """Positions of a uniform line array along x, `spacing` wavelengths apart.

    Args:
        elements: How many there are.
        spacing: Between neighbours, in wavelengths.

    Returns:
        Their x in wavelengths, shape (elements,).

    Raises:
        InputError: There are too few elements, or the spacing is not positive.

    Example:
        >>> np.diff(ula(4)).tolist()
        [0.5, 0.5, 0.5]
    """
    count = check_integer("elements", elements, 2)
    return check_positive("spacing", spacing) * np.arange(count, dtype=np.float64)


def uca(elements: int, spacing: float = 0.5) -> FloatArray:
    """Positions (x, y) of a circle whose neighbours are `spacing` apart, anticlockwise from +x."""
    count = check_integer("elements", elements, 3)
    radius = check_positive("spacing", spacing) / (2 * np.sin(np.pi / count))
    turn = 2 * np.pi * np.arange(count) / count
    return np.asarray(radius * np.column_stack([np.cos(turn), np.sin(turn)]))


def ura(rows: int, columns: int, spacing: float = 0.5) -> FloatArray:
    """Positions (x, y) of a rectangle, row after row; a row runs along x."""
    y, x = np.indices((check_integer("rows", rows, 1), check_integer("columns", columns, 1)))
    return np.asarray(check_positive("spacing", spacing) * np.column_stack([x.ravel(), y.ravel()]))


def is_line(array: object) -> bool:
    """Whether the positions are collinear, so that angles count from broadside."""
    return Geometry.of(array).rank == 1


def curvatures(ranges: object, count: int) -> FloatArray:
    """1 / range for `count` sources, from one range for all, one each, or None."""
    if ranges is None:
        return np.zeros(count)
    try:
        given = np.atleast_1d(np.asarray(ranges, np.float64))
    except (TypeError, ValueError):
        raise InputError(f"ranges must be numbers, not {ranges!r:.60}") from None
    if given.shape not in ((1,), (count,)):
        raise InputError(f"ranges must number 1 or {count}, not {given.size}")
    if not (given > 0).all():
        raise InputError(f"ranges must be above 0, not {given[~(given > 0)][0]}")
    return np.ones(count) / given


def steering(
    array: object,
    angles: object,
    *,
    elevations: object = 0.0,
    wavelength: float = 1.0,
    ranges: object = None,
) -> ComplexArray:
    """Steering vectors exp(+j 2 pi position . u / wavelength), shape (elements, angles).

    u points at the source, so the nearer element leads in phase.

    Args:
        array: Element positions, shape (elements,) along a line or (elements, 2 or 3).
        angles: In degrees. For a line they count from broadside, positive towards +x (+y for a line
            along y). Otherwise they are azimuths from +x towards +y.
        elevations: In degrees above the x-y plane.
        wavelength: In the unit of the positions.
        ranges: In wavelengths, for spherical waves. Angles, ranges and phases then count from the
            array's centre, and the level falls as 1 / distance from 1 there.

    Returns:
        Complex gains, shape (elements, angles).

    Raises:
        InputError: The positions have another shape, or a number is not finite.

    Example:
        >>> first, second = steering(ula(2), 30)[:, 0]
        >>> round(np.angle(second / first, deg=True))
        90
    """
    geometry, response = Geometry.of(array, wavelength), response_of(array)
    directions = geometry.directions(angles, elevations)
    if ranges is None:
        A = geometry.steering(directions)
    else:
        lead, distance = geometry.near_paths(directions, curvatures(ranges, len(directions)))
        A = np.exp(2j * np.pi * lead) / distance
    return A if response is None else response @ A
