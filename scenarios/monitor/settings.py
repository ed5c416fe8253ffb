"""Parameters of the monitoring receiver."""

from typing import Literal

from subnyq.emulator.blocks.adc import AdcSettings
from subnyq.emulator.blocks.amplifier import AmplifierSettings
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.blocks.integrator import IntegratorSettings
from subnyq.emulator.blocks.link import LinkSettings
from subnyq.emulator.blocks.mixer import MixerSettings
from subnyq.emulator.blocks.preselector import PreselectorSettings
from subnyq.emulator.blocks.register import LfsrSettings
from subnyq.emulator.blocks.vga import VgaSettings
from subnyq.emulator.parameters import Block, Settings, Stimulus, parameter
from subnyq.emulator.parameters.levels import dbm_to_volts, nyquist_band
from subnyq.emulator.signals.emitters import Emitters
from subnyq.errors import InputError
from subnyq.scenarios.monitor.architectures import (
    BranchFilter,
    MulticosetSettings,
    MwcSettings,
    NonuniformSettings,
    SamplerSettings,
)
from subnyq.scenarios.monitor.tuner import TunerSettings


class MonitorSignal(Stimulus):
    """The record, and the noise that comes from the antenna."""

    real: bool = parameter(False, "A real signal in place of I and Q.", known=True)
    samples: int = parameter(
        16384, "Length of the record at the Nyquist rate.", low=256, high=10**12, known=True
    )
    temperature: float = parameter(
        290.0, "Noise temperature of the antenna; 0 with a recording.", unit="K", low=0, high=1e15
    )
    snr_db: float | None = parameter(
        None,
        "All signals together over white noise in the whole band. If given, that noise takes the "
        "place of the antenna's.",
        unit="dB", low=-100, high=300,
    )  # fmt: skip
    full_scale: float = parameter(
        0.0, "The level that an rms of 1 stands for in files that are read or written.",
        unit="dBm", low=-200, high=100, known=True,
    )  # fmt: skip
    center: float = parameter(
        0.0, "The radio frequency of 0 Hz, for the picture and for files.", unit="Hz", known=True
    )


class MonitorEmitters(Emitters):
    """The transmitters on the air. NAME in ``emitter.NAME.FIELD`` is any that you choose."""

    default_members = {
        "strong": {"kind": "ofdm", "level": -30.0},
        "medium": {"kind": "fm", "level": -45.0},
        "weak": {"kind": "qpsk", "level": -60.0},
    }


class ReceiverSettings(Block):
    """The architecture."""

    kind: Literal["demodulator", "nonuniform", "multicoset", "mwc", "nyquist", "swept"] = parameter(
        "demodulator", "How the band is sampled."
    )


class AicSettings(Block):
    """The random demodulator. It keeps branches / window of the Nyquist samples."""

    branches: int = parameter(8, "Mixer and integrator branches.", low=1, high=64)
    window: int = parameter(32, "Chips that each integration lasts.", low=1, high=1024)


class AgcSettings(Block):
    """The gain between the amplifier and the rest of the receiver. It adds no noise."""

    gain: float | Literal["auto"] = parameter(
        "auto",
        "A fixed gain, or auto: one gain for the record, which suits its strongest moment.",
        unit="dB", low=-200, high=200,
    )  # fmt: skip
    backoff_db: float = parameter(
        15.0, "How far auto keeps the rms of I, Q or a real signal under adc.full_scale.",
        unit="dB", low=-20, high=120,
    )  # fmt: skip
    loop: bool = parameter(
        False,
        "The core also steps an amplifier before the ADCs, 6 dB at a time from -48 to +42 dB, to "
        "hold backoff_db. Each code carries its gain word.",
    )
    period: int = parameter(128, "Chips between the loop's steps; two windows or more.", low=8)
    loop_gain: float = parameter(
        0.25, "Share of the level's error that one period corrects.", low=2**-8, high=1
    )
    dead_band: float = parameter(
        4.5, "Errors of the level that the loop leaves alone.", unit="dB", low=0, high=60
    )


class CalibrationSettings(Block):
    """Known tones at the antenna, from which the back end corrects its picture of the hardware."""

    enabled: bool = parameter(False, "Take the calibration records and correct by them.")
    windows: int = parameter(128, "Windows or periods in each record.", low=16, high=4096)
    least_level: float = parameter(
        -35.0, "The tones are as strong as the scene, but together no weaker than this.",
        unit="dBm", low=-200, high=100,
    )  # fmt: skip

    @property
    def level(self) -> float:
        """The rms of the tones before they are scaled to the receiver."""
        return 1.0


class DetectorSettings(Block):
    """The decision whether a band is occupied."""

    pfa: float = parameter(
        1e-3, "False-alarm rate for one band and one decision.", low=1e-15, high=0.5
    )
    bands: int = parameter(32, "Bands of equal width that are tested.", low=4, high=128)
    decision: int = parameter(
        2048, "Nyquist samples to a decision, rounded to whole frames.", low=16, high=1 << 20
    )


class RecoverySettings(Block):
    """Options of the estimators."""

    frame: int | None = parameter(
        None, "Nyquist samples that are recovered together; if none, what suits the receiver.",
        low=16, high=8192,
    )  # fmt: skip
    slices: int | None = parameter(
        None, "Occupied slices that ctf_somp and ctf_music are told of; if none, they count them.",
        low=1, high=512,
    )  # fmt: skip


class MonitorSettings(Settings):
    """Everything that `monitor` takes."""

    signal: MonitorSignal = MonitorSignal()
    emitter: MonitorEmitters = MonitorEmitters()
    receiver: ReceiverSettings = ReceiverSettings()
    aic: AicSettings = AicSettings()
    nonuniform: NonuniformSettings = NonuniformSettings()
    multicoset: MulticosetSettings = MulticosetSettings()
    mwc: MwcSettings = MwcSettings()
    clock: ClockSettings = ClockSettings()
    lfsr: LfsrSettings = LfsrSettings()
    preselector: PreselectorSettings = PreselectorSettings()
    amplifier: AmplifierSettings = AmplifierSettings()
    agc: AgcSettings = AgcSettings()
    mixer: MixerSettings = MixerSettings()
    integrator: IntegratorSettings = IntegratorSettings()
    filter: BranchFilter = BranchFilter()
    sampler: SamplerSettings = SamplerSettings()
    vga: VgaSettings = VgaSettings()
    tuner: TunerSettings = TunerSettings()
    adc: AdcSettings = AdcSettings()
    link: LinkSettings = LinkSettings()
    calibration: CalibrationSettings = CalibrationSettings()
    recovery: RecoverySettings = RecoverySettings()
    detector: DetectorSettings = DetectorSettings()

    unused = frozenset({"vga.step", "vga.least", "filter.band"})
    revised = {
        "filter.corner_error": {"given": {"receiver.kind": "mwc"}},
        "filter.corner_spread": {"given": {"receiver.kind": "mwc"}},
        "vga.step_error": {"given": {"agc.loop": True}},
        "vga.settling": {"given": {"agc.loop": True}},
        # The amplifier is an LNA here, which sees millivolts.
        "amplifier.noise": {"typical": 15e-6, "severe": 150e-6},
        "amplifier.ip2": {"typical": 27, "severe": -3},
        "amplifier.ip3": {"typical": -13, "severe": -30},
        "amplifier.compression": {"typical": -23, "severe": -38},
        "amplifier.dc_offset": {"typical": 5e-6, "severe": 5e-4},
        # The automatic gain follows the full scale, so clipping is a matter of agc.backoff_db.
        "adc.full_scale": {
            **dict.fromkeys(("off", "typical", "severe")),
            "help": "Input at which the codes clip, peak.",
        },
        # A window is 32 chips, so it takes eight channels in a queue to strain a converter.
        "adc.conversion_time": {"typical": 3e-9, "severe": 5e-9, "given": {"adc.sharing": 8}},
        "adc.droop": {
            "typical": 1e-4,
            "severe": 1e-2,
            "given": {"adc.sharing": 8, "adc.conversion_time": 3e-9},
        },
    }

    @property
    def rails(self) -> int:
        """ADC channels in each branch."""
        return 1 if self.signal.real else 2

    @property
    def band(self) -> float:
        """The width of the whole band in Hz."""
        return nyquist_band(self.clock.rate, not self.signal.real)

    @property
    def nominal_rms(self) -> float:
        """The volts that the automatic gain aims for, I and Q together."""
        return float(self.adc.full_scale * self.rails**0.5 * 10 ** (-self.agc.backoff_db / 20))

    @property
    def file_volts(self) -> float:
        """The volts at the antenna that 1 in a file stands for."""
        return dbm_to_volts(self.signal.full_scale, self.amplifier.impedance)

    @property
    def milliwatt(self) -> float:
        """The mean square voltage of 0 dBm."""
        return dbm_to_volts(0, self.amplifier.impedance) ** 2

    def check(self) -> None:
        if self.signal.real and self.detector.bands > 64:
            raise InputError(
                f"detector.bands must be at most 64 for a real signal, not {self.detector.bands}"
            )
