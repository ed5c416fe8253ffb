"""Tones and hops over the spectrogram of what was received."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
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
    results = dict(list(results.items())[: 1 if _all_dwells(results) else None])
    figure.set_size_inches(11, 0.9 + 2.6 * max(len(results), 1))
    rows = figure.subplots(max(len(results), 1), 2, squeeze=False, width_ratios=(3, 2))
    for (left, right), (name, reading) in zip(rows, results.items(), strict=False):
        samples = len(reading.received.y)
        if not reading.has_tones:
            _draw_dwells(left, right, settings, reading)
            continue
        draw_record(left, settings, scene, reading)
        left.set_title(f"{name}: {len(reading.hops)} hops, {len(reading.tones)} tones")
        if samples > _DETAIL_SAMPLES:
            busy = reading.hops[len(reading.hops) // 2] if len(reading.hops) else 0
            start = int(np.clip(busy - _DETAIL_SAMPLES // 2, 0, samples - _DETAIL_SAMPLES))
            draw_record(right, settings, scene, reading, range(start, start + _DETAIL_SAMPLES))
            right.set_title("Detail")
        else:
            _draw_statistic(right, settings, scene, reading)
    known = scene is not None and scene.hops is not None and not _all_dwells(results)
    found = "Dwells" if _all_dwells(results) else "Tones"
    figure.suptitle(
        f"{found} found (red){' and true (white)' * known} over the received spectrogram"
    )


def _all_dwells(results: Mapping[str, Reading]) -> bool:
    return bool(results) and not any(reading.has_tones for reading in results.values())


def _draw_dwells(left: "Axes", right: "Axes", settings: HoppingSettings, reading: Reading) -> None:
    """A box round each dwell, and beside that the record's level with each dwell's."""
    from matplotlib.patches import Rectangle

    y, decimation = reading.received.y, settings.tuner.decimation or 1
    draw_record(left, settings, None, replace(reading, tones=()))
    scale = frequency_axis(input_clock(settings))[0]
    middle, band = (settings.tuner.centre or 0.0) * scale, scale / decimation
    step = max(len(y) // _MOST_COLUMNS, 1)
    starts = np.arange(0, len(y) - step + 1, step)
    levels = np.mean(np.abs(y[: len(starts) * step].reshape(-1, step)) ** 2, axis=1)
    right.plot(decimation * (starts + step / 2), power_db(levels), linewidth=0.8)
    for dwell in reading.dwells:
        ends, height = decimation * np.array([dwell.start, dwell.stop]), max(dwell.bandwidth, 0.03)
        corner = ends[0], middle + band * (dwell.frequency - height / 2)
        left.add_patch(Rectangle(corner, ends[1] - ends[0], band * height, fill=False, color="red"))
        right.plot(ends, power_db(np.full(2, dwell.power)), "|-", color="red", linewidth=1)
    left.set_title(f"{len(reading.dwells)} dwells")
    right.set(xlabel="Sample", ylabel="Level (dB)", title="Level of the record and of each dwell")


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
    length = 12 if len(part) < 100 else int(np.clip(len(part) // _MOST_COLUMNS, 24, _BINS - 1))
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
