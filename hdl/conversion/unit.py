"""A MyHDL block with its parameters and port list: what is simulated or converted."""

import linecache
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass

from myhdl import ResetSignal

from subnyq.emulator.core.design import Port, check_identifier
from subnyq.hdl._myhdl import Instances, Wire, block, flag, on_short_stack, unsigned

__all__ = ["Unit", "port_signals"]


@dataclass(frozen=True)
class Unit:
    """The module `name`, which is ``block(*parameters, clk=clk, port=port, ...)``.

    A port of one bit is a bool, a wider one an unsigned vector, and ``rst`` a synchronous reset
    that is active at `reset_level`. `names` pairs ports with the block's own names for them, and
    `keywords` are parameters that it takes by name.
    """

    name: str
    ports: tuple[Port, ...]
    block: Callable[..., Instances]
    parameters: tuple[Hashable, ...] = ()
    reset_level: int = 1
    names: tuple[tuple[str, str], ...] = ()
    keywords: tuple[tuple[str, float | str], ...] = ()

    def __post_init__(self) -> None:
        check_identifier("module name", self.name)

    def elaborate(self, signals: dict[str, Wire]) -> Instances:
        """An instance on `signals`, whose internal names are the same in every run."""
        top = on_short_stack(lambda: self._top_level(list(signals))(**signals))
        _name_after_variables(top)
        return top

    def _top_level(self, names: list[str]) -> Callable[..., Instances]:
        """MyHDL reads port names from the source text of a function, so write that function."""
        arguments = [f"{dict(self.names).get(name, name)}={name}" for name in names]
        connections = ", ".join([*arguments, *(f"{key}={value!r}" for key, value in self.keywords)])
        source = (
            f"def top({', '.join(names)}):\n"
            f"    u = _block(*_parameters, {connections})\n"
            "    return u\n"
        )
        filename = f"<top level of {self.name} with {connections}>"
        linecache.cache[filename] = (len(source), None, source.splitlines(True), filename)
        scope = {"__name__": __name__, "_block": self.block, "_parameters": self.parameters}
        made: dict[str, Callable[..., Instances]] = {}
        exec(compile(source, filename, "exec"), scope, made)
        return block(made["top"])


def port_signals(ports: Iterable[Port], reset_level: int = 1) -> dict[str, Wire]:
    """Fresh signals for the clock and every port."""
    signals = {"clk": flag()}
    for port in ports:
        if port.name == "rst":
            signals[port.name] = ResetSignal(1 - reset_level, active=reset_level, isasync=False)
        else:
            signals[port.name] = flag() if port.width == 1 else unsigned(port.width)
    return signals


def _name_after_variables(parent: Instances) -> None:
    """MyHDL numbers instances by a process-wide count; name them after their variables."""
    taken: set[str] = set()
    for position, child in enumerate(parent.subs):
        if hasattr(child, "subs"):
            # Each later sibling keeps a copy of the variables that existed when it was made.
            scope = parent.subs[-1].callinfo.symdict
            holders = (name for name, value in scope.items() if value is child)
            name = next(holders, child.func.__name__).strip("_")
            child.name = f"{name}{position}" if name in taken else name
            taken.add(name)
            _name_after_variables(child)
