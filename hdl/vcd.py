"""Waveforms of the ports of a core that has no simulator to trace it."""

from pathlib import Path

import numpy as np

from subnyq.emulator.core.design import Signals
from subnyq.emulator.core.protocol import Core

__all__ = ["TracedCore"]

_PERIOD_NS = 10


class TracedCore(Core):
    """Runs `core` and writes its ports to a VCD file. Cycle n starts at 10 n ns, clock low."""

    def __init__(self, core: Core, vcd: Path) -> None:
        super().__init__(core.design)
        self._core, self._cycle = core, 0
        self._file = open(vcd, "w")  # noqa: SIM115 - closed with the core
        variables = [f"$var wire {p.width} {p.name} {p.name} $end" for p in self.design.ports]
        header = ["$timescale 1ns $end", f"$scope module {self.design.name}_core $end"]
        header += ["$var wire 1 clk clk $end", *variables, "$upscope $end", "$enddefinitions $end"]
        self._file.write("\n".join(header) + "\n")

    def step(self, inputs: Signals) -> Signals:
        inputs = self._checked(inputs)
        outputs = self._core.step(inputs)
        # An output's value in cycle n dates from the rising edge of the cycle before.
        changes = [["", ""] for _ in range(inputs["rst"].size)]
        for half, signals in enumerate((outputs, inputs)):
            for name, values in signals.items():
                changed = np.flatnonzero(np.diff(values, prepend=~values[:1]))
                for cycle, value in zip(changed.tolist(), values[changed].tolist(), strict=True):
                    changes[cycle][half] += f"b{value:b} {name}\n"
        for cycle, (after_edge, applied) in enumerate(changes, self._cycle):
            start = cycle * _PERIOD_NS
            if cycle:
                self._file.write(f"{after_edge}#{start}\n")
            else:
                self._file.write(f"#0\n{after_edge}")
            self._file.write(f"0clk\n{applied}#{start + _PERIOD_NS // 2}\n1clk\n")
        self._cycle += len(changes)
        return outputs

    def close(self) -> None:
        self._file.close()
        self._core.close()
