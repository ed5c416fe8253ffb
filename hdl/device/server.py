"""The device's end of the line without a board: any core, or the bridge in a simulator."""

import os
import select
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Self

import numpy as np

from subnyq._checks import check_choice, check_integer
from subnyq._numeric import BoolArray, IntArray
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.core.protocol import Core
from subnyq.errors import CheckError, ToolError
from subnyq.hdl.conversion.rtl import Language
from subnyq.hdl.device import protocol
from subnyq.hdl.device.bridge import FEWEST_CLOCKS_PER_BIT, Bridge
from subnyq.hdl.device.protocol import Frame, FrameReader, Identity, pack, record_bytes, unpack
from subnyq.hdl.simulators.base import Simulator
from subnyq.hdl.simulators.external import start_simulator

__all__ = ["Responder"]

Device = Callable[[bytes], bytes]
"""Takes bytes from the line, in any pieces, and returns what it sends back."""

_RESET_CLOCKS = 16
_POLL = 0.05
# Language and block: on the slow simulators a short block keeps a reply within the time-out.
_SIMULATORS: dict[str, tuple[Language, int]] = {
    "verilator": ("verilog", 256),
    "icarus": ("verilog", 16),
    "ghdl": ("vhdl", 16),
}


class Responder:
    """The `Device` that runs `core`. It is the reference for the bridge's behaviour."""

    def __init__(self, core: Core, block_cycles: int = 1024) -> None:
        self._core, self._record = core, record_bytes(core.design.inputs)
        check_integer("block_cycles", block_cycles, 1, protocol.NUMBERS - 1)
        self._identity = Identity.of(core.design, block_cycles).encode()
        self._reader = FrameReader(block_cycles * self._record)
        self._last: Frame | None = None

    def __call__(self, data: bytes) -> bytes:
        return b"".join(self._answer(request).encode() for request in self._reader.feed(data))

    def _answer(self, request: Frame | None) -> Frame:
        if request is None:
            return Frame(protocol.DAMAGED, 0)
        kind, number, payload = request
        if kind == protocol.HELLO:
            self._run((1).to_bytes(self._record, "little"))  # rst is the first port
            self._last = Frame(protocol.IDENTITY, number, self._identity)
            return self._last
        if kind == protocol.STEP and self._last and len(payload) % self._record == 0:
            if number == (self._last.number + 1) % protocol.NUMBERS:
                self._last = Frame(protocol.OUTPUTS, number, self._run(payload))
            if (self._last.kind, self._last.number) == (protocol.OUTPUTS, number):
                return self._last
        return Frame(protocol.REFUSED, number)

    def _run(self, records: bytes) -> bytes:
        design = self._core.design
        return pack(design.outputs, self._core.step(unpack(design.inputs, records)))


class SimulatedBridge:
    """The `Device` that plays bytes, bit by bit, into a `simulator` of the bridge's top level."""

    def __init__(self, bridge: Bridge, simulator: Simulator) -> None:
        self._simulator, self._divider = simulator, bridge.divider
        self._byte_clocks = protocol.BITS_PER_BYTE * bridge.divider
        self._pause = bridge.longest_pause + 2 * self._byte_clocks
        idle = np.ones(2 * _RESET_CLOCKS, np.uint64)
        simulator.step({"rst": (np.arange(idle.size) < _RESET_CLOCKS) * idle, "uart_rx": idle})

    def __call__(self, data: bytes) -> bytes:
        words = np.frombuffer(data, np.uint8).astype(np.int64) << 1 | 1 << 9
        bits = words[:, None] >> np.arange(protocol.BITS_PER_BYTE) & 1
        levels = [self._play(np.repeat(bits.ravel(), self._divider))]
        if protocol.END in data:
            levels.append(self._play(np.ones(self._pause, np.int64)))
        while not levels[-1][-2 * self._byte_clocks :].all():
            levels.append(self._play(np.ones(16 * self._byte_clocks, np.int64)))
        return self._received(np.concatenate(levels))

    def _play(self, levels: IntArray) -> BoolArray:
        rx = levels.astype(np.uint64)
        tx = self._simulator.step({"rst": np.zeros_like(rx), "uart_rx": rx})["uart_tx"]
        if self._simulator.undefined:
            raise CheckError("uart_tx is undefined (X or Z)")
        return tx.astype(np.bool_)

    def _received(self, levels: BoolArray) -> bytes:
        """What a UART reads from `levels`, which end idle."""
        middles = self._divider // 2 + self._divider * np.arange(protocol.BITS_PER_BYTE)
        starts, free = [], 0
        for edge in np.flatnonzero(np.diff(levels, prepend=True) & ~levels).tolist():
            if edge >= free:
                starts.append(edge)
                free = edge + int(middles[-1])
        bits = levels[np.array(starts, np.int64)[:, None] + middles]
        return np.packbits(bits[bits[:, -1], 1:-1], axis=1, bitorder="little").tobytes()


@contextmanager
def simulated_bridge(design: CoreDesign, simulator: str) -> Iterator[Device]:
    """The converted bridge and core, running on ``verilator``, ``icarus`` or ``ghdl``."""
    language, block = _SIMULATORS[check_choice("simulator for the bridge", simulator, _SIMULATORS)]
    bridge = Bridge(design, FEWEST_CLOCKS_PER_BIT * Bridge.baud, block_cycles=block)
    with start_simulator(simulator, bridge.rtl(language)) as running:
        yield SimulatedBridge(bridge, running)


class PseudoTerminal:
    """A serial port at `path` with no hardware behind it. Use it as a context manager."""

    def __init__(self) -> None:
        if not hasattr(os, "openpty"):
            raise ToolError("a pseudo-terminal needs Linux or macOS")
        import tty

        # The port's own end stays open here too, so that hosts can come and go.
        self._line, self._port = os.openpty()
        tty.setraw(self._port)
        os.set_blocking(self._line, False)
        self.path = os.ttyname(self._port)

    def serve(self, device: Device, stop: Callable[[], bool] = bool) -> None:
        """Connect `device` to the port until `stop` returns True, by default for ever."""
        unsent = b""
        while not stop():
            reading, writing = ([], [self._line]) if unsent else ([self._line], [])
            readable, writable, _ = select.select(reading, writing, [], _POLL)
            with suppress(BlockingIOError):
                if readable:
                    unsent = device(os.read(self._line, 1 << 16))
                elif writable:
                    unsent = unsent[os.write(self._line, unsent) :]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        os.close(self._line)
        os.close(self._port)
