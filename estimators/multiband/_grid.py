"""The frequency cells of a frame, and the transforms between cells and time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from subnyq._numeric import Array, ComplexArray, FloatArray, IntArray

_MOST_GROUPS = 128


@dataclass(frozen=True)
class Grid:
    """Twice as many cells as the frame has samples, placed evenly about 0 Hz.

    Twice as many let a frame hold tones that are not periodic in it. The even placing gives every
    cell a mirror image, which a real input needs.
    """

    frame: int

    @property
    def cells(self) -> int:
        return 2 * self.frame

    @cached_property
    def frequencies(self) -> FloatArray:
        """Cycles a sample, rising."""
        return (np.arange(self.cells) + 0.5) / self.cells - 0.5

    @cached_property
    def group_starts(self) -> IntArray:
        """The first cell of each group of neighbours that share one power."""
        groups = max(2, min(_MOST_GROUPS, self.cells // 8 * 2))
        lower = np.arange(groups // 2) * self.cells // groups
        return np.concatenate([lower, [self.frame], self.cells - lower[:0:-1]]).astype(np.int64)

    @cached_property
    def group_sizes(self) -> IntArray:
        return np.diff(self.group_starts, append=self.cells)

    def group_sums(self, values: FloatArray) -> FloatArray:
        return np.add.reduceat(values, self.group_starts, axis=-1)

    def spread(self, groups: Array) -> Array:
        """Each group's value in each of its cells."""
        return np.repeat(groups, self.group_sizes)

    @cached_property
    def _lowest_tone(self) -> ComplexArray:
        return np.asarray(np.exp(2j * np.pi * self.frequencies[0] * np.arange(self.frame)))

    def synthesise(self, amplitudes: Array) -> ComplexArray:
        """The frame's samples from the cells' amplitudes; or its lags from their powers."""
        samples = np.fft.ifft(amplitudes, norm="forward")[..., : self.frame]
        return np.asarray(samples * self._lowest_tone)

    def analyse(self, samples: Array) -> ComplexArray:
        """The adjoint of `synthesise`."""
        return np.fft.fft(samples * self._lowest_tone.conj(), self.cells)

    def lag_spectrum(self, lags: ComplexArray) -> FloatArray:
        """The transform of a Hermitian sequence, given from lag 0 on."""
        return np.asarray(2 * self.analyse(lags).real - lags[0].real)
