"""Parameters of the pattern-mixer receiver and of the test that it is put to."""

import math

from subnyq.emulator.blocks.adc import AdcSettings
from subnyq.emulator.blocks.amplifier import AmplifierSettings
from subnyq.emulator.blocks.amplifier_settings import LevelledAmplifierSettings
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.blocks.integrator import IntegratorSettings
from subnyq.emulator.blocks.link import LinkSettings
from subnyq.emulator.blocks.mixer import MixerSettings
from subnyq.emulator.blocks.preselector import PreselectorSettings
from subnyq.emulator.parameters import Block, Settings, Stimulus, nonideality, parameter
from subnyq.errors import InputError
from subnyq.estimators.sequences import MAX_LENGTH, Bands

PAPER_MESSAGE = (*range(25, 31), *range(40, 46))
PAPER_INTERFERER = (*range(10, 16), *range(50, 56))


class MessageSignal(Stimulus):
    """The message: a tone on each message bin in turn, in white noise."""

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

    @property
    def volts(self) -> float:
        """The message's level."""
        return math.pow(10, self.level / 20)

    @property
    def probe_volts(self) -> float:
        """The probe's level, which is never below the message's."""
        return math.pow(10, max(self.level, self.probe_level) / 20)


class BlockerSignal(Stimulus):
    """The blocker: a tone on each interferer bin in turn."""

    excess_db: float = parameter(
        40.0, "Level of the blocker over the message.", unit="dB", low=-100, high=200, known=True
    )
    offset: float = nonideality(
        "Distance of the blocker above its bin.",
        unit="bins", off=0, typical=0.002, severe=0.25, low=-0.5, high=0.5,
        model="A bin is clock.rate / sequence.length wide. Off its bin the blocker meets the "
        "transform of one period of chips at that frequency; see sequence.notch_width.",
    )  # fmt: skip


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

    def bands(self) -> Bands:
        """The design problem."""
        try:
            return Bands(self.length, self.message, self.interferer, self.notch_width)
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


class BlockerSettings(Settings):
    """Everything that `blocker` takes."""

    signal: MessageSignal = MessageSignal()
    blocker: BlockerSignal = BlockerSignal()
    sequence: SequenceSettings = SequenceSettings()
    clock: ClockSettings = ClockSettings()
    mixer: PatternMixerSettings = PatternMixerSettings()
    integrator: IntegratorSettings = IntegratorSettings()
    preselector: PreselectorSettings = PreselectorSettings()
    amplifier: AmplifierSettings = LevelledAmplifierSettings()
    adc: AdcSettings = AdcSettings(bits=16)
    link: LinkSettings = LinkSettings()

    # The amplifier sees held samples, so its speed is adc.settling.
    unused = frozenset({"amplifier.bandwidth"})
    revised = {
        # A notched blocker never builds up to much.
        "integrator.saturation": {"severe": 0.2},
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
