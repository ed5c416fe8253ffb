"""Parameters of the sensor network and its fusion centre."""

import warnings
from collections.abc import Mapping
from typing import Any, ClassVar, Literal

from subnyq.emulator.blocks.adc import AdcSettings
from subnyq.emulator.blocks.amplifier import AmplifierSettings
from subnyq.emulator.blocks.amplifier_settings import LevelledAmplifierSettings
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.blocks.comparator import ComparatorSettings
from subnyq.emulator.blocks.link import LinkSettings
from subnyq.emulator.blocks.preselector import PreselectorSettings
from subnyq.emulator.parameters import Block, Settings, Stimulus, nonideality, parameter
from subnyq.errors import InputError, SubnyqWarning

SERIAL_NUMBERS = 1 << 16
MOST_AVERAGES = 1 << 22
_COMPLEX: dict[str, Any] = {"signal.real": False}


class FrugalSignal(Stimulus):
    """A moving average of white Gaussian noise, or emitters: 1 V rms with its noise floor."""

    real: bool = parameter(True, "A real signal in place of I and Q.", known=True)
    order: int = parameter(9, "Order q; each trial draws q + 1 Gaussian taps.", low=0, high=4096)
    taps: tuple[float, ...] = parameter((), "Fixed taps in place of drawn ones, at any scale.")
    shift: float = parameter(
        0.0, "Moves a complex spectrum up by this many cycles per sample.", low=-0.5, high=0.5
    )
    snr_db: float = parameter(
        80.0,
        "Signal over a white floor that every sensor sees, and that is part of the true spectrum.",
        unit="dB", low=-100, high=300,
    )  # fmt: skip
    emitters: int = parameter(
        0, "QPSK and 16-QAM emitters at random frequencies, in place of the moving average.",
        low=0, high=64, opt_in=True,
    )  # fmt: skip
    widest: float = parameter(
        0.3, "Share of the band that the widest emitter takes; the narrowest takes half as much.",
        low=0.001, high=1, opt_in=True,
    )  # fmt: skip
    spread_db: float = parameter(
        0, "Range over which the emitters' powers vary.", unit="dB", low=0, high=100, opt_in=True
    )


class NetworkSettings(Block):
    """The sensors. Each filters with PN taps, averages the power and reports one bit a round."""

    sensors: int = parameter(100, "Sensors, M.", low=2, high=SERIAL_NUMBERS)
    filter_length: int = parameter(34, "Taps of each PN filter, K.", low=2, high=128)
    averages: int = parameter(
        1024, "Filter outputs in each power average, N.", low=1, high=MOST_AVERAGES
    )
    exact: bool = parameter(
        False, "The limit of endless averaging: exact powers go straight to the comparators."
    )
    first_serial: int | None = parameter(
        None,
        "Serial number of the first sensor, which fixes all filters; none draws one each trial.",
        low=0, high=SERIAL_NUMBERS - 1,
    )  # fmt: skip

    def check(self) -> None:
        if (self.first_serial or 0) + self.sensors > SERIAL_NUMBERS:
            raise InputError(
                f"network.first_serial must be at most {SERIAL_NUMBERS - self.sensors} for "
                f"{self.sensors} sensors, not {self.first_serial}"
            )

    @property
    def round_samples(self) -> int:
        """Samples that a sensor takes for one report."""
        return self.averages + self.filter_length - 1


class ChannelSettings(Block):
    """From the source to each sensor's AGC: fading, then gain, then noise."""

    gain_spread_db: float = nonideality(
        "Path loss and shadowing, rms over sensors.",
        unit="dB", off=0, typical=6, severe=20, high=60, given={"agc.range_db": 20},
        model="Each sensor draws one log-normal gain. The AGC undoes it, so it shows only through "
        "channel.noise and agc.range_db.",
    )  # fmt: skip
    fading: float = nonideality(
        "Share of the received power that is scattered; 1 is Rayleigh fading.",
        off=0, typical=0.005, severe=1, high=1,
        model="A direct path of power 1 - fading, and channel.paths Gaussian paths one sample "
        "apart that share the rest. Each sensor draws them anew every channel.coherence samples. "
        "The mean response is flat, and the Rice factor is 1 / fading - 1.",
    )  # fmt: skip
    paths: int = parameter(4, "Scattered paths; 1 is flat fading.", low=1, high=32, known=False)
    coherence: int = parameter(256, "Samples for which a fade lasts.", low=1, known=False)
    noise: float = nonideality(
        "Each sensor's own noise ahead of its AGC, rms; the median sensor receives 1 V.",
        unit="V", off=0, typical=0.02, severe=1, high=100,
        model="White, Gaussian and independent between sensors. The AGC levels signal and noise "
        "together, so a weak sensor sees a flatter spectrum.",
    )  # fmt: skip


class AgcSettings(Block):
    """One gain a round, which brings the power measured over that round to 1 V rms."""

    error_db: float = nonideality(
        "Error of the level that the AGC settles at, rms over sensors.",
        unit="dB", off=0, typical=0.05, severe=1, high=20,
        model="Each sensor draws one Gaussian error. 0.1 dB moves its power by 2.3%, like a "
        "comparator offset of 23 mV.",
    )  # fmt: skip
    range_db: float = nonideality(
        "Most gain or attenuation that the AGC has.",
        unit="dB", off=400, typical=30, severe=6, high=400, given={"channel.gain_spread_db": 6},
        model="The gain is held within +-range_db. At 0 there is no AGC.",
    )  # fmt: skip


class ThresholdSettings(Block):
    """The thresholds, as powers over the AGC's 1 V^2. The fusion centre knows each of them."""

    mode: Literal["fixed", "adaptive", "oracle"] = parameter(
        "fixed",
        "fixed keeps threshold.level. adaptive starts there and steers by the bits toward "
        "threshold.share. oracle, as in the paper, meets that share by ranking the true powers.",
    )
    level: float = parameter(1.05, "The common threshold.", low=1e-6, high=1e6)
    share: float = parameter(0.3, "Share of ones to aim for.", low=0.001, high=0.999)
    spread: float = parameter(
        0.0,
        "Per-sensor thresholds lie evenly within this share of the common one.",
        low=0,
        high=0.99,
    )
    rounds: int = parameter(8, "Rounds of reports in the adaptive mode.", low=1, high=1000)

    @property
    def round_count(self) -> int:
        """Rounds that are run."""
        return self.rounds if self.mode == "adaptive" else 1


class ReportLink(LinkSettings):
    """The one link that all sensors share, each in its own slot of a round."""

    flip_rate: float = nonideality(
        "Probability that a report arrives inverted under a valid CRC.",
        off=0, typical=0.002, severe=0.1, high=1,
        model="Independent for each report, as on a hop that carries the bare bit to a gateway. "
        "Errors behind the CRC, such as link.bit_error_rate, lose reports instead.",
    )  # fmt: skip


class FusionSettings(Block):
    """What the fusion centre assumes."""

    order: int = parameter(9, "Order p of the moving-average model that is fitted.", low=1)
    choose_order: bool = parameter(
        False, "probit takes the order from the bits; the other methods keep fusion.order.",
        opt_in=True,
    )  # fmt: skip
    weigh_bits: bool = parameter(
        False, "probit trusts each bit as far as network.averages and its filter allow.",
        opt_in=True,
    )  # fmt: skip


class FrugalSettings(Settings):
    """Everything that `frugal` takes. At a comparator, 1 V stands for a power of 1 V^2."""

    signal: FrugalSignal = FrugalSignal()
    network: NetworkSettings = NetworkSettings()
    channel: ChannelSettings = ChannelSettings()
    agc: AgcSettings = AgcSettings()
    clock: ClockSettings = ClockSettings()
    preselector: PreselectorSettings = PreselectorSettings()
    amplifier: AmplifierSettings = LevelledAmplifierSettings()
    adc: AdcSettings = AdcSettings()
    threshold: ThresholdSettings = ThresholdSettings()
    comparator: ComparatorSettings = ComparatorSettings()
    link: ReportLink = ReportLink()
    fusion: FusionSettings = FusionSettings()

    # A fixed delay leaves a power as it is, and every rail has a converter of its own.
    unused = frozenset(
        {"clock.skew", "clock.skew_drift", "adc.sharing", "adc.conversion_time", "adc.droop"}
    )
    # An averaged power ignores errors 25 dB down, so these must be far larger to be severe.
    revised: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "clock.jitter": {"severe": 200e-12},
        "clock.phase_noise": {"severe": 50e-12},
        "clock.rate_offset": {"severe": 3e4},
        "clock.duty_cycle_error": {"severe": 0.2},
        "amplifier.noise": {"severe": 0.4},
        "amplifier.ip2": {"severe": 10},
        "amplifier.iq_gain_db": {"severe": 4, "given": _COMPLEX},
        "amplifier.iq_phase": {"severe": 30, "given": _COMPLEX},
        "amplifier.lo_phase_noise_table": {"given": _COMPLEX},
        "amplifier.lo_spurs": {"given": _COMPLEX},
        "preselector.corner_error": {"severe": 0.3, "given": {"preselector.corner": 450e6}},
        "preselector.corner_spread": {"severe": 0.2, "given": {"preselector.corner": 450e6}},
        "adc.bits": {"severe": 3},
        "adc.offset": {"severe": 0.4},
        "adc.dnl": {"given": {"adc.bits": 4, "adc.full_scale": 4.0}},
        "adc.noise": {"severe": 0.3},
        "adc.aperture_jitter": {"severe": 100e-12},
    }

    def check(self) -> None:
        signal, length = self.signal, self.network.filter_length
        if self.fusion.order >= length:
            raise InputError(
                f"fusion.order must be below network.filter_length ({length}), not "
                f"{self.fusion.order}: a filter of {length} taps sees no lag beyond {length - 1}"
            )
        if signal.real and signal.shift:
            raise InputError(
                f"signal.shift must be 0 while signal.real is true, not {signal.shift}"
            )
        if signal.emitters and (signal.taps or signal.shift):
            raise InputError(
                "signal.emitters must be 0 with signal.taps or signal.shift, which shape the "
                f"moving average, not {signal.emitters}"
            )
        if signal.taps and not any(signal.taps):
            raise InputError(f"signal.taps must not all be 0, but are {list(signal.taps)}")
        if self.network.exact and (bypassed := self._sampling_errors()):
            warnings.warn(
                f"network.exact takes no samples, so it ignores {', '.join(bypassed)}",
                SubnyqWarning,
                stacklevel=2,
            )

    def _sampling_errors(self) -> list[str]:
        declared = self.declarations()
        return [
            path
            for path, value in self.changes().items()
            if path.startswith(("clock.", "preselector.", "amplifier.", "adc.", "channel.fading"))
            and (declared[path].is_nonideality or declared[path].opt_in)
            and value != declared[path].idle
        ]
