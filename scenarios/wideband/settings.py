"""Parameters of the random-demodulator receiver."""

from subnyq.emulator.blocks.adc import AdcSettings
from subnyq.emulator.blocks.amplifier import AmplifierSettings
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.blocks.integrator import IntegratorSettings
from subnyq.emulator.blocks.link import LinkSettings
from subnyq.emulator.blocks.mixer import MixerSettings
from subnyq.emulator.blocks.register import LfsrSettings
from subnyq.emulator.parameters import Block, Settings, Stimulus, parameter
from subnyq.errors import InputError


class WidebandSignal(Stimulus):
    """Occupied sub-channels in white noise; together they are 1 V rms."""

    real: bool = parameter(False, "A real signal in place of I and Q.", known=True)
    frames: int = parameter(1, "Frames in a record.", low=1, high=10**8, known=True)
    active: int = parameter(3, "Occupied sub-channels.", low=1)
    snr_db: float = parameter(
        80.0, "Signal over noise in the whole Nyquist band.", unit="dB", low=-100, high=300
    )


class AicSettings(Block):
    """The analog-to-information converter. A frame gives branches x frame / window measurements."""

    branches: int = parameter(8, "Mixer and integrator branches.", low=1, high=64)
    window: int = parameter(32, "Chips that each integration lasts.", low=1, high=4096)
    frame: int = parameter(256, "Nyquist samples that are recovered together.", low=8, high=4096)
    subchannels: int = parameter(32, "Sub-channels across the band.", low=1)


class WidebandSettings(Settings):
    """Everything that `wideband` takes."""

    signal: WidebandSignal = WidebandSignal()
    aic: AicSettings = AicSettings()
    clock: ClockSettings = ClockSettings()
    lfsr: LfsrSettings = LfsrSettings()
    amplifier: AmplifierSettings = AmplifierSettings()
    mixer: MixerSettings = MixerSettings()
    integrator: IntegratorSettings = IntegratorSettings()
    adc: AdcSettings = AdcSettings()
    link: LinkSettings = LinkSettings()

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
        if self.bins % aic.subchannels:
            raise InputError(
                f"aic.subchannels must divide the {self.bins} bins of a frame, "
                f"not {aic.subchannels}"
            )
