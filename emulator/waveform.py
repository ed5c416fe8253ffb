"""Continuous-time signals, held on a grid several times finer than the clock.

Time is counted in clock periods (chips). Grid point n lies at n / oversampling. Arrays have the
shape (time, channels), and are complex for I/Q signals.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from subnyq._numeric import Array, FloatArray, fast_kernel

__all__ = ["Source", "Tape", "as_rails", "from_rails", "repeating", "upsampled", "white_noise"]

Source = Callable[[int, int], Array]
"""Gives points ``start`` to ``stop`` of a signal, shape (time, channels). Both may be negative."""

_TAPS = 12  # points of the local polynomial: its error is under -115 dB at 4 points a chip
_HISTORY_CHIPS = 32  # before time 0 filters settle; later, timing errors reach back this far
_UPSAMPLER_TAPS = 48
_NOISE_BLOCK = 512


def as_rails(signal: Array) -> FloatArray:
    """A real view of `signal` in which each complex channel is two neighbouring columns, I, Q."""
    return np.ascontiguousarray(signal).view(np.float64)


def from_rails(rails: FloatArray, is_complex: bool) -> Array:
    """The inverse of `as_rails`."""
    return np.ascontiguousarray(rails).view(np.complex128) if is_complex else rails


def repeating(period: Array) -> Source:
    """The source that repeats `period`, of shape (time, channels), with its first row at 0."""
    return lambda start, stop: np.take(period, np.arange(start, stop) % len(period), axis=0)


def white_noise(rng: np.random.Generator, channels: int, is_complex: bool) -> Source:
    """Gaussian samples of power 1 that are the same however they are read."""
    key = int(rng.integers(2**63))
    shape = (_NOISE_BLOCK, channels * (1 + is_complex))

    def read(start: int, stop: int) -> Array:
        # The shift puts a short record and the history before it into one block.
        start, stop = start + _NOISE_BLOCK // 4, stop + _NOISE_BLOCK // 4
        first = start // _NOISE_BLOCK
        blocks = [
            np.random.default_rng((key, block % 2**63)).standard_normal(shape)
            for block in range(first, stop // _NOISE_BLOCK + 1)
        ]
        rails = np.concatenate(blocks)[start - first * _NOISE_BLOCK :][: stop - start]
        return from_rails(rails / math.sqrt(1 + is_complex), is_complex)

    return read


def upsampled(samples: Source, oversampling: int) -> Source:
    """The band-limited signal through `samples`, which come one a chip.

    It equals the samples at whole chips. Between them its error is under -90 dB up to 0.43 of the
    clock rate; content nearer to half the rate is shared with its alias.
    """
    phases = _upsampler_phases(oversampling)

    def read(start: int, stop: int) -> Array:
        first, last = start // oversampling, (stop - 1) // oversampling
        block = samples(first - _UPSAMPLER_TAPS // 2 + 1, last + _UPSAMPLER_TAPS // 2 + 1)
        fine = _upsample(np.ascontiguousarray(as_rails(block).T), phases)
        kept = fine[start - first * oversampling :][: stop - start]
        return from_rails(kept, np.iscomplexobj(block))

    return read


@cache
def _upsampler_phases(oversampling: int) -> FloatArray:
    half = _UPSAMPLER_TAPS // 2
    lag = np.arange(oversampling)[:, None] / oversampling - np.arange(1 - half, half + 1)
    taper = np.i0(10.0 * np.sqrt(1 - (lag / half) ** 2)) / np.i0(10.0)
    return np.asarray(np.sinc(lag) * taper)


@fast_kernel
def _upsample(rails: FloatArray, phases: FloatArray) -> FloatArray:
    factor, taps = phases.shape
    count = rails.shape[1] - taps + 1
    fine = np.empty((count * factor, rails.shape[0]))
    total = np.empty(count)
    for rail in range(rails.shape[0]):
        for n in range(count):
            fine[n * factor, rail] = rails[rail, n + taps // 2 - 1]
        for phase in range(1, factor):
            total[:] = 0.0
            for tap in range(taps):
                weight, shifted = phases[phase, tap], rails[rail, tap : tap + count]
                for n in range(count):
                    total[n] += weight * shifted[n]
            for n in range(count):
                fine[n * factor + phase, rail] = total[n]
    return fine


class Tape:
    """A source that is read once, in order, and evaluated at any instants near the present.

    Instants are given as `times` in chips after the whole chip `origin`, which keeps them exact
    in long records. They may step back by up to 24 chips from the earliest of the last call.
    """

    def __init__(self, source: Source, oversampling: int) -> None:
        self.oversampling = oversampling
        self._source = source
        self._start = -_HISTORY_CHIPS * oversampling
        opening = source(self._start, 0)
        self.channels: int = opening.shape[1]
        self.is_complex = np.iscomplexobj(opening)
        self._rails = as_rails(opening)

    @property
    def rails(self) -> int:
        """Real signals on the tape: two for each complex channel."""
        return self.channels * (1 + self.is_complex)

    def values(self, origin: int, times: FloatArray) -> FloatArray:
        """The signal at `times`, of shape (instants, lanes), as (instants, lanes, rails a lane).

        One lane sees every channel, and so does every lane if there is one channel. Otherwise
        lane i sees channel i.
        """
        return self._evaluate(*self._span(origin, times), _weights(0, ()))

    def slopes(self, origin: int, times: FloatArray) -> FloatArray:
        """The signal's change per chip at `times`; shapes as for `values`."""
        return self._evaluate(*self._span(origin, times), _weights(1, ()) * self.oversampling)

    def integrals(self, origin: int, times: FloatArray, ramp: float = 0.0) -> FloatArray:
        """The running integral, up to a constant for each call; shapes as for `values`.

        With `ramp`, it is averaged over that many chips around each instant.
        """
        rails, positions = self._span(origin, times)
        # The integral up to t is the mean over [t - 1, t] of the curve through the running sum.
        weights = _weights(0, (1.0, ramp * self.oversampling)) / self.oversampling
        return self._evaluate(_running_sum(rails), positions - 0.5, weights)

    def _span(self, origin: int, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The grid points around `times`, and `times` as positions among them."""
        positions = times * self.oversampling
        low, high = math.floor(positions.min()) - _TAPS, math.ceil(positions.max()) + _TAPS
        first, stop = origin * self.oversampling + low, origin * self.oversampling + high
        if first < self._start:
            raise ValueError("the tape cannot be read that far back")
        end = self._start + len(self._rails)
        if stop > end:
            dropped = min(first - _HISTORY_CHIPS * self.oversampling, end) - self._start
            dropped = max(dropped, 0)
            fresh = as_rails(self._source(end, stop))
            self._rails = np.concatenate([self._rails[dropped:], fresh])
            self._start += dropped
        return self._rails[first - self._start : stop - self._start], positions - low

    def _evaluate(
        self, rails: FloatArray, positions: FloatArray, weights: FloatArray
    ) -> FloatArray:
        split = positions.shape[1] > 1 and self.channels > 1
        width = self.rails // self.channels if split else self.rails
        positions = np.ascontiguousarray(positions)
        return _interpolate(rails, positions, weights, width, width if split else 0)


@cache
def _lagrange_polynomials() -> FloatArray:
    """Coefficient of u**power in each tap's Lagrange polynomial, u from the middle of the taps."""
    nodes = np.arange(_TAPS) - (_TAPS - 1) / 2
    columns = []
    for tap, node in enumerate(nodes):
        others = np.delete(nodes, tap)
        columns.append(np.poly(others)[::-1] / np.prod(node - others))
    return np.stack(columns, axis=1)


@lru_cache(maxsize=64)
def _weights(derivatives: int, averages: tuple[float, ...]) -> FloatArray:
    """Tap polynomials of the interpolant, differentiated or averaged over boxes of these widths."""
    derivative = np.diag(np.arange(1.0, _TAPS), 1)
    weights = _lagrange_polynomials()
    for _ in range(derivatives):
        weights = derivative @ weights
    for width in filter(None, averages):
        term = weights
        for order in range(2, _TAPS, 2):
            term = derivative @ derivative @ term * (width**2 / (4 * order * (order + 1)))
            weights = weights + term
    return weights


@fast_kernel
def _running_sum(rails: FloatArray) -> FloatArray:
    sums = np.empty_like(rails)
    for rail in range(rails.shape[1]):
        total = 0.0
        for n in range(len(rails)):
            total += rails[n, rail]
            sums[n, rail] = total
    return sums


@fast_kernel
def _interpolate(
    rails: FloatArray, positions: FloatArray, polynomials: FloatArray, width: int, stride: int
) -> FloatArray:
    result = np.empty((positions.shape[0], positions.shape[1], width))
    weights = np.zeros(_TAPS)
    last_offset = 1.0
    for n in range(positions.shape[0]):
        for lane in range(positions.shape[1]):
            whole = math.floor(positions[n, lane])
            offset = positions[n, lane] - whole - 0.5
            if offset != last_offset:
                last_offset = offset
                for tap in range(_TAPS):
                    weight = 0.0
                    for power in range(_TAPS):
                        weight = weight * offset + polynomials[_TAPS - 1 - power, tap]
                    weights[tap] = weight
            first = np.uint64(whole - _TAPS // 2 + 1)
            for rail in range(width):
                column = np.uint64(lane * stride + rail)
                total = 0.0
                for tap in range(_TAPS):
                    total += weights[tap] * rails[first + np.uint64(tap), column]
                result[n, lane, rail] = total
    return result
