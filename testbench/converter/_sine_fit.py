"""Least-squares fits of a tone and its harmonics. Frequencies are in cycles per sample.

A fit needs neither a window nor a tone on a bin, so its floor is that of double precision.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from subnyq._numeric import Array, ComplexArray, FloatArray

PADDING = 4
_BLOCK = 1 << 14
_MAX_STEPS = 30
_SETTLED_BINS = 1e-9  # an error this large leaves a residual 175 dB under the tone


@dataclass(frozen=True, eq=False)
class ToneFit:
    """The sum over `orders` k of ``amplitudes[k] * exp(2j pi k frequency t)``, or its real part.

    Time t is counted from the middle of the record.
    """

    frequency: float
    orders: tuple[float, ...]
    amplitudes: ComplexArray

    def phase(self, length: int) -> FloatArray:
        """The tone's phase at each sample, in radians: 0 at a crest."""
        time = np.arange(length) - (length - 1) / 2
        return np.asarray(2 * np.pi * self.frequency * time + np.angle(self.amplitudes[1]))

    def waveform(self, like: Array, orders: Sequence[float] | None = None) -> Array:
        """The sum of the given orders, or of all, with the length and type of `like`."""
        orders = self.orders if orders is None else orders
        amplitudes = self.amplitudes[[self.orders.index(order) for order in orders]]
        blocks = _phasors(len(like), self.frequency, orders)
        total = np.concatenate([phasors @ amplitudes for _, _, phasors in blocks])
        return total if np.iscomplexobj(like) else total.real


def fit_fixed(x: Array, frequency: float, orders: Sequence[float]) -> ToneFit:
    """Fit the amplitudes at a known frequency."""
    return _step(x, ToneFit(frequency, tuple(orders), np.zeros(len(orders), complex)))


def fit_tone(x: Array, frequency: float, orders: Sequence[float]) -> tuple[ToneFit, bool]:
    """Fit amplitudes and frequency by Gauss-Newton steps; also says whether they settled."""
    fit = fit_fixed(x, frequency, orders)
    for _ in range(_MAX_STEPS):
        previous, fit = fit, _step(x, fit)
        if abs(fit.frequency - previous.frequency) * len(x) < _SETTLED_BINS:
            return fit, True
    return fit_fixed(x, fit.frequency, orders), False


def padded_spectrum(x: Array) -> tuple[FloatArray, FloatArray]:
    """Ascending frequencies, `PADDING` to a bin, and the power that a tone at each would have."""
    size = PADDING * len(x)
    if np.iscomplexobj(x):
        power = np.abs(np.fft.fft(x, size) / len(x)) ** 2
        return np.fft.fftshift(np.fft.fftfreq(size)), np.fft.fftshift(power)
    power = 2 * np.abs(np.fft.rfft(x, size) / len(x)) ** 2
    power[-PADDING:] /= 2  # at half the rate a tone and its mirror image are one
    return np.fft.rfftfreq(size).astype(np.float64), power


def strongest(frequencies: FloatArray, power: FloatArray) -> float:
    """The frequency of the highest peak, between the points by a parabola through three."""
    k = int(power.argmax())
    if not 0 < k < len(power) - 1:
        return float(frequencies[k])
    left, middle, right = np.sqrt(power[k - 1 : k + 2])
    curvature = left - 2 * middle + right
    shift = (left - right) / (2 * curvature) if curvature else 0.0
    return float(frequencies[k] + shift * (frequencies[1] - frequencies[0]))


def alias(frequency: float, is_complex: bool) -> float:
    """Where a tone appears after sampling: -0.5 to 0.5, or 0 to 0.5 in real samples."""
    wrapped = frequency - round(frequency)
    return wrapped if is_complex else abs(wrapped)


def _phasors(
    length: int, frequency: float, orders: Sequence[float]
) -> Iterator[tuple[slice, Array, ComplexArray]]:
    """Block by block: its place, its times and a column for each order."""
    turn = 2j * np.pi * frequency * np.array(orders)
    within = np.exp(np.arange(min(length, _BLOCK))[:, None] * turn)
    for start in range(0, length, _BLOCK):
        time = np.arange(start, min(start + _BLOCK, length), dtype=float) - (length - 1) / 2
        yield slice(start, start + _BLOCK), time, within[: len(time)] * np.exp(time[0] * turn)


def _step(x: Array, fit: ToneFit) -> ToneFit:
    """One step for the amplitudes and, unless they are still zero, the frequency."""
    length, unknowns = len(x), 2 * len(fit.orders) + 1
    per_bin = 2j * np.pi * np.array(fit.orders) * fit.amplitudes / length
    gram, moment = np.zeros((unknowns, unknowns)), np.zeros(unknowns)
    for place, time, phasors in _phasors(length, fit.frequency, fit.orders):
        slope, model = time * (phasors @ per_bin), phasors @ fit.amplitudes
        regressors = np.column_stack([phasors.real, -phasors.imag, slope.real])
        gram += regressors.T @ regressors
        moment += regressors.T @ (x[place] - model).real
        if np.iscomplexobj(x):
            regressors = np.column_stack([phasors.imag, phasors.real, slope.imag])
            gram += regressors.T @ regressors
            moment += regressors.T @ (x[place] - model).imag
    change = np.linalg.lstsq(gram, moment, rcond=1e-12)[0]
    real, imaginary = change[:-1].reshape(2, -1)
    bins = float(np.clip(change[-1], -0.25, 0.25))
    return ToneFit(
        fit.frequency + bins / length, fit.orders, fit.amplitudes + real + 1j * imaginary
    )
