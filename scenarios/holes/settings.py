"""The parameters of the block-sparse AIC, and the geometry that follows from them."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, ClassVar, Literal

from scipy.sparse import csc_array

from subnyq.emulator.blocks.adc import AdcSettings
from subnyq.emulator.blocks.amplifier import IQ_PARAMETERS, AmplifierSettings
from subnyq.emulator.blocks.amplifier_settings import LevelledAmplifierSettings
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.blocks.integrator import IntegratorSettings
from subnyq.emulator.blocks.link import LinkSettings
from subnyq.emulator.blocks.mixer import MixerSettings
from subnyq.emulator.blocks.preselector import PreselectorSettings
from subnyq.emulator.blocks.register import LfsrSettings
from subnyq.emulator.parameters import Block, Settings, Stimulus, nonideality, parameter
from subnyq.emulator.parameters.quantities import format_quantity
from subnyq.errors import InputError
from subnyq.estimators.holes import Ensemble, sensing_graph

_MOST_EMULATED = 2048
_MOST_VALUES = 1 << 25
_MOST_EDGES = 10_000_000
_TERM = re.compile(r"(\d*\.?\d+)?\*?x\^?(\d{1,3})")


class SignalSettings(Stimulus):
    """Each sub-channel is occupied independently. The mean level of the whole band is 1 V rms."""

    occupancy: float = parameter(0.2, "Probability that a sub-channel is occupied.", low=0, high=1)
    snr_db: float | None = parameter(
        40,
        "Mean signal power of a measurement over the noise added to it, as in the thesis; none "
        "for no noise. Noise at the input is amplifier.noise.",
        unit="dB", low=-40, high=200,
    )  # fmt: skip
    periodic: bool = parameter(
        False, "Put the signal on each window's DFT bins, as the thesis does."
    )
    spread_db: float = parameter(
        0, "Range over which the powers of occupied sub-channels vary.", unit="dB", low=0, high=100
    )
    tones: int = parameter(
        0, "Occupied sub-channels that hold a tone instead of noise of its power.", low=0, high=2048
    )
    tone_offset: float = parameter(
        0.5, "Distance of the tones from the centre, in sub-channels: 0.5 is the edge.",
        low=0, high=0.5,
    )  # fmt: skip
    emitters: bool = parameter(
        False,
        "Fill the band with modulated emitters and tones that lie anywhere, in place of noise on "
        "the raster. A sub-channel is occupied if any part of one falls into it.",
        opt_in=True,
    )
    widest: float = parameter(
        12, "Width of the widest emitter, in sub-channels; the narrowest has a sixth of it.",
        low=0.01, high=2048, opt_in=True,
    )  # fmt: skip

    def check(self) -> None:
        if self.emitters and self.periodic:
            raise InputError("signal.periodic must be false with signal.emitters, not true")


class GraphSettings(Block):
    """Which sub-channels feed which branch. There are subchannels x dV / dM branches."""

    subchannels: int = parameter(500, "Sub-channels, L.", low=2, high=10**6)
    block_degree: float = parameter(2, "Branches that a sub-channel feeds, dV.", low=0.01, high=64)
    branch_degree: float = parameter(4, "Sub-channels in a branch, dM.", low=1, high=256)
    block_distribution: str = parameter(
        "", "Node fractions and degrees, such as 0.9x^3+0.1x^13, in place of block_degree."
    )
    branch_distribution: str = parameter("", "The same in place of branch_degree.")
    seed: int = parameter(1, "Seed from which both ends build the graph.", low=0, high=2**32 - 1)
    model: Literal["waveform", "ideal"] = parameter(
        "waveform", "Emulate the analog side, or give y = H s + n to the ADCs for large studies."
    )

    def ensemble(self) -> Ensemble:
        """The degree distributions."""
        regular = Ensemble.regular(self.block_degree, self.branch_degree)
        return Ensemble(
            blocks=_fractions("graph.block_distribution", self.block_distribution)
            or regular.blocks,
            branches=_fractions("graph.branch_distribution", self.branch_distribution)
            or regular.branches,
        )

    def matrix(self) -> csc_array:
        """The graph, branches x sub-channels. It is shared, so leave it unchanged."""
        return _matrix(self)


@lru_cache(maxsize=4)
def _matrix(settings: GraphSettings) -> csc_array:
    ensemble = settings.ensemble()
    try:
        return sensing_graph(settings.subchannels, ensemble, seed=settings.seed)
    except InputError as error:
        raise InputError(f"graph.{error}") from None


def _fractions(path: str, polynomial: str) -> dict[int, float]:
    fractions: dict[int, float] = {}
    for term in polynomial.replace(" ", "").split("+") if polynomial else ():
        match = _TERM.fullmatch(term)
        if not match:
            raise InputError(f"{path} must have the form 0.9x^3+0.1x^13, not {polynomial!r}")
        fractions[int(match[2])] = fractions.get(int(match[2]), 0) + float(match[1] or 1)
    if fractions and abs(sum(fractions.values()) - 1) > 1e-6:
        raise InputError(f"{path} must have fractions that add up to 1, not {polynomial!r}")
    return fractions


class WindowSettings(Block):
    """An integration window gives one frame of measurements."""

    bins: int = parameter(9, "DFT bins of the window in one sub-channel, B.", low=2, high=64)
    frames: int = parameter(4, "Frames that go into one decision.", low=1, high=64)


class WaveformSettings(Block):
    """The network that sums the modulated carriers into each branch's waveform."""

    design: Literal["windowed", "plain", "staggered"] = parameter(
        "windowed",
        "windowed: a Hann window on the filtered PN, and guard bins. staggered: the same, and "
        "after each frame one more with the carriers on the sub-channels' edges. plain: the "
        "thesis's.",
    )
    level: float = parameter(
        0.5, "Rms of a measurement for 1 V rms spread over the band.", unit="V", low=1e-3, high=100
    )
    gain_mismatch: float = nonideality(
        "Relative gain error of a carrier in a branch's waveform, rms over the graph's edges.",
        off=0, typical=0.005, severe=0.1, high=0.5,
        model="Each edge draws one Gaussian gain about 1. The error in a measurement is "
        "gain_mismatch^2 times its signal power.",
    )  # fmt: skip


class FilterSettings(Block):
    """The low-pass filter behind the PN generator."""

    kind: Literal["butterworth", "ideal"] = parameter(
        "butterworth", "An ideal filter takes each window's chips as one period of the PN."
    )
    order: int = parameter(8, "Poles of the Butterworth filter.", low=1, high=16)
    cutoff: float | None = parameter(
        None,
        "Cut-off as a share of a sub-channel's width, which leaves (0.5 - cutoff) B guard bins on "
        "each side; none for 0.5 in the plain design and 0.25 in the others.",
        low=0.05, high=1,
    )  # fmt: skip


class CarrierSettings(Block):
    """One carrier at the centre of each sub-channel, locked to the clock."""

    frequency_error: float = nonideality(
        "Frequency error, rms over carriers.",
        unit="Hz", off=0, typical=1e3, severe=200e3, high=1e12,
        model="Each carrier draws one Gaussian error, which moves its passband towards a "
        "neighbour.",
    )  # fmt: skip
    phase_error: float = nonideality(
        "Phase error, rms over carriers.",
        unit="deg", off=0, typical=2, severe=60, high=360,
        model="Each carrier draws one Gaussian phase. All its branches share it, so detection "
        "does not suffer; clock.skew is the error that differs between branches.",
    )  # fmt: skip


class DetectorSettings(Block):
    """What the back end is told. It learns the rest from the measurements."""

    max_pwzd: float | None = parameter(
        None, "Target PWZD; none for 0.02 in zmd and 0.01 in bp and ep.", low=0, high=1
    )
    noise_std: float | None = parameter(
        None, "Noise of a measurement, rms; none to learn it.", unit="V", low=0, high=100
    )
    equalise: bool = parameter(
        False,
        "Undo the gain that the PN gives each frame. It helps where the noise comes in with the "
        "signal, as in a recording, and hurts where it is added after the mixers.",
    )
    margin: int = parameter(
        0, "Sub-channels between a band that is named vacant and any that is not.", low=0, high=64
    )
    idle_frames: int = parameter(
        0, "Frames taken with the input off, to subtract each branch's offset.", low=0, high=1024
    )
    spread: bool = parameter(
        True,
        "Let ep learn several signal levels. It is off for a recording, whose uneven noise would "
        "pass for weak signals, and never acts in the plain design, whose leakage would.",
    )
    edge_ratio: float = parameter(
        0.4,
        "In the staggered design, an edge with up to this share of an occupied sub-channel's power "
        "is put down to that one. Any more also bars the sub-channel on its other side.",
        low=0, high=100, opt_in=True,
    )  # fmt: skip


class HolesSettings(Settings):
    """``clock.rate`` is the Nyquist rate. Half of it holds L sub-channels and a spare at each end.

    The core, the integrators and the ADCs count PN chips, which last L + 2 clock periods.
    """

    signal: SignalSettings = SignalSettings()
    graph: GraphSettings = GraphSettings()
    window: WindowSettings = WindowSettings()
    waveform: WaveformSettings = WaveformSettings()
    filter: FilterSettings = FilterSettings()
    carrier: CarrierSettings = CarrierSettings()
    detector: DetectorSettings = DetectorSettings()
    clock: ClockSettings = ClockSettings()
    lfsr: LfsrSettings = LfsrSettings()
    preselector: PreselectorSettings = PreselectorSettings()
    amplifier: AmplifierSettings = LevelledAmplifierSettings()
    mixer: MixerSettings = MixerSettings()
    integrator: IntegratorSettings = IntegratorSettings()
    adc: AdcSettings = AdcSettings()
    link: LinkSettings = LinkSettings()

    # The mixers are analog multipliers, which have no chip transitions.
    unused: ClassVar[frozenset[str]] = IQ_PARAMETERS | {"mixer.rise_time"}
    # A window lasts microseconds here.
    revised: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "clock.rate": {"help": "Nyquist rate of the band, to which carriers and chips are locked."},
        # The waveforms have no DC, so these two reach a measurement only by a side path.
        "amplifier.dc_offset": {"given": {"mixer.feedthrough": 0.003}},
        "mixer.chip_leakage": {"given": {"waveform.design": "plain"}},
        "lfsr.upset_rate": {"severe": 0.2},
        "lfsr.slip_rate": {"severe": 0.2},
        "integrator.dead_time": {"typical": 2e-9, "severe": 100e-9, "periods": None},
        "adc.aperture_jitter": {"typical": 10e-12, "severe": 10e-9, "periods": None},
        "adc.conversion_time": {"typical": 1e-6, "severe": 5e-6},
        "adc.droop": {"given": {"adc.sharing": 2, "adc.conversion_time": 1e-6}},
        "link.latency": {"severe": 20e-6},
    }

    @property
    def chip_samples(self) -> int:
        """Clock periods in a PN chip."""
        return self.graph.subchannels + 2

    @property
    def window_chips(self) -> int:
        """PN chips in a window."""
        return 2 * self.window.bins

    @property
    def window_samples(self) -> int:
        """Clock periods in a window, N."""
        return self.window_chips * self.chip_samples

    @property
    def positions(self) -> int:
        """Places that a carrier takes in turn: the centre, and if staggered the upper edge."""
        return 2 if self.waveform.design == "staggered" else 1

    @property
    def decision_windows(self) -> int:
        """Windows that go into one decision."""
        return self.window.frames * self.positions

    @property
    def chip_clock(self) -> ClockSettings:
        """The nominal clock of the PN generator."""
        return self.clock.model_copy(update={"rate": self.clock.rate / self.chip_samples})

    @property
    def cutoff(self) -> float:
        """The filter's cut-off in bins."""
        default = 0.5 if self.waveform.design == "plain" else 0.25
        return (self.filter.cutoff or default) * self.window.bins

    def check(self) -> None:
        """Refuse sizes that the emulation cannot hold, and errors that the model would ignore."""
        if (edges := round(self.graph.subchannels * self.graph.block_degree)) > _MOST_EDGES:
            raise InputError(
                f"graph.subchannels x graph.block_degree must be at most {_MOST_EDGES}, not {edges}"
            )
        if self.graph.model == "ideal":
            self._check_ideal()
        elif self.graph.subchannels > _MOST_EMULATED:
            raise InputError(
                f"graph.subchannels must be at most {_MOST_EMULATED} unless graph.model is ideal, "
                f"not {self.graph.subchannels}"
            )
        elif self.window_samples * self.decision_windows * self.clock.oversampling > _MOST_VALUES:
            most = _MOST_VALUES // (self.window_samples * self.clock.oversampling * self.positions)
            raise InputError(
                f"window.frames must be at most {most} for so long a window, "
                f"not {self.window.frames}"
            )
        if self.filter.kind == "ideal" and self.window.bins % 2 == 0 and self.cutoff <= 0.5:
            raise InputError(
                f"filter.cutoff must be above half a bin ({0.5 / self.window.bins:g}) for an ideal "
                f"filter and even window.bins, not {self.cutoff / self.window.bins:g}"
            )
        chip = 1 / self.chip_clock.rate
        for path, seconds, longest in (
            ("integrator.dead_time", self.integrator.dead_time, chip),
            ("adc.aperture_jitter", self.adc.aperture_jitter, chip / 10),
        ):
            if seconds > longest:
                raise InputError(
                    f"{path} must be at most {format_quantity(longest, 's')} with PN chips of "
                    f"{format_quantity(chip, 's')}, not {format_quantity(seconds, 's')}"
                )
        self.graph.matrix()

    def _check_ideal(self) -> None:
        if self.positions > 1:
            raise InputError(
                "waveform.design must be windowed or plain when graph.model is ideal, which has "
                "no carriers, not staggered"
            )
        values, declarations = self.values(), self.declarations()
        for path in values:
            declared = declarations[path]
            is_error = (
                declared.is_nonideality or declared.instead_of or path == "preselector.corner"
            )
            analog = is_error and not path.startswith(("adc.", "link."))
            if (analog and values[path] != declared.idle) or (
                path == "signal.tones" and values[path]
            ):
                raise InputError(
                    f"{path} must be off when graph.model is ideal, which has no analog side, "
                    f"not {values[path]}"
                )
