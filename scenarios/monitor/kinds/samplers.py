"""Receivers that sample the input itself: multicoset, and one converter on a non-uniform clock."""

from functools import lru_cache

import numpy as np

from subnyq._numeric import ComplexArray, FloatArray, IntArray
from subnyq.emulator.blocks.amplifier_settings import UNLIMITED_HZ
from subnyq.emulator.blocks.filter import FilterSettings
from subnyq.emulator.core.design import CoreDesign, PatternDrive
from subnyq.emulator.core.protocol import Core
from subnyq.emulator.signals.waveform import Source
from subnyq.emulator.sim import chains
from subnyq.emulator.sim.components import sampling
from subnyq.emulator.sim.components.analog import Filter
from subnyq.emulator.sim.components.converters import Adc
from subnyq.emulator.sim.components.sampler_bank import SamplerBank, Splitter
from subnyq.emulator.sim.graph import Receiver
from subnyq.estimators.multiband import Periodic, Response, Sampler
from subnyq.scenarios.framework.excerpt import Excerpt, whole_units
from subnyq.scenarios.monitor.agc import with_loop
from subnyq.scenarios.monitor.kinds import patterns
from subnyq.scenarios.monitor.kinds.branches import BranchedKind, Gains
from subnyq.scenarios.monitor.settings import MonitorSettings

_SHORTEST_RECORD = 256
_PACKET_SAMPLES = 8


def tracking(settings: MonitorSettings, source: Source, branches: int = 1) -> tuple[Receiver, str]:
    """The receiver up to what its track-and-holds follow, and the name of that output."""
    receiver, output, sampler = chains.antenna(settings, source), "amplifier", settings.sampler
    if sampler.bandwidth >= UNLIMITED_HZ:
        return receiver, output
    if sampler.bandwidth_spread and branches > 1:
        receiver.add("splitter", Splitter(branches), signal=output)
        output = "splitter"
    pole = FilterSettings(order=1, corner=min(sampler.bandwidth, 1e13))
    pole = pole.updated({"corner_spread": sampler.bandwidth_spread})
    return receiver.add("tracking", Filter(pole), signal=output), "tracking"


class Multicoset(BranchedKind):
    """The core's ROM clocks one track-and-hold for each coset, and a period makes a packet."""

    parts = ("multicoset", "sampler", "vga")

    def core_design(self, nominal: MonitorSettings) -> CoreDesign:
        cosets, period = _cosets(nominal), self.period(nominal)
        words = [1 << cosets.index(chip) if chip in cosets else 0 for chip in range(period)]
        core = CoreDesign(
            name="monitor",
            drive=PatternDrive(tuple(words), len(cosets)),
            window=period,
            adc_bits=nominal.adc.bits,
            channels=len(cosets) * nominal.rails,
            packet_codes=len(cosets) * nominal.rails,
        )
        return with_loop(nominal, core)

    def graph(self, settings: MonitorSettings, source: Source, core: Core) -> Receiver:
        branches = self.branches(settings)
        receiver, signal = tracking(settings, source, branches)
        bank = SamplerBank(branches, self.period(settings))
        receiver.add("sampler", bank, signal=signal, chips="core.chips", strobe="core.strobe")
        receiver.add("adc", Adc(settings.adc), signal="sampler")
        return chains.add_core(receiver, settings, core, "adc")

    def period(self, nominal: MonitorSettings) -> int:
        return nominal.multicoset.period

    def instants(self, nominal: MonitorSettings, count: int) -> IntArray:
        return np.arange(count) * self.period(nominal)

    def gains(
        self, nominal: MonitorSettings, branch: int, frequencies: FloatArray, errors: FloatArray
    ) -> ComplexArray:
        return np.asarray(np.exp(2j * np.pi * _cosets(nominal)[branch] * frequencies)[None])

    def response(self, nominal: MonitorSettings, count: int, gains: Gains) -> Response:
        return Periodic(self.period(nominal), count, gains, cosets=_cosets(nominal))

    def mixers(self, nominal: MonitorSettings) -> int:
        return 0

    def excerpt(self, nominal: MonitorSettings, packets: range) -> Excerpt:
        period = self.period(nominal)
        whole_units(packets, 1, "periods", least=-(-_SHORTEST_RECORD // period))
        return Excerpt(packets=packets, values={"signal.samples": len(packets) * period})


def _cosets(nominal: MonitorSettings) -> tuple[int, ...]:
    own = nominal.multicoset
    search = patterns.ruler_cosets if own.search == "ruler" else patterns.incoherent_cosets
    return tuple(sorted(own.cosets)) or search(own.branches, own.period)


class Nonuniform(BranchedKind):
    """A nonuniform sampler: the core strobes in each chip whose bit in the ROM is 0."""

    parts = ("nonuniform", "sampler")

    def core_design(self, nominal: MonitorSettings) -> CoreDesign:
        return CoreDesign(
            name="monitor",
            drive=_clock_rom(tuple(_gaps(nominal).tolist())),
            gate=1,
            adc_bits=nominal.adc.bits,
            channels=nominal.rails,
            packet_codes=_PACKET_SAMPLES * nominal.rails,
        )

    def graph(self, settings: MonitorSettings, source: Source, core: Core) -> Receiver:
        receiver, signal = tracking(settings, source)
        sampler = sampling.Sampler(settings.nonuniform.least_spacing)
        receiver.add("sampler", sampler, signal=signal, strobe="core.strobe")
        receiver.add("adc", Adc(settings.adc), signal="sampler")
        return chains.add_core(receiver, settings, core, "adc")

    def instants(self, nominal: MonitorSettings, count: int) -> IntArray:
        gaps = np.resize(_gaps(nominal), count)
        return np.cumsum(gaps) - gaps

    def packets(self, nominal: MonitorSettings, samples: int) -> range:
        """Up to a conversion at or after the last sample."""
        gaps = _gaps(nominal)
        repeats, rest = divmod(samples - 1, int(gaps.sum()))
        count = repeats * len(gaps) + int(np.searchsorted(np.cumsum(gaps) - gaps, rest)) + 1
        return range(-(-count // _PACKET_SAMPLES))

    def chips_until(self, nominal: MonitorSettings, packets: int) -> int:
        gaps = _gaps(nominal)
        repeats, rest = divmod(packets * _PACKET_SAMPLES - 1, len(gaps))
        return int(repeats * gaps.sum() + gaps[:rest].sum() + 1)

    def response(self, nominal: MonitorSettings, count: int, gains: Gains) -> Response:
        times = self.instants(nominal, count)
        transfer = (lambda f: gains(f)[0]) if gains.errors.any() else None
        return Sampler(times, int(times[-1]) + 1, transfer)

    def excerpt(self, nominal: MonitorSettings, packets: range) -> Excerpt:
        size = nominal.nonuniform.length // _PACKET_SAMPLES
        least = -(-(_SHORTEST_RECORD + 128) // int(_gaps(nominal).sum()))
        repeats = whole_units(packets, size, "patterns", least=least)
        samples = self.chips_until(nominal, len(repeats) * size)
        whole = range(repeats.start * size, repeats.stop * size)
        return Excerpt(packets=whole, values={"signal.samples": samples})


def _gaps(nominal: MonitorSettings) -> IntArray:
    own = nominal.nonuniform
    return patterns.sample_gaps(nominal.lfsr.register(), own.length, own.spacing, own.least_spacing)


@lru_cache(maxsize=8)
def _clock_rom(gaps: tuple[int, ...]) -> PatternDrive:
    return PatternDrive(tuple(int(chip > 0) for gap in gaps for chip in range(gap)))
