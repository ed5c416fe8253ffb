"""Analog filters by type or from a Touchstone file, solved exactly from their poles."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from subnyq._numeric import ComplexArray, FloatArray, kernel
from subnyq.emulator.blocks.touchstone import Fit, fit_touchstone
from subnyq.emulator.parameters import Block, nonideality, parameter
from subnyq.emulator.signals.rngs import Rngs, spread
from subnyq.emulator.signals.waveform import as_rails, from_rails

_TAPS = 6  # a signal on the grid is the polynomial through this many of its last points
_MOST_TURN = 20.0  # radians of a mode in one step that the quadrature follows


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
    touchstone: str = parameter(
        "", "A two-port's Touchstone file, whose S21 stands in place of kind, order and corner.",
        instead_of=("kind", "order", "corner", "band"),
    )  # fmt: skip
    fit: tuple[float, ...] = parameter(
        (), "The poles and residues of that file. They are filled in when it is read."
    )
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

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        if self.touchstone and not self.fit:
            self.__dict__["fit"] = fit_touchstone(self.touchstone)

    def updated(self, values: Mapping[str, Any]) -> Self:
        if "touchstone" in values and not (values["touchstone"] and values.get("fit")):
            file = values["touchstone"]
            values = {**values, "fit": fit_touchstone(file) if file else ()}
        return super().updated(values)

    def check(self) -> None:
        if self.fit:
            Fit.from_numbers(self.fit)

    def modes(self) -> Modes:
        """The nominal filter in partial fractions."""
        if self.fit:
            fit = Fit.from_numbers(self.fit)
            poles, residues = np.divide([fit.poles, fit.residues], self.corner)
            return Modes(poles, residues, fit.direct)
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
        return Modes(
            np.reciprocal(poles),
            -residues / poles**2,
            direct - float(np.sum(residues / poles).real),
        )
    return Modes(poles, residues, direct)


class FilterBank:
    """A filter for each of `channels`, whose input comes `rate` times a second and starts at rest.

    With `held` each input value lasts until the next. Otherwise they are points of a smooth signal.
    """

    def __init__(
        self,
        settings: FilterSettings,
        rngs: Rngs,
        rate: float,
        channels: int,
        iq: bool,
        *,
        held: bool,
    ) -> None:
        poles, residues, self._direct = settings.modes()
        # Of a conjugate pair, one pole with twice the residue gives the same real part.
        is_real = np.abs(poles.imag) < 1e-9 * np.abs(poles)
        upper = is_real | (poles.imag > 0)
        poles, residues = poles[upper], (residues * np.where(is_real, 1, 2))[upper]
        radians = np.repeat(_corner_radians(settings, rngs, rate, channels), 1 + iq)[:, None]
        self._prepare(poles * radians, residues * radians, held=held)

    def _prepare(self, steps: ComplexArray, drives: ComplexArray, *, held: bool) -> None:
        """Take each rail's poles and residues, in radians a step."""
        self._steps, self._drives = steps, drives
        weights = np.expm1(self._steps)[..., None] / self._steps[..., None]
        self._taps = self._drives[..., None] * (weights if held else _smooth_taps(self._steps))
        self._states = np.zeros_like(self._steps)
        self._history = np.zeros((self._taps.shape[2] - 1, len(steps)))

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


class ShiftedBank(FilterBank):
    """Filters at the radio frequency `center`, as a smooth I/Q signal about it sees them."""

    def __init__(
        self, settings: FilterSettings, rngs: Rngs, rate: float, channels: int, center: float
    ) -> None:
        poles, residues, self._through = settings.modes()
        radians = np.repeat(_corner_radians(settings, rngs, rate, channels), 2)[:, None]
        steps, drives = poles * radians - 2j * np.pi * center / rate, residues * radians
        # The impulse response is complex, so each rail passes its real and its imaginary part.
        self._direct = 0.0
        self._prepare(np.tile(steps, (2, 1)), np.concatenate([drives, -1j * drives]), held=False)

    def filter(self, rails: FloatArray) -> tuple[FloatArray, FloatArray]:
        def joined(parts: FloatArray) -> FloatArray:
            real, imaginary = (from_rails(part, True) for part in np.hsplit(parts, 2))
            return as_rails(real + 1j * imaginary)

        output, slopes = super().filter(np.tile(rails, 2))
        return joined(output) + self._through * rails, joined(slopes)


def _corner_radians(settings: FilterSettings, rngs: Rngs, rate: float, channels: int) -> FloatArray:
    """Each channel's true corner, in radians a step."""
    errors = spread(rngs, "filter.corner_spread", settings.corner_spread, channels)
    corners = settings.corner * (1 + settings.corner_error) * np.maximum(1 + errors, 0.01)
    return 2 * np.pi * corners / rate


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
    taps = np.stack([(impulse * basis).sum(axis=-1) for basis in bases], axis=-1)
    if (ringing := np.abs(steps.imag) > _MOST_TURN).any():
        taps[ringing] = _taps_by_parts(steps[ringing])
    return taps


def _taps_by_parts(steps: ComplexArray) -> ComplexArray:
    """The same integrals in closed form, for modes that turn too fast for the nodes."""
    taps = np.zeros((len(steps), _TAPS), complex)
    for tap in range(_TAPS):
        basis = np.polynomial.Polynomial.fromroots(np.delete(np.arange(_TAPS), tap))
        basis /= basis(tap)
        for order in range(_TAPS):
            slope = basis.deriv(order)
            taps[:, tap] -= (np.exp(steps) * slope(1) - slope(0)) / (-steps) ** (order + 1)
    return taps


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
