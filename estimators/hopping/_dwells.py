"""Dwells as real transmitters make them: long, modulated, and ramped up and down.

Nothing is assumed of the modulation. A dwell is a box of power in the spectrogram, and its edges
are where the envelope in its own band passes half its level.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from subnyq._checks import check_number
from subnyq._numeric import Array, BoolArray, ComplexArray, FloatArray, IntArray
from subnyq.estimators.hopping._boxes import Box, find_boxes
from subnyq.estimators.hopping._joining import FLOOR_DB
from subnyq.estimators.hopping._plane import FEWEST_FRAMES, SHORTEST_FRAME, Plane
from subnyq.estimators.hopping._record import samples_and_mask
from subnyq.estimators.result import Result

_OCCUPIED = 0.99  # of a dwell's power lies within its bandwidth
_ENVELOPE_SNR = 30.0  # the filter that times an edge is as wide as this allows
_TOGETHER = 20.0  # log likelihood by which a gap or an overlap must beat a plain hop
_FADED = 0.3  # of the rms envelope


@dataclass(frozen=True, kw_only=True)
class Dwell:
    """A stay of one emitter on one channel.

    Attributes:
        start: First sample, where the envelope rises through half its level.
        stop: One past the last sample.
        frequency: The centre of its power, in cycles per sample from -0.5 to 0.5.
        bandwidth: The band that holds 99% of its power, in cycles per sample.
        power: Its mean square without the noise, in the squared unit of the data.
        purity: The share of that power in its best steady tone: near 1 without modulation.
        pauses: The share of its time in which the envelope is under 0.3 of its rms: near 0 for a
            constant envelope, 0.09 for OFDM, and about 0.5 for on-off keying.
    """

    start: int
    stop: int
    frequency: float
    bandwidth: float
    power: float
    purity: float = 1.0
    pauses: float = 0.0


@dataclass(frozen=True, kw_only=True, eq=False)
class DwellEstimate(Result):
    """What `find_dwells` found.

    Attributes:
        dwells: In the order of their starts.
        hops: The starts, and the stops that no start follows within a ramp; ascending.
        explained: The dwells' share of the power that stands above the noise.
        residual: The share of all the power that is outside the dwells, noise included.
    """

    dwells: tuple[Dwell, ...]
    hops: IntArray
    explained: float
    residual: float


@dataclass(frozen=True, eq=False)
class _Edge:
    """The log likelihood that a dwell starts, or stops, at each sample from `origin` on."""

    origin: int
    likelihood: FloatArray

    @property
    def best(self) -> int:
        return self.origin + _mean_place(self.likelihood)

    def at(self, samples: IntArray) -> FloatArray:
        return np.asarray(self.likelihood[samples - self.origin] - self.likelihood.max())


def find_dwells(
    y: ArrayLike, *, present: ArrayLike | None = None, floor_db: float = FLOOR_DB
) -> DwellEstimate:
    """The long dwells of a record, whatever their modulation, with no grid and no count.

    A dwell must last about 100 samples and several symbols; for shorter ones use `slr_polish`.
    Dwells that overlap in time must be about twice their bandwidth apart.

    Args:
        y: Evenly spaced complex samples at any scale.
        present: False where a sample is missing.
        floor_db: Dwells this far below the strongest are left out.

    Returns:
        The dwells, and how much of the record they explain.

    Raises:
        InputError: If `y` is not a vector of finite numbers, or `present` does not fit it.

    Example:
        >>> n = np.arange(8000)
        >>> phase = np.cumsum(np.repeat(np.random.default_rng(0).choice([-0.02, 0.02], 160), 50))
        >>> y = np.exp(1j * (phase + 2 * np.pi * np.where(n < 3000, 0.1, -0.3) * n))
        >>> [(round(d.stop, -2), round(d.frequency, 2)) for d in find_dwells(y).dwells]
        [(3000, 0.1), (8000, -0.3)]
    """
    samples, mask = samples_and_mask(y, present)
    floor_db, scale = check_number("floor_db", floor_db, 0, 120), float(np.abs(samples).max())
    if not scale or len(samples) < SHORTEST_FRAME * FEWEST_FRAMES:
        message = f"dwells need {SHORTEST_FRAME * FEWEST_FRAMES} samples, not {len(samples)}"
        return DwellEstimate(
            dwells=(),
            hops=np.zeros(0, np.int64),
            explained=0.0,
            residual=1.0,
            converged=not scale,
            iterations=0,
            message=message if scale else "",
        )
    x = (samples / scale).astype(np.complex64)
    plane = Plane.of(x)
    boxes, outside = find_boxes(plane, floor_db), np.ones(plane.power.shape, bool)
    dwells = _timed([_measure(x, mask, plane, box) for box in boxes])
    for box in boxes:
        outside[box.first : box.last, box.bins(plane, box.skirt)] = False
    energy = sum(d.power * mask[d.start : d.stop].mean() ** 2 * (d.stop - d.start) for d in dwells)
    total = float(plane.power.sum(dtype=np.float64)) * plane.stride
    above = total - float(plane.noise.sum(dtype=np.float64)) * plane.stride
    return DwellEstimate(
        dwells=tuple(replace(d, power=d.power * scale**2) for d in dwells),
        hops=_hops(dwells, len(x)),
        explained=float(energy / max(above, energy, 1e-300)),
        residual=float(plane.power.sum(dtype=np.float64, where=outside)) * plane.stride / total,
        converged=True,
        iterations=0,
    )


def _measure(x: Array, mask: BoolArray, plane: Plane, box: Box) -> tuple[Dwell, _Edge, _Edge]:
    """The dwell in a box with its edges still to the nearest frame, and their likelihoods."""
    start, stop = box.first * plane.stride, min((box.last - 1) * plane.stride, len(x))
    kept = max(float(mask[start:stop].mean()), 1e-3)
    noise = float(plane.noise[box.first : box.last, box.bins(plane)].mean()) * plane.frame
    low, high = (np.array([box.low - box.skirt, box.high + box.skirt]) - 0.5) / plane.frame
    inner = x[start + plane.stride : stop - plane.stride]
    frequency, bandwidth, power = _spectrum(inner, low, min(high, low + 1), noise)

    def baseband(first: int, last: int, length: int) -> ComplexArray:
        """Samples `first` to `last` at 0 Hz, behind a triangular filter of twice `length`."""
        n = np.arange(first - length + 1, last + length - 1)
        z = x.take(n, mode="clip") * np.exp(-2j * np.pi * frequency * n) * ((n >= 0) & (n < len(x)))
        for _ in range(2):
            sums = np.append(0, np.cumsum(z))
            z = (sums[length:] - sums[:-length]) / length
        return np.asarray(z)

    matched = max(min(round(0.8 / bandwidth), plane.frame), 1)
    inside = baseband(start, stop, matched)[:: max(matched // 2, 1)]
    energies = np.abs(inside) ** 2
    lines = np.abs(np.fft.fft(inside, 4 * len(inside))) ** 2
    dwell = Dwell(
        start=start,
        stop=stop,
        frequency=frequency,
        bandwidth=bandwidth,
        power=power / kept**2,
        purity=float(min(lines.max() / len(inside) ** 2 / power, 1)),
        pauses=float(np.mean(energies < _FADED**2 * energies.mean())),
    )
    # A wider filter gives a sharper edge, as far as the noise and the neighbouring channels let it.
    length = int(np.clip(_ENVELOPE_SNR * noise / power, max(matched / 2, 1), matched))
    envelope = np.abs(baseband(start, stop, length))
    on, off = float(envelope.mean()), float(np.sqrt(np.pi / 6 * noise / length))
    reach = min(3 * plane.stride + 4 * length, (stop - start) // 2)

    def edge(near: int, sign: int) -> _Edge:
        first, last = max(near - reach, 0), min(near + reach, len(x))
        evidence = np.minimum(np.abs(baseband(first, last, length)), 1.2 * on) - (on + off) / 2
        return _Edge(first, sign * 2 * on / noise * np.append(0, np.cumsum(evidence)))

    return dwell, edge(start, -1), edge(stop, 1)


def _spectrum(x: Array, low: float, high: float, noise: float) -> tuple[float, float, float]:
    """Centre, bandwidth and power of what `x` has over white `noise` between two frequencies."""
    length = 1 << (len(x) - 1).bit_length()
    taper = np.minimum(np.minimum(np.arange(len(x)) + 1, np.arange(len(x), 0, -1)) * 8 / len(x), 1)
    bins = np.arange(math.floor(low * length), math.ceil(high * length))
    lines = np.abs(np.fft.fft(x * taper, length)[bins % length]) ** 2 / (taper @ taper)
    below = np.append(0, np.cumsum(lines - noise)) / length
    power = max(float(below[-1]), 1e-3 * noise)
    shares = np.maximum.accumulate(below) / power
    first, last = np.interp(
        [(1 - _OCCUPIED) / 2, (1 + _OCCUPIED) / 2], shares, np.arange(len(shares))
    )
    centre = np.average(bins, weights=np.maximum(lines - noise, 1e-300)) / length
    return float(centre + 0.5) % 1 - 0.5, max(float(last - first) / length, 1 / len(x)), power


def _timed(measured: Sequence[tuple[Dwell, _Edge, _Edge]]) -> list[Dwell]:
    """The dwells with their edges. A stop and a start that may be one hop are timed together."""
    starts, stops = [rise.best for _, rise, _ in measured], [fall.best for *_, fall in measured]
    origins = np.array([rise.origin for _, rise, _ in measured])
    ends = origins + [len(rise.likelihood) for _, rise, _ in measured]
    for k, (_, _, fall) in enumerate(measured):
        end = fall.origin + len(fall.likelihood)
        for other in np.flatnonzero((origins < end) & (ends > fall.origin)).tolist():
            shared = np.arange(max(origins[other], fall.origin), min(ends[other], end))
            joint = fall.at(shared) + measured[other][1].at(shared)
            if other != k and joint.max() > -_TOGETHER:
                stops[k] = starts[other] = int(shared[0]) + _mean_place(joint)
                break
    timed = (
        replace(dwell, start=start, stop=stop)
        for (dwell, _, _), start, stop in zip(measured, starts, stops, strict=True)
        if start < stop
    )
    return sorted(timed, key=lambda dwell: (dwell.start, dwell.frequency))


def _mean_place(likelihood: FloatArray) -> int:
    weights = np.exp(likelihood - likelihood.max())
    return round(float(weights @ np.arange(len(weights)) / weights.sum()))


def _hops(dwells: Sequence[Dwell], samples: int) -> IntArray:
    starts, hops = np.array([dwell.start for dwell in dwells]), set()
    for dwell in dwells:
        ramp = min(1 / dwell.bandwidth, (dwell.stop - dwell.start) / 10)
        if dwell.start > ramp:
            hops.add(dwell.start)
        if dwell.stop < samples - ramp and np.abs(starts - dwell.stop).min() > ramp:
            hops.add(dwell.stop)
    return np.array(sorted(hops), np.int64)
