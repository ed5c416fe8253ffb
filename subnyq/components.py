"""Everything that a receiver is built from: the graph, the components and their settings."""

from subnyq.emulator.blocks.adc import AdcSettings
from subnyq.emulator.blocks.amplifier import AmplifierSettings
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.blocks.comparator import ComparatorSettings
from subnyq.emulator.blocks.dac import DacSettings
from subnyq.emulator.blocks.filter import FilterSettings
from subnyq.emulator.blocks.integrator import IntegratorSettings
from subnyq.emulator.blocks.link import LinkSettings
from subnyq.emulator.blocks.mixer import MixerSettings
from subnyq.emulator.blocks.preselector import PreselectorSettings
from subnyq.emulator.blocks.register import LfsrSettings
from subnyq.emulator.blocks.vga import VgaSettings
from subnyq.emulator.core.agc import GainControl
from subnyq.emulator.core.bitstream import decode_packets
from subnyq.emulator.core.design import CoreDesign, LfsrDrive, PatternDrive, Port
from subnyq.emulator.core.lfsr import Lfsr
from subnyq.emulator.parameters import Block, nonideality, parameter
from subnyq.emulator.sim.bench import Bench, Record
from subnyq.emulator.sim.component import Component
from subnyq.emulator.sim.components.analog import Amplifier, Delay, Filter, Input, Summer, Vga
from subnyq.emulator.sim.components.chips import ChipSource
from subnyq.emulator.sim.components.converters import Adc, Comparator, Dac
from subnyq.emulator.sim.components.core import DigitalCore
from subnyq.emulator.sim.components.link import Fifo, Link
from subnyq.emulator.sim.components.preselector import Preselector
from subnyq.emulator.sim.components.sampling import Integrator, Mixer, Sampler
from subnyq.emulator.sim.events import Event
from subnyq.emulator.sim.graph import Receiver
from subnyq.emulator.sim.port_vcd import PortProbe
from subnyq.emulator.sim.ports import PortType, Samples
from subnyq.scenarios.framework.diagram import draw_receiver

__all__ = [
    "Adc",
    "AdcSettings",
    "Amplifier",
    "AmplifierSettings",
    "Bench",
    "Block",
    "ChipSource",
    "ClockSettings",
    "Comparator",
    "ComparatorSettings",
    "Component",
    "CoreDesign",
    "Dac",
    "DacSettings",
    "Delay",
    "DigitalCore",
    "Event",
    "Fifo",
    "Filter",
    "FilterSettings",
    "GainControl",
    "Input",
    "Integrator",
    "IntegratorSettings",
    "Lfsr",
    "LfsrDrive",
    "LfsrSettings",
    "Link",
    "LinkSettings",
    "Mixer",
    "MixerSettings",
    "PatternDrive",
    "Port",
    "PortProbe",
    "PortType",
    "Preselector",
    "PreselectorSettings",
    "Receiver",
    "Record",
    "Sampler",
    "Samples",
    "Summer",
    "Vga",
    "VgaSettings",
    "decode_packets",
    "draw_receiver",
    "nonideality",
    "parameter",
]
