"""A core's clock cycles, as seen from the chips of the analog side."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from subnyq._numeric import IntArray
from subnyq.emulator.core.design import Signals
from subnyq.emulator.core.protocol import Core
from subnyq.emulator.sim.ports import Samples
from subnyq.errors import CheckError


class ClockedCore:
    """Resets `core`, and then runs it chip by chip with the codes that are due.

    A chip is ``cycles_per_chip`` cycles, and ``enable`` is high in its last.

    Attributes:
        chip: Chips run so far.
        reset_next: Whether the next chip ends in a reset.
    """

    def __init__(self, core: Core, tie: Mapping[str, int], name: str) -> None:
        self._core, self._name, design = core, name, core.design
        self.chip, self.reset_next = 0, False
        self._divider, self._mask = design.cycles_per_chip, (1 << design.adc_bits) - 1
        self._names, tied = [port.name for port in design.inputs], {"tx_ready": 1, **tie}
        self._idle = np.array([[tied.get(name, 0)] for name in self._names], np.uint64)
        self._outputs = ["chips", "strobe", *(port.name for port in design.control_ports)]
        self._due, self._codes = np.zeros((2, 0), np.int64)  # cycle and value of each code to come
        self._free = 0  # the first cycle after the last code
        self._bytes: list[NDArray[np.uint64]] = []
        self._times: list[IntArray] = []
        inputs = self._inputs(1 + design.setup_cycles)
        inputs["rst"][0] = 1
        core.step(inputs)

    def offer(self, rows: Samples) -> None:
        """Queue each row to enter, a code a cycle, from the start of its chip."""
        if not len(rows.values):
            return
        channels = rows.values.shape[1]
        starts = (rows.chips + self._core.adc_latency) * self._divider
        is_crowded = len(starts) > 1 and (starts[1:] - starts[:-1]).min() < channels
        if is_crowded or starts[0] < self._free:
            raise CheckError(
                f"{self._name} takes {channels} cycles for a row of codes, but the next comes "
                "sooner: strobe the converter once a window"
            )
        if starts[0] < self.chip * self._divider:
            raise CheckError(f"{self._name} gets codes that none of its strobes has asked for")
        self._free = int(starts[-1]) + channels
        self._due = np.concatenate([self._due, (starts[:, None] + np.arange(channels)).ravel()])
        self._codes = np.concatenate([self._codes, rows.values.ravel() & self._mask])

    def run(self, count: int, words: Signals | None = None) -> Signals:
        """The chips, strobes and controls of the next `count` chips. `words` drive inputs."""
        divider = self._divider
        inputs, ends = self._inputs(count * divider), slice(divider - 1, None, divider)
        inputs["enable"][ends] = 1
        for name, values in (words or {}).items():
            inputs[name][:] = np.repeat(values, divider)
        if self.reset_next:
            inputs["rst"][divider - 1], self.reset_next = 1, False
        outputs = self._step(inputs)
        self.chip += count
        return {name: np.ascontiguousarray(outputs[name][ends]) for name in self._outputs}

    def drain(self) -> None:
        """Run on without chips until the last code has entered and the last byte has left."""
        waiting = max(self._free - self.chip * self._divider, 0)
        self._step(self._inputs(waiting + self._core.drain_cycles))

    def sent(self) -> tuple[NDArray[np.uint8], IntArray]:
        """The bytes that have left since the last call, and the chip of each."""
        if not self._bytes:
            return np.zeros(0, np.uint8), np.zeros(0, np.int64)
        data, times = np.concatenate(self._bytes).astype(np.uint8), np.concatenate(self._times)
        self._bytes, self._times = [], []
        return data, times

    def _inputs(self, cycles: int) -> Signals:
        rows = np.empty((len(self._idle), cycles), np.uint64)
        rows[:] = self._idle
        return dict(zip(self._names, rows, strict=True))

    def _step(self, inputs: Signals) -> Signals:
        start = self.chip * self._divider
        if entering := int(self._due.searchsorted(start + len(inputs["rst"]))):
            cycles = self._due[:entering] - start
            inputs["adc_valid"][cycles], inputs["adc_data"][cycles] = 1, self._codes[:entering]
            self._due, self._codes = self._due[entering:], self._codes[entering:]
        outputs = self._core.step(inputs)
        leaving = (outputs["tx_valid"] & inputs["tx_ready"]).nonzero()[0]
        if len(leaving):
            self._bytes.append(outputs["tx_data"][leaving])
            self._times.append(self.chip + leaving // self._divider)
        return outputs
