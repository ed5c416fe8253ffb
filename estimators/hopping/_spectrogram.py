"""The two classical hop detectors, on the columns of a spectrogram."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from subnyq._checks import check_integer
from subnyq._numeric import FloatArray
from subnyq.estimators.hopping._joining import fit_between, verdict
from subnyq.estimators.hopping._peaks import GUARD, pick_peaks
from subnyq.estimators.hopping._record import WINDOW, Progress, Record, ticker
from subnyq.estimators.hopping._result import HopEstimate


def entropy(
    y: ArrayLike,
    carriers: ArrayLike = 32,
    hops: int | None = None,
    *,
    present: ArrayLike | None = None,
    chirps: ArrayLike = (0.0,),
    segment: int = 8,
    bins: int = 256,
    guard: int = GUARD,
    window: int = WINDOW,
    progress: Progress | None = None,
) -> HopEstimate:
    """Hops at the peaks of the entropy of the spectrogram's columns.

    A segment that holds a hop has a wider spectrum. The dictionary serves only to fit the tones
    between the hops. The package's docstring describes the shared arguments.

    Args:
        segment: Length of the rectangular segments, which advance by one sample.
        bins: Length of the Fourier transform.
    """
    record = Record.checked(y, carriers, hops, present, chirps, window)
    return _detect(record, _entropy, segment, bins, guard, progress)


def gradient(
    y: ArrayLike,
    carriers: ArrayLike = 32,
    hops: int | None = None,
    *,
    present: ArrayLike | None = None,
    chirps: ArrayLike = (0.0,),
    segment: int = 8,
    bins: int = 256,
    guard: int = GUARD,
    window: int = WINDOW,
    progress: Progress | None = None,
) -> HopEstimate:
    """Hops where neighbouring columns of the spectrogram differ most.

    Cells below the spectrogram's mean count as 0. The arguments are those of `entropy`.
    """
    record = Record.checked(y, carriers, hops, present, chirps, window)
    return _detect(record, _gradient, segment, bins, guard, progress)


def _entropy(power: FloatArray) -> FloatArray:
    shares = power / (power.sum(axis=1, keepdims=True) + 1e-300)
    return np.asarray(-(shares * np.log(shares + 1e-300)).sum(axis=1))


def _gradient(power: FloatArray) -> FloatArray:
    strong = np.where(power < power.mean(), 0, power)
    return np.append(0.0, np.abs(np.diff(strong, axis=0)).sum(axis=1))


def _detect(
    record: Record,
    measure: Callable[[FloatArray], FloatArray],
    segment: int,
    bins: int,
    guard: int,
    progress: Progress | None,
) -> HopEstimate:
    longest = len(record.y) if record.window_count == 1 else record.window // 5
    segment = check_integer("segment", segment, 2, longest)
    bins = check_integer("bins", bins, segment, 1 << 16)
    guard = check_integer("guard", guard)
    tick = ticker(progress, 2 * record.window_count)
    statistic = np.zeros(len(record.y))
    for window in record.windows():
        # Segments are runs of the samples present, so that a gap does not pass for a hop.
        times = np.flatnonzero(window.present)
        local = np.zeros(len(window.y))
        if len(times) >= segment:
            spans = sliding_window_view(times, segment)
            rows = np.zeros((len(spans), bins), np.complex128)
            np.add.at(rows, (np.arange(len(spans))[:, None], spans % bins), window.y[spans])
            middles = (spans[:, segment // 2 - 1] + spans[:, segment // 2]) // 2 + 1
            local[middles] = measure(np.abs(np.fft.fft(rows)) ** 2)
        statistic[window.origin :][window.kept] = local[window.kept]
        tick()
    peaks = pick_peaks(statistic, record.hops, guard)
    joined = fit_between(record, peaks, tick)
    hops = joined.hops() if record.hops is None else peaks
    converged, message = verdict(record, hops, joined)
    return HopEstimate(
        hops=hops,
        tones=joined.tones(),
        statistic=statistic,
        converged=converged,
        iterations=0,
        message=message,
    )
