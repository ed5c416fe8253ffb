"""Parameters of the pattern-mixer receiver and of the test that it is put to."""

import math
from functools import lru_cache
from typing import Literal

import numpy as np

from subnyq.emulator.blocks.adc import AdcSettings
from subnyq.emulator.blocks.amplifier import AmplifierSettings
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.blocks.filter import FilterSettings
from subnyq.emulator.blocks.integrator import IntegratorSettings
from subnyq.emulator.blocks.link import LinkSettings
from subnyq.emulator.blocks.mixer import MixerSettings
from subnyq.emulator.blocks.preselector import PreselectorSettings
from subnyq.emulator.blocks.stage import StageSettings
from subnyq.emulator.parameters import Block, Settings, Stimulus, nonideality, parameter
from subnyq.errors import InputError
from subnyq.estimators.sequences import MAX_LENGTH, Bands, Hardware

PAPER_MESSAGE = (*range(25, 31), *range(40, 46))
PAPER_INTERFERER = (*range(10, 16), *range(50, 56))
FEWEST_AIR_PERIODS = 32
_MOST_SETTLING_PERIODS = 256
_SETTLED = 1e-5  # of the slowest mode's amplitude
_AIR_ONLY = (
    *("signal.air_periods", "signal.kind", "signal.bandwidth", "signal.frequency"),
    *("blocker.kind", "blocker.bandwidth", "blocker.count", "blocker.spread_db"),
    "blocker.frequencies",
)
_DUMPED = {"given": {"filter.kind": "integrator"}}
Modulation = Literal["tone", "bpsk", "qpsk", "qam16", "ofdm", "gfsk", "fm", "chirp", "noise"]


_bands = lru_cache(maxsize=16)(Bands)


class MessageSignal(Stimulus):
    """The message, in white noise."""

    level: float = parameter(
        -40.0, "Level of the message, rms.", unit="dBV", low=-200, high=40, known=True
    )
    probe_level: float = parameter(
        -20.0, "Level to which the message is raised while its gain is measured, rms.",
        unit="dBV", low=-200, high=40, known=True,
    )  # fmt: skip
    snr_db: float = parameter(
        80.0, "Message over noise in the whole Nyquist band.", unit="dB", low=-100, high=300
    )
    periods: int = parameter(
        8, "Periods of the sequence that each step of the test is measured for.",
        low=2, high=4096, known=True,
    )  # fmt: skip
    test: Literal["steps", "air"] = parameter(
        "steps",
        "steps: tones on each bin in turn, switched as on a bench. air: modulated signals that "
        "lie anywhere in their bands and are all on at once.",
        known=True, opt_in=True,
    )  # fmt: skip
    air_periods: int = parameter(
        256, "Periods that are measured on the air.", low=FEWEST_AIR_PERIODS, high=10**7,
        known=True, opt_in=True,
    )  # fmt: skip
    kind: Modulation = parameter("qpsk", "The message's modulation on the air.", opt_in=True)
    bandwidth: float = parameter(0.25, "Its width.", unit="bins", low=0.01, high=1, opt_in=True)
    frequency: float | None = parameter(
        None, "Its centre; none for anywhere in the message band.", unit="bins", opt_in=True
    )

    @property
    def noise_volts(self) -> float:
        """The noise in the whole Nyquist band, rms."""
        return float(self.volts * 10 ** (-self.snr_db / 20))

    @property
    def volts(self) -> float:
        """The message's level."""
        return math.pow(10, self.level / 20)

    @property
    def probe_volts(self) -> float:
        """The probe's level, which is never below the message's."""
        return math.pow(10, max(self.level, self.probe_level) / 20)


class BlockerSignal(Stimulus):
    """The blockers."""

    excess_db: float = parameter(
        40.0, "Level of the blocker over the message.", unit="dB", low=-100, high=200, known=True
    )
    offset: float = nonideality(
        "Distance of the blocker above its bin.",
        unit="bins", off=0, typical=0.002, severe=0.25, low=-0.5, high=0.5,
        model="A bin is clock.rate / sequence.length wide. Off its bin the blocker meets the "
        "transform of one period of chips at that frequency; see sequence.notch_width.",
    )  # fmt: skip
    kind: Modulation = parameter("ofdm", "Their modulation on the air.", opt_in=True)
    bandwidth: float = parameter(0.25, "Their width.", unit="bins", low=0.01, high=64, opt_in=True)
    count: int = parameter(
        1, "Blockers on the air. They take the runs of interferer bins in turn.",
        low=1, high=16, opt_in=True,
    )  # fmt: skip
    spread_db: float = parameter(
        0, "Range below the first blocker over which the others' levels vary.",
        unit="dB", low=0, high=200, opt_in=True,
    )  # fmt: skip
    frequencies: tuple[float, ...] = parameter(
        (), "The centre of each; if empty, anywhere in its run.", unit="bins", opt_in=True
    )

    def check(self) -> None:
        if len(self.frequencies) not in (0, self.count):
            raise InputError(
                f"blocker.frequencies must list blocker.count ({self.count}) centres, "
                f"not {len(self.frequencies)}"
            )


class SequenceSettings(Block):
    """What the pattern ROM holds."""

    length: int = parameter(127, "Chips in one period.", low=2, high=MAX_LENGTH)
    message: tuple[int, ...] = parameter(
        (20, 21, 22, 23, 24, 25), "Bins to pass, counted from 0 at DC.", low=0
    )
    interferer: tuple[int, ...] = parameter((40, 41, 42), "Bins to notch.", low=0)
    notch_width: float = parameter(
        0.0, "Width of the notch on each interferer bin; 1 makes a continuous band.",
        unit="bins", low=0, high=1,
    )  # fmt: skip
    designer: str = parameter("tabu", "The estimator that fills the ROM; --estimator sets it.")
    seed: int = parameter(0, "Seed of the designer. All trials share one design.", low=0)
    steps: int | None = parameter(None, "Effort of tabu; none for its default.", low=1)
    draws: int | None = parameter(
        None, "Candidates of sdr and random; none for their defaults.", low=1
    )
    chips: str = parameter("", "A + or - for each chip. Only the designer 'given' uses it.")
    message_width: float = parameter(
        0.0, "Width about each message bin over which tabu holds the gain up; 1 is continuous.",
        unit="bins", low=0, high=1, opt_in=True,
    )  # fmt: skip
    duty_cycle_error: float = parameter(
        0.0, "The clock.duty_cycle_error that tabu designs for.", low=0, high=0.2, opt_in=True
    )
    edge_asymmetry: float = parameter(
        0.0, "The mixer.edge_asymmetry that tabu designs for.", unit="s", low=0, opt_in=True
    )
    leak: float = parameter(
        0.0, "The integrator.leak that tabu designs for.", low=0, high=0.5, opt_in=True
    )
    offset: float = parameter(
        0.0, "The blocker.offset that tabu designs for.", unit="bins", low=0, high=0.5, opt_in=True
    )

    def bands(self) -> Bands:
        """The design problem."""
        try:
            return _bands(self.length, self.message, self.interferer, self.notch_width)
        except InputError as error:
            raise InputError(f"sequence.message and sequence.interferer: {error}") from None

    def check(self) -> None:
        self.bands()
        if strays := set(self.chips) - {"+", "-"}:
            raise InputError(f"sequence.chips must hold only + and -, not {min(strays)!r}")
        if self.chips and len(self.chips) != self.length:
            raise InputError(
                f"sequence.chips must hold sequence.length ({self.length}) chips, "
                f"not {len(self.chips)}"
            )


class PatternMixerSettings(MixerSettings):
    """The shared mixer, with an error that follows the pattern."""

    edge_asymmetry: float = nonideality(
        "Delay of rising chip edges behind falling ones.",
        unit="s", off=0, typical=5e-12, severe=100e-12, high=1, periods=0.5,
        model="Rising edges are late and falling edges early by half of it each. That adds a "
        "pulse at every transition, whose spectrum has no notch.",
    )  # fmt: skip


class LnaSettings(StageSettings):
    """The amplifier ahead of the mixer, which sees the blockers at their full level."""

    def amplifier(self) -> AmplifierSettings | None:
        """Its model, or None while it does nothing."""
        if self == LnaSettings():
            return None
        return AmplifierSettings().updated(self.declared_values())


class LowPassSettings(Block):
    """The filter behind the mixer. Its output is converted once a period."""

    kind: Literal["integrator", "butterworth", "chebyshev", "bessel", "elliptic"] = parameter(
        "integrator", "An integrator that is dumped each period, or an analog filter.", opt_in=True
    )
    order: int = parameter(5, "Poles of an analog filter.", low=1, high=12, opt_in=True)
    corner: float | None = parameter(
        None, "Its corner; none for half a bin.", unit="Hz", low=1e-9, high=1e13, opt_in=True
    )
    corner_error: float = nonideality(
        "Relative error of the corner; positive is high.",
        off=0, typical=0.005, severe=0.05, low=-0.5, high=0.5, opt_in=True,
        given={"filter.kind": "butterworth"}, model="Every pole and zero moves by this share.",
    )  # fmt: skip

    def analog(self, bin_width: float) -> FilterSettings | None:
        """The analog filter, if there is one, for bins that lie `bin_width` Hz apart."""
        if self.kind == "integrator":
            return None
        values = {**self.declared_values(), "corner": self.corner or bin_width / 2}
        return FilterSettings().updated(values)


@lru_cache(maxsize=16)
def _low_pass(analog: FilterSettings | None, rate: float, length: int) -> Hardware:
    if analog is None:
        return Hardware()
    decay = 2 * math.pi * analog.corner / rate * length * float(-analog.modes().poles.real.max())
    if (periods := math.ceil(-math.log(_SETTLED) / decay)) > _MOST_SETTLING_PERIODS:
        raise InputError(
            f"the filter must settle within {_MOST_SETTLING_PERIODS} periods, not {periods}; "
            "raise filter.corner or lower filter.order"
        )
    gains = analog.response(np.fft.rfftfreq(periods * length, 1 / rate), held_at=rate)
    return Hardware(low_pass=tuple(length * np.fft.irfft(gains, periods * length)))


class BlockerSettings(Settings):
    """Everything that `blocker` takes."""

    signal: MessageSignal = MessageSignal()
    blocker: BlockerSignal = BlockerSignal()
    sequence: SequenceSettings = SequenceSettings()
    clock: ClockSettings = ClockSettings()
    mixer: PatternMixerSettings = PatternMixerSettings()
    integrator: IntegratorSettings = IntegratorSettings()
    preselector: PreselectorSettings = PreselectorSettings()
    lna: LnaSettings = LnaSettings()
    filter: LowPassSettings = LowPassSettings()
    amplifier: AmplifierSettings = AmplifierSettings()
    adc: AdcSettings = AdcSettings(bits=16)
    link: LinkSettings = LinkSettings()

    # The amplifier sees held samples, so its speed is adc.settling.
    unused = frozenset({"amplifier.bandwidth", "lna.name", "lna.power"})
    revised = {
        **{f"integrator.{name}": _DUMPED for name in IntegratorSettings.declarations()},
        # A notched blocker never builds up to much.
        "integrator.saturation": {"severe": 0.2, **_DUMPED},
        "lna.am_pm": {"given": {"lna.ip1db": 20.0}},
        "amplifier.compression": {"typical": 10, "severe": -10},
        "amplifier.ip3": {"typical": 20, "severe": 0},
        # I and Q have a whole period to share one converter.
        "adc.conversion_time": {"typical": 10e-9, "severe": 70e-9},
        "adc.droop": {
            "typical": 1e-4,
            "severe": 1e-2,
            "given": {"adc.sharing": 2, "adc.conversion_time": 10e-9},
        },
    }

    @property
    def blocker_volts(self) -> float:
        """The blocker's level, rms."""
        return self.signal.volts * math.pow(10, self.blocker.excess_db / 20)

    @property
    def gain(self) -> float:
        """The nominal voltage gain of the amplifiers before and after the mixer."""
        return math.pow(10, (self.lna.gain + self.amplifier.total_gain) / 20)

    @property
    def analog_filter(self) -> FilterSettings | None:
        """The low-pass, unless that is the integrator."""
        return self.filter.analog(self.clock.rate / self.sequence.length)

    def low_pass(self) -> Hardware:
        """The nominal low-pass, without errors."""
        nominal = self.filter.model_copy(update={"corner_error": 0.0})
        rate, length = self.clock.rate, self.sequence.length
        return _low_pass(nominal.analog(rate / length), rate, length)

    @property
    def settling_periods(self) -> int:
        """Periods for which the low-pass remembers its input."""
        return len(self.low_pass().low_pass) // self.sequence.length

    def hardware(self) -> Hardware:
        """What the designer is to reckon with."""
        return Hardware(
            duty_cycle_error=self.sequence.duty_cycle_error,
            edge_asymmetry=self.sequence.edge_asymmetry * self.clock.rate,
            leak=self.sequence.leak,
            offset=self.sequence.offset,
            low_pass=self.low_pass().low_pass,
        )

    def check(self) -> None:
        if self.sequence.edge_asymmetry * self.clock.rate > 0.5:
            raise InputError(
                "sequence.edge_asymmetry must be at most half a clock period, "
                f"not {self.sequence.edge_asymmetry:g} s"
            )
        if self.settling_periods and self.sequence.leak:
            raise InputError(
                f"sequence.leak must be 0 behind an analog filter.kind, not {self.sequence.leak}"
            )
        if lna := self.lna.amplifier():
            try:
                lna.check()
            except InputError as error:
                raise InputError(str(error).replace("amplifier", "lna")) from None
        if self.signal.test == "steps":
            for path in sorted(self.changes().keys() & _AIR_ONLY):
                raise InputError(f"signal.test must be air for {path} to have an effect, not steps")
