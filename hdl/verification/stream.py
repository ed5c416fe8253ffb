"""Two cores' outputs compared as streams of bytes, whatever the latency of each."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from subnyq._numeric import BoolArray
from subnyq.emulator.core.design import Signals


class Difference(NamedTuple):
    """An output that is wrong in `cycle`, and where in the stream that is."""

    cycle: int
    signal: str
    actual: int
    expected: int
    detail: str


class ByteStreams:
    """Pairs the bytes that the link takes from a core with those that it takes from the model.

    By each reset, and by the end, both must have sent the same bytes.
    """

    def __init__(self, packet_bytes: int) -> None:
        self._packet_bytes, self._paired = packet_bytes, 0
        # For the core and the model: the cycle and value of each byte that is still unpaired.
        self._waiting: list[NDArray[np.int64]] = [np.zeros((0, 2), np.int64)] * 2

    def add(
        self, first: int, inputs: Signals, counted: BoolArray, core: Signals, model: Signals
    ) -> Difference | None:
        """Take the `counted` cycles of a block that starts in cycle `first`."""
        taken = counted & (inputs["tx_ready"] != 0)
        ends = np.flatnonzero(inputs["rst"]) + 1
        for start, stop in zip([0, *ends], [*ends, None], strict=True):
            for side, outputs in enumerate((core, model)):
                valid = outputs["tx_valid"][start:stop] != 0
                cycles = start + np.flatnonzero(taken[start:stop] & valid)
                sent = np.column_stack(
                    [first + cycles, outputs["tx_data"][cycles].astype(np.int64)]
                )
                self._waiting[side] = np.concatenate([self._waiting[side], sent])
            if found := self._pair() or (None if stop is None else self.settle()):
                return found
        return None

    def settle(self) -> Difference | None:
        """End the streams, and give the first byte that only one side has sent."""
        (core, model), place = self._waiting, self._place(0)
        self._paired = 0
        if len(core):
            return Difference(int(core[0, 0]), "tx_valid", 1, 0, f"{place} is one too many")
        if len(model):
            return Difference(int(model[0, 0]), "tx_valid", 0, 1, f"the core never sends {place}")
        return None

    def _pair(self) -> Difference | None:
        core, model = self._waiting
        count = min(len(core), len(model))
        if (wrong := np.flatnonzero(core[:count, 1] != model[:count, 1])).size:
            (cycle, actual), expected = core[wrong[0]].tolist(), int(model[wrong[0], 1])
            return Difference(cycle, "tx_data", actual, expected, self._place(int(wrong[0])))
        self._waiting, self._paired = [core[count:], model[count:]], self._paired + count
        return None

    def _place(self, ahead: int) -> str:
        packet, byte = divmod(self._paired + ahead, self._packet_bytes)
        return f"byte {byte} of packet {packet}"
