"""Receivers whose branches are known in closed form, and their calibration by known tones.

A branch is fitted as ``volts = gain @ rails(tones through its response) + offsets``. For I and Q
the gain is 2 x 2, so it takes in their imbalance. The response is the nominal one, with any errors
that the kind names, times a smooth factor that stands for skew, bandwidth and droop.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from subnyq._numeric import Array, BoolArray, ComplexArray, FloatArray, IntArray
from subnyq.emulator.core.bitstream import Bytes
from subnyq.emulator.core.capture import MAIN, Capture
from subnyq.emulator.signals.waveform import as_rails, from_rails
from subnyq.emulator.sim.bench import Bench
from subnyq.errors import CheckError
from subnyq.estimators.multiband import Response
from subnyq.scenarios.framework.calibration import TONES, locked_to_clock
from subnyq.scenarios.monitor.agc import loop_gains
from subnyq.scenarios.monitor.kinds.base import Kind, Measurements, Recorder, received
from subnyq.scenarios.monitor.settings import MonitorSettings

_TONE_COUNT = 16
_SMOOTH_TERMS = 5
_FEWEST_CONVERSIONS = 16
_WORST_FIT = 0.25  # a branch is dead if more than this share of its tones is unexplained
_RIDGE = 1e-4  # settles errors that the tones cannot tell apart
_WINDOW_CHIPS = 32  # of calibration.windows, for a receiver without a period


@dataclass(frozen=True, eq=False)
class _Fit:
    """One branch. `offsets` has a row for each phase, and `gain` acts on rows of rails."""

    errors: FloatArray
    gain: FloatArray
    offsets: FloatArray
    working: bool


class BranchedKind(Kind):
    """A kind whose conversion n of a tone is ``gains[n % phases] exp(2 pi j f instants[n])``.

    Attributes:
        own_errors: How many errors `gains` takes, which calibration then fits.
    """

    own_errors = 0

    @abstractmethod
    def instants(self, nominal: MonitorSettings, count: int) -> IntArray:
        """The sample to which each of a branch's first `count` conversions refers."""

    @abstractmethod
    def response(self, nominal: MonitorSettings, count: int, gains: "Gains") -> Response:
        """The response of `count` conversions of each branch."""

    def gains(
        self, nominal: MonitorSettings, branch: int, frequencies: FloatArray, errors: FloatArray
    ) -> ComplexArray:
        """One branch's gains, shape (phases, frequencies). All `errors` are 0 nominally."""
        return np.ones((1, len(frequencies)), complex)

    def period(self, nominal: MonitorSettings) -> int:
        """Chips in one of ``calibration.windows``."""
        return _WINDOW_CHIPS

    def packets(self, nominal: MonitorSettings, samples: int) -> range:
        """The packets that make a record of `samples`."""
        core = self.core_design(nominal)
        return range(-(-samples // round(core.window * core.windows_per_packet)))

    def chips(self, nominal: MonitorSettings) -> int:
        return self.chips_until(nominal, self.packets(nominal, nominal.signal.samples).stop)

    def chips_until(self, nominal: MonitorSettings, packets: int) -> int:
        """Chips that fill the first `packets`."""
        core = self.core_design(nominal)
        return packets * round(core.window * core.windows_per_packet)

    def calibrate(self, settings: MonitorSettings, bench: Bench, run: Recorder) -> dict[str, Bytes]:
        frequencies, amplitudes = self._tones(settings)
        radians = 2j * np.pi * frequencies / settings.clock.oversampling

        def tones(start: int, stop: int) -> Array:
            signal = (np.exp(np.outer(np.arange(start, stop), radians)) @ amplitudes)[:, None]
            return np.asarray(signal.real if settings.signal.real else signal)

        chips = self.chips_until(settings, self._calibration_packets(settings).stop)
        return {TONES: run(locked_to_clock(settings), bench.for_record(TONES), tones, chips)}

    def measure(self, nominal: MonitorSettings, capture: Capture) -> Measurements:
        packets = self.packets(nominal, nominal.signal.samples)
        volts, usable = self._conversions(nominal, capture, packets, MAIN)
        errors = np.zeros((volts.shape[1], _SMOOTH_TERMS + self.own_errors))
        for branch, fit in enumerate(self._fits(nominal, capture)):
            usable[:, branch] &= fit.working
            if fit.working:
                own, errors[branch] = volts[:, branch], fit.errors
                for phase, offset in enumerate(fit.offsets):
                    own[phase :: len(fit.offsets)] -= offset
                own[:] = own @ np.linalg.inv(fit.gain / nominal.nominal_rms)
        loop: FloatArray | float = 1.0
        if nominal.agc.loop:  # its gains weight the converter's noise
            loop = np.asarray(loop_gains(nominal, capture, self.core_design(nominal), packets.stop))
            loop = np.broadcast_to(loop[packets.start :], usable.shape)
            volts *= loop[..., None]
        values = from_rails(volts.reshape(len(volts), -1), not nominal.signal.real)
        response = self.response(nominal, len(values), Gains(self, nominal, errors))
        return Measurements(values, usable, response, loop)

    def _conversions(
        self, nominal: MonitorSettings, capture: Capture, packets: range, stream: str
    ) -> tuple[FloatArray, BoolArray]:
        """Volts, shape (conversions, branches, rails), and which conversions to use."""
        volts, usable = received(nominal, capture, self.core_design(nominal), packets.stop, stream)
        branches = self.branches(nominal)
        return (
            volts[packets.start :].reshape(-1, branches, nominal.rails),
            usable[packets.start :].reshape(-1, branches),
        )

    def _calibration_packets(self, nominal: MonitorSettings) -> range:
        return self.packets(nominal, nominal.calibration.windows * self.period(nominal))

    def _tones(self, nominal: MonitorSettings) -> tuple[FloatArray, ComplexArray]:
        """Cycles a chip and volts. They span the band, and no two alias or mirror onto another."""
        index, period = np.arange(_TONE_COUNT), self.period(nominal)
        centres = np.linspace(0.03 if nominal.signal.real else -0.47, 0.47, _TONE_COUNT)
        within = (-1) ** index * (index * 7 % _TONE_COUNT + 0.5) / (2 * _TONE_COUNT)
        frequencies = (np.rint(centres * period) + within) / period
        frequencies -= np.rint(frequencies)
        level = math.sqrt(2 / nominal.rails / _TONE_COUNT)
        return frequencies, np.asarray(level * np.exp(1j * np.pi * index**2 / _TONE_COUNT), complex)

    def _fits(self, nominal: MonitorSettings, capture: Capture) -> list[_Fit]:
        if not nominal.calibration.enabled:
            return []
        volts, usable = self._conversions(
            nominal, capture, self._calibration_packets(nominal), TONES
        )
        if (arrived := int(usable.any(axis=1).sum())) < _FEWEST_CONVERSIONS:
            raise CheckError(
                f"calibration needs {_FEWEST_CONVERSIONS} conversions of the tones, "
                f"but {arrived} arrived"
            )
        fits = [self._fit(nominal, b, volts[:, b], usable[:, b]) for b in range(volts.shape[1])]
        if not any(fit.working for fit in fits):
            raise CheckError("calibration failed: no branch shows the tones")
        return fits

    def _fit(self, nominal: MonitorSettings, branch: int, volts: Array, usable: BoolArray) -> _Fit:
        """Gain and offsets are linear, so only the response's errors are searched."""
        from scipy.optimize import least_squares

        (frequencies, amplitudes), rails = self._tones(nominal), nominal.rails
        instants, volts = self.instants(nominal, len(volts))[usable], volts[usable]
        tones = amplitudes * np.exp(2j * np.pi * np.outer(instants, frequencies))
        errors = np.zeros(_SMOOTH_TERMS + self.own_errors)
        phases = len(_gains(self, nominal, branch, frequencies, errors))
        phase = np.flatnonzero(usable) % phases

        def solve(errors: FloatArray) -> tuple[Array, Array]:
            gains = _gains(self, nominal, branch, frequencies, errors)[phase]
            ideal = as_rails(np.sum(gains * tones, axis=1, keepdims=True))[:, :rails]
            known = np.hstack([ideal, np.eye(phases)[phase]])
            terms = np.linalg.lstsq(known, volts)[0]
            return terms, (volts - known @ terms) / nominal.nominal_rms

        if len(volts) < _FEWEST_CONVERSIONS:
            return _Fit(errors, np.eye(rails), np.zeros((phases, rails)), False)
        errors = least_squares(
            lambda errors: np.append(solve(errors)[1], _RIDGE * errors), errors, max_nfev=40
        ).x
        terms, residual = solve(errors)
        shown = volts.var(axis=0) - (nominal.adc.lsb / 100) ** 2
        working = np.mean(residual**2, axis=0) * nominal.nominal_rms**2 < _WORST_FIT * shown
        return _Fit(errors, terms[:rails], terms[rails:], bool(working.all()))


@dataclass(frozen=True, eq=False)
class Gains:
    """Every branch's gains with its fitted `errors`, by phase and then branch."""

    kind: BranchedKind
    nominal: MonitorSettings
    errors: FloatArray

    def __call__(self, frequencies: FloatArray) -> ComplexArray:
        gains = [
            _gains(self.kind, self.nominal, b, frequencies, e) for b, e in enumerate(self.errors)
        ]
        return np.stack(gains, axis=1).reshape(-1, len(frequencies))


def _gains(
    kind: BranchedKind, nominal: MonitorSettings, branch: int, f: FloatArray, errors: FloatArray
) -> ComplexArray:
    # Real coefficients of j f keep it a real filter, which treats I and Q alike.
    smooth = np.exp(np.polyval([*errors[_SMOOTH_TERMS - 1 :: -1], 0], 2j * f))
    return np.asarray(smooth * kind.gains(nominal, branch, f, errors[_SMOOTH_TERMS:]))
