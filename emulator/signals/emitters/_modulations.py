"""Each kind of emitter at baseband with power 1, and how the keyed ones are demodulated."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from subnyq._numeric import Array, BoolArray, ComplexArray, FloatArray
from subnyq._scipy import special
from subnyq.emulator.signals.emitters._resampling import STEPS, blockwise, low_pass, shaped
from subnyq.emulator.signals.recording import Recording
from subnyq.emulator.signals.waveform import Source, upsampled
from subnyq.errors import InputError

MARGIN = 32 * STEPS
"""Baseband samples that a pulse or a channel filter reaches to either side."""

SKIRTS = {"gfsk": 3.0, "fm": 2.0, "chirp": 2.0, "radar": 2.0}
"""The width beyond which a kind's spectrum is negligible, over its bandwidth, if that is not 1."""

_LEVELS = {"bpsk": (2, 1), "qpsk": (2, 2), "qam16": (4, 4)}  # of I and of Q
_FFT, _PREFIX = 64, 16
_SUBCARRIERS = np.concatenate([np.arange(-26, 0), np.arange(1, 27)])
_GFSK_BT, _GFSK_INDEX = 0.5, 0.5
_FM_TONES = 16
_BLOCK = 256


@dataclass(frozen=True)
class Keying:
    """How an ideal demodulator reads a modulation's symbols and bits.

    Attributes:
        step: Baseband samples in a symbol. Symbol k is read at sample ``k step``.
        length: Baseband samples from there on that it lasts.
        points: From whole symbols with `MARGIN` samples around them to (symbols, points).
        bits: The decisions on those, at the scale of an emitter of power 1.
    """

    step: int
    length: int
    points: Callable[[ComplexArray], ComplexArray]
    bits: Callable[[ComplexArray], BoolArray]


@dataclass(frozen=True)
class Baseband:
    """A complex envelope: `read` gives its samples, shape (time,), of which a chip has `rate`."""

    read: Source
    rate: float
    keying: Keying | None = None


def linear(kind: str, key: int, bandwidth: float, rolloff: float) -> Baseband:
    """BPSK, QPSK or 16-QAM with root-raised-cosine pulses, which end at `bandwidth`."""
    pulse = _root_raised_cosine(rolloff)
    symbols = _drawn(key, lambda rng: _symbols(rng, kind, _BLOCK), _BLOCK)
    keying = Keying(STEPS, 0, partial(_filtered, pulse / STEPS), partial(_gray_bits, kind))
    return Baseband(shaped(symbols, pulse), STEPS * bandwidth / (1 + rolloff), keying)


def ofdm(key: int, bandwidth: float) -> Baseband:
    """QPSK on 52 of 64 subcarriers with a prefix of a quarter, filtered to `bandwidth`."""
    count, length = 4, _FFT + _PREFIX

    def draw(rng: np.random.Generator) -> Array:
        bins = np.zeros((count, _FFT), complex)
        bins[:, _SUBCARRIERS] = _symbols(rng, "qpsk", count * len(_SUBCARRIERS)).reshape(count, -1)
        symbols = np.fft.ifft(bins, norm="forward") / math.sqrt(len(_SUBCARRIERS))
        # Half of the prefix on each side is the same signal, read where filters disturb it least.
        return symbols[:, (np.arange(length) - _PREFIX // 2) % _FFT].ravel()

    def points(samples: ComplexArray) -> ComplexArray:
        bodies = _filtered(_channel(), samples).reshape(-1, length)[:, _PREFIX // 2 :][:, :_FFT]
        return np.fft.fft(bodies)[:, _SUBCARRIERS] * (math.sqrt(len(_SUBCARRIERS)) / _FFT)

    keying = Keying(length * STEPS, length * STEPS, points, partial(_gray_bits, "qpsk"))
    read = shaped(_drawn(key, draw, count * length), STEPS * _channel())
    return Baseband(read, STEPS * bandwidth, keying)


def gfsk(key: int, bandwidth: float) -> Baseband:
    """BT 0.5 and index 0.5, as in Bluetooth LE, at a bit rate of two thirds of `bandwidth`."""
    # Each block has as many ones as zeros, so its phase starts at 0 whatever came before.
    steps = np.resize([np.pi * _GFSK_INDEX, -np.pi * _GFSK_INDEX], 2 * _BLOCK)
    phases = shaped(_drawn(key, lambda rng: rng.permutation(steps).cumsum(), len(steps)), _glide())
    keying = Keying(
        STEPS,
        0,
        partial(_filtered, low_pass((1 + _GFSK_INDEX) / 2, 16, 10)),
        lambda points: (points[1:] * points[:-1].conj()).imag > 0,
    )
    rate = STEPS * bandwidth / (1 + _GFSK_INDEX)
    return Baseband(lambda start, stop: np.exp(1j * phases(start, stop)), rate, keying)


def fm(key: int, bandwidth: float) -> Baseband:
    """A noise-like message. Its top frequency and three rms deviations fill Carson's bandwidth."""
    rng, eighth = np.random.default_rng(key), 2 * np.pi / (8 * STEPS)
    tones, starts = eighth * rng.uniform(0.1, 1, _FM_TONES), rng.uniform(0, 2 * np.pi, _FM_TONES)
    indices = eighth * math.sqrt(2 / _FM_TONES) / tones

    def make(start: int, stop: int) -> Array:
        phases = np.sin(np.outer(np.arange(start, stop), tones) + starts) @ indices
        return np.asarray(np.exp(1j * phases))

    return Baseband(blockwise(make, _BLOCK * STEPS), STEPS * bandwidth)


def chirp(bandwidth: float, period: float) -> Baseband:
    """A sweep up through `bandwidth` and down again, every `period` chips."""

    def read(start: int, stop: int) -> Array:
        half, share = np.divmod(np.arange(start, stop) * 2 / (STEPS * bandwidth * period), 1)
        cycles = (1 - 2 * (half % 2)) * share * (share - 1) * bandwidth * period / 4
        return np.asarray(np.exp(2j * np.pi * cycles))

    return Baseband(read, STEPS * bandwidth)


def noise(key: int, bandwidth: float) -> Baseband:
    """Gaussian noise that is flat over 84% of `bandwidth` and ends at its edges."""
    white = _drawn(key, lambda rng: rng.standard_normal(2 * _BLOCK).view(complex), _BLOCK)
    pulse = _channel() * math.sqrt(STEPS / 2 / np.sum(_channel() ** 2))
    return Baseband(shaped(white, pulse), STEPS * bandwidth)


def tone(bandwidth: float) -> Baseband:
    """A bare carrier."""
    return Baseband(lambda start, stop: np.ones(stop - start, complex), STEPS * bandwidth)


def played(recording: Recording, rate: float) -> Baseband:
    """`recording` at `rate` of its samples a chip, scaled to a mean power of 1."""
    recording.require(channels=1)
    energy = sum(float(np.vdot(block, block).real) for block in recording.blocks())
    if not math.isfinite(energy):
        raise InputError(f"{recording.name} must have a finite power, not {energy}")
    gain, fine = math.sqrt(recording.samples / energy), upsampled(recording.read, STEPS)
    read = blockwise(lambda start, stop: gain * fine(start, stop)[:, 0], _BLOCK * STEPS)
    return Baseband(read, STEPS * rate)


def _drawn(key: int, draw: Callable[[np.random.Generator], Array], size: int) -> Source:
    return blockwise(lambda start, _: draw(np.random.default_rng((key, start % 2**63))), size)


def _unit(kind: str) -> float:
    """Half of the distance between neighbouring points, at power 1."""
    return math.sqrt(3 / sum(count**2 - 1 for count in _LEVELS[kind]))


def _symbols(rng: np.random.Generator, kind: str, size: int) -> ComplexArray:
    real, imag = (2 * rng.integers(count, size=size) - (count - 1) for count in _LEVELS[kind])
    return np.asarray(_unit(kind) * (real + 1j * imag), np.complex128)


def _gray_bits(kind: str, points: ComplexArray) -> BoolArray:
    rails = np.stack([points.real] if kind == "bpsk" else [points.real, points.imag])
    return np.stack([rails > 0, np.abs(rails) > 2 * _unit(kind)]) if kind == "qam16" else rails > 0


def _filtered(taps: FloatArray, samples: ComplexArray) -> ComplexArray:
    """Every `STEPS`-th output of a symmetric filter, between the margins of `samples`."""
    unused = MARGIN - len(taps) // 2
    windows = np.lib.stride_tricks.sliding_window_view(samples[unused:], len(taps))
    rows = windows[: len(samples) - 2 * MARGIN : STEPS]
    return np.asarray(np.ascontiguousarray(rows) @ taps).reshape(-1, 1)


@cache
def _channel() -> FloatArray:
    return low_pass(0.46, MARGIN // STEPS, 8)


@cache
def _root_raised_cosine(rolloff: float) -> FloatArray:
    """Its tails fade out, since a cut would put skirts on the spectrum 60 dB down."""
    t = np.arange(-MARGIN, MARGIN + 1) / STEPS
    turn, side = np.pi * t, rolloff * t
    pulse = (1 - rolloff) * np.sinc((1 - rolloff) * t) + rolloff * (
        np.sinc(side + 0.25) * np.cos(turn + np.pi / 4)
        + np.sinc(side - 0.25) * np.cos(turn - np.pi / 4)
    )
    pulse *= np.cos(np.pi * np.maximum(np.abs(t) / t[-1] - 0.5, 0)) ** 2
    return np.asarray(pulse * math.sqrt(STEPS / np.sum(pulse**2)))


@cache
def _glide() -> FloatArray:
    """How the phase passes from one bit's end to the next: a straight line, Gaussian filtered."""
    sigma = math.sqrt(math.log(2)) / (2 * np.pi * _GFSK_BT)
    u = (np.arange(-4 * STEPS, 4 * STEPS + 1) / STEPS + np.array([[1], [0], [-1]])) / sigma
    ramps = sigma * (u * special.ndtr(u) + np.exp(-(u**2) / 2) / math.sqrt(2 * np.pi))
    return np.asarray(ramps[0] - 2 * ramps[1] + ramps[2])
