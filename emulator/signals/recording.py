"""A recording as the emulator sees it, whatever file it came from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from subnyq._checks import check_array, check_integer, check_number
from subnyq._numeric import Array
from subnyq.errors import InputError

__all__ = ["Detection", "Recording"]

READERS: list[Callable[[str], "Recording"]] = []
"""What opens an emitter's file. The test bench, which knows the formats, adds its reader."""

_BLOCK_VALUES = 1 << 18


@dataclass(frozen=True, kw_only=True, eq=False)
class Recording:
    """Samples that are read on demand, so that a long file never sits in memory.

    Attributes:
        name: The file's name without its folder.
        format: Short name of the file format, such as ``cu8``, ``wav`` or ``sigmf``.
        samples: Length of each channel.
        channels: Number of channels; an I/Q pair is one complex channel.
        is_complex: Whether the samples are I/Q.
        sample_rate: In Hz, or None if unknown; frequencies are then in cycles per sample.
        center_frequency: In Hz, or None if unknown.
        reader: Returns samples ``start`` to ``stop``, which lie inside the record.
        notes: What was inferred while opening the file, in words for the user.
        sources: The files that were read, which no output may replace.
        offset: Index in the file of sample 0, if a span was chosen.
        rails: The lowest and highest value that the format can hold, if it has such limits.
        annotations: What the file says is in it, within this span.
        channel_names: Of each channel, if the file names them.

    Example:
        >>> recording = Recording.from_array([0.5, -0.25, 0.0], sample_rate=48e3)
        >>> recording.read(0, 2).tolist()
        [[0.5], [-0.25]]
    """

    name: str
    format: str
    samples: int
    channels: int
    is_complex: bool
    sample_rate: float | None
    center_frequency: float | None
    reader: Callable[[int, int], Array]
    notes: tuple[str, ...] = ()
    sources: tuple[Path, ...] = ()
    offset: int = 0
    rails: tuple[float, float] | None = None
    annotations: tuple["Detection", ...] = ()
    channel_names: tuple[str, ...] = ()

    def read(self, start: int = 0, stop: int | None = None) -> Array:
        """Samples `start` to `stop`, shape (time, channels), full scale 1, 0 outside the record."""
        stop = self.samples if stop is None else stop
        block = np.zeros((stop - start, self.channels), complex if self.is_complex else float)
        first, last = max(start, 0), min(stop, self.samples)
        if first < last:
            block[first - start : last - start] = self.reader(first, last)
        return block

    def blocks(self, multiple_of: int = 1) -> Iterator[Array]:
        """The whole record in blocks of a few MB; all but the last are `multiple_of` long."""
        length = max(1, _BLOCK_VALUES // (self.channels * multiple_of)) * multiple_of
        for start in range(0, self.samples, length):
            yield self.read(start, min(start + length, self.samples))

    def require(self, *, samples: int = 1, channels: int | None = None) -> None:
        """Refuse a record that is shorter than a frame, has other `channels` or is silent."""
        if channels is not None and self.channels != channels:
            in_pairs = self.channels == 2 * channels and not self.is_complex
            hint = "; choose with --channels" if self.channels > channels else ""
            hint = f"; if they are I and Q, add --iq, or else{hint[1:]}" if in_pairs else hint
            raise InputError(
                f"{self.name} must have {channels} channel{'s' * (channels != 1)}, "
                f"one for each input of the front end, not {self.channels}{hint}"
            )
        if self.samples < samples:
            raise InputError(
                f"{self.name} is too short: one frame takes {samples} samples, "
                f"and it has {self.samples}"
            )
        first = self.read(0, 1)
        if all((block == first).all() for block in self.blocks()):
            raise InputError(f"{self.name} is silent: all its samples have the same value")

    @classmethod
    def from_array(
        cls,
        samples: object,
        *,
        sample_rate: float | None = None,
        center_frequency: float | None = None,
        name: str = "array",
    ) -> "Recording":
        """Wrap an array of shape (time,) or (time, channels)."""
        array = check_array("samples", samples, ndim=(1, 2))
        columns = array.reshape(len(array), -1)
        return cls(
            name=name,
            format="array",
            samples=len(columns),
            channels=columns.shape[1],
            is_complex=np.iscomplexobj(columns),
            sample_rate=sample_rate,
            center_frequency=center_frequency,
            reader=partial(_rows, columns),
        )


@dataclass(frozen=True)
class Detection:
    """Something found in a recording.

    Attributes:
        start: Its first sample, counted from the start of the `Recording`.
        stop: The sample after its last.
        low: Its lower edge in Hz from the centre, or in cycles per sample if the rate is unknown.
        high: Its upper edge, likewise. Give both edges or neither.
        label: A short text for viewers to show.

    Example:
        >>> Detection(start=1000, stop=5000, low=-20e3, high=20e3, label="meter").label
        'meter'
    """

    start: int
    stop: int
    low: float | None = None
    high: float | None = None
    label: str = ""

    def __post_init__(self) -> None:
        check_integer("stop", self.stop, check_integer("start", self.start))
        if self.low is not None or self.high is not None:
            check_number("high", self.high, check_number("low", self.low))


def _rows(columns: Array, start: int, stop: int) -> Array:
    return columns[start:stop]
