"""A recording as the emulator sees it, whatever file it came from."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from subnyq._checks import check_array
from subnyq._numeric import Array

__all__ = ["Recording"]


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

    def read(self, start: int = 0, stop: int | None = None) -> Array:
        """Samples `start` to `stop`, shape (time, channels), full scale 1, 0 outside the record."""
        stop = self.samples if stop is None else stop
        block = np.zeros((stop - start, self.channels), complex if self.is_complex else float)
        first, last = max(start, 0), min(stop, self.samples)
        if first < last:
            block[first - start : last - start] = self.reader(first, last)
        return block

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
            reader=lambda start, stop: columns[start:stop],
        )
