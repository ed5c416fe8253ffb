"""The generics of a VHDL entity, read from its text, since GHDL does not list them."""

import re
from collections.abc import Mapping

from subnyq._checks import check_integer
from subnyq.errors import InputError
from subnyq.hdl.conversion.build import Bits, Value, literal
from subnyq.hdl.conversion.rtl import Module

_VECTOR = re.compile(r"(?:[\w.]*\.)?(?:std_u?logic_vector|bit_vector|(?:un)?signed)\b(.*)", re.S)
_RANGE = re.compile(r"\s*\(\s*(\d+)\s+(?:down)?to\s+(\d+)\s*\)")


def typed_generics(module: Module) -> Mapping[str, Value]:
    """The parameters of `module`, with each whole number in the type that its generic has."""
    typed = dict(module.parameters)
    for file in module.files if module.language == "vhdl" else ():
        text = file.read_text(errors="replace")
        for name, value in module.parameters.items():
            if isinstance(value, int) and (span := _declaration(text, module.top, name)):
                kind = _without_comments(text)[span].partition(":=")[0].strip().lower()
                typed[name] = _as_type(name, value, kind)
    return typed


def _as_type(name: str, value: int, kind: str) -> Value:
    label = f"parameter {name}, a {kind},"
    if vector := _VECTOR.match(kind):
        if not (bounds := _RANGE.match(vector[1])):
            raise InputError(f"{label} needs its width: write {{ value = ..., bits = ... }}")
        width = abs(int(bounds[1]) - int(bounds[2])) + 1
        return Bits(check_integer(label, int(value), -(1 << width - 1), (1 << width) - 1), width)
    if kind in ("boolean", "std_logic", "std_ulogic", "bit"):
        bit = check_integer(label, int(value), 0, 1)
        return bool(bit) if kind == "boolean" else Bits(bit, 1, is_vector=False)
    return float(value) if kind.startswith("real") else int(value)


def with_defaults(text: str, module: Module) -> tuple[str, set[str]]:
    """`text` with vector and real parameters as defaults, which GHDL's ``-g`` cannot set."""
    names = set()
    for name, value in module.parameters.items():
        if isinstance(value, Bits | float) and (span := _declaration(text, module.top, name)):
            kind = _without_comments(text)[span].partition(":=")[0]
            text = f"{text[: span.start]}{kind} := {literal(value, 'vhdl')}{text[span.stop :]}"
            names.add(name)
    return text, names


def _without_comments(text: str) -> str:
    return re.sub(r"--.*", lambda comment: " " * len(comment[0]), text)


def _declaration(text: str, entity: str, name: str) -> slice | None:
    """Where the type and the default of the generic `name` stand."""
    text = _without_comments(text)
    head = rf"(?is)\bentity\s+{entity}\s+is\s+generic\b(?:(?!\bport\b).)*?\b{name}\b[\w\s,]*:(?!=)"
    if not (found := re.search(head, text)):
        return None
    depth = 0
    for stop in range(found.end(), len(text)):
        depth += (text[stop] == "(") - (text[stop] == ")")
        if depth < 0 or text[stop] == ";":
            return slice(found.end(), stop)
    return None
