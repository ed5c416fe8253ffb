"""A tree of MyHDL blocks as Verilog modules."""

import ast
import inspect
from dataclasses import dataclass

from myhdl import Constant, SignalType

from subnyq.hdl._myhdl import Instances, Wire
from subnyq.hdl.conversion.unit import Unit, port_signals
from subnyq.hdl.conversion.verilog.expressions import whole
from subnyq.hdl.conversion.verilog.processes import (
    Process,
    Source,
    commented,
    indented,
    unused_bits,
)
from subnyq.hdl.conversion.verilog.scope import Scope
from subnyq.hdl.conversion.verilog.values import Net, UnsupportedError

_OPENING = """\
// {top} and the modules under it, written by subnyq from its MyHDL description.
// Verilog-2001. Registers have a synchronous reset and no initial values.
`timescale 1ns/10ps
// One file holds every module, so only the top one can have the file's name.
/* verilator lint_off DECLFILENAME */
"""


@dataclass(frozen=True)
class _Pin:
    """A port of a module, with the signal that one instance connects to it."""

    name: str
    signal: Wire
    is_output: bool


def verilog_modules(unit: Unit) -> str:
    """One file with `unit` as its first module, then the blocks that it is made of.

    Raises:
        UnsupportedError: A block uses more of Python than ours do.
    """
    signals = port_signals(unit.ports, unit.reset_level)
    (top,) = unit.elaborate(signals).subs
    library = _Library(unit.name.removesuffix("_core"))
    helps = {"clk": "Clock."} | {port.name: port.help for port in unit.ports}
    text, _ = _Module(library, top, signals).write(helps)
    modules = [text.replace("{name}", unit.name), *reversed(library.modules.values())]
    closing = "/* verilator lint_on DECLFILENAME */\n"
    return "\n".join([_OPENING.format(top=unit.name), *modules, closing])


class _Library:
    """The modules written so far. Instances with the same text share one."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix
        self._names: dict[str, str] = {}
        self.modules: dict[str, str] = {}

    def add(self, block: Instances) -> tuple[str, list[_Pin]]:
        arguments = inspect.signature(block.func).bind(*block.args, **block.kwargs)
        named = arguments.arguments | arguments.kwargs
        signals = {name: value for name, value in named.items() if _is_signal(value)}
        text, pins = _Module(self, block, signals).write()
        if text not in self._names:
            kind = block.func.__name__.strip("_")
            name = f"{self._prefix}_{kind}"
            if name in self.modules:
                name = f"{self._prefix}_{block.name}_{kind}"
            while name in self.modules or name == f"{self._prefix}_core":
                name += "_"
            self._names[text], self.modules[name] = name, text.replace("{name}", name)
        return self._names[text], pins


class _Module:
    def __init__(self, library: _Library, block: Instances, signals: dict[str, Wire]) -> None:
        if block.verilog_code:
            raise UnsupportedError("a block with Verilog of its own")
        self._library, self._block, self._scope = library, block, Scope()
        self._ports = {self._scope.net(name, signal): signal for name, signal in signals.items()}
        # Signals are named before anything else can take their names.
        for part in block.subs:
            for name, value in part.callinfo.symdict.items():
                if _is_signal(value):
                    self._scope.net(name, value)
        source = Source(block.func)
        self._comments = {
            name: source.comments(statement)
            for statement in source.body
            if (name := _first_name(statement))
        }

    def write(self, helps: dict[str, str] | None = None) -> tuple[str, list[_Pin]]:
        """The text, with ``{name}`` for the module's name. Only a top level has `helps`."""
        scope, body = self._scope, []
        for part in sorted(self._block.subs, key=self._place):
            lines = self._instance(part) if hasattr(part, "subs") else Process(scope, part).lines()
            described = "" if hasattr(part, "subs") else inspect.getdoc(part.func) or ""
            body += [*self._comments.get(part.name, ()), *commented(described), *lines, ""]
        ports = [net for net in self._ports if helps or net.read or net in scope.drivers]
        inner = [net for net in scope.nets.values() if net not in self._ports]
        if undriven := [net.name for net in inner if net.read and net not in scope.drivers]:
            raise UnsupportedError(f"nothing in the block drives {undriven[0]}")
        inner = [net for net in inner if net in scope.drivers]
        inputs = [net for net in ports if net not in scope.drivers]
        if unused := unused_bits([*inputs, *inner]):
            body += [f"wire unused_bits = {unused};", ""]
        declarations = [
            line
            for net in inner
            for line in (*self._comments.get(net.name, ()), self._declared(net, "") + ";")
        ]
        sections = [scope.constants, declarations, scope.tables[:-1], body[:-1]]
        lines = [
            *commented(inspect.getdoc(self._block.func) or ""),
            "module {name} (",
            *indented(self._port_lines(ports, helps or {})),
            ");",
            *indented([line for section in sections if section for line in (*section, "")][:-1]),
            "endmodule\n",
        ]
        return "\n".join(lines), [_Pin(x.name, self._ports[x], x in scope.drivers) for x in ports]

    def _place(self, part: Instances) -> tuple[int, str]:
        """Parts are written in the order of the Python source."""
        names = list(self._comments)
        return names.index(part.name) if part.name in names else -1, part.name

    def _declared(self, net: Net, direction: str) -> str:
        return net.declaration(direction + self._scope.drivers.get(net, "wire"))

    def _port_lines(self, ports: list[Net], helps: dict[str, str]) -> list[str]:
        lines = [
            self._declared(net, "output " if net in self._scope.drivers else "input  ")
            + "," * (net is not ports[-1])
            for net in ports
        ]
        column = max(map(len, lines), default=0)
        return [
            f"{line:<{column}}  // {' '.join(helps[net.name].split())}"
            if helps.get(net.name)
            else line
            for net, line in zip(ports, lines, strict=True)
        ]

    def _instance(self, block: Instances) -> list[str]:
        module, pins = self._library.add(block)
        connections = []
        for pin in pins:
            net = self._scope.net(f"{block.name}_{pin.name}", pin.signal)
            if pin.is_output:
                self._scope.drivers[net] = "wire"
            wire = net.name if pin.is_output else whole(net).at(net.width)
            connections.append(f".{pin.name}({wire}){',' * (pin is not pins[-1])}")
        return [f"{module} {self._scope.fresh(f'u_{block.name}')} (", *indented(connections), ");"]


def _is_signal(value: object) -> bool:
    return isinstance(value, SignalType) and not isinstance(value, Constant)


def _first_name(statement: ast.stmt) -> str:
    """The name of the process, or of the first variable, that a statement defines."""
    if isinstance(statement, ast.FunctionDef):
        return statement.name
    stored = (x for x in ast.walk(statement) if isinstance(getattr(x, "ctx", None), ast.Store))
    return next((x.id for x in stored if isinstance(x, ast.Name)), "")
