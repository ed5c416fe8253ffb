"""The analog side as one function of the core's chips and strobes, and probes that watch it."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from subnyq._numeric import IntArray
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.blocks.drive import Drive, FrontEnd
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.sim.component import Component
from subnyq.emulator.sim.components.core import DigitalCore
from subnyq.emulator.sim.engine import Simulation
from subnyq.emulator.sim.ports import PortType, Samples
from subnyq.emulator.sim.wires import Reader

Probe = Callable[[Drive, IntArray], None]
"""Shown each block of chips and strobes as the analog side got it, and the codes that it gave.

If it has a method ``attach``, that is given each `Simulation` instead, and taps what it wants.
"""


class FrontEndFunction(Component):
    """A `FrontEnd` for a core of `design`. It gets whole windows."""

    inputs = {"chips": ("word",), "strobe": ("word",)}
    typed_by_input = False

    def __init__(self, front_end: FrontEnd, design: CoreDesign) -> None:
        self._front_end, self._design, self.granule = front_end, design, design.window
        self.probe: Probe | None = None

    def outputs(self, leading: Any, clock: ClockSettings) -> Mapping[str, PortType]:
        design = self._design
        codes = PortType("codes", design.channels, False, design.adc_bits, True, design.window)
        return {"out": codes}

    def step(self, chips: Samples, strobe: Samples) -> Samples:
        width = self._design.drive.width if self._design.drive else 0
        drive = Drive(chips.first, chips.values, strobe.values != 0, chips.rate, width=width)
        codes, at = self._front_end(drive), chips.first + np.flatnonzero(drive.strobe)
        if self.probe:
            self.probe(drive, codes)
        rows = np.reshape(codes, (len(at), self._design.channels))
        return Samples(chips.first, chips.count, rows, chips.rate, at)


def attach_probe(simulation: Simulation, probe: Probe) -> None:
    """Show `probe` what passes between the first core of `simulation` and its analog side."""
    if attach := getattr(probe, "attach", None):
        attach(simulation)
        return
    nodes = simulation.netlist.nodes
    core = next((node for node in nodes.values() if isinstance(node.component, DigitalCore)), None)
    if core is None:
        return
    converter, port = core.feeds["codes"]
    if isinstance(function := nodes[converter].component, FrontEndFunction):
        function.probe = probe
        return
    chips = Reader(simulation.pins[core.name].outputs["chips"], 0)
    clocks = [
        wire
        for name, pins in simulation.pins.items()
        for wire in pins.outputs.values()
        if wire.port.kind == "edges" and nodes[name].domain == core.domain
    ]
    edges = Reader(clocks[-1], 0) if clocks else None
    codes = Reader(simulation.pins[converter].outputs[port], 0)
    readers = [reader for reader in (chips, codes, edges) if reader]

    def show(block: Samples) -> None:
        stop = min(reader.wire.end for reader in readers)
        if stop > codes.position:
            rows, lateness = codes.take(stop), [edges.take(stop).values[:, 0]] if edges else []
            drive = Drive(rows.first, chips.take(stop).values, rows.strobe, rows.rate, lateness)
            probe(drive, rows.values)

    for reader in readers:
        reader.wire.taps.append(show)
