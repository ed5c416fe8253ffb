"""Things that happen at a given time in a record."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from subnyq._checks import check_number
from subnyq.emulator.parameters import Block, Settings, Timeline
from subnyq.emulator.parameters.declaration import LEVELS
from subnyq.emulator.parameters.quantities import format_quantity, parse_quantity
from subnyq.emulator.sim.component import Component
from subnyq.emulator.sim.graph import Netlist, Node
from subnyq.errors import InputError, unknown_name


@dataclass(frozen=True, init=False)
class Event:
    """A parameter changes, a link drops out or a core is reset, from the first chip at `at`.

    Args:
        at: Seconds into the record, as a number or as text such as ``"2 us"``.
        set: New values by path. A path starts with a component's name.
        drop: The link that delivers nothing from then on.
        reset: The core that is reset for one cycle.
        duration: Seconds after which the old values, or the link, come back; by default never.
            Where events overlap, the value of the one that began later holds.

    Raises:
        InputError: A time is negative, or nothing happens.

    Example:
        >>> print(Event("2 us", set={"adc.stuck_bit": 3}, duration="500 ns"))
        at 2 us for 500 ns: adc.stuck_bit = 3
    """

    at: float
    set: Mapping[str, Any] = field(hash=False)
    drop: str | None
    reset: str | None
    duration: float | None

    def __init__(
        self,
        at: float | str,
        *,
        set: Mapping[str, Any] | None = None,
        drop: str | None = None,
        reset: str | None = None,
        duration: float | str | None = None,
    ) -> None:
        if not (set or drop or reset):
            raise InputError("an event must have set, drop or reset")
        if not isinstance(set, Mapping | None):
            raise InputError(f"an event's set must be a table of values by path, not {set!r}")
        for key, name in (("drop", drop), ("reset", reset)):
            if not isinstance(name, str | None):
                raise InputError(f"an event's {key} must name a component, not {name!r}")
        if reset and duration is not None:
            raise InputError(f"a reset takes one cycle, so it has no duration, not {duration}")
        lasting = None if duration is None else _seconds("an event's duration", duration)
        values = (_seconds("an event's time", at), dict(set or {}), drop, reset, lasting)
        for name, value in zip(("at", "set", "drop", "reset", "duration"), values, strict=True):
            object.__setattr__(self, name, value)

    def __str__(self) -> str:
        what = [f"{path} = {value}" for path, value in self.set.items()]
        what += [f"{self.drop} drops out"] * bool(self.drop)
        what += [f"{self.reset} is reset"] * bool(self.reset)
        lasting = "" if self.duration is None else f" for {format_quantity(self.duration, 's')}"
        return f"at {format_quantity(self.at, 's')}{lasting}: {', '.join(what)}"


class Action(NamedTuple):
    """What `event` does to `node` as it begins and, if it has a duration, as it ends."""

    event: Event
    node: Node
    begin: Callable[[], None]
    end: Callable[[], None] = lambda: None


def actions_of(events: Iterable[Event], netlist: Netlist) -> Iterator[Action]:
    """What `events` do to the components of `netlist`."""
    in_force: dict[Node, _Changes] = {}
    for event in events:
        changes: dict[Node, dict[str, Any]] = {}
        for path, value in event.set.items():
            name, _, parameter = path.partition(".")
            node = _node(netlist, name)
            changes.setdefault(node, {})[parameter] = _checked(netlist, node, parameter, value)
        for node, values in changes.items():
            node.component.settings.updated(values).check()
            own = in_force.setdefault(node, _Changes(node.component))
            yield Action(event, node, partial(own.begin, values), partial(own.end, values))
        if event.drop:
            node, method = _able(netlist, event.drop, "drop_out", "drop out")
            yield Action(event, node, partial(method, True), partial(method, False))
        if event.reset:
            yield Action(event, *_able(netlist, event.reset, "reset", "be reset"))


def events_in(settings: Settings) -> list[Event]:
    """The events that `settings` hold as ``event.NAME.FIELD``."""
    fields: dict[str, dict[str, Any]] = {}
    if isinstance(settings.event, Timeline):  # a user's scenario may have a block of that name
        for path, value in settings.event.declared_values().items():
            name, _, key = path.partition(".")
            fields.setdefault(name, {"at": 0.0})[key] = value
    events = []
    for name, given in fields.items():
        changes = [change.partition("=") for change in given.pop("set", ())]
        try:
            for path, equals, _ in changes:
                if not equals:
                    raise InputError(f"set must be PATH=VALUE, not {path!r}")
            values = {p.strip(): _level(settings, p.strip(), v.strip()) for p, _, v in changes}
            events.append(Event(set=values, **given))
        except InputError as error:
            raise InputError(f"event.{name}: {error}") from None
    return events


def _level(settings: Settings, path: str, text: str) -> Any:
    """The value of a level such as ``severe``, which a scenario may have revised; else `text`."""
    declared = settings.declarations().get(path)
    return declared.check(path, text) if declared and text.lower() in LEVELS else text


def _seconds(label: str, value: float | str) -> float:
    number = parse_quantity(label, value, "s") if isinstance(value, str) else value
    return check_number(label, number, 0)


def _node(netlist: Netlist, name: str) -> Node:
    if name not in netlist.nodes:
        raise unknown_name("component for an event", name, netlist.nodes)
    return netlist.nodes[name]


def _able(netlist: Netlist, name: str, method: str, verb: str) -> tuple[Node, Callable[..., None]]:
    node = _node(netlist, name)
    if not hasattr(node.component, method):
        raise InputError(f"{name} cannot {verb}: it is a {type(node.component).__name__}")
    return node, getattr(node.component, method)


def _checked(netlist: Netlist, node: Node, parameter: str, value: object) -> Any:
    part, path = node.component, f"{node.name}.{parameter}"
    settings = part.settings
    declared = settings.declarations() if isinstance(settings, Block) else {}
    if parameter not in declared:
        raise unknown_name("parameter for an event", path, (f"{node.name}.{p}" for p in declared))
    if parameter in part.constant:
        raise InputError(f"{path} is built into the hardware, so no event can change it")
    checked, clock = declared[parameter].check(path, value), netlist.clocks[node.domain]
    if (periods := declared[parameter].periods) and checked * clock.rate > periods * (1 + 1e-12):
        raise InputError(f"{path} must be {declared[parameter].rule}, not {value}")
    return checked


class _Changes:
    """The events' values in force on one component. Of two, that which began later holds."""

    def __init__(self, part: Component) -> None:
        self._part, self._original = part, part.settings.declared_values()
        self._in_force: list[Mapping[str, Any]] = []

    def begin(self, values: Mapping[str, Any]) -> None:
        self._in_force.insert(0, values)
        self._apply(values)

    def end(self, values: Mapping[str, Any]) -> None:
        self._in_force = [other for other in self._in_force if other is not values]
        self._apply(values)

    def _apply(self, names: Iterable[str]) -> None:
        part, layers = self._part, (*self._in_force, self._original)
        values = {name: next(layer[name] for layer in layers if name in layer) for name in names}
        part.settings = part.settings.updated(values)
        # A model that is built anew would otherwise repeat its noise from the start.
        rngs = part.context.rngs
        part.context.rngs = rngs.for_record(rngs.record + "0000")
        part.retune()
