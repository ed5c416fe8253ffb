"""What a recording holds, found in one pass with flat memory."""

import math
from dataclasses import asdict, dataclass

import numpy as np

from subnyq._numeric import Array
from subnyq.emulator.signals.recording import Recording

_FLAT_TOPS = 4  # runs of three samples at the peak; a sine's crest gives two at most


@dataclass(frozen=True, kw_only=True)
class Summary:
    """The facts and levels of a recording. Levels have full scale 1 and cover all channels.

    Attributes:
        duration: In seconds, or None if the rate is unknown.
        rms: Root mean square magnitude, DC included; a full-scale I/Q tone gives 1.
        peak: The largest absolute value of a real sample, of I or of Q.
        clipping: The share of samples, 0 to 1, with a part at the format's lowest or highest code.
            In a format without such limits, the share at the peak, if that is within 1% of 1 or
            of a higher power of two and the waveform is flat there.
        dc: The magnitude of the mean, in the channel where it is largest.
        channel_rms: `rms` of each channel.
        notes: What was inferred, and what deserves a look.

    The other attributes are those of `Recording`.
    """

    name: str
    format: str
    samples: int
    channels: int
    is_complex: bool
    sample_rate: float | None
    center_frequency: float | None
    duration: float | None
    rms: float
    peak: float
    clipping: float
    dc: float
    channel_rms: tuple[float, ...]
    notes: tuple[str, ...]
    channel_names: tuple[str, ...] = ()

    def as_dict(self) -> dict[str, object]:
        """The attributes, ready for strict JSON."""
        return asdict(self)


def inspect_recording(recording: Recording) -> Summary:
    """Measure the levels of the whole recording.

    Args:
        recording: The samples, which are read once, a block at a time.

    Returns:
        Its `rms`, `peak` and `dc`, with 1 as full scale; the share of samples that are `clipping`;
        its `duration` in seconds; and `notes` on what deserves a look.

    Raises:
        InputError: A sample is NaN or infinite.

    Example:
        >>> round(inspect_recording(Recording.from_array(0.5 * np.exp(1j * np.arange(999)))).rms, 3)
        0.5
    """
    width = 1 + recording.is_complex
    total, energy = np.zeros((2, recording.channels * width))
    varies = np.zeros(recording.channels * width, bool)
    first = recording.read(0, 1).view(np.float64)
    clipping = _Clipping(recording.rails, width)
    for block in recording.blocks():
        parts = block.view(np.float64)
        total += np.ones(len(parts)) @ parts
        energy += np.einsum("tc,tc->c", parts, parts)
        if not varies.all():
            varies |= (parts != first).any(axis=0)
        clipping.add(parts)

    power = energy.reshape(-1, width).sum(axis=1) / recording.samples
    silent = np.flatnonzero(~varies.reshape(-1, width).any(axis=1))
    share = clipping.count / (recording.samples * recording.channels) if varies.any() else 0.0
    notes = list(recording.notes)
    if not varies.any():
        notes.append("the recording is silent: all its samples have the same value")
    elif len(silent):
        notes.append(f"silent channels, counted from 0: {', '.join(map(str, silent))}")
    if share:
        notes.append(f"{100 * share:.3g}% of the samples are clipped")
    return Summary(
        name=recording.name,
        format=recording.format,
        samples=recording.samples,
        channels=recording.channels,
        is_complex=recording.is_complex,
        sample_rate=recording.sample_rate,
        center_frequency=recording.center_frequency,
        duration=recording.samples / recording.sample_rate if recording.sample_rate else None,
        rms=math.sqrt(power.mean()),
        peak=clipping.peak,
        clipping=share,
        dc=float(np.linalg.norm(total.reshape(-1, width), axis=1).max()) / recording.samples,
        channel_rms=tuple(np.sqrt(power).tolist()),
        notes=tuple(notes),
        channel_names=recording.channel_names,
    )


class _Clipping:
    """Counts the samples at the rails or, if there are none, at the peak so far."""

    def __init__(self, rails: tuple[float, float] | None, width: int) -> None:
        self.rails, self.width = rails, width
        self.peak = 0.0
        self.at_limit = self.flat_tops = 0

    @property
    def count(self) -> int:
        # Coarse codes give any crest a flat top, so the peak must also look like a full scale.
        full_scale = 2.0 ** round(math.log2(max(self.peak, 1)))
        is_flat = self.flat_tops >= _FLAT_TOPS and abs(self.peak / full_scale - 1) < 0.01
        return self.at_limit if self.rails or is_flat else 0

    def add(self, parts: Array) -> None:
        lowest, highest = float(parts.min()), float(parts.max())
        peak = max(-lowest, highest)
        if peak > self.peak and not self.rails:
            self.at_limit = self.flat_tops = 0
        self.peak = max(self.peak, peak)
        low, high = self.rails or (-self.peak, self.peak)
        if low < lowest and highest < high:
            return
        hit = (parts <= low) | (parts >= high)
        self.at_limit += int(
            np.count_nonzero(hit[:, :: self.width] | hit[:, self.width - 1 :: self.width])
        )
        if not self.rails:
            self.flat_tops += int(np.count_nonzero(hit[2:] & hit[1:-1] & hit[:-2]))
