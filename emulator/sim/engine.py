"""One record of a receiver: a SimPy process for each component, on integer femtosecond time."""

import math
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Self

import simpy

from subnyq.emulator.core.protocol import CoreFactory
from subnyq.emulator.parameters.quantities import format_quantity
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.sim.component import Context, Progress
from subnyq.emulator.sim.components.core import DigitalCore
from subnyq.emulator.sim.continuous import Continuous
from subnyq.emulator.sim.events import Event, actions_of
from subnyq.emulator.sim.graph import MAIN_CLOCK, Netlist, Node
from subnyq.emulator.sim.ports import Samples
from subnyq.emulator.sim.wires import Pins, Reader, Steps, Wire
from subnyq.errors import CheckError, SubnyqWarning

_BLOCK_CHIPS = 1 << 16
_BLOCK_VALUES = 1 << 19  # on any one port


class Simulation:
    """`netlist` for `chips` of its main clock. Use it as a context manager.

    A process steps at the nominal start of a block, as far as its inputs are known, as in
    conservative parallel simulation. So a loop's latency sets the length of its blocks, and
    whatever lies before or behind the loop takes long ones: `block` chips, or a length that suits.
    """

    def __init__(
        self,
        netlist: Netlist,
        chips: int,
        *,
        rngs: Rngs,
        counts: Counter[str],
        cores: CoreFactory,
        progress: Progress,
        block: int | None = None,
        events: Sequence[Event] = (),
    ) -> None:
        self.netlist, self.environment = netlist, simpy.Environment()
        self.pins: dict[str, Pins] = {}
        self._running: set[str] = set()
        self._failure: BaseException | None = None
        self._started: list[tuple[Node, Any]] = []
        main = netlist.clocks[MAIN_CLOCK]
        granule = math.lcm(*(node.component.granule for node in netlist.nodes.values()))
        block = max((block or _longest_block(netlist)) // granule, 1) * granule
        for name, node in netlist.nodes.items():
            part, clock = node.component, netlist.clocks[node.domain]
            end, own_block = chips, block
            if clock is not main:
                end, own_block = (math.ceil(n * clock.rate / main.rate) for n in (chips, block))
            own = rngs if name == part.role else rngs.child(name)
            part.context = Context(name, clock, node.inputs, end, own, counts, cores, progress)
            pins = self.pins[name] = Pins(self.environment, clock, end, own_block, node.in_loop)
            pins.outputs = {port: Wire(kind, clock.rate) for port, kind in node.outputs.items()}
        for driver, port, node, pin in netlist.wires():
            delay = driver.component.latency + node.component.input_latency
            self.pins[node.name].inputs[pin] = Reader(self.pins[driver.name].outputs[port], delay)
        self._timed = any(n.in_loop and _takes_bytes(n) for n in netlist.nodes.values())
        if events:
            self._schedule(events, chips / main.rate)

    def tap(self, output: str, watcher: Callable[[Samples], None], *, timed: bool = True) -> None:
        """Show `watcher` every block of `output`. Unless `timed`, bytes may come at any time."""
        name, port = self.netlist.resolve(output)
        node = self.netlist.nodes[name]
        self._timed |= timed and node.outputs[port].kind == "bytes"
        delay = node.component.latency
        tap = (lambda block: watcher(block.delayed(delay))) if delay else watcher
        self.pins[name].outputs[port].taps.append(tap)

    def start(self) -> None:
        """Start every component and its process."""
        for name, node in self.netlist.nodes.items():
            part, pins = node.component, self.pins[name]
            pins.timed = self._timed
            self._started.append((node, part.settings))
            part.start()
            if isinstance(part, DigitalCore):
                part.answer = self._answer(name)
            is_continuous = any(port.grid for port in node.outputs.values())
            steps = Continuous(part, pins).process() if is_continuous else part.process(pins)
            self._running.add(name)
            self.environment.process(self._watched(name, steps))

    def run(self, until: int | None = None) -> None:
        """Run to the end of the record, or up to the time `until` in femtoseconds."""
        environment, end = self.environment, math.inf if until is None else until
        while self._running and environment.peek() < end and not self._failure:
            environment.step()
        if self._failure:
            raise self._failure
        if until is None and self._running:
            names = ", ".join(sorted(self._running))
            raise CheckError(f"{names} wait for each other: their loop needs more latency")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        while self._started:
            node, settings = self._started.pop()
            node.component.settings = settings  # as before any event
            node.component.close()
        for pins in self.pins.values():  # break the circles, so that arrays are freed at once
            for wire in pins.outputs.values():
                wire.readers, wire.taps, wire.extend = [], [], None

    def _watched(self, name: str, steps: Steps) -> Any:
        """SimPy would raise a copy of an error, which loses the attributes of ours."""
        try:
            yield from steps
        except Exception as error:
            self._failure = error
        self._running.remove(name)

    def _answer(self, core: str) -> Callable[[], int | None]:
        def chips() -> int | None:
            shortest = self.netlist.latency(core, None, core, "codes")
            is_prompt = shortest == self.netlist.latency(core, "strobe", core, "codes")
            return shortest if is_prompt else None

        return chips

    def _schedule(self, events: Iterable[Event], duration: float) -> None:
        due: dict[str, list[tuple[float, int, Callable[[], None]]]] = {}
        for event, node, begin, end in actions_of(events, self.netlist):
            granule, rate = node.component.granule, self.pins[node.name].clock.rate
            times = [event.at] if event.duration is None else [event.at, event.at + event.duration]
            chips = [granule * math.ceil(round(time * rate, 6) / granule) for time in times]
            if event.at >= duration:
                _never(event, f"the record lasts {format_quantity(duration, 's')}")
            elif chips[1:] == chips[:1]:
                step = format_quantity(granule / rate, "s")
                _never(event, f"it falls between two steps of {node.name}, {step} apart")
            else:
                steps = zip(times, chips, (begin, end), strict=False)
                due.setdefault(node.name, []).extend(s for s in steps if s[0] < duration)
        for name, schedule in due.items():
            schedule.sort(key=lambda step: step[0])
            self.pins[name].schedule = deque(step[1:] for step in schedule)
            self._timed |= _takes_bytes(self.netlist.nodes[name])


def _never(event: Event, reason: str) -> None:
    warnings.warn(f"the event {event} never happens: {reason}", SubnyqWarning, stacklevel=3)


def _takes_bytes(node: Node) -> bool:
    return any(port.kind == "bytes" for port in node.inputs.values())


def _longest_block(netlist: Netlist) -> int:
    """Whole windows, and few enough that the widest port's block stays small."""
    rate, widest, window = netlist.clocks[MAIN_CLOCK].rate, 1.0, 1
    for node in netlist.nodes.values():
        if isinstance(node.component, DigitalCore):
            window = node.component.design.window
            widest = max(widest, 4 * node.component.design.cycles_per_chip)
        for port in node.outputs.values():
            rows = port.grid.rate * port.grid.oversampling if port.grid else rate / port.period
            widest = max(widest, port.rails * rows / rate)
    return max(int(min(_BLOCK_CHIPS, _BLOCK_VALUES / widest)) // window, 1) * window
