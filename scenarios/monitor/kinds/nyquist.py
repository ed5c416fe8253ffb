"""The Nyquist baseline: one converter, or an I/Q pair, that takes every sample."""

from subnyq.emulator.core.capture import Capture
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.core.protocol import Core
from subnyq.emulator.signals.waveform import Source, from_rails
from subnyq.emulator.sim import chains
from subnyq.emulator.sim.graph import Receiver
from subnyq.estimators.multiband import Periodic
from subnyq.scenarios.framework.excerpt import Excerpt, whole_units
from subnyq.scenarios.monitor.kinds.base import Kind, Measurements, received
from subnyq.scenarios.monitor.settings import MonitorSettings

_PACKET_SAMPLES = 32
_FEWEST_PACKETS = 8


class Nyquist(Kind):
    """The core only frames the codes."""

    def core_design(self, design: MonitorSettings) -> CoreDesign:
        return CoreDesign(
            name="monitor",
            adc_bits=design.adc.bits,
            channels=design.rails,
            packet_codes=_PACKET_SAMPLES * design.rails,
        )

    def graph(self, settings: MonitorSettings, source: Source, core: Core) -> Receiver:
        return chains.sampling_receiver(settings, source, core)

    def measure(self, design: MonitorSettings, capture: Capture) -> Measurements:
        packets = self.chips(design) // _PACKET_SAMPLES
        volts, usable = received(design, capture, self.core_design(design), packets)
        response = Periodic.nyquist(packets * _PACKET_SAMPLES)
        return Measurements(from_rails(volts, not design.signal.real), usable, response)

    def excerpt(self, design: MonitorSettings, packets: range) -> Excerpt:
        whole_units(packets, 1, "packets", least=_FEWEST_PACKETS)
        return Excerpt(packets=packets, values={"signal.samples": len(packets) * _PACKET_SAMPLES})
