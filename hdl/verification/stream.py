"""Two cores' outputs compared as streams of bytes, whatever the latency of each."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from subnyq._numeric import IntArray
from subnyq.emulator.core.design import Signals

_KEPT_BYTES = 1 << 22


class Difference(NamedTuple):
    """An output that is wrong in `cycle`, and where in the stream that is."""

    cycle: int
    signal: str
    actual: int
    expected: int
    detail: str


class Sent:
    """The bytes that a core and the model, whose link never waits, have sent since a reset.

    Attributes:
        kept: The first few million of each.
        counts: How many each has sent in all.
    """

    def __init__(self, drain_cycles: int) -> None:
        self.kept, self.counts = (bytearray(), bytearray()), [0, 0]
        self._drain_cycles, self._quiet = drain_cycles, 0

    @property
    def is_drained(self) -> bool:
        """Whether the link has been ready, since the last code, for as long as a core may need."""
        return self._quiet >= self._drain_cycles

    def add(self, span: slice, inputs: Signals, core: Signals, model: Signals) -> list[IntArray]:
        """Take the cycles `span` of a block. Gives those in which each side sent a byte."""
        ready = inputs["tx_ready"][span] != 0
        busy = np.flatnonzero(~ready | (inputs["adc_valid"][span] != 0))
        self._quiet = len(ready) - 1 - int(busy[-1]) if len(busy) else self._quiet + len(ready)
        sending = [ready & (core["tx_valid"][span] != 0), model["tx_valid"][span] != 0]
        cycles = [span.start + np.flatnonzero(side) for side in sending]
        for side, outputs in enumerate((core, model)):
            self.counts[side] += len(cycles[side])
            room = cycles[side][: _KEPT_BYTES - len(self.kept[side])]
            self.kept[side].extend(outputs["tx_data"][room].astype(np.uint8).tobytes())
        return cycles


class ByteStreams:
    """Pairs the bytes that the link takes from a core with those that the model sends.

    By the end, and by a reset that follows `drain_cycles` of quiet, both must have sent the same,
    but for `spare_packets` that the core may still hold. An earlier reset may cut either short.
    """

    def __init__(self, packet_bytes: int, drain_cycles: int, spare_packets: int = 0) -> None:
        self._packet_bytes, self._drain_cycles = packet_bytes, drain_cycles
        self._spare_bytes = spare_packets * packet_bytes
        self._restart()

    def _restart(self) -> None:
        self.sent, self._paired = Sent(self._drain_cycles), 0
        # For the core and the model: the cycle and value of each byte that is still unpaired.
        self._waiting: list[NDArray[np.int64]] = [np.zeros((0, 2), np.int64)] * 2

    def add(
        self, first: int, was_reset: bool, inputs: Signals, core: Signals, model: Signals
    ) -> Difference | None:
        """Take a block that starts in cycle `first`. Nothing counts ahead of the first reset."""
        resets = np.flatnonzero(inputs["rst"]).tolist()
        for start, stop in zip([0, *(r + 1 for r in resets)], [*resets, None], strict=True):
            if not (was_reset or start):
                continue
            sending = self.sent.add(slice(start, stop), inputs, core, model)
            for side, (outputs, cycles) in enumerate(zip((core, model), sending, strict=True)):
                sent = np.column_stack([first + cycles, outputs["tx_data"][cycles].astype(int)])
                self._waiting[side] = np.concatenate([self._waiting[side], sent])
            is_due = stop is not None and self.sent.is_drained
            if found := self._pair() or (self.settle() if is_due else None):
                return found
            if stop is not None:
                self._restart()
        return None

    def settle(self) -> Difference | None:
        """The first byte that only one side has sent."""
        (core, model), place = self._waiting, self._place(0)
        if len(core):
            return Difference(int(core[0, 0]), "tx_valid", 1, 0, f"{place} is one too many")
        if len(model) > self._spare_bytes:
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
