"""A probe that writes any outputs of a receiver's components to a VCD file."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import TextIO

import numpy as np

from subnyq._numeric import Array, FloatArray, IntArray
from subnyq.emulator.blocks.drive import Drive
from subnyq.emulator.signals.waveform import as_rails
from subnyq.emulator.sim.engine import Simulation
from subnyq.emulator.sim.graph import MAIN_CLOCK
from subnyq.emulator.sim.ports import PortType, Samples
from subnyq.emulator.sim.vcd import LEAD_CHIPS, REAL, VcdWriter, time_unit


class PortProbe:
    """A `Probe` for a `Bench` that traces `ports`. Call `finish` after the last record.

    Chip k starts at (k + 4) T, and a clock shows each edge where it really is. Voltages are real
    variables. Records follow one another, and ``record`` counts them.

    Args:
        file: Open for text.
        ports: Outputs as ``"name"`` or ``"name.port"``, or ``"all"``.

    Example:
        >>> import io
        >>> from subnyq.components import Bench, ChipSource, Receiver
        >>> probe = PortProbe(file := io.StringIO(), ["timer.strobe"])
        >>> _ = Bench(probe=probe).record(Receiver().add("timer", ChipSource(window=2)), 2)
        >>> probe.finish()
        >>> file.getvalue().split()[-2:]
        ['#5000000', '1timer_strobe']
    """

    def __init__(self, file: TextIO, ports: Iterable[str]) -> None:
        self._file, self._ports = file, list(ports)
        self._writer: VcdWriter | None = None
        self._origin = self._end = self._records = 0
        self._reached: dict[str, float] = {}

    def __call__(self, drive: Drive, codes: IntArray) -> None:
        """Everything comes through the taps of `attach`."""

    def attach(self, simulation: Simulation) -> None:
        """Tap the ports of the record that is about to start."""
        netlist = simulation.netlist
        every = [(name, port) for name, node in netlist.nodes.items() for port in node.outputs]
        chosen = every if "all" in self._ports else map(netlist.resolve, self._ports)
        outputs = {f"{name}.{port}": netlist.nodes[name].outputs[port] for name, port in chosen}
        rate = netlist.clocks[MAIN_CLOCK].rate
        if self._writer is None:
            unit, period = time_unit(rate)
            widths = dict(item for output in outputs.items() for item in _variables(*output))
            self._writer = VcdWriter(self._file, "receiver", {**widths, "record": 32}, unit)
            self._second, self._lead = period * rate, LEAD_CHIPS * period
        self.finish()
        self._origin, self._reached = self._end, dict.fromkeys(outputs, 0.0)
        self._writer.add("record", np.array([self._origin]), np.array([self._records]))
        self._records += 1
        for output, port in outputs.items():
            simulation.tap(output, partial(self._trace, self._writer, output, port))

    def finish(self) -> None:
        """Write all that waits."""
        if self._writer:
            self._writer.flush()

    def _trace(self, writer: VcdWriter, output: str, port: PortType, block: Samples) -> None:
        if not len(block.values):
            self._reached[output] = self._times(np.array([block.first - 1.0]), block.rate)[0]
            return
        # An analog sample belongs to the middle of its chip.
        centre = block.rate / port.grid.rate / 2 if port.grid else 0
        for (name, _), (instants, values) in zip(
            _variables(output, port), _columns(port, block), strict=False
        ):
            times = np.maximum.accumulate(self._times(instants + centre, block.rate))
            shown = times >= self._origin
            writer.add(name, times[shown], values[shown])
            self._end = max(self._end, int(times[-1]) + 1)
        self._reached[output] = float(times[-1]) - self._lead
        writer.flush(min(self._reached.values()))

    def _times(self, instants: FloatArray, rate: float) -> IntArray:
        return self._origin + np.rint(instants * (self._second / rate) + self._lead).astype(
            np.int64
        )


def _variables(output: str, port: PortType) -> list[tuple[str, int]]:
    """The name and width of each variable of an output."""
    stem = output.removesuffix(".out").replace(".", "_")
    if port.kind in ("word", "bytes", "edges"):
        return [(stem, {"word": port.bits, "bytes": 8, "edges": 1}[port.kind])]
    channels = [f"_{n}" for n in range(port.channels)] if port.channels > 1 else [""]
    rails = ("_i", "_q") if port.iq else ("",)
    return [(stem + c + rail, port.bits or REAL) for c in channels for rail in rails]


def _columns(port: PortType, block: Samples) -> Iterator[tuple[FloatArray, Array]]:
    """For each variable, its instants in the block's own unit, and its values."""
    chips = block.chips.astype(float)
    if port.kind == "edges":
        rising, following = chips + block.values[:, 0, 0], chips + 1 + block.values[:, 1, 0]
        instants = np.column_stack([rising, (rising + following) / 2]).ravel()
        yield instants, np.tile([True, False], len(chips))
    elif port.kind == "bytes":  # those of one chip share it evenly
        first, stop = (chips.searchsorted(chips, side) for side in ("left", "right"))
        yield chips + (np.arange(len(chips)) - first) / (stop - first), block.values
    elif port.kind == "word":
        yield chips, block.values
    else:
        rows = as_rails(block.values) if port.grid else block.values
        yield from ((chips, column) for column in rows.T)
