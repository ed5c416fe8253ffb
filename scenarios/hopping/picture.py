"""Tones and hops over the spectrogram of what was received."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from subnyq._numeric import FloatArray, IntArray
from subnyq.estimators.hopping import Tone
from subnyq.scenarios.framework.plotting import frequency_axis, power_db
from subnyq.scenarios.hopping.receiver import Reading, Received
from subnyq.scenarios.hopping.settings import HoppingSettings
from subnyq.scenarios.hopping.stimulus import Scene
from subnyq.scenarios.hopping.tuner import input_clock, input_samples

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DETAIL_SAMPLES = 300
_MOST_COLUMNS = 1500
_BINS = 128
_RANGE_DB = 30


def draw(
    figure: "Figure", settings: HoppingSettings, scene: Scene | None, results: Mapping[str, Reading]
) -> None:
    """A row for each estimator: the record, and beside it the statistic or a closer look."""
    figure.set_size_inches(11, 0.9 + 2.6 * max(len(results), 1))
    rows = figure.subplots(max(len(results), 1), 2, squeeze=False, width_ratios=(3, 2))
    for (left, right), (name, reading) in zip(rows, results.items(), strict=False):
        samples = len(reading.received.y)
        draw_record(left, settings, scene, reading)
        left.set_title(f"{name}: {len(reading.hops)} hops, {len(reading.tones)} tones")
        if samples > _DETAIL_SAMPLES:
            busy = reading.hops[len(reading.hops) // 2] if len(reading.hops) else 0
            start = int(np.clip(busy - _DETAIL_SAMPLES // 2, 0, samples - _DETAIL_SAMPLES))
            draw_record(right, settings, scene, reading, range(start, start + _DETAIL_SAMPLES))
            right.set_title("Detail")
        else:
            _draw_statistic(right, settings, scene, reading)
    known = scene is not None and scene.hops is not None
    figure.suptitle(f"Tones found (red){' and true (white)' * known} over the received spectrogram")


def draw_record(
    axes: "Axes",
    settings: HoppingSettings,
    scene: Scene | None,
    reading: Reading,
    part: range | None = None,
) -> None:
    """The spectrogram of `part` of the record with the tones, in the input's time and frequency."""
    part = part or range(len(reading.received.y))
    scale, label = frequency_axis(input_clock(settings))
    decimation = settings.tuner.decimation or 1
    middle, band = (settings.tuner.centre or 0.0) * scale, scale / decimation
    levels = _spectrogram(reading.received, part)
    times = ((part.start - 0.5) * decimation, (part.stop - 0.5) * decimation)
    extent = (*times, middle - band / 2, middle + band / 2)
    top = levels.max()
    axes.imshow(levels.T, origin="lower", aspect="auto", extent=extent, vmin=top - _RANGE_DB)
    is_close = len(part) <= _DETAIL_SAMPLES
    true = () if scene is None else scene.tones
    for tones, colour, width in ((true, "white", 4.0), (reading.tones, "red", 1.6)):
        n, cycles = _tracks(tones, part)
        style: dict[str, Any] = {"color": colour, "linewidth": width if is_close else width / 2}
        axes.plot(n * decimation, middle + band * cycles, solid_capstyle="butt", **style)
    if is_close:
        for hop in reading.hops[(reading.hops > part.start) & (reading.hops < part.stop)]:
            axes.axvline((hop - 0.5) * decimation, color="red", linewidth=0.7, linestyle=":")
    axes.set(xlabel="Sample", ylabel=label, xlim=extent[:2], ylim=extent[2:])
    axes.grid(False)


def _draw_statistic(
    axes: "Axes", settings: HoppingSettings, scene: Scene | None, reading: Reading
) -> None:
    def place(n: IntArray) -> IntArray:
        return input_samples(n, settings.tuner)

    statistic = reading.statistic
    axes.plot(place(np.arange(len(statistic))), statistic, label="statistic")
    axes.plot(place(reading.hops), statistic[reading.hops], "v", color="red", label="found")
    if scene is not None and scene.hops is not None:
        full_height = axes.get_xaxis_transform()
        axes.vlines(scene.hops, 0, 1, "0.5", "dashed", label="true", transform=full_height)
    axes.set(xlabel="Sample", title="Evidence of a hop")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _spectrogram(received: Received, part: range) -> FloatArray:
    """Levels in dB, shape (columns, bins), from -1/2 cycle a sample."""
    length = 12 if len(part) < 100 else 24
    centres = np.linspace(part.start, part.stop - 1, min(len(part), _MOST_COLUMNS)).round()
    n = centres.astype(np.int64)[:, None] + np.arange(length + 1) - length // 2
    taper = np.hanning(length + 3)[1:-1] * ((n >= 0) & (n < len(received.y)))
    spectra = np.fft.fft(np.take(received.y, n, mode="clip") * taper, _BINS)
    return power_db(np.abs(np.fft.fftshift(spectra, axes=1)) ** 2)


def _tracks(tones: Sequence[Tone], part: range) -> tuple[FloatArray, FloatArray]:
    """One line through all `tones` in samples and cycles a sample, broken by NaN."""
    times, cycles = [np.zeros(0)], [np.zeros(0)]
    for tone in tones:
        if tone.start < part.stop and tone.stop > part.start:
            points = min(4 * (tone.stop - tone.start), _MOST_COLUMNS) if tone.chirp else 2
            n = np.linspace(tone.start - 0.5, tone.stop - 0.5, points)
            track = tone.frequency(n) / (2 * np.pi)
            track[1:][np.abs(np.diff(track)) > 0.5] = np.nan  # where a chirp wraps
            times.append(np.append(n, np.nan))
            cycles.append(np.append(track, np.nan))
    return np.concatenate(times), np.concatenate(cycles)
