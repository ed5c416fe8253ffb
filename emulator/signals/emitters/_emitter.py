"""One emitter of one trial, and the signal of several. Times are in chips."""

import cmath
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from subnyq._numeric import Array, ComplexArray, FloatArray
from subnyq._scipy import special
from subnyq.emulator.signals.emitters._modulations import SKIRTS, Baseband
from subnyq.emulator.signals.emitters._resampling import blockwise, carrier, interpolated
from subnyq.emulator.signals.waveform import Source

_BLOCK_CHIPS = 4096
_LEAD_CHIPS = 512  # blocks start this early, so that a record and its history share one
_EDGE_SIGMAS = 6
_SPLATTER = 1.2  # times one over an edge's sigma: the width at which it is 70 dB down


@dataclass(frozen=True)
class Bursts:
    """`count` bursts of `length` that start `period` apart. Edges are Gaussian, of sigma `edge`."""

    first: float
    length: float
    period: float
    count: int
    edge: float

    def offsets(self, times: FloatArray) -> FloatArray:
        """How far each of `times` is past the middle of the nearest burst."""
        offsets = times - (self.first + self.length / 2)
        if self.count > 1:
            offsets -= self.period * np.clip(np.rint(offsets / self.period), 0, self.count - 1)
        return offsets

    def gate(self, times: FloatArray) -> FloatArray:
        """The amplitude at `times`: 1 within a burst, and a half at its ends."""
        inside = (self.length / 2 - np.abs(self.offsets(times))) / self.edge
        gate, near = (inside > 0).astype(float), np.abs(inside) < _EDGE_SIGMAS
        gate[near] = special.ndtr(inside[near])
        return gate


@dataclass(frozen=True, kw_only=True, eq=False)
class Emitter:
    """One transmitter of a trial, with its random frequency, phase and bursts fixed.

    Attributes:
        level: In dBm, while it is on.
        rms: The same in volts.
        frequency: Its centre in cycles a chip.
        bandwidth: In cycles a chip; 0 for a tone.
        phase: Of its carrier at time 0, in radians.
        origin: The time of sample 0 of `baseband`.
        bursts: None if it is always on.
    """

    name: str
    kind: str
    level: float
    rms: float
    frequency: float
    bandwidth: float
    phase: float
    baseband: Baseband
    origin: float
    bursts: Bursts | None

    @property
    def band(self) -> tuple[float, float]:
        """Its lower and upper edge in cycles a chip."""
        return self.frequency - self.bandwidth / 2, self.frequency + self.bandwidth / 2

    @property
    def reach(self) -> float:
        """The width with its skirts and the splatter of its bursts, in cycles a chip."""
        splatter = _SPLATTER / self.bursts.edge if self.bursts else 0.0
        return max(self.bandwidth * SKIRTS.get(self.kind, 1.0), self.bandwidth + splatter)

    def spans(self, samples: int) -> FloatArray:
        """Start and stop of each time that it is on in a record of `samples`, shape (n, 2)."""
        if self.bursts is None:
            return np.array([[0.0, samples]])
        starts = self.bursts.first + self.bursts.period * np.arange(self.bursts.count)
        spans = np.clip(np.stack([starts, starts + self.bursts.length], axis=1), 0, samples)
        return np.asarray(spans[spans[:, 1] > spans[:, 0]])

    def envelope(self, times: FloatArray) -> ComplexArray:
        """The complex envelope at ascending `times`, with power 1 while it is on."""
        gate = self.bursts.gate(times) if self.bursts else None
        if gate is not None and not gate.any():
            return np.zeros(len(times), complex)
        if self.kind == "radar" and self.bursts:  # each pulse sweeps the bandwidth
            sweep = self.bandwidth / self.bursts.length * self.bursts.offsets(times) ** 2
            envelope = np.exp(1j * np.pi * sweep)
        else:
            envelope = interpolated(self.baseband.read, (times - self.origin) * self.baseband.rate)
        return np.asarray(envelope if gate is None else envelope * gate)

    def points(self, start: int, stop: int, oversampling: int, delay: float = 0.0) -> ComplexArray:
        """Points of the I/Q signal in volts, shape (time,), if it comes `delay` chips late."""
        signal = self.envelope(np.arange(start, stop) / oversampling - delay)
        signal *= carrier(self.frequency / oversampling, start, stop - start)
        signal *= cmath.rect(self.rms, self.phase - 2 * math.pi * self.frequency * delay)
        return np.asarray(signal, np.complex128)


def on_air(
    emitters: Iterable[Emitter], oversampling: int = 1, *, real: bool = False, delay: float = 0.0
) -> Source:
    """The sum of `emitters` in volts. It is exact at every point, however it is read.

    Args:
        emitters: From `draw_emitters`. Without any the band is silent.
        oversampling: Points a chip.
        real: Give a real signal of the same power in place of I and Q.
        delay: Chips by which all of them come late.

    Returns:
        A function from (start, stop) to those points, shape (time, 1).

    Example:
        >>> on_air([])(0, 100).shape
        (100, 1)
    """
    chosen, lead = tuple(emitters), _LEAD_CHIPS * oversampling

    def make(start: int, stop: int) -> Array:
        total = np.zeros(stop - start, complex)
        for emitter in chosen:
            total += emitter.points(start - lead, stop - lead, oversampling, delay)
        return (math.sqrt(2) * total.real if real else total)[:, None]

    read = blockwise(make, _BLOCK_CHIPS * oversampling)
    return lambda start, stop: read(start + lead, stop + lead)
