"""Parameters of the random-demodulator receiver."""

from typing import Literal

from subnyq.emulator.blocks.adc import AdcSettings
from subnyq.emulator.blocks.amplifier import AmplifierSettings
from subnyq.emulator.blocks.amplifier_settings import LevelledAmplifierSettings
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.blocks.integrator import IntegratorSettings
from subnyq.emulator.blocks.link import LinkSettings
from subnyq.emulator.blocks.mixer import MixerSettings
from subnyq.emulator.blocks.preselector import PreselectorSettings
from subnyq.emulator.blocks.register import LfsrSettings
from subnyq.emulator.parameters import Block, Settings, Stimulus, parameter
from subnyq.errors import InputError
from subnyq.scenarios.wideband.models import Model

_MOST_MATRIX_ENTRIES = 1 << 25


class WidebandSignal(Stimulus):
    """Occupied sub-channels in white noise; together they are 1 V rms."""

    real: bool = parameter(False, "A real signal in place of I and Q.", known=True)
    frames: int = parameter(1, "Frames in a record.", low=1, high=10**8, known=True)
    active: int = parameter(3, "Occupied sub-channels.", low=1)
    model: Model = parameter(
        "gaussian",
        "What an occupied sub-channel holds. gaussian: the thesis's Model I. decaying: Model II, "
        "with unequal levels. approximate: Model I over a background 40 dB down. flat: bins of one "
        "magnitude. tones: a single tone. emitters: modulated signals at any frequency.",
    )
    spread_db: float = parameter(
        20.0, "From the strongest of the emitters to the weakest.",
        unit="dB", low=0, high=120, opt_in=True,
    )  # fmt: skip
    off_grid: float = parameter(
        0.0, "Shift of the whole signal off the DFT grid, in bins.", low=0, high=0.5
    )
    snr_db: float = parameter(
        80.0, "Signal over noise in the whole Nyquist band.", unit="dB", low=-100, high=300
    )


class AicSettings(Block):
    """The analog-to-information converter. A frame gives branches x frame / window measurements."""

    branches: int = parameter(8, "Mixer and integrator branches.", low=1, high=64)
    window: int = parameter(32, "Chips that each integration lasts.", low=1, high=4096)
    frame: int = parameter(256, "Nyquist samples that are recovered together.", low=8, high=4096)
    subchannels: int = parameter(32, "Sub-channels across the band.", low=1)
    subchannel_sizes: tuple[int, ...] = parameter(
        (), "Bins in each sub-channel from the lowest up, in place of equal ones.", low=1
    )


class CalibrationSettings(Block):
    """Idle frames and known tones, from which the back end corrects gains, offsets and skew."""

    enabled: bool = parameter(False, "Take both records and correct by them.")
    windows: int = parameter(128, "Integration windows in each record.", low=16, high=4096)
    level: float = parameter(1.0, "Rms of the tones together.", unit="V", low=1e-6, high=100)


class PriorSettings(Block):
    """Sub-channels that the receiver is told are occupied, for l2l1, ir1, ir2 and ir3."""

    subchannels: tuple[int, ...] = parameter((), "Their indices, counted from 0.", low=0)
    size: int = parameter(
        0, "Or their number: each trial draws that many for its synthetic signal.", low=0
    )
    reliability: float = parameter(1.0, "The share of them that is right.", low=0, high=1)


class RecoverySettings(Block):
    """Options for the estimators that have them."""

    noise_std: float | None = parameter(
        None,
        "Assumed noise in one measurement, rms in the units of the input. If none, the convex "
        "methods fit the measurements exactly and the others estimate it.",
        low=0,
    )
    rounds: int | None = parameter(
        None, "Rounds of the reweighted methods; if none, the thesis's choice.", low=1, high=100
    )
    solver: Literal["native", "cvxpy"] = parameter("native", "Solver of the convex methods.")


class DetectorSettings(Block):
    """The decision whether a sub-channel is occupied."""

    threshold_db: float = parameter(
        -15.0,
        "Least power in a bin of an occupied sub-channel, over the mean of the band.",
        unit="dB",
        low=-300,
        high=100,
    )


class WidebandSettings(Settings):
    """Everything that `wideband` takes."""

    signal: WidebandSignal = WidebandSignal()
    aic: AicSettings = AicSettings()
    clock: ClockSettings = ClockSettings()
    lfsr: LfsrSettings = LfsrSettings()
    preselector: PreselectorSettings = PreselectorSettings()
    amplifier: AmplifierSettings = LevelledAmplifierSettings()
    mixer: MixerSettings = MixerSettings()
    integrator: IntegratorSettings = IntegratorSettings()
    adc: AdcSettings = AdcSettings()
    link: LinkSettings = LinkSettings()
    calibration: CalibrationSettings = CalibrationSettings()
    recovery: RecoverySettings = RecoverySettings()
    prior: PriorSettings = PriorSettings()
    detector: DetectorSettings = DetectorSettings()

    # A window is 32 chips, so it takes eight channels in a queue to strain a converter.
    revised = {
        "adc.conversion_time": {"typical": 3e-9, "severe": 5e-9, "given": {"adc.sharing": 8}},
        "adc.droop": {
            "typical": 1e-4,
            "severe": 1e-2,
            "given": {"adc.sharing": 8, "adc.conversion_time": 3e-9},
        },
    }

    @property
    def bins(self) -> int:
        """Frequency bins of a frame: from -1/2 cycle a sample, or from 0 for a real signal."""
        return self.aic.frame // 2 if self.signal.real else self.aic.frame

    @property
    def subchannels(self) -> int:
        """Sub-channels across the band, equal or not."""
        return len(self.aic.subchannel_sizes) or self.aic.subchannels

    @property
    def rails(self) -> int:
        """ADC channels in each branch."""
        return 1 if self.signal.real else 2

    @property
    def frame_windows(self) -> int:
        """Integration windows in a frame."""
        return self.aic.frame // self.aic.window

    def check(self) -> None:
        aic = self.aic
        if aic.frame % 2 or aic.frame % aic.window:
            raise InputError(
                f"aic.frame must be even and a multiple of aic.window ({aic.window}), "
                f"not {aic.frame}"
            )
        if (entries := self.frame_windows * aic.branches * aic.frame) > _MOST_MATRIX_ENTRIES:
            raise InputError(
                "the sensing matrix (aic.frame^2 x aic.branches / aic.window) must have at most "
                f"{_MOST_MATRIX_ENTRIES} entries, not {entries}"
            )
        if aic.subchannel_sizes and sum(aic.subchannel_sizes) != self.bins:
            raise InputError(
                f"aic.subchannel_sizes must add up to the {self.bins} bins of a frame, "
                f"not {sum(aic.subchannel_sizes)}"
            )
        if self.prior.subchannels and self.prior.size:
            raise InputError(
                f"prior.size must be 0 if prior.subchannels is given, not {self.prior.size}"
            )
        if max(self.prior.subchannels, default=0) >= self.subchannels:
            raise InputError(
                f"prior.subchannels must be 0 to {self.subchannels - 1}, "
                f"not {max(self.prior.subchannels)}"
            )
        if not aic.subchannel_sizes and self.bins % aic.subchannels:
            raise InputError(
                f"aic.subchannels must divide the {self.bins} bins of a frame, "
                f"not {aic.subchannels}"
            )
