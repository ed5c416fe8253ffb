"""Undoing a part's static curve and the errors of its cores."""

import math
from dataclasses import dataclass, replace

import numpy as np

from subnyq._numeric import FloatArray
from subnyq.emulator.signals.recording import Recording
from subnyq.errors import InputError
from subnyq.testbench.config.choices import part_values
from subnyq.testbench.config.part_file import Part
from subnyq.testbench.converter._curve import straightened
from subnyq.testbench.converter._measure import one_channel
from subnyq.testbench.converter._scale import find_scale
from subnyq.testbench.converter.emulated import ConverterSettings

_REACH = 96  # samples to each side, for the slope to within 2% of the rate from a zone's edge


def correct_recording(
    recording: Recording,
    part: Part,
    *,
    full_scale: float | None = None,
    tone: float | None = None,
    channel: int | None = None,
) -> Recording:
    """Undo the static curve of `part` and the offset, gain and skew of its cores.

    The core at which the recording begins is found from the cores' means and levels.

    Args:
        recording: Real samples of any signal, from the converter that `part` describes.
        part: With ``adc.core_offsets``, ``adc.core_gains``, ``adc.core_skews`` or ``adc.curve``.
        full_scale: In the units of the samples; by default from the part's width.
        tone: Any frequency in Hz in the input's Nyquist zone, if that is not the first.
        channel: The one to use, from 0, in a recording that has several.

    Returns:
        One channel, in the units of `recording`, which is corrected as it is read.

    Raises:
        InputError: The recording is I/Q, or the part has nothing to undo.

    Example:
        >>> part = Part("two cores", {"adc.interleave": 2, "adc.core_gains": [0.25, -0.25]})
        >>> samples = Recording.from_array([0.625, 0.375] * 32)
        >>> correct_recording(samples, part, full_scale=1).read(0, 2).ravel().tolist()
        [0.5, 0.5]
    """
    settings = ConverterSettings().with_values(part_values(ConverterSettings(), [part], {}))
    adc, rate = settings.adc, recording.sample_rate or part.rate
    if recording.is_complex:
        raise InputError(f"{recording.name} must hold the real samples of one converter, not I/Q")
    if not (adc.core_offsets or adc.core_gains or adc.core_skews or adc.curve):
        raise InputError(f"{part.name} must list its cores' errors or have a curve to correct with")
    if rate is None and (adc.core_skews or tone):
        raise InputError(f"the skews of {part.name} need the sample rate; give --rate")
    head = one_channel(recording, channel)[0]
    bits = adc.bits if full_scale is None and "adc.bits" in part.values else None
    peak = find_scale(head, recording.rails, bits, full_scale).peak
    listed = (adc.core_offsets, adc.core_gains, adc.core_skews)
    errors = np.array([values or np.zeros(adc.interleave) for values in listed])
    errors *= [[1 / adc.full_scale], [1], [rate or 0]]
    middle = peak if head.min() >= 0 and head.max() > peak else 0.0  # offset binary
    first = _first_core((head - middle) / peak, errors)
    zone = math.floor(2 * tone / rate) if tone and rate else 0
    reader = _Corrected(
        recording, channel or 0, middle, peak, np.roll(errors, -first, 1), adc.polynomial(), zone
    )
    note = f"corrected with {part.name}" + f", beginning at its core {first}" * (adc.interleave > 1)
    notes = tuple(text for text in recording.notes if "no sample rate" not in text or not rate)
    return replace(
        recording,
        reader=reader,
        channels=1,
        channel_names=(),
        sample_rate=rate,
        rails=None,
        notes=(*notes, note),
    )


def _first_core(u: FloatArray, errors: FloatArray) -> int:
    """The core whose turn, given to sample 0, best explains each core's mean and level."""
    cores = errors.shape[1]
    if len(u) < 2 * cores:
        return 0
    turns = u[: len(u) // cores * cores].reshape(-1, cores)
    weights = np.hanning(len(turns) + 2)[1:-1]  # so that a broken last cycle favours no core
    means = np.average(turns, 0, weights)
    levels = np.sqrt(np.average((turns - means) ** 2, 0, weights))
    seen = np.stack([means - means.mean(), levels - levels.mean()])
    expected = np.stack([errors[0] + errors[1] * means.mean(), errors[1] * levels.mean()])
    return int(np.argmax([np.sum(seen * np.roll(expected, -k, 1)) for k in range(cores)]))


@dataclass(frozen=True, eq=False)
class _Corrected:
    """A reader. `errors` holds offsets, gain errors and skews in periods, for sample 0 first."""

    recording: Recording
    channel: int
    middle: float
    peak: float
    errors: FloatArray
    curve: FloatArray
    zone: int

    def __call__(self, start: int, stop: int) -> FloatArray:
        place = np.arange(start - _REACH, stop + _REACH)
        bent = self.recording.read(start - _REACH, stop + _REACH)[:, self.channel]
        u = straightened((bent - self.middle) / self.peak, self.curve)
        offsets, gains, skews = self.errors[:, place % self.errors.shape[1]]
        u = (u - offsets) / (1 + gains) * ((place >= 0) & (place < self.recording.samples))
        corrected = u
        for _ in range(2 * bool(skews.any())):  # the second time, from samples that are even
            corrected = u - skews * np.convolve(corrected, _slope_taps(self.zone), "same")
        return np.asarray(self.middle + self.peak * corrected[_REACH:-_REACH, None])


def _slope_taps(zone: int) -> FloatArray:
    """A differentiator for an input in this Nyquist zone, counted from 0."""
    lag = np.arange(-_REACH, _REACH + 1)
    inverse = np.divide(1, lag, out=np.zeros(len(lag)), where=lag != 0)
    whole_turns = zone // 2 if zone % 2 == 0 else -(zone + 1) // 2
    # Each whole cycle between samples adds 2 pi times the signal turned by a quarter cycle.
    taps = inverse * (-1.0) ** lag - whole_turns * 4 * inverse * (lag % 2)
    return np.asarray(taps * np.kaiser(len(lag), 9))
