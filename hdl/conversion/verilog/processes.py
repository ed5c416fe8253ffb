"""One MyHDL process as an ``always`` block, or as continuous assignments."""

import ast
import inspect
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

from myhdl import SignalType

from subnyq.hdl._myhdl import Instances
from subnyq.hdl.conversion.verilog.expressions import Expressions, index_text, truth, whole
from subnyq.hdl.conversion.verilog.scope import Scope, shaped_like
from subnyq.hdl.conversion.verilog.values import (
    Net,
    UnsupportedError,
    bare,
    literal,
    selection,
)


def indented(lines: Iterable[str]) -> list[str]:
    """`lines`, one level deeper."""
    return [line and f"    {line}" for line in lines]


def commented(text: str) -> list[str]:
    """The lines of a docstring as comments."""
    return [f"// {line}".rstrip() for line in text.replace("`", "").splitlines()]


def unused_bits(nets: Iterable[Net]) -> str:
    """An expression that reads what nothing else does, so that lint sees the intent; or ''."""
    bits = [part for net in nets for part in net.unread()]
    return f"&{{1'b0, {', '.join(bits)}}}" if bits else ""


class Source:
    """The syntax tree of a function, and the comments that stand above its statements."""

    def __init__(self, function: Callable[..., Any]) -> None:
        text = textwrap.dedent(inspect.getsource(function))
        self._lines = text.splitlines()
        tree = ast.parse(text).body[0]
        assert isinstance(tree, ast.FunctionDef)
        self.body = tree.body[ast.get_docstring(tree) is not None :]

    def comments(self, statement: ast.stmt) -> list[str]:
        """The comment lines just above `statement`, as Verilog's."""
        end = first = min(x.lineno for x in [statement, *getattr(statement, "decorator_list", ())])
        while self._lines[first - 2].lstrip().startswith("#"):
            first -= 1
        above = self._lines[first - 1 : end - 1]
        return commented("\n".join(line.lstrip(" #") for line in above))


class Process(Expressions):
    """Writes `process`, which was made by ``always``, ``always_seq`` or ``always_comb``."""

    def __init__(self, scope: Scope, process: Instances) -> None:
        super().__init__(scope, process.symdict)
        if not hasattr(process, "func"):
            raise UnsupportedError("a generator")
        self._process, self._source = process, Source(process.func)
        self._driven: dict[Net, None] = {}
        self._counter_names: dict[str, None] = {}
        self._is_clocked = not isinstance(process.senslist[0], SignalType)

    def lines(self) -> list[str]:
        """The process as Verilog. The nets that it drives are entered in the scope."""
        body = self._statements(self._source.body)
        simple = not (self._is_clocked or self.variables or self._counter_names)
        targets = [line.partition(" = ")[0] for line in body if not line.startswith("//")]
        if simple and sorted(targets) == sorted(net.name for net in self._driven):
            self.scope.drivers |= dict.fromkeys(self._driven, "wire")
            return [line if line.startswith("//") else f"assign {line}" for line in body]
        if getattr(self._process, "reset", None) is not None:
            body = self._with_reset(body)
        self.scope.drivers |= dict.fromkeys(self._driven, "reg")
        declarations = [f"{net.declaration('reg')};" for net in self.variables.values()]
        declarations += [f"integer {name};" for name in self._counter_names]
        if unused := unused_bits(self.variables.values()):
            declarations.append("reg unused_variable_bits;")
            body.append(f"unused_variable_bits = {unused};")
        opening = f"always @{self._edge()} begin : {self.scope.fresh(self._process.name)}"
        return [opening, *indented([*declarations, *body]), "end"]

    def _edge(self) -> str:
        if not self._is_clocked:
            return "*"
        edge, *others = self._process.senslist
        if others or getattr(edge, "sig", None) is None or edge is not edge.sig.posedge:
            raise UnsupportedError("a process that waits for more than one rising edge")
        return f"(posedge {whole(self.scope.net('clk', edge.sig)).at(1)})"

    def _with_reset(self, body: list[str]) -> list[str]:
        reset, clearing = self._process.reset, []
        for name, signal in sorted(self._process.sigdict.items()):
            if name in self._process.outputs:
                net = self.scope.net(name, signal)
                self._driven[net] = None
                clearing.append(f"{net.name} <= {literal(int(signal._init), net.width)};")
        for name in sorted(self._process.outputs & self._process.losdict.keys()):
            net = self.net(name)
            clearing += [
                f"{net.name}[{address}] <= {literal(int(word._init), net.width)};"
                for address, word in enumerate(self.symbols[name])
            ]
        condition = "!" * (not reset.active) + whole(self.scope.net("rst", reset)).at(1)
        opening = f"if ({condition}) begin"
        return [opening, *indented(clearing), "end else begin", *indented(body), "end"]

    def _statements(self, statements: Sequence[ast.stmt]) -> list[str]:
        return [
            line
            for statement in statements
            for line in (*self._source.comments(statement), *self._statement(statement))
        ]

    def _statement(self, statement: ast.stmt) -> list[str]:
        match statement:
            case ast.Assign(targets=[ast.Name(id=name)], value=value):
                return self._bind(name, value)
            case ast.Assign(targets=[target], value=value):
                text, width, operator = self._target(target)
                return [f"{text} {operator} {bare(self.value(value).at(width))};"]
            case ast.If():
                return self._branches(statement)
            case ast.For(target=ast.Name(id=name), iter=ast.Call(ast.Name(id="range"), bounds)):
                return self._loop(name, bounds, statement.body)
            case ast.Pass():
                return []
        raise UnsupportedError(ast.unparse(statement))

    def _bind(self, name: str, node: ast.expr) -> list[str]:
        """A variable: an ``intbv`` that is declared with its first value, or a bool."""
        if ast.unparse(node).startswith(("intbv(", "modbv(")):
            first = eval(ast.unparse(node), dict(self.symbols))
            net = self.variables.setdefault(name, shaped_like(self.scope.local(name), first))
            return [f"{net.name} = {literal(int(first), net.width)};"]
        bit = self.value(node)
        if bit.width != 1:
            raise UnsupportedError(f"{name} is an integer without a width")
        net = self.variables.setdefault(name, Net(self.scope.local(name), 1))
        return [f"{net.name} = {bare(bit.at(1))};"]

    def _target(self, node: ast.expr) -> tuple[str, int, str]:
        """What is assigned to, its width, and the operator."""
        match node:
            case ast.Name(id=name) if name in self.variables:
                return self.variables[name].name, self.variables[name].width, "="
            case ast.Attribute(value=ast.Name(id=name), attr="next"):
                return self._signal(name, None)
            case ast.Attribute(value=ast.Subscript(ast.Name(id=name), address), attr="next"):
                return self._signal(name, address)
            case ast.Subscript(value=owner, slice=ast.Slice(lower=top, upper=bottom)):
                text, width, operator = self._target(owner)
                first = self.number(bottom)
                count = self.number(top, width) - first
                return selection(text, width, first, count), count, operator
            case ast.Subscript(value=owner, slice=index):
                text, width, operator = self._target(owner)
                bit = f"[{index_text(self.value(index), width)}]" if width > 1 else ""
                return text + bit, 1, operator
        raise UnsupportedError(f"an assignment to {ast.unparse(node)}")

    def _signal(self, name: str, address: ast.expr | None) -> tuple[str, int, str]:
        net = self.net(name)
        self._driven[net] = None
        word = "" if address is None else f"[{index_text(self.value(address), net.depth)}]"
        return net.name + word, net.width, "<=" if self._is_clocked else "="

    def _branches(self, statement: ast.If) -> list[str]:
        """An ``if`` and its ``elif``s, without the branches that constants rule out."""
        lines: list[str] = []
        rest: list[ast.stmt] = [statement]
        while len(rest) == 1 and isinstance(branch := rest[0], ast.If):
            condition, rest = truth(self.value(branch.test)), branch.orelse
            if not condition.is_constant:
                opening = f"{'end else ' * bool(lines)}if ({bare(condition.at(1))}) begin"
                lines += [opening, *indented(self._statements(branch.body))]
            elif condition.low:
                rest = branch.body
                break
        last = self._statements(rest)
        if not lines:
            return last
        return [*lines, *["end else begin"] * bool(last), *indented(last), "end"]

    def _loop(self, name: str, bounds: list[ast.expr], body: list[ast.stmt]) -> list[str]:
        steps, counter = range(*map(self.number, bounds)), self.scope.local(name)
        if steps.step != 1 or steps.start < 0:
            raise UnsupportedError("a loop that does not count upwards from 0 or more")
        if not steps:
            return []
        self._counter_names[counter] = None
        bits = whole(Net(counter, 32))
        self.counters[name] = replace(bits, low=steps[0], high=steps[-1], integer=lambda: counter)
        lines = self._statements(body)
        del self.counters[name]
        end = bare(index_text(self.value(bounds[-1]), steps.stop + 1))
        opening = f"for ({counter} = {steps.start}; {counter} < {end}; {counter} = {counter} + 1)"
        return [f"{opening} begin", *indented(lines), "end"]
