"""The parameters of the amplifier and down-converter, and its line-up of stages."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any, ClassVar, Self

import numpy as np

from subnyq._numeric import Array, FloatArray
from subnyq.emulator.blocks.phase_noise import SEVERE_TABLE, TYPICAL_TABLE, PhaseNoise
from subnyq.emulator.blocks.stage import LINEAR_DBV, Stage, StageSettings
from subnyq.emulator.parameters import nonideality, parameter
from subnyq.emulator.parameters.declaration import Declaration
from subnyq.emulator.parameters.levels import (
    IMPEDANCE,
    added_noise_volts,
    nyquist_band,
    volts_to_dbm,
)
from subnyq.emulator.parameters.offsets import DENSITY, NO_POINTS, SPUR
from subnyq.errors import InputError

Distortion = Callable[[Array, FloatArray, float, np.random.Generator], Array]
"""A user's nonideality: (signal, time in s, value, rng) -> signal. See `register_nonideality`."""

ADDED: dict[str, tuple[Declaration, Distortion]] = {}

UNLIMITED_HZ = 1e15
MOST_STAGES = 9
_LEVELLED: dict[str, dict[str, Any]] = {
    "gain": {"help": "Gain for small signals. The scene keeps its level at the output."},
    "noise_figure": {"given": {"amplifier.gain": 60.0}},
    "am_pm": {"given": {}},
    "flicker_corner": {"given": {"amplifier.noise": 0.03}},
}
_LATER_STAGE = re.compile(rf"stage([2-{MOST_STAGES}])\.(\w+)")


class AmplifierSettings(StageSettings):
    """The analog path: gain stages, local oscillator, 1/f noise, ripple, bandwidth, I/Q, offset.
    A stage adds noise, then IP2 and IP3, compression and AM-to-PM, and then has its gain. The first
    stage is `amplifier` itself; `amplifier.stage2` to `amplifier.stage9` follow it, and take the
    parameters `name`, `gain`, `noise_figure`, `am_pm`, `power` and those in dBm.
    """

    levelled: ClassVar[bool] = False
    """Whether the scene has its stated level at the output, rather than at the input."""

    noise: float = nonideality(
        "Input noise in the Nyquist band, rms.",
        unit="V", off=0, typical=3e-3, severe=0.1, high=100,
        model="White Gaussian noise up to half the clock rate, independent in each channel. "
        "For an I/Q signal it is the rms of I and Q together.",
    )  # fmt: skip
    ip2: float = nonideality(
        "Second-order intercept: rms level of each of two tones.",
        unit="dBV", off=LINEAR_DBV, typical=60, severe=25, low=-40, high=LINEAR_DBV,
        model="Adds a2 x^2, or a2 |x|^2 to an I/Q signal, so that two tones at L dBV beat at "
        "2 L - ip2 dBV.",
    )  # fmt: skip
    ip3: float = nonideality(
        "Third-order intercept: rms level of each of two tones.",
        unit="dBV", off=LINEAR_DBV, typical=30, severe=14, low=-40, high=LINEAR_DBV,
        model="Adds -a3 x |x|^2, so that two tones at L dBV give products at 3 L - 2 ip3 dBV. "
        "The output stays at its maximum where the cubic would turn back.",
    )  # fmt: skip
    compression: float = nonideality(
        "Rms level of a tone whose gain is 1 dB down (P1dB).",
        unit="dBV", off=LINEAR_DBV, typical=15, severe=3, low=-40, high=LINEAR_DBV,
        model="Rapp limiter x / (1 + |x / v|^4)^(1/4). It has no third-order term, so it can be "
        "set apart from ip3, whose loss comes on top. For a datasheet's figure, use ip1db.",
    )  # fmt: skip
    bandwidth: float = nonideality(
        "Frequency at which the gain is 3 dB down.",
        unit="Hz", off=UNLIMITED_HZ, typical=20e9, severe=1e9, low=1e-3, high=UNLIMITED_HZ,
        model="One pole, 1 / (1 + j f / bandwidth). The back end does not equalise it, so its "
        "delay counts as error wherever phase is scored. It settles for 32 chips before a record.",
    )  # fmt: skip
    iq_gain_db: float = nonideality(
        "Gain of Q over I.",
        unit="dB", off=0, typical=0.05, severe=1, low=-20, high=20,
        model="With g the gain ratio and p the phase error, the image has the relative power "
        "(1 + g^2 - 2 g cos p) / (1 + g^2 + 2 g cos p). The same in every channel.",
    )  # fmt: skip
    iq_phase: float = nonideality(
        "Departure of I and Q from quadrature.",
        unit="deg", off=0, typical=0.3, severe=6, low=-60, high=60,
        model="I and Q each turn by half of it towards the other; see iq_gain_db for the image.",
    )  # fmt: skip
    dc_offset: float = nonideality(
        "Offset at the output.",
        unit="V", off=0, typical=3e-3, severe=0.2, low=-100, high=100,
        model="Added to every channel, and to both I and Q.",
    )  # fmt: skip
    impedance: float = parameter(
        IMPEDANCE, "Load in which levels in dBm are meant.", unit="ohm", low=1e-3, high=1e9,
        opt_in=True,
    )  # fmt: skip
    am_pm_frequency: float | None = parameter(
        None, "Where am_pm holds for a real signal; if none, at a quarter of clock.rate.",
        unit="Hz", low=1e-6, known=False, opt_in=True,
    )  # fmt: skip
    flicker_corner: float = nonideality(
        "Frequency at which the 1/f noise equals the white noise that the stages add.",
        unit="Hz", off=0, typical=100e3, severe=100e6, high=1e12, opt_in=True,
        given={"amplifier.noise_figure": 3.0},
        model="The added noise has the density N (1 + flicker_corner / |f|), about 0 Hz. It "
        "levels off under 1e-8 of the clock rate and a thousandth of the corner.",
    )  # fmt: skip
    supply_ripple: float = nonideality(
        "Sine wave on the supply, peak.",
        unit="V", off=0, typical=0.01, severe=0.5, high=10, opt_in=True,
        model="The gain follows it by ripple_gain, which gives each signal two sidebands of "
        "0.0576 ripple_gain supply_ripple times its amplitude. It also reaches the output, on "
        "both I and Q, less ripple_rejection.",
    )  # fmt: skip
    ripple_frequency: float = parameter(
        1e6, "Frequency of supply_ripple.", unit="Hz", low=1e-6, high=1e12, known=False, opt_in=True
    )
    ripple_gain: float = parameter(
        1.0, "Change of the gain with the supply.", unit="dB/V", low=-20, high=20, known=False,
        opt_in=True,
    )  # fmt: skip
    ripple_rejection: float = parameter(
        60.0, "Rejection from the supply to the output (PSRR).", unit="dB", low=-60, high=300,
        known=False, opt_in=True,
    )  # fmt: skip
    gain_drift: float = nonideality(
        "Change of the gain between calibration and use, rms over channels.",
        unit="dB", off=0, typical=0.05, severe=1, high=20, opt_in=True,
        model="Each channel draws one Gaussian change, which calibration records do not have.",
    )  # fmt: skip
    lo_phase_noise_table: str = nonideality(
        "Phase noise of the I/Q mixer's local oscillator: OFFSET:LEVEL pairs, or a CSV file.",
        unit=DENSITY, off=NO_POINTS, typical=TYPICAL_TABLE, severe=SEVERE_TABLE, opt_in=True,
        model="An I/Q signal is multiplied by exp(-j phase), the same in every channel, so a "
        "blocker of power P raises the floor at the offset f by P L(f). The table is read as for "
        "clock.phase_noise_table. A real signal has no such mixer.",
    )  # fmt: skip
    lo_spurs: str = nonideality(
        "Spurs of the local oscillator: OFFSET:LEVEL pairs, or a CSV file.",
        unit=SPUR, off=NO_POINTS, typical="10MHz:-75", severe="10MHz:-30", opt_in=True,
        model="Each is a sine wave in the phase, which gives every I/Q signal two sidebands of "
        "that level.",
    )  # fmt: skip
    linearity_fom: float = parameter(
        5.0, "OIP3 over supply power, both in watts, for a stage whose power is not given.",
        low=1e-6, high=1e6, known=False, opt_in=True,
    )  # fmt: skip

    @classmethod
    def declarations(cls) -> Mapping[str, Declaration]:
        """The fields above, then the nonidealities that users have registered."""
        return {**cls.built_in_declarations(), **{name: own[0] for name, own in ADDED.items()}}

    @classmethod
    @cache
    def built_in_declarations(cls) -> Mapping[str, Declaration]:
        """The fields above alone."""
        declared = dict(super().declarations())
        for name, changes in _LEVELLED.items() if cls.levelled else ():
            declared[name] = replace(declared[name], **changes)
        return declared

    @classmethod
    def open_declaration(cls, name: str) -> Declaration | None:
        later = _LATER_STAGE.fullmatch(name)
        return _later_declarations().get(later[2]) if later else None

    def declared_values(self) -> dict[str, Any]:
        added = {name: self.added_value(name) for name in ADDED}
        return {**super().declared_values(), **added, **self._later_values()}

    def _later_values(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in sorted((self.model_extra or {}).items())
            if (declared := self.open_declaration(name)) and value != declared.default
        }

    def added_value(self, name: str) -> Any:
        """The value of a user's nonideality, even if a field has the same name."""
        return getattr(self, name) if name in self.model_fields_set else ADDED[name][0].default

    def built_in(self) -> Self:
        """A copy without the values of users' nonidealities that have the name of a field."""
        fields = type(self).model_fields
        hidden = {name: fields[name].default for name in ADDED if name in fields}
        return self.model_copy(update=hidden) if hidden else self

    def stages(self) -> list[Stage]:
        """The stages in the order in which the signal meets them."""
        own, later = self.built_in(), dict[str, dict[str, Any]]()
        for name, value in own._later_values().items():
            stage, _, field = name.partition(".")
            later.setdefault(f"amplifier.{stage}", {})[field] = value
        first = own._stage("amplifier", own)
        ip2, ip3 = min(first.ip2, own.ip2), min(first.ip3, own.ip3)
        first = replace(first, noise=own.noise, ip2=ip2, ip3=ip3, compression=own.compression)
        construct = StageSettings.model_construct
        return [first, *(own._stage(path, construct(**values)) for path, values in later.items())]

    def _stage(self, path: str, given: StageSettings) -> Stage:
        def at_input(at_in: float | None, at_out: float | None, gain: float) -> float:
            dbm = at_in if at_out is None else at_out - gain
            return LINEAR_DBV if dbm is None else dbm - volts_to_dbm(1.0, self.impedance)

        return Stage(
            path=path,
            name=given.name or path,
            gain=given.gain,
            noise=0.0,
            noise_figure=given.noise_figure,
            ip2=at_input(given.iip2, given.oip2, given.gain),
            ip3=at_input(given.iip3, given.oip3, given.gain),
            compression=LINEAR_DBV,
            p1db=at_input(given.ip1db, given.op1db, given.gain - 1),
            am_pm=given.am_pm,
            power=given.power,
        )

    @property
    def total_gain(self) -> float:
        """The gain for small signals from the scene to the output, in dB."""
        return 0.0 if self.levelled else sum(stage.gain for stage in self.stages())

    @property
    def oscillator(self) -> PhaseNoise:
        """The phase noise of the local oscillator."""
        return PhaseNoise(self.lo_phase_noise_table, self.lo_spurs)

    def stage_noise(self, stage: Stage, rate: float, is_complex: bool) -> float:
        """The rms volts that `stage` adds in the Nyquist band of `rate`, at its own input."""
        band = nyquist_band(rate, is_complex)
        return stage.noise or added_noise_volts(band, stage.noise_figure, self.impedance)

    def noise_volts(self, rate: float, is_complex: bool) -> float:
        """The rms white noise that all stages add in that band, referred to the first's input."""
        noises, gain = [], 0.0
        for stage in self.stages():
            noises.append(self.stage_noise(stage, rate, is_complex) * 10 ** (-gain / 20))
            gain += stage.gain
        return math.hypot(*noises)

    def check(self) -> None:
        stages, to_dbm = self.stages(), volts_to_dbm(1.0, self.impedance)
        for stage in stages:
            if stage.ip3 <= stage.p1db < LINEAR_DBV:
                raise InputError(
                    f"P1dB of {stage.path} must lie under its third-order intercept, but at its "
                    f"input they are {stage.p1db + to_dbm:.4g} and {stage.ip3 + to_dbm:.4g} dBm"
                )
        if abs(gain := sum(stage.gain for stage in stages)) > 200:
            raise InputError(f"the amplifier's gains must add up to at most 200 dB, not {gain:g}")


@cache
def _later_declarations() -> dict[str, Declaration]:
    return {name: replace(d, given={}) for name, d in StageSettings.declarations().items()}


class LevelledAmplifierSettings(AmplifierSettings):
    """The amplifier of a scene that is stated at its output, as behind an ideal gain control.

    The input lies lower by the gain, which so decides how much noise figures and intercepts matter.
    """

    levelled: ClassVar[bool] = True
