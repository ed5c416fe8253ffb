"""What every simulator offers, and the adapter that makes one a core."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import numpy as np

from subnyq._numeric import BoolArray
from subnyq.emulator.core.design import CoreDesign, Port, Signals
from subnyq.emulator.core.protocol import Core
from subnyq.errors import CheckError, InputError
from subnyq.hdl.simulators.log import Log

__all__ = ["SimulatedCore", "Simulator", "UndefinedError"]


class UndefinedError(CheckError):
    """An output held X or Z. `outputs` are those of the call in which it did."""

    def __init__(self, cycle: int, signal: str, outputs: Signals) -> None:
        super().__init__(cycle, signal, outputs)
        self.cycle, self.signal, self.outputs = cycle, signal, outputs

    def __str__(self) -> str:
        return f"{self.signal} is undefined (X or Z) in cycle {self.cycle}"


class Simulator(ABC):
    """A running module with one clock. Use it as a context manager.

    Attributes:
        undefined: For outputs that held X or Z in the last call, the cycles in which they did.
        log: What the RTL and the simulator have printed.
    """

    def __init__(self, ports: Sequence[Port]) -> None:
        self.inputs = tuple(port for port in ports if port.direction == "input")
        self.outputs = tuple(port for port in ports if port.direction == "output")
        self.undefined: dict[str, BoolArray] = {}
        self.log = Log()

    def step(self, inputs: Signals) -> Signals:
        """Run a cycle for each element of the uint64 inputs, with the timing of `Core.step`."""
        cycles = inputs[self.inputs[0].name].size
        if cycles == 0:
            self.undefined = {}
            return {port.name: np.zeros(0, np.uint64) for port in self.outputs}
        for port in self.inputs:
            highest = int(inputs[port.name].max())
            if highest >> port.width:
                raise InputError(f"input {port.name} must fit {port.width} bits, not be {highest}")
        return self._run(inputs, cycles)

    @abstractmethod
    def _run(self, inputs: Signals, cycles: int) -> Signals: ...

    @abstractmethod
    def close(self) -> None:
        """End the simulation and finish its VCD file. A second call does nothing."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class SimulatedCore(Core):
    """A simulator whose module has the ports of `design`. X or Z after reset is an error.

    Args:
        log: A file to which `close` adds what the simulator printed; ``-`` for standard error.
    """

    def __init__(self, design: CoreDesign, simulator: Simulator, log: Path | None = None) -> None:
        super().__init__(design)
        self._simulator, self.log, self._log_file = simulator, simulator.log, log
        self._cycle = 0
        self._was_reset = False

    def step(self, inputs: Signals) -> Signals:
        inputs = self._checked(inputs)
        outputs = self._simulator.step(inputs)
        rst = inputs["rst"]
        faults = [
            (int(cycles.argmax()), name)
            for name, undefined in self._simulator.undefined.items()
            if (cycles := undefined & meaningful(name, inputs, outputs, self._was_reset)).any()
        ]
        if faults:
            cycle, name = min(faults)
            raise UndefinedError(self._cycle + cycle, name, outputs)
        self._cycle += rst.size
        self._was_reset = self._was_reset or bool(rst.any())
        return outputs

    def close(self) -> None:
        log_file, self._log_file = self._log_file, None
        try:
            self._simulator.close()
        finally:
            if log_file:
                self.log.append_to(log_file)


def meaningful(name: str, inputs: Signals, outputs: Signals, was_reset: bool) -> BoolArray:
    """Cycles in which a core's output counts: after a reset, and ``tx_data`` only while valid.

    The cycle of a reset does not count, since an asynchronous one acts ahead of the clock edge.
    """
    rst = inputs["rst"]
    cycles: BoolArray = rst == 0
    if not was_reset:
        cycles[: rst.argmax() + 1 if rst.any() else None] = False
    if name == "tx_data":
        cycles &= outputs["tx_valid"] != 0
    return cycles
