"""Continuous-time signals, held on a grid several times finer than the clock.

Time is counted in clock periods (chips). Grid point n lies at n / oversampling. Arrays have the
shape (time, channels), and are complex for I/Q signals.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from subnyq._numeric import Array, FloatArray, fast_kernel, kernel
from subnyq.emulator.signals import charges as steady

__all__ = [
    "Interpolator",
    "Source",
    "as_rails",
    "from_rails",
    "repeating",
    "upsampled",
    "white_noise",
]

Source = Callable[[int, int], Array]
"""Gives points ``start`` to ``stop`` of a signal, shape (time, channels). Both may be negative."""

_TAPS = 12  # points of the local polynomial: its error is under -112 dB at 4 points a chip
_HISTORY_CHIPS = 32  # before time 0 filters settle; later, timing errors reach back this far
_UPSAMPLER_TAPS = 4 * _TAPS
_NOISE_BLOCK = 512
_SHORTEST_PERIOD = 256
_INSTANTS = 128  # interpolated together, so that their weights vectorise and stay in the cache


def as_rails(signal: Array) -> FloatArray:
    """A real view of `signal` in which each complex channel is two neighbouring columns, I, Q."""
    return np.ascontiguousarray(signal).view(np.float64)


def from_rails(rails: FloatArray, is_complex: bool) -> Array:
    """The inverse of `as_rails`."""
    return np.ascontiguousarray(rails).view(np.complex128) if is_complex else rails


def repeating(period: Array) -> Source:
    """The source that repeats `period`, of shape (time, channels), with its first row at 0."""

    period = np.concatenate([period] * -(-_SHORTEST_PERIOD // len(period)))

    def read(start: int, stop: int) -> Array:
        first = start % len(period)
        head = period[first : first + stop - start]
        whole, rest = divmod(stop - start - len(head), len(period))
        return np.concatenate([head, *[period] * whole, period[:rest]])

    return read


def white_noise(rng: np.random.Generator, channels: int, is_complex: bool) -> Source:
    """Gaussian samples of power 1 that are the same however they are read."""
    key = int(rng.integers(2**63))
    width = channels * (1 + is_complex)

    def read(start: int, stop: int) -> Array:
        # The shift puts a short record and the history before it into one block.
        start, stop = start + _NOISE_BLOCK // 4, stop + _NOISE_BLOCK // 4
        first = start // _NOISE_BLOCK
        blocks = [
            np.random.default_rng((key, block % 2**63)).standard_normal(
                (min(stop - block * _NOISE_BLOCK, _NOISE_BLOCK), width)
            )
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
    total = np.empty(_INSTANTS)
    for start in range(0, count, _INSTANTS):
        size = min(_INSTANTS, count - start)
        for rail in range(rails.shape[0]):
            for n in range(size):
                fine[np.uint64((start + n) * factor), rail] = rails[
                    rail, np.uint64(start + n + taps // 2 - 1)
                ]
            for phase in range(1, factor):
                total[:] = 0.0
                for group in range(0, taps, _TAPS):  # as many weights as the registers hold
                    first = np.uint64(start + group)
                    for n in range(size):
                        partial = total[n]
                        for tap in range(_TAPS):
                            sample = rails[rail, first + np.uint64(n) + np.uint64(tap)]
                            partial += phases[phase, np.uint64(group + tap)] * sample
                        total[n] = partial
                for n in range(size):
                    fine[np.uint64((start + n) * factor + phase), rail] = total[n]
    return fine


class Interpolator:
    """Gives a source's value, slope or integral at any instant, reading it once and in order.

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
        self._earlier = self._rails[:0]

    @property
    def rails(self) -> int:
        """How many real signals it holds: two for each complex channel."""
        return self.channels * (1 + self.is_complex)

    def values(self, origin: int, times: FloatArray) -> FloatArray:
        """The signal at `times`, of shape (instants, lanes), as (instants, lanes, rails a lane).

        One lane sees every channel, and so does every lane if there is one channel. Otherwise
        lane i sees channel i.
        """
        rails, positions = self._span(origin, times)
        if positions.shape[1] in (1, self.channels) and (positions == positions[:, :1] // 1).all():
            on_grid = rails[positions[:, 0].astype(np.int64)]  # as from an ideal clock
            return on_grid.reshape(*positions.shape, self.rails // positions.shape[1])
        return self._evaluate(rails, positions, _weights(0, ()))

    def points(self, origin: int, chips: int) -> FloatArray:
        """The grid's own points in `chips` from `origin` on, shape (time, rails). Do not write."""
        return self._points(origin * self.oversampling, (origin + chips) * self.oversampling)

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
        positions -= 0.5
        return self._evaluate(_running_sum(rails), positions, weights)

    def charges(self, origin: int, errors: FloatArray, ramp: float = 0.0) -> FloatArray:
        """The integral over each chip from `origin` on, shape (chips, lanes, rails a lane).

        `errors`, of shape (chips + 1, lanes), is how late each chip's start comes, in chips.
        """
        step, count = self.oversampling, len(errors) - 1
        # As in `integrals`, edge k lies at the position (k - 1/2 + error) step - 1/2.
        low, high = (float(error - 0.5) * step - 0.5 for error in (errors.min(), errors.max()))
        point = math.floor(low)
        if step != steady.STEP or max(high - point - 0.5, point + 0.5 - low) > steady.REACH:
            integrals = self.integrals(origin, errors + np.arange(-0.5, count)[:, None], ramp)
            return np.asarray(integrals[1:] - integrals[:-1])
        first = origin * step + point + 1 - steady.MIDDLE
        head, body = self._seamless(first, first + count * step + _TAPS)
        lanes = errors.shape[1]
        width = self.rails // self.channels if lanes > 1 else self.rails
        charges = np.empty((count, lanes, width))
        shift, filters = -step / 2 - 1 - point, _remainder_filters(ramp * step)
        if len(body) or count > steady.FEW_CHIPS or errors.any():
            steady.steady_charges(head, body, np.ascontiguousarray(errors), shift, filters, charges)
        else:
            taps = _ideal_taps(shift, ramp * step)
            charges[:] = steady.ideal_charges(head, taps).reshape(count, -1, width)
        return charges

    def _seamless(self, first: int, stop: int) -> tuple[FloatArray, FloatArray]:
        """The points as `steady_charges` takes them, without copying a long block."""
        end, overlap = self._start + len(self._rails), first + steady.HEAD_POINTS - _TAPS
        if not self._start <= first <= end <= overlap or stop < first + 2 * steady.HEAD_POINTS:
            return self._points(first, stop), self._rails[:0]
        fresh = as_rails(self._source(end, stop))
        head = np.concatenate([self._rails[first - self._start :], fresh[: overlap + _TAPS - end]])
        self._earlier, self._start, self._rails = self._rails, end, fresh
        return head, fresh[overlap - end :]

    def _span(self, origin: int, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The grid points around `times`, and `times` as positions among them."""
        positions = times * self.oversampling
        low, high = math.floor(positions.min()) - _TAPS, math.ceil(positions.max()) + _TAPS
        positions -= low
        start = origin * self.oversampling
        return self._points(start + low, start + high), positions

    def _points(self, first: int, stop: int) -> FloatArray:
        """The source may give more than it is asked for, which saves cutting its blocks."""
        if first < self._start and len(self._earlier):  # `_seamless` has left a seam
            self._start -= len(self._earlier)
            self._rails = np.concatenate([self._earlier, self._rails])
        self._earlier = self._rails[:0]
        if first < self._start:
            raise ValueError("the interpolator cannot be read that far back")
        end = self._start + len(self._rails)
        if stop > end:
            dropped = min(first - _HISTORY_CHIPS * self.oversampling, end) - self._start
            dropped = max(dropped, 0)
            fresh = as_rails(self._source(end, stop))
            self._rails = np.concatenate([self._rails[dropped:], fresh])
            self._start += dropped
        return self._rails[first - self._start : stop - self._start]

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


@lru_cache(maxsize=64)
def _remainder_filters(ramp: float) -> FloatArray:
    return steady.remainder_filters(_weights(0, (1.0, ramp)) / steady.STEP)


@lru_cache(maxsize=64)
def _ideal_taps(shift: float, ramp: float) -> FloatArray:
    return steady.ideal_taps(shift, _remainder_filters(ramp))


@kernel
def _running_sum(rails: FloatArray) -> FloatArray:
    """Two points a step, which halves the chain of additions that wait for each other."""
    sums = np.empty_like(rails)
    for rail in range(rails.shape[1]):
        total = 0.0
        for pair in range(len(rails) // 2):
            first, second = rails[2 * pair, rail], rails[2 * pair + 1, rail]
            sums[2 * pair, rail] = total + first
            total += first + second
            sums[2 * pair + 1, rail] = total
        if len(rails) % 2:
            sums[-1, rail] = total + rails[-1, rail]
    return sums


@fast_kernel
def _interpolate(
    rails: FloatArray, positions: FloatArray, polynomials: FloatArray, width: int, stride: int
) -> FloatArray:
    count, lanes = positions.shape
    # A tap's polynomial is that of the opposite tap at minus the offset; negated for a slope.
    mirror = np.sign(polynomials[0, _TAPS // 2] * polynomials[0, _TAPS // 2 - 1])
    result = np.empty((count, lanes, width))
    early, late = np.empty((_TAPS // 2, _INSTANTS)), np.empty((_TAPS // 2, _INSTANTS))
    offsets, firsts = np.empty(_INSTANTS), np.empty(_INSTANTS, np.uint64)
    for start in range(0, count, _INSTANTS):
        size = min(_INSTANTS, count - start)
        for lane in range(lanes):
            for n in range(size):
                position = positions[np.uint64(start + n), lane]
                whole = math.floor(position)
                offsets[n], firsts[n] = position - whole - 0.5, whole - _TAPS // 2 + 1
            for tap in range(_TAPS // 2):
                for n in range(size):
                    square, even, odd = offsets[n] * offsets[n], 0.0, 0.0
                    for pair in range(1, _TAPS // 2 + 1):
                        even = even * square + polynomials[_TAPS - 2 * pair, tap]
                        odd = odd * square + polynomials[_TAPS - 2 * pair + 1, tap]
                    odd *= offsets[n]
                    early[tap, n], late[tap, n] = even + odd, mirror * (even - odd)
            for rail in range(width):
                column = np.uint64(lane * stride + rail)
                for n in range(size):
                    total = 0.0
                    for tap in range(_TAPS // 2):
                        total += early[tap, n] * rails[firsts[n] + np.uint64(tap), column]
                        total += (
                            late[tap, n] * rails[firsts[n] + np.uint64(_TAPS - 1 - tap), column]
                        )
                    result[np.uint64(start + n), lane, rail] = total
    return result
