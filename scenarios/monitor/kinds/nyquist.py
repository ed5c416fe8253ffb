"""The Nyquist baseline: one converter, or an I/Q pair, that takes every sample."""

import numpy as np

from subnyq._numeric import IntArray
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.core.protocol import Core
from subnyq.emulator.signals.waveform import Source
from subnyq.emulator.sim import chains
from subnyq.emulator.sim.components.converters import Adc
from subnyq.emulator.sim.components.sampling import Sampler
from subnyq.emulator.sim.graph import Receiver
from subnyq.estimators.multiband import Periodic, Response
from subnyq.scenarios.framework.excerpt import Excerpt, whole_units
from subnyq.scenarios.monitor.kinds.branches import BranchedKind, Gains
from subnyq.scenarios.monitor.kinds.samplers import tracking
from subnyq.scenarios.monitor.settings import MonitorSettings

_PACKET_SAMPLES = 32
_FEWEST_PACKETS = 8


class Nyquist(BranchedKind):
    """A converter at the full Nyquist rate. The core only frames the codes."""

    parts = ("sampler",)

    def core_design(self, nominal: MonitorSettings) -> CoreDesign:
        return CoreDesign(
            name="monitor",
            adc_bits=nominal.adc.bits,
            channels=nominal.rails,
            packet_codes=_PACKET_SAMPLES * nominal.rails,
        )

    def graph(self, settings: MonitorSettings, source: Source, core: Core) -> Receiver:
        receiver, signal = tracking(settings, source)
        receiver.add("sampler", Sampler(), signal=signal, strobe="core.strobe")
        receiver.add("adc", Adc(settings.adc), signal="sampler")
        return chains.add_core(receiver, settings, core, "adc")

    def instants(self, nominal: MonitorSettings, count: int) -> IntArray:
        return np.arange(count)

    def response(self, nominal: MonitorSettings, count: int, gains: Gains) -> Response:
        return Periodic(1, count, gains, cosets=[0])

    def excerpt(self, nominal: MonitorSettings, packets: range) -> Excerpt:
        whole_units(packets, 1, "packets", least=_FEWEST_PACKETS)
        return Excerpt(packets=packets, values={"signal.samples": len(packets) * _PACKET_SAMPLES})
