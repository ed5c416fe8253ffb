"""Numbers in a ``[core]`` table that follow the scenario, such as ``"2 * aic.branches"``."""

import ast
import operator
from collections.abc import Callable, Mapping
from typing import Any

from subnyq.errors import InputError, unknown_name

_OPERATORS: dict[type[ast.operator], Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
}

Evaluate = Callable[[str, str], int]
"""Gives the value of an expression; the first argument names its place, for messages."""


def evaluator(values: Mapping[str, Any]) -> Evaluate:
    """Works out whole numbers, paths in `values`, ``+ - * // %``, and ``clog2(...)``."""

    def evaluate(label: str, text: str) -> int:
        def value(node: ast.expr) -> int:
            match node:
                case ast.Constant(int(number)):
                    return number
                case ast.Name() | ast.Attribute():
                    return _looked_up(label, ast.unparse(node), values)
                case ast.UnaryOp(ast.USub(), operand):
                    return -value(operand)
                case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                    return int(_OPERATORS[type(op)](value(left), value(right)))
                case ast.Call(ast.Name("clog2"), [argument], []):
                    return max(value(argument) - 1, 0).bit_length()
            raise SyntaxError

        try:
            return value(ast.parse(text.strip(), mode="eval").body)
        except (SyntaxError, ZeroDivisionError, RecursionError):
            raise InputError(
                f"{label} must be whole numbers and paths with + - * // % or clog2(), "
                f"not {text!r:.60}"
            ) from None

    return evaluate


def _looked_up(label: str, path: str, values: Mapping[str, Any]) -> int:
    if path not in values:
        raise InputError(f"{label}: {unknown_name('design value', path, values)}")
    if not isinstance(value := values[path], int):
        raise InputError(f"{label} must be an integer, but {path} is {value!r}")
    return value
