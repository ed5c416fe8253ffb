"""A tuner's plan: where it stands, and when."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from subnyq._checks import check_integer
from subnyq._numeric import Array, FloatArray, IntArray
from subnyq.errors import InputError

USABLE = 2 / 3
"""The share of the converter's rate that a step uses; the rest is the filter's transition."""

_BINS = 512
_SHORTEST_FFT = 32
FEWEST_SAMPLES = 8


def fft_size(decimation: int) -> int:
    """The transform that resolves the whole band into 512 bins, or more for a narrow tuner."""
    return max(_BINS // decimation, _SHORTEST_FFT)


def step_count(decimation: int, real: bool) -> int:
    """The steps that cover the band."""
    size = fft_size(decimation)
    return math.ceil(size * decimation // (1 + real) / math.ceil(USABLE * size))


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """A tuner that steps up through the band again and again, with an I/Q converter behind it.

    Attributes:
        samples: Nyquist samples in the record.
        decimation: Nyquist samples to one of the converter's; a power of two.
        blank: Converter samples at the start of a step in which tuner and filter settle.
        dwell: Converter samples that follow them and count.
        real: Whether the band is 0 to 1/2, and not -1/2 to 1/2.
        transfer: The gain from the antenna to the converter, over the offset from the tuner.

    Raises:
        InputError: A count is out of range.

    Example:
        >>> sweep = Sweep(samples=8192, decimation=4, blank=40, dwell=128)
        >>> len(sweep.centres), sweep.period
        (6, 4032)
    """

    samples: int
    decimation: int
    blank: int
    dwell: int
    real: bool = False
    transfer: Callable[[FloatArray], Array] = np.ones_like

    def __post_init__(self) -> None:
        if check_integer("decimation", self.decimation, 2, 1024) & (self.decimation - 1):
            raise InputError(f"decimation must be a power of two, not {self.decimation}")
        check_integer("samples", self.samples, 1)
        check_integer("blank", self.blank)
        check_integer("dwell", self.dwell, FEWEST_SAMPLES)

    @cached_property
    def frequencies(self) -> FloatArray:
        """The centres of the bins of the whole band."""
        bins = fft_size(self.decimation) * self.decimation
        return np.asarray((np.arange(bins // 2 * self.real, bins) + 0.5) / bins - 0.5)

    @cached_property
    def edges(self) -> IntArray:
        """The first bin of each step, and the number of bins."""
        steps = step_count(self.decimation, self.real)
        return np.asarray(np.arange(steps + 1) * len(self.frequencies) // steps, np.int64)

    @cached_property
    def centres(self) -> FloatArray:
        """Where the tuner stands in each step: between two bins."""
        middles = (self.edges[:-1] + self.edges[1:]) // 2
        return np.asarray((self.frequencies[middles - 1] + self.frequencies[middles]) / 2)

    @cached_property
    def offsets(self) -> FloatArray:
        """How far each bin lies from the tuner in its step."""
        return np.asarray(self.frequencies - np.repeat(self.centres, np.diff(self.edges)))

    @property
    def step(self) -> int:
        """Nyquist samples that a step lasts."""
        return (self.blank + self.dwell) * self.decimation

    @property
    def period(self) -> int:
        """Nyquist samples that a sweep lasts."""
        return self.step * len(self.centres)
