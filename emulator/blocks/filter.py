"""Analog filters by type, order and corner, solved exactly from their poles."""

import math
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from subnyq._numeric import ComplexArray, FloatArray, kernel
from subnyq.emulator.parameters import Block, nonideality, parameter
from subnyq.emulator.signals.streams import Streams, spread

__all__ = ["FilterSettings"]

_TAPS = 6  # a signal on the grid is the polynomial through this many of its last points


class Modes(NamedTuple):
    """The response ``direct + sum(residues / (s - poles))``, with s in units of the corner."""

    poles: ComplexArray
    residues: ComplexArray
    direct: float


class FilterSettings(Block):
    """A filter with real coefficients. I and Q each pass through one."""

    kind: Literal["butterworth", "chebyshev", "bessel", "elliptic"] = parameter(
        "butterworth", "Type of the response."
    )
    order: int = parameter(5, "Number of poles.", low=1, high=12)
    corner: float = parameter(
        100e6,
        "Where the gain is 3 dB down; for chebyshev and elliptic, where the ripple ends.",
        unit="Hz", low=1e-6, high=1e13,
    )  # fmt: skip
    band: Literal["lowpass", "highpass"] = parameter("lowpass", "The side that passes.")
    ripple: float = parameter(
        0.5, "Pass-band ripple of chebyshev and elliptic.", unit="dB", low=1e-3, high=6
    )
    rejection: float = parameter(60.0, "Stop-band loss of elliptic.", unit="dB", low=10, high=160)
    corner_error: float = nonideality(
        "Relative error of the corner, common to all branches; positive is high.",
        off=0, typical=0.005, severe=0.05, low=-0.5, high=0.5,
        model="Every pole and zero moves by this share.",
    )  # fmt: skip
    corner_spread: float = nonideality(
        "Relative error of the corner, rms over branches.",
        off=0, typical=0.005, severe=0.05, high=0.2,
        model="Each branch draws one Gaussian error for all its poles and zeros; I and Q share it.",
    )  # fmt: skip

    def modes(self) -> Modes:
        """The nominal filter in partial fractions."""
        return _modes(self.kind, self.order, self.band, self.ripple, self.rejection)

    def response(
        self, frequencies: ArrayLike, *, held_at: float | None = None, corner: float | None = None
    ) -> ComplexArray:
        """The complex gain of the nominal filter, as a back end needs it.

        Args:
            frequencies: In Hz, of either sign, in any shape.
            held_at: For a filter behind a mixer or a DAC, the chip rate in Hz. The response is
                then from the values that are held during each chip to the voltage at the end of
                the same chip, aliases included.
            corner: In Hz, in place of the nominal one, such as a calibrated corner.

        Returns:
            The gain at each frequency.

        Example:
            >>> round(abs(FilterSettings(corner="10 MHz").response(10e6)) ** 2, 6)
            0.5
        """
        (poles, residues, direct), corner = self.modes(), corner or self.corner
        f = np.asarray(frequencies, float)[..., None]
        if held_at is None:
            terms = residues / (1j * f / corner - poles)
        else:
            step = poles * 2 * np.pi * corner / held_at
            terms = residues / poles * np.expm1(step) / -np.expm1(step - 2j * np.pi * f / held_at)
        gains: ComplexArray = direct + terms.sum(axis=-1)
        return gains if gains.ndim else complex(gains)  # type: ignore[return-value]


@lru_cache(maxsize=32)
def _modes(kind: str, order: int, band: str, ripple: float, rejection: float) -> Modes:
    if kind == "butterworth":  # the usual choice, which should not wait for SciPy to load
        zeros, gain = np.zeros(0, complex), 1.0
        poles = np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))
    else:
        from scipy import signal

        if kind == "bessel":
            zeros, poles, gain = signal.besselap(order, norm="mag")
        elif kind == "chebyshev":
            zeros, poles, gain = signal.cheb1ap(order, ripple)
        else:
            zeros, poles, gain = signal.ellipap(order, ripple, rejection)
    zeros, poles = np.atleast_1d(zeros).astype(complex), np.atleast_1d(poles).astype(complex)
    spacings = np.prod(poles[:, None] - poles + np.eye(order), axis=1)
    residues = gain * np.prod(poles[:, None] - zeros, axis=1) / spacings
    direct = float(gain) if len(zeros) == order else 0.0
    if band == "highpass":  # s becomes 1 / s
        return Modes(1 / poles, -residues / poles**2, direct - float(np.sum(residues / poles).real))
    return Modes(poles, residues, direct)


class FilterBank:
    """A filter for each of `channels`, whose input comes `rate` times a second and starts at rest.

    With `held` each input value lasts until the next. Otherwise they are points of a smooth signal.
    """

    def __init__(
        self,
        settings: FilterSettings,
        streams: Streams,
        rate: float,
        channels: int,
        iq: bool,
        *,
        held: bool,
    ) -> None:
        poles, residues, self._direct = settings.modes()
        # Of a conjugate pair, one pole with twice the residue gives the same real part.
        is_real = np.abs(poles.imag) < 1e-9
        upper = is_real | (poles.imag > 0)
        poles, residues = poles[upper], (residues * np.where(is_real, 1, 2))[upper]
        errors = spread(streams, "filter.corner_spread", settings.corner_spread, channels)
        corners = settings.corner * (1 + settings.corner_error) * np.maximum(1 + errors, 0.01)
        radians = np.repeat(2 * np.pi * corners / rate, 1 + iq)[:, None]
        self._steps, self._drives = poles * radians, residues * radians
        weights = np.expm1(self._steps)[..., None] / self._steps[..., None]
        self._taps = self._drives[..., None] * (weights if held else _smooth_taps(self._steps))
        self._states = np.zeros_like(self._steps)
        self._history = np.zeros((self._taps.shape[2] - 1, len(radians)))

    def continue_from(self, other: "FilterBank") -> None:
        """Take over the voltages inside `other`, a filter of the same order."""
        self._states, self._history = other._states, other._history

    def filter(self, rails: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The output for the next `rails`, shape (time, rails), and its change per step."""
        padded = np.concatenate([self._history, rails]) if len(self._history) else rails
        self._history = padded[len(rails) :]
        output, slopes = np.empty((2, *rails.shape))
        _run_modes(
            np.ascontiguousarray(padded), self._taps, self._steps, self._drives.real.sum(axis=1),
            self._direct, self._states, output, slopes,
        )  # fmt: skip
        return output, slopes


def _smooth_taps(steps: ComplexArray) -> ComplexArray:
    """Integrals of exp(step u) times each tap's polynomial, for u from 0 to 1 step ago."""
    nodes, weights = np.polynomial.legendre.leggauss(64)
    # A fast mode has died before the step is over, so the nodes cover only the time that counts.
    spans = np.minimum(1, 36 / -steps.real)[..., None]
    ago = (nodes + 1) / 2 * spans
    impulse = np.exp(steps[..., None] * ago) * weights * spans / 2
    bases = [
        math.prod((ago - other) / (tap - other) for other in range(_TAPS) if other != tap)
        for tap in range(_TAPS)
    ]
    return np.stack([(impulse * basis).sum(axis=-1) for basis in bases], axis=-1)


@kernel
def _run_modes(
    padded: FloatArray,
    taps: ComplexArray,
    steps: ComplexArray,
    drive: FloatArray,
    direct: float,
    states: ComplexArray,
    output: FloatArray,
    slopes: FloatArray,
) -> None:
    """`padded` starts with the earlier inputs that the taps reach back to."""
    rails, modes, length = taps.shape
    decays = np.exp(steps)
    for n in range(len(output)):
        for rail in range(rails):
            newest = padded[n + length - 1, rail]
            total, slope = direct * newest, drive[rail] * newest
            for mode in range(modes):
                state = decays[rail, mode] * states[rail, mode]
                for tap in range(length):
                    state += taps[rail, mode, tap] * padded[n + length - 1 - tap, rail]
                states[rail, mode] = state
                total += state.real
                slope += (steps[rail, mode] * state).real
            output[n, rail], slopes[n, rail] = total, slope
