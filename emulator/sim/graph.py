"""A receiver as a graph of components, and the checks that it must pass before it runs."""

import heapq
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.sim.component import Component
from subnyq.emulator.sim.components.clock import Clock
from subnyq.emulator.sim.ports import PortType
from subnyq.errors import InputError, unknown_name

MAIN_CLOCK = "clock"
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")


class Placed(NamedTuple):
    """A component, its clock domain, and the output that feeds each of its inputs."""

    component: Component
    domain: str
    feeds: Mapping[str, str]


class Receiver:
    """Components and the wires between them.

    Args:
        clock: The main clock. Records are counted in its chips.

    Example:
        >>> from subnyq.components import Adc, AdcSettings, Input, Sampler
        >>> receiver = Receiver(ClockSettings(rate="1 MHz"))
        >>> _ = receiver.add("input", Input(lambda time: 0 * time + 1.0))
        >>> _ = receiver.add("sampler", Sampler(), signal="input")
        >>> _ = receiver.add("adc", Adc(AdcSettings(bits=8)), signal="sampler")
        >>> print(receiver.checked().port("adc"))
        8 bits
    """

    def __init__(self, clock: ClockSettings | None = None) -> None:
        self.clocks = {MAIN_CLOCK: ClockSettings() if clock is None else clock}
        self.placed: dict[str, Placed] = {}

    def add(
        self, name: str, component: Component, /, *, domain: str = MAIN_CLOCK, **feeds: str
    ) -> Self:
        """Place `component`, and name the output that feeds each of its inputs.

        An output is ``"name.port"``, or ``"name"`` for a component's first. It may belong to a
        component that is added later, which is how a loop is closed. An input called ``clock``
        gets the clock of `domain` unless it is given another.

        Raises:
            InputError: The name is taken or is no word, or the component is already placed.
        """
        self._check_name(name)
        if not isinstance(component, Component):
            raise InputError(f"{name} must be a Component, not {component!r:.60}")
        for other, placed in self.placed.items():
            if placed.component is component:
                raise InputError(f"{name} needs a component of its own, not that of {other}")
        self.placed[name] = Placed(component, domain, feeds)
        return self

    def add_clock(self, name: str, clock: ClockSettings) -> Self:
        """Add a clock domain, with its own rate, offset and jitter. Only a `Fifo` joins two."""
        self._check_name(name)
        self.clocks[name] = clock
        return self

    def insert(self, name: str, component: Component, /, *, after: str, **feeds: str) -> Self:
        """Place `component` between the output `after` and all that it feeds.

        Raises:
            InputError: That output feeds nothing.
        """
        driver = after.partition(".")[0]
        if driver not in self.placed:
            raise unknown_name(f"component for {name} to follow:", driver, self.placed)
        users = [
            (user, pin)
            for user, placed in self.placed.items()
            for pin, feed in placed.feeds.items()
            if feed == after or (feed.partition(".")[0] == driver and self._is_same(feed, after))
        ]
        if not users:
            raise InputError(f"{name} cannot follow {after}, which feeds nothing; use add")
        leading = {next(iter(component.inputs)): after}
        self.add(name, component, domain=self.placed[driver].domain, **leading, **feeds)
        for user, port in users:
            placed = self.placed[user]
            self.placed[user] = placed._replace(feeds={**placed.feeds, port: name})
        return self

    def checked(self) -> "Netlist":
        """The graph with every port typed.

        Raises:
            InputError: It names the open port, the wrong width or the loop without latency.
        """
        return Netlist(self)

    def _is_same(self, output: str, other: str) -> bool:
        netlist = self.checked()
        return netlist.resolve(output) == netlist.resolve(other)

    def _check_name(self, name: str) -> None:
        if not isinstance(name, str) or not _NAME.fullmatch(name):
            raise InputError(f"a component's name must be letters, digits and _, not {name!r}")
        if name in self.placed or name in self.clocks:
            raise InputError(f"the receiver already has a component called {name}")


@dataclass(eq=False)
class Node:
    """A component in a checked graph. `feeds` has the (component, output) behind each input."""

    name: str
    component: Component
    domain: str
    feeds: dict[str, tuple[str, str]] = field(default_factory=dict)
    inputs: dict[str, PortType] = field(default_factory=dict)
    outputs: Mapping[str, PortType] = field(default_factory=dict)
    in_loop: bool = False


class Netlist:
    """A receiver that has passed its checks. `nodes` are in the order in which signals flow."""

    def __init__(self, receiver: Receiver) -> None:
        self.clocks = receiver.clocks
        self.nodes: dict[str, Node] = {}
        for name, (component, domain, feeds) in receiver.placed.items():
            self._place(name, component, domain, feeds)
        self._type_outputs()
        for node in self.nodes.values():
            self._check_inputs(node)
        self._order()

    def resolve(self, output: str) -> tuple[str, str]:
        """The (component, port) of ``"name.port"`` or ``"name"``."""
        name, _, port = output.partition(".")
        if name not in self.nodes:
            raise unknown_name("component", name, self.nodes)
        return name, self._output(name, port)

    def port(self, output: str) -> PortType:
        """The type of an output."""
        name, port = self.resolve(output)
        return self.nodes[name].outputs[port]

    def wires(self) -> Iterator[tuple[Node, str, Node, str]]:
        """Every connection, as (driver, output, reader, input)."""
        for node in self.nodes.values():
            for pin, (name, port) in node.feeds.items():
                yield self.nodes[name], port, node, pin

    def latency(self, name: str, output: str | None, user: str, pin: str | None) -> int | None:
        """The fewest chips from an output to an input in its domain; None stands for any port."""
        domain, wires = self.nodes[name].domain, list(self.wires())
        queue, seen, best = [(0, name)], set(), None
        while queue:
            chips, driver = heapq.heappop(queue)
            if driver in seen:
                continue
            seen.add(driver)
            for source, port, reader, reached in wires:
                leaves = source.name == driver and (driver != name or output in (None, port))
                if leaves and reader.domain == domain:
                    total = chips + source.component.latency + reader.component.input_latency
                    if reader.name == user and pin in (None, reached):
                        best = total if best is None else min(best, total)
                    heapq.heappush(queue, (total, reader.name))
        return best

    @property
    def lookahead(self) -> int | None:
        """The shortest latency round any loop, in chips; None if nothing feeds back."""
        loops = (self.latency(n.name, None, n.name, None) for n in self.nodes.values() if n.in_loop)
        return min(filter(None, loops), default=None)

    def _place(self, name: str, part: Component, domain: str, feeds: Mapping[str, str]) -> None:
        if domain not in self.clocks:
            raise unknown_name(f"clock domain of {name}", domain, self.clocks)
        for pin in feeds.keys() - part.inputs.keys():
            raise unknown_name(f"input of {name}", pin, part.inputs)
        node = self.nodes[name] = Node(name, part, domain)
        part.connected = node.feeds.keys()
        for pin in part.inputs:
            feed = feeds.get(pin, domain if pin == "clock" else None)
            if feed is None and pin in part.optional:
                continue
            if not isinstance(feed, str):
                problem = "is open" if feed is None else f"must name an output, not {feed!r:.40}"
                raise InputError(f"the input {name}.{pin} {problem}")
            driver, _, port = feed.partition(".")
            node.feeds[pin] = driver, port
            if driver in self.clocks and driver not in self.nodes:
                self.nodes[driver] = Node(driver, Clock(self.clocks[driver]), driver)

    def _type_outputs(self) -> None:
        for node in self.nodes.values():
            for pin, (driver, _) in node.feeds.items():
                if driver not in self.nodes:
                    raise unknown_name(f"source of {node.name}.{pin}", driver, self.nodes)
        for node in self.nodes.values():
            if not node.outputs:
                self._type(node, ())

    def _type(self, node: Node, trail: tuple[str, ...]) -> None:
        if node.outputs:
            return
        if node.name in trail:
            loop = trail[trail.index(node.name) :][::-1]
            self._refuse_without_latency(loop)
            raise InputError(
                f"no signal enters the loop {_round(loop)}: give it to a component's first input"
            )
        leading = None
        if node.feeds and node.component.typed_by_input:
            pin = next(iter(node.feeds))
            self._type(self.nodes[node.feeds[pin][0]], (*trail, node.name))
            leading = self._input(node, pin)
        node.outputs = node.component.outputs(leading, self.clocks[node.domain])

    def _output(self, name: str, port: str) -> str:
        outputs = self.nodes[name].outputs
        if not outputs or (port and port not in outputs):
            raise unknown_name(f"output of {name}", port, outputs)
        return port or next(iter(outputs))

    def _input(self, node: Node, pin: str) -> PortType:
        if pin not in node.inputs:
            name, port = node.feeds[pin]
            port = self._output(name, port)
            given, kinds = self.nodes[name].outputs[port], node.component.inputs[pin]
            if given.kind not in kinds:
                raise InputError(
                    f"{node.name}.{pin} takes {' or '.join(kinds)}, "
                    f"not the {given.kind} of {name}.{port}"
                )
            node.feeds[pin], node.inputs[pin] = (name, port), given
        return node.inputs[pin]

    def _check_inputs(self, node: Node) -> None:
        part = node.component
        own = next(iter(node.outputs.values()), None)
        if own and own.grid and part.latency:
            raise InputError(f"{node.name} is continuous in time, so its latency must be 0")
        for pin in node.feeds:
            given, driver = self._input(node, pin), self.nodes[node.feeds[pin][0]]
            if driver.domain != node.domain and not given.grid and pin not in part.foreign_inputs:
                raise InputError(
                    f"{node.name}.{pin} runs on {node.domain} and {driver.name} on "
                    f"{driver.domain}: join them with a Fifo"
                )
            if own and own.grid and given.strobed:
                raise InputError(f"{node.name}.{pin} needs a value in every chip, not strobed ones")
            if own and own.grid and given.grid and _grid(given) != _grid(own):
                raise InputError(f"{node.name}.{pin} must lie on the grid of its other inputs")
            if isinstance(driver.component, Clock):
                driver.component.branches = max(driver.component.branches, part.lanes(node.inputs))
        try:
            part.check(node.inputs)
        except InputError as error:
            raise InputError(f"{node.name}: {error}") from None

    def _order(self) -> None:
        """Sort by the wires that have no latency, and mark the components that lie on a loop."""
        ordered: dict[str, Node] = {}
        for node in self.nodes.values():
            if node.name not in ordered:
                self._visit(node, (), ordered)
        self.nodes = ordered
        upstream = {name: {feed[0] for feed in n.feeds.values()} for name, n in ordered.items()}
        for through, sources in upstream.items():
            for reached in upstream.values():
                if through in reached:
                    reached |= sources
        for name, node in ordered.items():
            node.in_loop = name in upstream[name]

    def _visit(self, node: Node, trail: tuple[str, ...], ordered: dict[str, Node]) -> None:
        if node.name in trail:
            self._refuse_without_latency(trail[trail.index(node.name) :][::-1])
        for name, _ in () if node.component.input_latency else node.feeds.values():
            if name not in ordered and not self.nodes[name].component.latency:
                self._visit(self.nodes[name], (*trail, node.name), ordered)
        ordered[node.name] = node

    def _refuse_without_latency(self, loop: tuple[str, ...]) -> None:
        parts = [self.nodes[name].component for name in loop]
        if not any(part.latency or part.input_latency for part in parts):
            raise InputError(
                f"the loop {_round(loop)} has no latency: give one of its components latency=1"
            )


def _round(loop: tuple[str, ...]) -> str:
    return " -> ".join((*loop, loop[0]))


def _grid(port: PortType) -> tuple[float, int] | None:
    return (port.grid.rate, port.grid.oversampling) if port.grid else None
