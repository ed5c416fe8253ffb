"""Wideband sources such as speech: each time-frequency patch votes for one direction.

A sum of whole-recording spectra over bins shows only the loudest source and its echoes. Talkers
seldom share a patch, however, so a narrowband estimate of one source per patch finds them all.
"""

from dataclasses import replace

import numpy as np

from subnyq._checks import check_array, check_choice, check_integer, check_number, check_positive
from subnyq._numeric import ComplexArray, FloatArray
from subnyq.errors import InputError
from subnyq.estimators.doa import _patches
from subnyq.estimators.doa._classical import iaa_peaks, music_peaks, periodogram_peaks
from subnyq.estimators.doa._fit import VARIANTS, Criterion, minimise
from subnyq.estimators.doa._geometry import CalibratedArray, Geometry
from subnyq.estimators.doa._grid import Manifold, make_grid
from subnyq.estimators.doa._peaks import strongest_lobes
from subnyq.estimators.doa._problem import Directions, check_sources

SPEED_OF_SOUND = 343.0
"""In air at 20 degrees Celsius, m/s."""

# For one source, maximum likelihood is the periodogram's peak.
_CLASSICAL = {
    "periodogram": periodogram_peaks,
    "iaa": iaa_peaks,
    "music": music_peaks,
    "spice_ml": periodogram_peaks,
}
_FRAME_SECONDS = 0.032
_LOADING = 0.05  # a patch has few snapshots, and a real array is not quite its model
_FULL_SPREAD = 1.25  # rms phase across the array from which a band gets its full weight
_WIDEST_SPREAD = 12.0  # beyond it a two-dimensional grid is large and mostly aliases
_ALIASED = 0.02
_KERNEL = 5.0  # degrees; the scatter of votes in a room
_CLEAR = 2.0  # a source's peak over the median of the votes' density
_LEAST_PEAK = 0.15  # of the highest; echoes leave lower ones
_CELL_DEGREES = 0.5


def wideband(
    signals: object,
    array: object,
    sources: int | None = 1,
    *,
    sample_rate: float,
    speed: float = SPEED_OF_SOUND,
    method: str = "spice_plus",
    band: tuple[float, float] | None = None,
    frame: int | None = None,
    votes: int = 1000,
) -> Directions:
    """Directions of wideband sources from real samples.

    The patches that are onsets, and nearest to a single wave, each get a narrowband estimate over
    all azimuths and elevations. The sources are the peaks of the density of these votes over angle,
    so two sources at one azimuth count as one.

    Args:
        signals: Real samples, elements by time.
        array: Element positions in metres.
        sources: How many directions to report; None for all whose votes stand out.
        sample_rate: In Hz.
        speed: Of the waves, in m/s.
        method: The name of the narrowband estimator.
        band: The lowest and highest frequency to use, in Hz; by default all below 0.47 of the rate.
        frame: Samples in each Fourier transform; by default about 32 ms.
        votes: The most patches to use.
    """
    if isinstance(array, CalibratedArray):
        raise InputError("array must be positions: a calibration holds at one frequency only")
    geometry = Geometry.of(array)
    x = check_array("signals", signals, ndim=2)
    if np.iscomplexobj(x) or len(x) != geometry.elements:
        raise InputError(
            f"signals must be real, with a row for each of the {geometry.elements} elements, "
            f"not {x.dtype} of shape {x.shape}"
        )
    rate = check_positive("sample_rate", sample_rate)
    check_choice("method", method, [*_CLASSICAL, *VARIANTS])
    if frame is None:
        usual = np.clip(np.rint(np.log2(_FRAME_SECONDS * rate)), 8, 12)
        frame = 2 ** int(max(5, min(usual, np.log2(x.shape[1] / 8))))
    frame = check_integer("frame", frame, 32) // 2 * 2
    check_integer("the length of signals", x.shape[1], 2 * frame)
    low, high = (0.0, 0.47 * rate) if band is None else band
    low = check_number("band's low edge", low, 0, rate / 2)
    high = check_number("band's high edge", high, low, rate / 2)

    # In wavelengths at one cycle per sample, so that a band's frequency scales it.
    unit = Geometry(geometry.coordinates * rate / check_positive("speed", speed))
    manifold = Manifold.of(unit, make_grid(unit.rank, 0.5))
    count = None if sources is None else check_sources(sources, method, manifold)
    spread = unit.sharpness
    high = high / rate if unit.rank == 1 else min(high / rate, _WIDEST_SPREAD / spread)
    if np.ptp(unit.coordinates, axis=0).max() > frame / 2 or high < low / rate:
        raise InputError(
            f"the array, {np.ptp(geometry.coordinates, axis=0).max():.4g} m across, is too large "
            f"for this band and frames of {frame} samples: are its positions in metres?"
        )

    bands = list(_patches.split(x, frame, low / rate, high))
    weights = np.array([b.weight * min(spread * b.frequency / _FULL_SPREAD, 1) ** 2 for b in bands])
    weights *= any(b.is_shared() for b in bands)  # independent noise gets no vote
    # Only the patches whose votes should weigh most, after aliasing, are worth an estimate.
    expected = weights * [[_unique_share(_at_frequency(manifold, b.frequency))] for b in bands]
    cutoff = np.sort(expected, axis=None)[-check_integer("votes", votes, 1) :][0]
    directions, counts, iterations = [np.zeros((0, unit.rank))], [np.zeros(0)], 0
    for patches, weight, expected_weight in zip(bands, weights, expected, strict=True):
        chosen = np.flatnonzero((expected_weight >= cutoff) & (expected_weight > 0))
        if not len(chosen):
            continue
        local = _at_frequency(manifold, patches.frequency)
        outcomes = [_vote(method, patches.coherence(patch), local) for patch in chosen.tolist()]
        iterations += sum(spent for _, spent in outcomes)
        chosen = chosen[[len(found) == 1 for found, _ in outcomes]]
        found = np.vstack([found for found, _ in outcomes])
        counts.append(weight[chosen] * _uniqueness(found, local))
        directions.append(found * (patches.frequency / patches.centroid[chosen])[:, None])
    result = _tally(unit, unit.nearest_real(np.vstack(directions)), np.concatenate(counts), count)
    return replace(result, iterations=iterations)


def _at_frequency(manifold: Manifold, frequency: float) -> Manifold:
    """The array at `frequency` on a coarse grid. Grids differ by 1.3, so bands share them."""
    sharpness = manifold.geometry.sharpness * frequency
    refinements = max(0, np.ceil(np.log(sharpness / 3) / np.log(1.3)))
    coarsest = 0.03 if manifold.geometry.rank == 1 else 0.12
    grid = make_grid(manifold.geometry.rank, float(coarsest / 1.3**refinements))
    return replace(manifold.scaled(frequency), grid=grid)


def _vote(method: str, coherence: ComplexArray, manifold: Manifold) -> tuple[FloatArray, int]:
    """The dominant direction in one patch, if it has any, and the iterations spent."""
    R = coherence + _LOADING * np.eye(len(coherence))
    if method in _CLASSICAL:
        return _CLASSICAL[method](R, manifold, 1)[0], 0
    fit = minimise(
        Criterion.of(method, R, manifold), R, manifold, tolerance=1e-2, max_iterations=30
    )
    return strongest_lobes(fit.powers, R, manifold, 1), fit.iterations


def _uniqueness(found: FloatArray, manifold: Manifold) -> FloatArray:
    """1 for a vote, or very little if a grating lobe would explain its patch as well."""
    geometry, cells = manifold.geometry, manifold.grid.directions
    likeness = np.abs(geometry.steering(found).conj().T @ geometry.steering(cells))
    far = np.linalg.norm((found[:, None] - cells[None]) @ geometry.phase_spread.T, axis=2) > 1
    return np.where(np.any(far & (likeness > 0.95 * geometry.elements), axis=1), _ALIASED, 1.0)


def _unique_share(manifold: Manifold) -> float:
    """The mean uniqueness of a sample of directions, away from the zenith where a line has none."""
    cells = manifold.grid.directions
    if manifold.geometry.rank > 1:
        cells = cells[np.hypot(cells[:, 0], cells[:, 1]) > 0.75]
    return float(_uniqueness(cells[:: max(1, len(cells) // 23)], manifold).mean())


def _tally(
    geometry: Geometry, votes: FloatArray, weights: FloatArray, count: int | None
) -> Directions:
    """The highest peaks of the votes' density over angle."""
    line = geometry.rank == 1
    if line:
        grid = np.linspace(-90, 90, round(180 / _CELL_DEGREES) + 1)
        # A line's errors are even in the sine.
        offsets = np.degrees(np.sin(np.radians(grid))[:, None] - votes[:, 0]) / 0.7
    else:
        grid = np.linspace(0, 360, round(360 / _CELL_DEGREES), endpoint=False)
        offsets = (grid[:, None] - geometry.angles(votes) + 180) % 360 - 180
        # A vote near the zenith says little about azimuth, and diffuse sound gathers there.
        weights = weights * np.hypot(votes[:, 0], votes[:, 1])
    nearness = np.exp(-0.5 * np.minimum((offsets / _KERNEL) ** 2, 200))
    density = nearness @ weights / (weights.sum() or 1)

    padded = np.pad(density, 1, "reflect" if line else "wrap")
    peaks = np.flatnonzero((density > padded[:-2]) & (density >= padded[2:]) & (density > 1e-9))
    if count is None:
        least = max(2 * _CLEAR * np.median(density), _LEAST_PEAK * density.max())
        count = int(np.sum(density[peaks] > least))
    peaks = peaks[np.argsort(-density[peaks])][:count]
    left, top, right = padded[peaks], density[peaks], padded[peaks + 2]
    angles = grid[peaks] + _CELL_DEGREES * (right - left) / (2 * (2 * top - left - right))
    angles = np.clip(angles, -90, 90) if line else (angles + 360) % 360
    peaks, angles = peaks[np.argsort(angles)], np.sort(angles)
    notes = [] if len(peaks) == count else [f"found only {len(peaks)} of {count} sources"]
    faint = density[peaks] < np.maximum(_CLEAR * np.median(density), 0.03 * density.max())
    notes += [f"the peak at {angle:.0f} degrees barely stands out" for angle in angles[faint]]
    return Directions(
        angles=angles,
        elevations=geometry.elevations(_middle(votes, nearness[peaks] * weights)),
        power=(np.abs(offsets[peaks]) < 2 * _KERNEL) @ weights / (weights.sum() or 1),
        resolved=len(peaks) == count,
        spectrum=density,
        grid=grid,
        grid_elevations=None,
        converged=not notes,
        iterations=0,
        message="; ".join(notes),
    )


def _middle(votes: FloatArray, weights: FloatArray) -> FloatArray:
    """The median vote under each row of `weights`."""
    rows = [np.quantile(votes, 0.5, axis=0, weights=row, method="inverted_cdf") for row in weights]
    return np.reshape(rows, (len(weights), votes.shape[1]))
