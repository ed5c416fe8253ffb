"""The time-frequency patches of a recording in which one direct wave most likely dominates."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from subnyq._numeric import Array, ComplexArray, FloatArray

FRAMES, BINS = 2, 4  # of a patch
_MEMORY = 0.8  # share of the past kept from patch to patch: about 0.15 s at the default frame
_ONSET_POWER = 4
_COHERENCE_CAP = 1.02
_BEYOND_CHANCE = 20  # independent noise has about 1.5 over the count of cells


@dataclass(frozen=True, eq=False)
class Band:
    """The patches of `BINS` adjacent bins, one after another in time.

    Attributes:
        frequency: The band's centre in cycles per sample.
        cells: Short-time spectra, (patches, channels, FRAMES * BINS).
        centroid: Where each patch's power lies, in cycles per sample.
        weight: How far each patch deserves trust.
    """

    frequency: float
    cells: Array
    centroid: FloatArray
    weight: FloatArray

    def coherence(self, patch: int) -> ComplexArray:
        """The patch's covariance with a unit diagonal, which unequal gains leave as it is."""
        rows = _unit_rows(self.cells[patch]).astype(np.complex128)
        return np.asarray(rows @ rows.conj().T)

    def is_shared(self) -> bool:
        """Whether over the whole recording the channels agree more than independent noise would."""
        rows = self.cells.transpose(1, 0, 2).reshape(1, self.cells.shape[1], -1)
        return bool(_mean_coherence(rows)[0] > min(_BEYOND_CHANCE / rows.shape[2], 0.5))


def _unit_rows(cells: Array) -> Array:
    return np.asarray(cells / np.maximum(np.linalg.norm(cells, axis=-1, keepdims=True), 1e-30))


def split(signals: FloatArray, frame: int, low: float, high: float) -> Iterator[Band]:
    """The bands from `low` to `high` cycles per sample of `signals`, channels by time."""
    first = max(2, round(low * frame))
    count = max(1, (min(round(high * frame), frame // 2 - 1) + 1 - first) // BINS)
    first = min(first, frame // 2 - BINS)
    times = (signals.shape[1] // (frame // 2) - 1) // FRAMES
    window = np.hanning(frame + 1)[:-1] / (np.abs(signals).max() or 1)
    cells = np.empty((count, times, len(signals), FRAMES, BINS), np.complex64)
    for channel, samples in enumerate(signals):
        frames = sliding_window_view(samples, frame)[:: frame // 2][: times * FRAMES]
        spectra = np.fft.rfft(frames * window)[:, first : first + count * BINS]
        cells[:, :, channel] = spectra.reshape(times, FRAMES, count, BINS).transpose(2, 0, 1, 3)

    by_bin = np.array([np.sum(np.abs(band) ** 2, axis=(1, 2), dtype=float) for band in cells])
    energy = by_bin.sum(axis=2) + 1e-30
    novelty = _novelty(energy)
    for index, band in enumerate(cells):
        frequencies = (first + index * BINS + np.arange(BINS)) / frame
        patches = band.reshape(times, len(signals), -1)
        centroid = np.maximum(by_bin[index] @ frequencies / energy[index], frequencies[0])
        yield Band(float(frequencies.mean()), patches, centroid, novelty[index] * _purity(patches))


def _novelty(energy: FloatArray) -> FloatArray:
    """Near 1 at an onset above the noise, which the echoes have yet to reach; (bands, patches).

    It never reaches 0, so that steady sources still count, by their purity.
    """
    past = np.empty_like(energy)
    past[:, 0] = energy[:, 0]
    for time in range(1, energy.shape[1]):
        past[:, time] = _MEMORY * past[:, time - 1] + (1 - _MEMORY) * energy[:, time - 1]
    floor = 2 * np.quantile(energy, 0.15, axis=1, keepdims=True)
    audible = energy / (energy + 1e-7 * energy.max())  # window leakage is pure too
    onset = np.maximum(1 - np.maximum(past, floor) / energy, 0)
    return np.asarray((onset**_ONSET_POWER + 1e-3) * audible)


def _mean_coherence(patches: Array) -> FloatArray:
    """The squared coherence in each patch, averaged over the pairs of channels."""
    rows, n = _unit_rows(patches), patches.shape[1]
    total = np.sum(np.abs(rows @ rows.conj().transpose(0, 2, 1)) ** 2, axis=(1, 2), dtype=float)
    return np.asarray(np.clip((total - n) / (n * (n - 1)), 0, 1))


def _purity(patches: Array) -> FloatArray:
    """Grows with the ratio of one wave's power to the rest."""
    coherence = _mean_coherence(patches)
    return np.asarray(coherence / (_COHERENCE_CAP - coherence))
