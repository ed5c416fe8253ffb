"""Parameters of the frequency-hopping receiver."""

import math
from typing import Literal

from subnyq.emulator.blocks.adc import AdcSettings
from subnyq.emulator.blocks.amplifier import AmplifierSettings
from subnyq.emulator.blocks.amplifier_settings import LevelledAmplifierSettings
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.blocks.link import LinkSettings
from subnyq.emulator.blocks.preselector import PreselectorSettings
from subnyq.emulator.blocks.register import LfsrSettings
from subnyq.emulator.parameters import Block, Settings, Stimulus, parameter
from subnyq.errors import InputError

GATE_BITS = 8
LEAST_SAMPLES = 16
MOST_DECIMATION = 256
_GATED = {"sampler.keep": 0.75}


class HoppingSignal(Stimulus):
    """Hopping emitters in white noise; together they are 1 V rms."""

    samples: int = parameter(
        48, "Clock periods in a record.", low=LEAST_SAMPLES, high=10**9, known=True
    )
    pattern: Literal["paper", "varying", "chirps", "random", "lfsr"] = parameter(
        "paper", "One of the paper's three scenes, random dwells, or periodic hops from an LFSR."
    )
    dwells: tuple[tuple[float, ...], ...] = parameter(
        (),
        "A fixed pattern in place of signal.pattern: [channel from 1, start, stop, chirp?] each.",
    )
    emitters: int = parameter(2, "Emitters of the paper, random or lfsr pattern.", low=1, high=16)
    channels: int = parameter(
        32, "Evenly spaced channels of a fixed, random or lfsr pattern.", low=2, high=4096
    )
    dwell: int = parameter(25, "Mean samples between an emitter's hops.", low=2, high=10**9)
    dwell_spread: float = parameter(
        0.6, "Random dwells are within this share of signal.dwell.", low=0, high=1
    )
    activity: float = parameter(
        1.0, "Probability that a random or lfsr emitter sends during a dwell.", low=0, high=1
    )
    chirps: tuple[float, ...] = parameter(
        (0.0,),
        "Chirp rates that a random or lfsr dwell picks from, in radians per sample squared.",
        low=-math.pi,
        high=math.pi,
    )
    carrier_offset: float = parameter(0.0, "Shift of every carrier, in channels.", low=-1, high=1)
    carrier_spread: float = parameter(
        0.0, "Each dwell is off its channel by up to this many channels.", low=0, high=0.5
    )
    fsk_deviation: float = parameter(
        0.0, "Shift of binary FSK to each side, in channels.", low=0, high=0.5
    )
    fsk_symbol: int = parameter(5, "Samples in an FSK symbol.", low=1, high=10**9)
    ramp: float = parameter(
        0.0, "Samples over which each dwell rises, and falls.", low=0, high=10**9, opt_in=True
    )
    fading: float | None = parameter(
        None, "Sample-to-sample correlation of each dwell's Rayleigh fading, if any.", low=0, high=1
    )
    near_far_db: float = parameter(
        0.0, "Each emitter is this much weaker than the one before.", unit="dB", low=0, high=60
    )
    snr_db: float = parameter(
        10.0, "Power of all tones over the noise in the whole band.", unit="dB", low=-100, high=300
    )

    def check(self) -> None:
        if self.pattern == "paper" and not self.dwells and self.emitters > 3:
            raise InputError(
                f"signal.emitters must be 1 to 3 with signal.pattern=paper, not {self.emitters}"
            )
        if not self.chirps:
            raise InputError("signal.chirps must hold at least one rate, such as 0, not none")
        for dwell in self.dwells:
            if not (
                len(dwell) in (3, 4)
                and 1 <= dwell[0] <= self.channels
                and 0 <= dwell[1] < dwell[2] <= self.samples
                and dwell[1] % 1 == dwell[2] % 1 == 0
            ):
                raise InputError(
                    f"each of signal.dwells must be [channel, start, stop] and perhaps a chirp"
                    f" rate, with a channel from 1 to {self.channels} and whole samples"
                    f" 0 <= start < stop <= {self.samples}, not {list(dwell)}"
                )


class TunerSettings(Block):
    """The ideal down-converter between a recording and the amplifier."""

    centre: float | None = parameter(
        None,
        "Frequency that moves to 0, in cycles per sample of the input; none finds the band.",
        low=-0.5,
        high=0.5,
    )
    decimation: int | None = parameter(
        None,
        "Input samples for each clock period; none fits the band.",
        low=1,
        high=MOST_DECIMATION,
    )


class SamplerSettings(Block):
    """Which samples the core converts, and how it sends them."""

    keep: float = parameter(
        1.0,
        "Share of the samples that the LFSR gate keeps, in steps of 1/256; 1 samples uniformly.",
        low=2**-GATE_BITS,
        high=1,
    )
    packet: int = parameter(4, "I/Q samples in a packet.", low=1, high=1024)


class SearchSettings(Block):
    """What the estimators are told."""

    method: Literal["auto", "tones", "dwells"] = parameter(
        "auto",
        "tones runs the estimator. dwells measures long, modulated dwells in its place. auto does "
        "so for a recording that consists of them.",
        opt_in=True,
    )
    carriers: int = parameter(32, "Evenly spaced carriers in the dictionary.", low=2, high=1024)
    chirps: tuple[float, ...] = parameter(
        (0.0,),
        "Chirp rates in the dictionary, in radians per sample squared.",
        low=-math.pi,
        high=math.pi,
    )
    count_known: bool = parameter(
        True, "Tell the estimators how many hops a synthetic scene has, as the paper does."
    )
    hops: int | None = parameter(None, "Tell them this count instead, as for a recording.", low=0)
    lambda1: float | None = parameter(
        None, "Weight on sparsity, in the units of the signal; none for peak / 20.", low=0
    )
    lambda2: float | None = parameter(None, "Weight on jumps; none for 7 lambda1.", low=0)
    floor_db: float = parameter(
        25.0, "What is this far below the signal is ignored.", unit="dB", low=0, high=120
    )
    window: int = parameter(640, "Samples that are solved together.", low=40, high=10**5)


class HoppingSettings(Settings):
    """Everything that `hopping` takes."""

    signal: HoppingSignal = HoppingSignal()
    tuner: TunerSettings = TunerSettings()
    sampler: SamplerSettings = SamplerSettings()
    search: SearchSettings = SearchSettings()
    clock: ClockSettings = ClockSettings()
    lfsr: LfsrSettings = LfsrSettings()
    preselector: PreselectorSettings = PreselectorSettings()
    amplifier: AmplifierSettings = LevelledAmplifierSettings()
    adc: AdcSettings = AdcSettings()
    link: LinkSettings = LinkSettings()

    # Only the gate uses the LFSR, and a record of 48 samples needs a high rate to meet a fault.
    revised = {
        "lfsr.upset_rate": {"severe": 0.1, "given": _GATED},
        "lfsr.slip_rate": {"severe": 0.1, "given": _GATED},
        "lfsr.wrong_seed": {"given": _GATED},
        "link.bit_error_rate": {"severe": 2e-3},
        "link.packet_loss": {"severe": 0.3},
        "link.burst_rate": {"severe": 1.5e-2},
    }

    def check(self) -> None:
        rates, hops = self.search.chirps, self.search.hops
        if not rates or len(set(rates)) < len(rates):
            raise InputError(
                f"search.chirps must be one or more different rates, not {list(rates)}"
            )
        if hops is not None and hops >= self.signal.samples:
            raise InputError(
                f"search.hops must be below signal.samples ({self.signal.samples}), not {hops}"
            )
