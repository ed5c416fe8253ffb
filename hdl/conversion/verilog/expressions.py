"""Python expressions of a MyHDL process, as `Value`s.

MyHDL computes with unbounded integers and refuses a result that does not fit its target, so
arithmetic modulo the target's width is exact. Comparisons get the width that their ranges need.
"""

import ast
import operator
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

from myhdl import Constant, SignalType, concat, intbv

from subnyq.hdl.conversion.verilog.scope import Scope
from subnyq.hdl.conversion.verilog.values import (
    Net,
    UnsupportedError,
    Value,
    bare,
    bits_for,
    constant,
    limits,
    sized,
    vector,
)

_Operators = dict[type[ast.AST], tuple[str, Callable[[int, int], int]]]
_BINARY: _Operators = {
    ast.Add: ("+", operator.add),
    ast.Sub: ("-", operator.sub),
    ast.Mult: ("*", operator.mul),
    ast.LShift: ("<<", operator.lshift),
    ast.RShift: (">>", operator.rshift),
    ast.BitAnd: ("&", operator.and_),
    ast.BitOr: ("|", operator.or_),
    ast.BitXor: ("^", operator.xor),
}
_COMPARISONS: _Operators = {
    ast.Eq: ("==", operator.eq),
    ast.NotEq: ("!=", operator.ne),
    ast.Lt: ("<", operator.lt),
    ast.LtE: ("<=", operator.le),
    ast.Gt: (">", operator.gt),
    ast.GtE: (">=", operator.ge),
}


def truth(value: Value) -> Value:
    """`value` as one bit."""
    return value if value.low >= 0 and value.high <= 1 else _compare(ast.NotEq, value, constant(0))


def whole(net: Net, word: Callable[[], str] | None = None) -> Value:
    """All bits of a net, or of the memory's `word`."""
    return vector(net, word or (lambda: net.name), 0, net.width, net.signed)


def index_text(index: Value, length: int) -> str:
    """`index` as the address of one of `length` bits or words."""
    return bare(index.integer() if index.integer else index.at(bits_for(0, length - 1)))


class Expressions:
    """Reads the expressions of one process, whose free names are in `symbols`."""

    def __init__(self, scope: Scope, symbols: Mapping[str, Any]) -> None:
        self.scope, self.symbols = scope, symbols
        self.variables: dict[str, Net] = {}
        self.counters: dict[str, Value] = {}

    def value(self, node: ast.expr) -> Value:
        """The value of any expression."""
        match node:
            case ast.Constant(value=int(number)):
                return constant(int(number), int(isinstance(number, bool)))
            case ast.Name(id=name):
                return self._name(name)
            case ast.Subscript(value=owner, slice=index):
                return self._subscript(owner, index)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _BINARY:
                return _binary(type(op), self.value(left), self.value(right))
            case ast.Compare(left=left, ops=[op], comparators=[right]) if type(op) in _COMPARISONS:
                return _compare(type(op), self.value(left), self.value(right))
            case ast.BoolOp(op=op, values=terms):
                return _logical(isinstance(op, ast.And), [truth(self.value(x)) for x in terms])
            case ast.UnaryOp(op=op, operand=operand):
                return _unary(op, self.value(operand))
            case ast.Call(func=ast.Attribute(value=owner, attr="signed"), args=[]):
                bits = self.value(owner)
                return _part(bits, 0, bits.width, signed=True)
            case ast.Call(func=ast.Name(id=function), args=arguments):
                return self._call(function, [self.value(argument) for argument in arguments])
        raise UnsupportedError(ast.unparse(node))

    def number(self, node: ast.expr | None, default: int = 0) -> int:
        """The value of an expression that must be constant."""
        value = constant(default) if node is None else self.value(node)
        if not value.is_constant:
            raise UnsupportedError("a bound that is not constant")
        return value.low

    def net(self, name: str) -> Net:
        """The variable, signal or memory called `name`."""
        if name in self.variables:
            return self.variables[name]
        if not isinstance(self.symbols.get(name), SignalType | list):
            raise UnsupportedError(f"{name} is no signal")
        return self.scope.net(name, self.symbols[name])

    def _name(self, name: str) -> Value:
        if name in self.counters:
            return self.counters[name]
        symbol = None if name in self.variables else self.symbols.get(name)
        if isinstance(symbol, Constant):
            return constant(int(symbol), len(symbol))
        if isinstance(symbol, int | intbv):
            width = len(symbol) if isinstance(symbol, intbv) else int(isinstance(symbol, bool))
            return replace(self.scope.named(name, int(symbol)), width=width)
        return whole(self.net(name))

    def _subscript(self, owner: ast.expr, index: ast.expr) -> Value:
        if isinstance(index, ast.Slice):
            bits, first = self.value(owner), self.number(index.upper)
            return _part(bits, first, self.number(index.lower, bits.width) - first)
        place = self.value(index)
        name = owner.id if isinstance(owner, ast.Name) else ""
        symbol = self.symbols.get(name)
        if isinstance(symbol, tuple):
            return self._entry(name, symbol, place)
        if isinstance(symbol, list):
            memory = self.net(name)
            return whole(memory, lambda: f"{memory.name}[{index_text(place, memory.depth)}]")
        bits = self.value(owner)
        if place.is_constant or bits.width == 1:
            return _part(bits, place.low if place.is_constant else 0, 1)
        net = self.net(name)

        def bit() -> str:
            net.read = (1 << net.width) - 1
            return f"{net.name}[{index_text(place, net.width)}]"

        return sized(bit, 1)

    def _entry(self, name: str, entries: tuple[int, ...], place: Value) -> Value:
        address_bits = bits_for(0, len(entries) - 1)

        def at(width: int) -> str:
            function = self.scope.table(name, entries, address_bits, width)
            return f"{function}({bare(place.at(address_bits))})"

        if place.is_constant or min(entries) == max(entries):
            return constant(entries[place.low if place.is_constant else 0])
        return Value(min(entries), max(entries), at)

    def _call(self, function: str, arguments: list[Value]) -> Value:
        if function == "bool":
            return truth(*arguments)
        if function == "int":
            return arguments[0]
        if function == "len":
            return constant(arguments[0].width)
        if self.symbols.get(function) is concat and all(item.width for item in arguments):
            return sized(
                lambda: f"{{{', '.join(item.at(item.width) for item in arguments)}}}",
                sum(item.width for item in arguments),
            )
        raise UnsupportedError(f"a call of {function}")


def _part(bits: Value, first: int, count: int, *, signed: bool = False) -> Value:
    if bits.is_constant and not signed:
        return constant(bits.low >> first & (1 << count) - 1, count)
    if bits.part is None:
        raise UnsupportedError("bits of an expression")
    return bits.part(first, count, signed)


def _binary(op: type[ast.AST], a: Value, b: Value) -> Value:
    sign, apply = _BINARY[op]
    if a.is_constant and b.is_constant:
        return constant(apply(a.low, b.low))
    if op is ast.RShift:
        return _shift_right(a, b)
    if sign in "&|^":
        least = min(a.low, b.low)
        low, high = limits(bits_for(least, max(a.high, b.high)), least < 0)
    else:
        corners = [apply(x, y) for x, y in product((a.low, a.high), (b.low, b.high))]
        low, high = min(corners), max(corners)

    def at(width: int) -> str:
        right = b.at(bits_for(0, b.high) if op is ast.LShift else width)
        return f"({a.at(width)} {sign} {right})"

    first, second = a.integer, b.integer
    integer = (lambda: f"({first()} {sign} {second()})") if first and second else None
    return Value(low, high, at, integer=integer)


def _shift_right(a: Value, b: Value) -> Value:
    if a.part and b.is_constant and b.low < a.width:
        return a.part(b.low, a.width - b.low, a.low < 0)
    if a.low < 0:
        raise UnsupportedError("a right shift of a signed expression, or by a signal")
    width = bits_for(0, a.high)
    return sized(lambda: f"({a.at(width)} >> {b.at(bits_for(0, b.high))})", width)


def _compare(op: type[ast.AST], a: Value, b: Value) -> Value:
    sign, apply = _COMPARISONS[op]
    least, most = a.low - b.high, a.high - b.low
    answers = {apply(difference, 0) for difference in (least, min(max(0, least), most), most)}
    if len(answers) == 1:
        return constant(int(answers.pop()), 1)
    low = min(a.low, b.low)
    width = bits_for(low, max(a.high, b.high))

    def text() -> str:
        if a.integer and b.integer:
            return f"({a.integer()} {sign} {b.integer()})"
        if low < 0 and op not in (ast.Eq, ast.NotEq):
            return f"($signed({bare(a.at(width))}) {sign} $signed({bare(b.at(width))}))"
        return f"({a.at(width)} {sign} {b.at(width)})"

    return sized(text, 1)


def _logical(is_and: bool, terms: list[Value]) -> Value:
    if any(term.is_constant and term.low != is_and for term in terms):
        return constant(int(not is_and), 1)
    live = [term for term in terms if not term.is_constant]
    if len(live) < 2:
        return live[0] if live else constant(int(is_and), 1)
    joint = " && " if is_and else " || "
    return sized(lambda: f"({joint.join(term.at(1) for term in live)})", 1)


def _unary(op: ast.unaryop, a: Value) -> Value:
    if isinstance(op, ast.Not):
        bit = truth(a)
        return constant(1 - bit.low, 1) if bit.is_constant else sized(lambda: f"!{bit.at(1)}", 1)
    if isinstance(op, ast.USub):
        if a.is_constant:
            return constant(-a.low)
        return Value(-a.high, -a.low, lambda width: f"(-{a.at(width)})")
    if isinstance(op, ast.Invert) and a.part:
        if a.low < 0:
            return Value(a.low, a.high, lambda width: f"(~{a.at(width)})")
        return sized(lambda: f"(~{a.at(a.width)})", a.width)
    raise UnsupportedError(f"the operator {type(op).__name__}")
