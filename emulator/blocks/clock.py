"""The clock: exact nominal time in integer ticks, and the error of each edge."""

import math

import numpy as np

from subnyq._numeric import FloatArray
from subnyq.emulator.blocks._noise import Noise, drift
from subnyq.emulator.blocks.phase_noise import SEVERE_TABLE, TYPICAL_TABLE, PhaseNoise
from subnyq.emulator.parameters import Block, nonideality, parameter
from subnyq.emulator.parameters.offsets import DENSITY, NO_POINTS, SPUR
from subnyq.emulator.parameters.quantities import format_quantity
from subnyq.emulator.signals.rngs import Rngs, spread
from subnyq.errors import InputError

__all__ = ["TICKS_PER_SECOND", "Clock", "ClockSettings"]

TICKS_PER_SECOND = 10**15
_MOST_TABLE_JITTER = 2.0  # periods rms; a signal is kept only so far back


class ClockSettings(Block):
    """The chip and sample clock. T is its period and k counts its edges."""

    rate: float = parameter(1e9, "Chip and sample rate.", unit="Hz", low=1e-3, high=1e12)
    oversampling: int = parameter(
        4, "Grid points a chip on which analog signals are held.", low=4, high=16, known=False
    )
    jitter: float = nonideality(
        "White timing error of each edge, rms.",
        unit="s", off=0, typical=1e-12, severe=30e-12, periods=0.25,
        model="A sampled tone has SNR = 1 / (2 pi f jitter)^2. Behind a mixer with random chips, "
        "SNR = (T sinc(f T))^2 / (2 jitter^2). All branches share the error. Near the limit, "
        "neighbouring edges can swap, which a real clock cannot do.",
    )  # fmt: skip
    phase_noise: float = nonideality(
        "Random-walk phase noise, as the rms error of one period.",
        unit="s", off=0, typical=50e-15, severe=5e-12, periods=0.05,
        model="Edge k is late by the sum of k independent errors: variance k phase_noise^2, a "
        "1/f^2 phase spectrum. The walk starts at 0 with each record.",
    )  # fmt: skip
    rate_offset: float = nonideality(
        "Error of the rate; positive is fast.",
        unit="ppm", off=0, typical=20, severe=1000, low=-1e5, high=1e5,
        model="Edge k comes at k T / (1 + 1e-6 rate_offset).",
    )  # fmt: skip
    skew: float = nonideality(
        "Fixed delay of each branch's clock, rms over branches.",
        unit="s", off=0, typical=2e-12, severe=50e-12, periods=0.5,
        model="Each branch draws one Gaussian delay for all its edges; I and Q share it.",
    )  # fmt: skip
    duty_cycle_error: float = nonideality(
        "Duty cycle less one half, of a half-rate clock that is used on both edges.",
        off=0, typical=0.002, severe=0.05, low=-0.2, high=0.2,
        model="Odd edges are late and even edges early by duty_cycle_error T. A sampled tone "
        "gains a spur at rate / 2 - f of relative amplitude tan(2 pi f T duty_cycle_error).",
    )  # fmt: skip
    phase_noise_table: str = nonideality(
        "Phase noise: OFFSET:LEVEL pairs such as 1kHz:-100,1MHz:-135, or a CSV file.",
        unit=DENSITY, off=NO_POINTS, typical=TYPICAL_TABLE, severe=SEVERE_TABLE, opt_in=True,
        instead_of=("jitter", "phase_noise"),
        model="Gaussian timing errors with the single-sideband spectrum L. It runs straight "
        "between the points on logarithmic axes and stays level outside them, from 0 Hz to half "
        "the rate. A sampled tone at f has the skirts L + 20 log10(f / rate).",
    )  # fmt: skip
    spurs: str = nonideality(
        "Spurs of the clock: OFFSET:LEVEL pairs such as 1MHz:-80, or a CSV file.",
        unit=SPUR, off=NO_POINTS, typical="10MHz:-75", severe="10MHz:-25", opt_in=True,
        model="Each is a sine wave in the timing that gives the clock two sidebands of that level.",
    )  # fmt: skip
    table_carrier: float | None = parameter(
        None,
        "Frequency at which phase_noise_table and spurs were measured, if not at the rate. An "
        "ideal divider or multiplier keeps their timing errors.",
        unit="Hz", low=1e-3, high=1e12, known=False, opt_in=True,
    )  # fmt: skip
    skew_drift: float = nonideality(
        "Change of each branch's delay between calibration and use, rms over branches.",
        unit="s", off=0, typical=0.5e-12, severe=30e-12, periods=0.5, opt_in=True,
        model="Each branch draws one Gaussian change, which calibration records do not have.",
    )  # fmt: skip
    power: float | None = parameter(
        None, "Supply power of the clock source; if none, it is not counted.",
        unit="W", low=0, high=1e6, known=False, opt_in=True,
    )  # fmt: skip
    chip_energy: float = parameter(
        5.0, "Energy for each chip in each mixer, with its driver and its filter or integrator.",
        unit="pJ", low=0, high=1e12, known=False, opt_in=True,
    )  # fmt: skip

    @property
    def noise(self) -> PhaseNoise:
        """The table and the spurs, as phase at the clock's own rate."""
        scale = self.rate / (self.table_carrier or self.rate)
        return PhaseNoise(self.phase_noise_table, self.spurs, scale)

    def check(self) -> None:
        periods = self.noise.rms(0, self.rate / 2) / math.tau
        if periods > _MOST_TABLE_JITTER:
            raise InputError(
                f"clock.phase_noise_table must add up to at most {_MOST_TABLE_JITTER:g} periods "
                f"rms, not {periods:.3g} ({format_quantity(periods / self.rate, 's')}); leave out "
                "the offsets that are too low for a record to resolve"
            )

    def tick(self, edge: int) -> int:
        """Nominal time of `edge` in femtoseconds, rounded once so that errors never add up."""
        cycles, seconds = self.rate.as_integer_ratio()
        return (2 * int(edge) * TICKS_PER_SECOND * seconds + cycles) // (2 * cycles)


class Clock:
    """One clock's timing errors, drawn edge after edge, for `branches` branches."""

    def __init__(self, settings: ClockSettings, rngs: Rngs, branches: int = 1) -> None:
        self.settings = settings
        self._jitter = Noise(rngs, "clock.jitter", settings.jitter * settings.rate)
        self._steps = Noise(rngs, "clock.phase_noise", settings.phase_noise * settings.rate)
        self._walk = 0.0
        self._edge = 0
        skew = settings.skew * settings.rate
        self._skews = spread(rngs, "clock.skew", skew, branches if skew else 1)
        if moved := settings.skew_drift * settings.rate:
            self._skews = self._skews + drift(rngs, "clock.skew_drift", moved, branches)
        noise = settings.noise
        self._phases = noise.phases(rngs, "clock.", settings.rate) if noise else None

    def advance(self, count: int) -> FloatArray:
        """Lateness in chips of the next edges: (count, branches), or (count, 1) if all alike."""
        first, self._edge = self._edge, self._edge + count
        errors = self._jitter.draw(count)
        if offset := self.settings.rate_offset * 1e-6:
            errors -= np.arange(first, self._edge) * (offset / (1 + offset))
        if duty := self.settings.duty_cycle_error:
            errors[first % 2 :: 2] -= duty
            errors[1 - first % 2 :: 2] += duty
        if self._phases:
            errors += self._phases(first, self._edge)[:, 0] / math.tau
        if self._steps:
            walk = np.cumsum(np.concatenate([[self._walk], self._steps.draw(count)]))
            self._walk = walk[-1]
            errors += walk[:-1]
        return errors[:, None] + self._skews if self._skews.any() else errors[:, None]
