"""Waveforms of the ports of a core that has no simulator to trace it."""

from pathlib import Path

import numpy as np

from subnyq.emulator.core.design import Signals
from subnyq.emulator.core.protocol import Core
from subnyq.emulator.sim.vcd import VcdWriter
from subnyq.hdl.simulators.log import PERIOD_PS

_PERIOD_NS = PERIOD_PS // 1000


class TracedCore(Core):
    """Runs `core` and writes its ports to a VCD file. Cycle n starts at 10 n ns, clock low."""

    def __init__(self, core: Core, vcd: Path) -> None:
        super().__init__(core.design)
        self._core, self._cycle, self.follows_model = core, 0, core.follows_model
        self._file = open(vcd, "w")  # noqa: SIM115 - closed with the core
        widths = {"clk": 1} | {port.name: port.width for port in self.design.ports}
        self._writer = VcdWriter(self._file, f"{self.design.name}_core", widths, "ns")

    def step(self, inputs: Signals) -> Signals:
        inputs = self._checked(inputs)
        outputs = self._core.step(inputs)
        starts = (self._cycle + np.arange(inputs["rst"].size)) * _PERIOD_NS
        self._cycle += len(starts)
        rising = starts + _PERIOD_NS // 2
        edges = np.column_stack([starts, rising]).ravel()
        self._writer.add("clk", edges, np.tile([False, True], len(starts)))
        for name, values in inputs.items():
            self._writer.add(name, starts, values)
        # An output's value in cycle n dates from the rising edge of the cycle before.
        for name, values in outputs.items():
            self._writer.add(name, np.maximum(rising - _PERIOD_NS, 0), values)
        self._writer.flush()
        return outputs

    def close(self) -> None:
        self._file.close()
        self._core.close()
