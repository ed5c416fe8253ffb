"""What carries data: the link to the back end, and FIFOs between clock domains."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from subnyq._checks import check_integer
from subnyq._numeric import BoolArray, FloatArray, kernel
from subnyq.emulator.blocks import link
from subnyq.emulator.blocks.clock import TICKS_PER_SECOND, ClockSettings
from subnyq.emulator.sim.component import Component
from subnyq.emulator.sim.ports import PortType, Samples
from subnyq.emulator.sim.wires import Pins, Steps
from subnyq.errors import InputError


class Link(Component):
    """Carries a core's packets to the back end; see `LinkSettings`.

    While an `Event` has it drop out, the packets that end in that time are lost.

    Args:
        settings: Its rate and its errors: the parameters ``link.*``.

    Example:
        >>> noisy = Link(LinkSettings(bit_error_rate=1e-6))
    """

    inputs = {"data": ("bytes",)}
    role = "link"
    settings: link.LinkSettings

    def __init__(self, settings: link.LinkSettings | None = None) -> None:
        super().__init__(link.LinkSettings() if settings is None else settings)

    def start(self) -> None:
        context, port = self.context, self.context.inputs["data"]
        self._outages = 0
        self._model = link.Link(
            self.settings,
            context.rngs,
            packet_bytes=port.channels,
            period=TICKS_PER_SECOND / context.clock.rate * port.period,
            duration=context.clock.tick(context.chips),
        )

    def retune(self) -> None:
        self._model.retune(self.settings)

    def drop_out(self, is_down: bool) -> None:
        """Begin or end an outage."""
        self._outages += 1 if is_down else -1

    def step(self, data: Samples) -> Samples:
        sent = self._model.sent
        arrived = np.frombuffer(self._model.carry(data.values.tobytes()), np.uint8)
        self.context.counts["packets_sent"] += self._model.sent - sent
        arrived = arrived[:0] if self._outages else arrived
        # Lost packets leave no gap in the bytes, so those that arrive take the last times.
        at = data.chips[len(data.values) - len(arrived) :]
        if len(arrived) > len(data.values):
            at = np.append(np.full(len(arrived) - len(data.values), data.first), data.chips)
        return Samples(data.first, data.count, arrived, data.rate, at)


class Fifo(Component):
    """An asynchronous FIFO: rows enter on ``write_clock`` and leave on its own domain's clock.

    A row is written at its chip's real edge, with that clock's offset and jitter. One leaves in
    each chip that finds one waiting, or in each such chip with ``read`` high. A row that finds
    the FIFO full is lost and counted in ``fifo_overflows``. Its output ``overflow`` is 1 from the
    first loss on, and ``level`` is the number of rows that it holds.

    Args:
        depth: Rows that it holds.
        latency: Chips that its synchronisers add.

    Example:
        >>> crossing = Fifo(depth=16)
    """

    inputs = {
        "data": ("codes", "volts"),
        "write_clock": ("edges",),
        "read": ("word",),
        "clock": ("edges",),
    }
    optional = frozenset({"read"})
    foreign_inputs = frozenset({"data", "write_clock"})

    def __init__(self, depth: int, *, latency: int = 0) -> None:
        super().__init__(latency=latency)
        self._depth = check_integer("FIFO depth", depth, 1, 1 << 30)

    def outputs(self, leading: Any, clock: ClockSettings) -> Mapping[str, PortType]:
        return {
            "out": replace(leading, strobed=True),
            "level": PortType("word", bits=self._depth.bit_length()),
            "overflow": PortType("word", bits=1),
        }

    def process(self, pins: Pins) -> Steps:
        """Step up to the last read edge before which every write is known."""
        data, writes, reads = (pins.inputs[pin] for pin in ("data", "write_clock", "clock"))
        if data.wire.rate != writes.wire.rate:
            raise InputError(f"{self.context.name}.write_clock must be the clock of its data")
        last_write = self.context.chips * writes.wire.rate / pins.clock.rate - 1e-6
        queue = _Queue(self._depth, data.wire.port.silence(0, data.wire.rate).values)
        edges, horizon, first = np.zeros(0), -np.inf, 0
        while first < pins.end:
            if not len(edges):
                stop = pins.begin(first)
                if reads.available < stop:
                    yield reads.wait(pins.environment, stop)
                edges = reads.take(stop).values[:, 0, 0] + np.arange(first, stop)
            while horizon <= edges[0]:
                for reader in (data, writes):
                    if reader.available <= reader.position:
                        yield reader.wait(pins.environment, reader.position + 1)
                stop = min(data.available, writes.available)
                rows, late = data.take(stop), writes.take(stop).values[:, :, 0]
                scale = pins.clock.rate / rows.rate
                queue.offer((rows.chips + late[rows.chips - rows.first, 0]) * scale, rows.values)
                horizon = np.inf if stop >= last_write else (stop + late[-1, 1]) * scale
            stop = first + int(np.maximum.accumulate(edges).searchsorted(horizon))
            enabled = np.ones(stop - first, bool)
            if read := pins.inputs.get("read"):
                if read.available <= first:
                    yield read.wait(pins.environment, first + 1)
                stop = min(stop, read.available)
                enabled = read.take(stop).values != 0
            lost, count = queue.lost, stop - first
            left, values, level, overflow = queue.run(edges[:count], enabled)
            self.context.counts["fifo_overflows"] += queue.lost - lost
            at = first + np.flatnonzero(left)
            pins.outputs["out"].put(Samples(first, count, values, pins.clock.rate, at))
            pins.outputs["level"].put(Samples(first, count, level, pins.clock.rate))
            pins.outputs["overflow"].put(Samples(first, count, overflow, pins.clock.rate))
            edges, first = edges[count:], stop
            yield from pins.sleep_until(stop)


class _Queue:
    """The rows inside a FIFO, and those that are still to be written, with their times."""

    def __init__(self, depth: int, no_rows: Any) -> None:
        self._depth, self.lost = depth, 0
        self._inside, self._coming, self._times = no_rows, no_rows, np.zeros(0)

    def offer(self, times: FloatArray, rows: Any) -> None:
        self._times = np.concatenate([self._times, times])
        self._coming = np.concatenate([self._coming, rows])

    def run(self, edges: FloatArray, enabled: BoolArray) -> tuple[BoolArray, Any, Any, Any]:
        """For each read edge: whether a row left; then those rows, the level and the flag."""
        kept, left = np.zeros(len(self._times), bool), np.zeros(len(edges), bool)
        level, overflow = np.empty((2, len(edges)), np.uint64)
        written = _exchange(
            self._times, edges, enabled, len(self._inside), self._depth, self.lost > 0,
            kept, left, level, overflow,
        )  # fmt: skip
        rows = np.concatenate([self._inside, self._coming[kept]])
        self.lost += written - int(np.count_nonzero(kept))
        self._times, self._coming = self._times[written:], self._coming[written:]
        leaving, self._inside = np.split(rows, [np.count_nonzero(left)])
        return left, leaving, level, overflow


@kernel
def _exchange(
    writes: FloatArray,
    reads: FloatArray,
    enabled: BoolArray,
    held: int,
    depth: int,
    has_lost: bool,
    kept: BoolArray,
    left: BoolArray,
    level: Any,
    overflow: Any,
) -> int:
    """Interleave the edges in time; a write on a read edge comes after it. Gives the writes."""
    written = 0
    for n in range(len(reads)):
        while written < len(writes) and writes[written] < reads[n]:
            kept[written] = held < depth
            has_lost |= held == depth
            held, written = min(held + 1, depth), written + 1
        if held and enabled[n]:
            left[n], held = True, held - 1
        level[n], overflow[n] = held, has_lost
    return written
