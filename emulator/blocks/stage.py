"""One amplifier stage: a datasheet's figures, and the distortion that has those figures."""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from subnyq._numeric import Array, FloatArray
from subnyq.emulator.parameters import Block, nonideality, parameter

LINEAR_DBV = 200.0
"""An intercept or compression point at which there is no distortion."""

_ONE_DB = 10**-0.05
_MOST_CUBIC_LOSS = 10 ** (-0.98 / 20)  # at P1dB, so that the limiter has something left to do
_LARGEST_TURN = math.pi / 2
# The slope at the newest of seven points: within 0.1% up to 1/16 of a cycle a point.
_BACKWARD_SLOPE = (49 / 20, -6, 15 / 2, -20 / 3, 15 / 4, -6 / 5, 1 / 6)


def _level(help: str, *instead_of: str) -> float | None:
    field: float | None = parameter(
        None, help, unit="dBm", low=-150, high=150, known=False, opt_in=True, instead_of=instead_of
    )
    return field


class StageSettings(Block):
    """One amplifier, as its datasheet gives it. Levels are those of each of two tones."""

    name: str = parameter(
        "",
        "Its name in the line-up. Further stages are amplifier.stage2.gain and so on.",
        known=False,
        opt_in=True,
    )
    gain: float = parameter(
        0.0, "Gain for small signals.", unit="dB", low=-100, high=160, opt_in=True
    )
    noise_figure: float = nonideality(
        "Noise figure, for a source at 290 K.",
        unit="dB", off=0, typical=3, severe=15, high=150, opt_in=True, instead_of=("noise",),
        model="Adds white noise of (F - 1) k T0 a hertz at the input, independent in each channel. "
        "The source's own k T0 is part of the scene.",
    )  # fmt: skip
    iip2: float | None = _level("Second-order intercept at the input.", "ip2")
    oip2: float | None = _level("Second-order intercept at the output.", "ip2", "iip2")
    iip3: float | None = _level("Third-order intercept at the input.", "ip3")
    oip3: float | None = _level("Third-order intercept at the output.", "ip3", "iip3")
    ip1db: float | None = _level(
        "P1dB at the input: the tone whose gain is 1 dB down, the loss by IP3 included.",
        "compression",
    )
    op1db: float | None = _level("P1dB at the output: ip1db + gain - 1.", "compression", "ip1db")
    am_pm: float = nonideality(
        "AM-to-PM conversion at P1dB or, if there is none, at an output of 1 V rms.",
        unit="deg/dB", off=0, typical=0.3, severe=3, low=-10, high=10, opt_in=True,
        given={"amplifier.ip1db": -20.0},
        model="The phase leads in proportion to the input power, by 4.34 am_pm degrees at that "
        "level, and by at most 90. A real signal has no envelope: it gains a term in x^2 dx/dt, as "
        "from a nonlinear capacitance, whose turn is small and is as stated at am_pm_frequency.",
    )  # fmt: skip
    power: float | None = parameter(
        None, "Supply power of one amplifier; if none, it follows from linearity_fom.",
        unit="W", low=0, high=1e6, known=False, opt_in=True,
    )  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class Stage:
    """A stage in one set of units. Levels are rms, in dBV at its input, or `LINEAR_DBV`.

    Attributes:
        path: What its parameters' paths start with.
        gain: In dB.
        noise: Rms volts in the Nyquist band, given in place of `noise_figure`.
        compression: P1dB of the limiter alone.
        p1db: P1dB of the whole stage, given in place of `compression`.
    """

    path: str
    name: str
    gain: float
    noise: float
    noise_figure: float
    ip2: float
    ip3: float
    compression: float
    p1db: float
    am_pm: float
    power: float | None


class Distorter:
    """The distortion of `stage`, without its gain, for one piece of a signal after another.

    `cycles` is the frequency, for each grid point, at which a real signal has the stated AM-to-PM.
    """

    def __init__(self, stage: Stage, cycles: float) -> None:
        self._stage, self._cycles = stage, cycles
        self._history: FloatArray | None = None

    def __call__(self, x: Array) -> Array:
        stage = self._stage
        y = _bent(stage, x)
        if not stage.am_pm:
            return y
        per_power = math.radians(stage.am_pm) * 10 / math.log(10) / _am_pm_level(stage) ** 2
        if np.iscomplexobj(x):
            turn = np.clip(per_power * np.abs(x) ** 2, -_LARGEST_TURN, _LARGEST_TURN)
            return np.asarray(y * np.exp(1j * turn))
        lead = np.clip(2 * per_power * x**2, -2 * _LARGEST_TURN, 2 * _LARGEST_TURN)
        scale = _capacitance_scale(stage) / (math.tau * self._cycles)
        return np.asarray(y + scale * lead * _loss(x, y) * self._slope(x))

    def _slope(self, x: FloatArray) -> Array:
        taps = len(_BACKWARD_SLOPE) - 1
        before = np.repeat(x[:1], taps, axis=0) if self._history is None else self._history
        padded = np.concatenate([before, x])
        self._history = padded[-taps:]
        terms = (w * padded[taps - k : len(padded) - k] for k, w in enumerate(_BACKWARD_SLOPE))
        return np.asarray(sum(terms))


def _bent(stage: Stage, x: Array) -> Array:
    is_complex, y = np.iscomplexobj(x), x
    softness, limit = _curve(stage.ip3, stage.compression, stage.p1db, is_complex)
    if stage.ip3 < LINEAR_DBV:
        y = _cubic(x, _cubic_coefficient(stage.ip3, is_complex), softness)
    if stage.ip2 < LINEAR_DBV:
        square = (1 + 1j if is_complex else 1) / math.sqrt(2) * 10 ** (-stage.ip2 / 20)
        y = y + square * np.abs(x) ** 2
    return _limited(y, limit) if math.isfinite(limit) else y


def _am_pm_level(stage: Stage) -> float:
    """The rms input at which `stage` has its stated AM-to-PM."""
    p1db = min(stage.p1db, stage.compression)
    return math.pow(10, (p1db if p1db < LINEAR_DBV else -stage.gain) / 20)


def _loss(x: Array, y: Array) -> Array:
    """The compression at each point. A term that shares it stays bounded as the output does."""
    return np.asarray(np.abs(y) / np.maximum(np.abs(x), np.abs(y) + 1e-300))


@lru_cache(maxsize=64)
def _capacitance_scale(stage: Stage) -> float:
    """What gives a real tone the stated slope of its phase although the stage compresses."""
    sine = _unit_tone(is_complex=False)
    cosine, level, step = np.roll(sine, -len(sine) // 4), _am_pm_level(stage), 1.01

    def turn(share: float) -> float:
        x = share * level * sine
        y = _bent(stage, x)
        return share**2 * float(np.mean(2 * sine**2 * cosine**2 * _loss(x, y))) / _tone_gain(x, y)

    return 4 * math.log(step) / (turn(step) - turn(1 / step))


def _cubic_coefficient(ip3: float, is_complex: bool) -> float:
    return float((1 if is_complex else 2 / 3) * 10 ** (-ip3 / 10))


def _cubic(x: Array, cubic: float, softness: float) -> Array:
    """x (1 - q / (1 + softness q)) with q = cubic |x|^2, held where it would turn back."""
    power = np.abs(x) ** 2
    if not softness:
        turning = 1 / (3 * cubic)
        held = np.sqrt(turning / np.maximum(power, turning))
        return np.asarray(x * (held * (1 - cubic * np.minimum(power, turning))))
    if softness < 9 / 8:
        turning = 2 / (3 - 2 * softness + math.sqrt(9 - 8 * softness)) / cubic
        x, power = x * np.sqrt(turning / np.maximum(power, turning)), np.minimum(power, turning)
    return np.asarray(x * (1 - cubic * power / (1 + softness * cubic * power)))


def _limited(x: Array, limit: float) -> Array:
    return np.asarray(x / (1 + np.abs(x / limit) ** 4) ** 0.25)


@lru_cache(maxsize=256)
def _curve(ip3: float, compression: float, p1db: float, is_complex: bool) -> tuple[float, float]:
    """The cubic's softness and the limiter's level in volts.

    A cubic alone is 1 dB down 9.64 dB under its intercept. The limiter brings P1dB lower; for a
    higher one the cubic is softened, which leaves small signals and so the intercept as they are.
    """
    if p1db >= LINEAR_DBV:
        unlimited = compression >= LINEAR_DBV
        return 0.0, math.inf if unlimited else 10 ** (compression / 20) / _one_db_drive(is_complex)
    from scipy.optimize import brentq

    rms, softness = 10 ** (p1db / 20), 0.0
    x, cubic = rms * _unit_tone(is_complex), _cubic_coefficient(ip3, is_complex)

    def cubic_excess(softness: float) -> float:
        return _tone_gain(x, _cubic(x, cubic, softness)) - _MOST_CUBIC_LOSS

    if cubic_excess(0) < 0:
        softness = float(brentq(cubic_excess, 0, 20))
    y = _cubic(x, cubic, softness)
    limit = brentq(lambda limit: _tone_gain(x, _limited(y, limit * rms)) - _ONE_DB, 0.1, 100)
    return softness, float(limit) * rms


def _unit_tone(is_complex: bool) -> FloatArray:
    """A cycle of a tone of 1 V rms; of an I/Q tone, the envelope."""
    return np.ones(1) if is_complex else math.sqrt(2) * np.sin(np.arange(256) * np.pi / 128)


def _tone_gain(x: FloatArray, y: FloatArray) -> float:
    return float(np.sum(x * y) / np.sum(x * x))


@cache
def _one_db_drive(is_complex: bool) -> float:
    """The rms of a tone that loses 1 dB in a limiter at 1."""
    from scipy.optimize import brentq

    envelope = _unit_tone(is_complex)

    def excess_gain(rms: float) -> float:
        return float(np.mean(envelope**2 / (1 + (rms * envelope) ** 4) ** 0.25)) - _ONE_DB

    return float(brentq(excess_gain, 0.1, 10))
