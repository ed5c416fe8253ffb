"""A random demodulator's calibration: idle frames and known tones, and a fit to them.

Each branch is fitted as ``volts = gain @ mixed(tones, delay) + offset + leakage * chip sum``.
For I and Q the gain is 2 x 2, so it takes in their imbalance too.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from subnyq._numeric import Array, BoolArray, ComplexArray, FloatArray
from subnyq.emulator.blocks.preselector import PreselectorSettings
from subnyq.emulator.core.bitstream import Bytes
from subnyq.emulator.core.capture import Capture
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.signals.waveform import Source, as_rails, repeating
from subnyq.emulator.sim.bench import Bench
from subnyq.errors import CheckError

AicReceiverSettings = Any
"""Settings with ``aic``, ``calibration``, ``signal.real``, ``rails`` and the shared blocks."""

IDLE, TONES = "idle", "tones"

_PERIOD = 1024  # chips after which the tones repeat
_BINS = np.array([37, 167, 293, 419])  # primes, so that no short delay looks like another
_SEARCHED_DELAYS = np.linspace(-2, 2, 41)
_STEPS = 4
_PIECE_WINDOWS = 4096
_FEWEST_WINDOWS = 12
_WORST_FIT = 0.25  # a branch is dead if more than this share of its tones is unexplained


@dataclass(frozen=True, eq=False)
class Calibration:
    """What the back end found out about each branch.

    Attributes:
        gains: From the ideal rails to the measured ones, shape (branches, rails, rails).
        offsets: In volts, shape (branches, rails).
        leakage: Volts that come with the chips: chip leakage, and any DC before the mixer.
        delays: How late each branch's clock is against the signal, in chips.
        working: False for a branch whose record the tones do not explain.
    """

    gains: FloatArray
    offsets: FloatArray
    leakage: FloatArray
    delays: FloatArray
    working: BoolArray

    def correct(self, nominal: AicReceiverSettings, volts: FloatArray) -> FloatArray:
        """A record's `volts`, window by window, without offsets and at a gain of 1."""
        rows = volts.reshape(-1, *self.offsets.shape)
        corrected, inverse = np.empty_like(rows), np.linalg.inv(self.gains)
        for first in range(0, len(rows), _PIECE_WINDOWS):
            piece = slice(first, first + _PIECE_WINDOWS)
            sums = _chip_sums(nominal, first, len(rows[piece]))[..., None]
            centred = rows[piece] - self.offsets - self.leakage * sums
            corrected[piece] = (inverse @ centred[..., None])[..., 0]
        return corrected.reshape(volts.shape)

    def phases(self, frequencies: FloatArray, windows: int) -> ComplexArray:
        """What the delays multiply the sensing matrix by: (windows x branches, frequencies)."""
        return np.tile(np.exp(2j * np.pi * np.outer(self.delays, frequencies)), (windows, 1))


def locked_to_clock(settings: AicReceiverSettings) -> AicReceiverSettings:
    """The receiver as tones made from its own clock see it: they follow its offset and wander."""
    followed = ("clock.rate_offset", "clock.phase_noise", "clock.phase_noise_table", "clock.spurs")
    return settings.with_values(dict.fromkeys(followed, "off"), check=False)


def records(
    settings: AicReceiverSettings,
    bench: Bench,
    record: Callable[[AicReceiverSettings, Bench, Source, int], Bytes],
) -> dict[str, Bytes]:
    """The calibration streams, if enabled. `record` runs the hardware for a number of windows."""
    if not settings.calibration.enabled:
        return {}
    locked = locked_to_clock(settings)
    locked = locked.model_copy(update={"preselector": PreselectorSettings()})  # fed in behind it
    frequencies, amplitudes = _tones(settings)
    points = _PERIOD * settings.clock.oversampling
    spectrum = np.zeros(points, complex)
    spectrum[np.rint(frequencies * _PERIOD).astype(int)] = amplitudes
    period: Array = np.fft.ifft(spectrum, norm="forward")[:, None]
    period = period.real if settings.signal.real else period
    windows = settings.calibration.windows
    return {
        name: record(locked, bench.for_record(name), repeating(signal), windows)
        for name, signal in ((IDLE, np.zeros_like(period)), (TONES, period))
    }


def estimate(nominal: AicReceiverSettings, capture: Capture, core: CoreDesign) -> Calibration:
    """Fit every branch to the capture's calibration streams.

    Raises:
        CheckError: Too few packets arrived, or no branch shows the tones.
    """
    windows, branches, rails = nominal.calibration.windows, nominal.aic.branches, nominal.rails
    volts, arrived = {}, {}
    for name in (IDLE, TONES):
        codes, present = capture.packets(core, name).gather(windows * core.channels)
        codes >>= core.code_bits - core.adc_bits  # any gain word lies below the code
        arrived[name] = present[:: core.channels]
        volts[name] = nominal.adc.volts(codes).reshape(windows, branches, rails)[arrived[name]]
    if len(volts[TONES]) < _FEWEST_WINDOWS:
        raise CheckError(
            f"calibration needs {_FEWEST_WINDOWS} windows of the tones, "
            f"but {len(volts[TONES])} arrived"
        )
    frequencies, amplitudes = _tones(nominal)
    chips = _chips(nominal, windows)
    instants = np.arange(windows * nominal.aic.window).reshape(windows, -1, 1)
    charges = amplitudes * np.sinc(frequencies) * np.exp(2j * np.pi * instants * frequencies)
    responses = (chips @ charges)[arrived[TONES]]
    steady = np.stack([np.ones((windows, branches)), chips.sum(axis=2)], axis=2)
    fits = [
        _Branch(
            frequencies,
            responses[:, b],
            *(part for n in (TONES, IDLE) for part in (steady[arrived[n], b], volts[n][:, b])),
        ).fit(nominal.adc.lsb)
        for b in range(branches)
    ]
    terms, delays, working = (np.array(part) for part in zip(*fits, strict=True))
    if not working.any():
        raise CheckError("calibration failed: no branch shows the tones")
    gains = np.where(working[:, None, None], terms[:, :rails].transpose(0, 2, 1), np.eye(rails))
    return Calibration(gains, terms[:, rails], terms[:, rails + 1], delays, working)


@dataclass(frozen=True, eq=False)
class _Branch:
    """One branch's records. `steady` holds what offset and leakage multiply in each window."""

    frequencies: FloatArray
    responses: ComplexArray
    steady: FloatArray
    volts: FloatArray
    idle_steady: FloatArray
    idle_volts: FloatArray

    def mixed(self, turns: Array) -> FloatArray:
        """The ideal rails in each window, if each tone is multiplied by its element of `turns`."""
        return as_rails((self.responses @ turns)[:, None])[:, : self.volts.shape[1]]

    def fit(self, lsb: float) -> tuple[FloatArray, float, bool]:
        """The rows gain, offset and leakage; the delay; and whether they explain the record."""
        rails, radians = self.volts.shape[1], 2j * np.pi * self.frequencies
        centred = self.volts - self.volts.mean(axis=0)
        searched = self.responses @ np.exp(np.outer(radians, _SEARCHED_DELAYS))
        matches = (centred @ np.array([1, -1j])[:rails] @ searched).real
        delay = float(_SEARCHED_DELAYS[np.argmax(matches / np.linalg.norm(searched, axis=0))])
        for step in range(_STEPS + 1):
            turns = np.exp(radians * delay)
            known = np.hstack([self.mixed(turns), self.steady])
            inverse = np.linalg.pinv(known)
            terms = inverse @ self.volts
            residual = self.volts - known @ terms
            slope = self.mixed(radians * turns) @ terms[:rails]
            slope -= known @ (inverse @ slope)
            if step < _STEPS:
                delay += np.vdot(slope, residual) / max(np.vdot(slope, slope), lsb**2)
        error = np.mean(residual**2, axis=0)
        working = bool(np.all(error < _WORST_FIT * np.mean(centred**2, axis=0) - (lsb / 100) ** 2))
        if count := len(self.idle_volts):
            # Without a signal nothing dithers the converter, so its error does not average out.
            weight = math.sqrt(error.mean() / (error.mean() + count * lsb**2 / 12))
            idle = np.hstack([np.zeros((count, rails)), self.idle_steady])
            rows = np.vstack([known, weight * idle])
            terms = np.linalg.pinv(rows) @ np.vstack([self.volts, weight * self.idle_volts])
        return terms, delay, working


def _tones(nominal: AicReceiverSettings) -> tuple[FloatArray, ComplexArray]:
    """Cycles a chip, and complex volts; a real signal is the real part of their sum."""
    bins = _BINS if nominal.signal.real else np.concatenate([-_BINS[::-1] - 2, _BINS])
    index = np.arange(len(bins))
    level = nominal.calibration.level * math.sqrt(2 / nominal.rails / len(bins))
    phases = np.pi * index**2 / len(bins)  # Schroeder's, for a low crest factor
    return bins / _PERIOD, np.asarray(level * np.exp(1j * phases), np.complex128)


def _chips(nominal: AicReceiverSettings, windows: int) -> FloatArray:
    """The nominal chips times the integrator's gain, shape (windows, branches, window)."""
    aic = nominal.aic
    bits = nominal.lfsr.register().bits(windows * aic.window * aic.branches)
    chips = (1 - 2.0 * bits) / math.sqrt(aic.window)
    return np.asarray(chips.reshape(windows, aic.window, aic.branches).transpose(0, 2, 1))


def _chip_sums(nominal: AicReceiverSettings, first: int, windows: int) -> FloatArray:
    """`_chips` summed over each of `windows`, from the window `first` on."""
    aic = nominal.aic
    size = aic.window * aic.branches
    bits = nominal.lfsr.register().bits(windows * size, first * size)
    lows = bits.reshape(windows, aic.window, aic.branches).sum(axis=1, dtype=np.int64)
    return np.asarray((aic.window - 2 * lows) / math.sqrt(aic.window))
