"""What the hop estimators return."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from subnyq._numeric import ComplexArray, FloatArray, IntArray
from subnyq.estimators.hopping._dictionary import wrap
from subnyq.estimators.result import Result


@dataclass(frozen=True)
class Tone:
    """``amplitude * exp(j (carrier n + chirp n^2 / 2))`` for ``start <= n < stop``.

    Attributes:
        carrier: Radians per sample; for a chirp, its frequency traced back to n = 0.
        start: First sample, counted from the start of the record.
        stop: One past the last sample.
        amplitude: In the units of the data, with its phase at n = 0.
        chirp: Radians per sample squared; positive sweeps upwards.
    """

    carrier: float
    start: int
    stop: int
    amplitude: complex
    chirp: float = 0.0

    def frequency(self, n: ArrayLike) -> FloatArray:
        """Instantaneous frequency at samples `n`, from -pi to pi radians per sample."""
        return wrap(self.carrier + self.chirp * np.asarray(n, np.float64))

    def waveform(self, n: ArrayLike) -> ComplexArray:
        """The tone at samples `n`; 0 outside its dwell."""
        n = np.asarray(n, np.float64)
        value = self.amplitude * np.exp(1j * (self.carrier + self.chirp * n / 2) * n)
        return np.where((self.start <= n) & (n < self.stop), value, 0)


@dataclass(frozen=True, kw_only=True, eq=False)
class HopEstimate(Result):
    """Hops and tones of a record.

    Attributes:
        hops: First sample of each new dwell, ascending. An emitter that starts or stops is a hop.
        tones: In the order of their starts.
        statistic: For each sample, the method's evidence that a dwell starts there. It does not
            depend on the scale of the data.
    """

    hops: IntArray
    tones: tuple[Tone, ...]
    statistic: FloatArray


@dataclass(frozen=True, kw_only=True, eq=False)
class SlrEstimate(HopEstimate):
    """A `HopEstimate` with the solution of the sparse regression behind it.

    Attributes:
        x: Amplitude of each column at each sample, shape (samples, columns), the carrier running
            fastest. None if the record took more than one window.
        objective: The cost of `x`, or None without it.
        lambda1: The weight on |x|_1 that was used.
        lambda2: The weight on |D x|_1 that was used.
    """

    x: ComplexArray | None
    objective: float | None
    lambda1: float
    lambda2: float
