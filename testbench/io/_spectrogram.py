"""A spectrogram of a whole recording, of a size that does not grow with it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from subnyq._checks import check_integer
from subnyq._numeric import FloatArray
from subnyq.emulator.signals.recording import Recording
from subnyq.errors import InputError
from subnyq.testbench.io._source import hertz

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BLOCK_VALUES = 1 << 18
_SHORTEST_FRAME = 16
_RANGE_DB = 120


@dataclass(frozen=True, kw_only=True, eq=False)
class Spectrogram:
    """Power over time and frequency, averaged over the channels.

    Attributes:
        name: That of the recording.
        power_db: Shape (frequencies, columns). A tone of amplitude 1 on a bin reads 0 dB.
        frequencies: Ascending; in Hz, with the centre frequency added for I/Q samples, or in
            cycles per sample if the rate is unknown.
        times: The edges of the columns from the start of the file, in seconds or in samples.
        in_hertz: Whether the rate is known.
    """

    name: str
    power_db: FloatArray
    frequencies: FloatArray
    times: FloatArray
    in_hertz: bool


def spectrogram(
    recording: Recording, *, frame: int | None = None, columns: int = 1000
) -> Spectrogram:
    """Average half-overlapping Hann frames into at most `columns`, so no burst is passed over.

    `frame` is the length of the transform; by default 16 to 1024, to suit the record.
    """
    if frame is None:
        frame = int(np.clip(1 << (recording.samples.bit_length() // 2), _SHORTEST_FRAME, 1024))
    frame = check_integer("frame", frame, _SHORTEST_FRAME, 1 << 14)
    columns = check_integer("columns", columns, 1, 4096)
    if recording.samples < frame:
        raise InputError(
            f"{recording.name} is too short for a spectrogram: one frame takes {frame} samples, "
            f"and it has {recording.samples}"
        )
    hop = frame // 2
    frames = (recording.samples - frame) // hop + 1
    columns = min(columns, frames)
    window = np.hanning(frame + 1)[:-1]
    window *= (1 if recording.is_complex else 2) / window.sum()
    transform = np.fft.fft if recording.is_complex else np.fft.rfft
    frequencies = np.fft.fftfreq(frame) if recording.is_complex else np.fft.rfftfreq(frame)

    power = np.zeros((columns, len(frequencies)))
    batch = max(1, _BLOCK_VALUES // (frame * recording.channels))
    for first in range(0, frames, batch):
        indices = np.arange(first, min(first + batch, frames))
        block = recording.read(first * hop, int(indices[-1]) * hop + frame)
        spectra = transform(sliding_window_view(block, frame, axis=0)[::hop] * window)
        frame_power = (spectra.real**2 + spectra.imag**2).mean(axis=1)
        owners, starts = np.unique(indices * columns // frames, return_index=True)
        power[owners] += np.add.reduceat(frame_power, starts)
    edges = -(-np.arange(columns + 1) * frames // columns)
    power /= np.diff(edges)[:, None]

    order, rate = np.argsort(frequencies), recording.sample_rate
    center = (recording.center_frequency or 0) if rate and recording.is_complex else 0
    return Spectrogram(
        name=recording.name,
        power_db=10 * np.log10(np.maximum(power[:, order].T, 1e-30)),
        frequencies=center + frequencies[order] * (rate or 1),
        times=(recording.offset + edges * hop + (frame - hop) / 2) / (rate or 1),
        in_hertz=rate is not None,
    )


def plot_spectrogram(picture: Spectrogram, figure: "Figure | None" = None) -> "Figure":
    """Draw `picture` on `figure`, or on a new one that needs no display."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter

    figure = figure or Figure(figsize=(10, 5), layout="constrained")
    axes = figure.add_subplot()
    frequencies, top = picture.frequencies, float(picture.power_db.max())
    half_bin = (frequencies[1] - frequencies[0]) / 2
    image = axes.imshow(
        picture.power_db,
        origin="lower",
        aspect="auto",
        extent=(*picture.times[[0, -1]], frequencies[0] - half_bin, frequencies[-1] + half_bin),
        vmin=float(np.clip(np.percentile(picture.power_db, 20), top - _RANGE_DB, top - 10)),
        vmax=top,
    )
    if picture.in_hertz:
        axes.set(xlabel="Time", ylabel="Frequency")
        axes.xaxis.set_major_formatter(EngFormatter("s"))
        axes.yaxis.set_major_formatter(lambda value, _: hertz(value))
    else:
        axes.set(xlabel="Sample", ylabel="Frequency (cycles per sample)")
    axes.set_title(picture.name, parse_math=False)
    figure.colorbar(image, label="Power (dB; a tone of amplitude 1 is 0 dB)")
    return figure
