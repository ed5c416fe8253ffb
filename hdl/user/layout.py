"""The fields of a frame, from the few lines that describe them."""

import re
from dataclasses import dataclass, replace

from subnyq._checks import check_integer
from subnyq.emulator.core.design import CoreDesign
from subnyq.errors import InputError
from subnyq.hdl.user.conventions import Frame
from subnyq.hdl.user.expressions import Evaluate

CHECKS = ("crc", "sum", "xor")
_VERILOG_NUMBER = re.compile(r"(\d+)'([bdh])([0-9a-f_]+)", re.I)
_BASES = {"b": 2, "d": 10, "h": 16}


@dataclass(frozen=True)
class Field:
    """`width` bits from bit `start` of the frame.

    Attributes:
        kind: ``code``, ``constant``, ``sequence``, ``source``, ``gain``, a check, or ``_``.
        value: Of a constant; or which of the frame's codes this is.
        text: As the user wrote it.
    """

    kind: str
    width: int
    value: int = 0
    text: str = ""
    start: int = 0


def gain_bits(design: CoreDesign) -> int:
    """Low bits of each of our codes that hold the gain at which it was taken."""
    has_gain = any(port.name == "gain" for port in design.control_ports)
    return design.code_bits - design.adc_bits if has_gain else 0


def initial_gain(design: CoreDesign) -> int:
    """The gain word until a core steers it; 0 in a design without one."""
    return next((port.initial for port in design.control_ports if port.name == "gain"), 0)


def our_packet(design: CoreDesign) -> Frame:
    """The layout of a core that describes none."""
    return Frame(
        header="0x1ACF:16 source:16 sequence:16",
        payload=f"code:{8 * design.code_bytes - gain_bits(design)} gain:{gain_bits(design)}",
        trailer="crc:16",
        check_from=16,
    )


def fields_of(
    frame: Frame, codes: int, code_bits: int, word_bits: int, at: Evaluate
) -> list[Field]:
    """Every field of a frame of `codes`, in order, up to the end of its last word."""
    header, group, trailer = (
        _parsed(name, getattr(frame, name), code_bits, at)
        for name in ("header", "payload", "trailer")
    )
    order = [field.value for field in group if field.kind == "code"]
    if not order or sorted(order) != list(range(len(order))):
        raise InputError(
            "[core] frame.payload must have the fields code, or i and q, or code0, code1 and so "
            f"on once each, not {frame.payload!r}"
        )
    if any(field.kind == "code" for field in (*header, *trailer)):
        raise InputError("[core] frame: codes belong in payload, not in header or trailer")
    if codes % len(order):
        raise InputError(
            f"[core] frame.payload has {len(order)} codes, which must divide a frame's {codes}"
        )
    payload = [
        replace(field, value=first + field.value) if field.kind == "code" else field
        for first in range(0, codes, len(order))
        for field in group
    ]
    placed, start = [], 0
    for field in (*header, *payload, *trailer, Field("pad", 0)):
        if field.kind == "pad":
            start += -start % word_bits
            field = Field("_", 0)
        placed.append(replace(field, start=start))
        start += field.width
    return placed


def _parsed(section: str, text: str, code_bits: int, evaluate: Evaluate) -> list[Field]:
    fields: list[Field] = []
    for token in re.sub(r"[,{}]", " ", text).split():
        label = f"[core] frame.{section} field {token}"
        name, _, size = token.partition(":")
        if number := _VERILOG_NUMBER.fullmatch(token):
            try:
                size, name = number[1], str(int(number[3], _BASES[number[2].lower()]))
            except ValueError:
                raise InputError(f"{label} must be a number of its base") from None
        code = re.fullmatch(r"code(\d*)|([iq])", name := name.lower())
        if token == "pad":
            fields.append(Field("pad", 0))
            continue
        if not size and not code:
            raise InputError(f"{label} needs a width, as in {token}:8")
        width = evaluate(label, size) if size else code_bits
        check_integer(f"the width of {label}", width, code_bits if code else 0, 4096)
        if name != "_":
            check_integer(f"the width of {label}", width, 0, 64 - bool(code))
        if code:
            count = sum(field.kind == "code" for field in fields)
            position = "iq".index(code[2]) if code[2] else int(code[1] or count)
            fields.append(Field("code", width, position, token))
        elif name in ("sequence", "source", "gain", "_", *CHECKS):
            fields.append(Field(name, width, text=token))
        else:
            if name.isidentifier():
                raise InputError(
                    f"{label} must be a number, a path, or one of code, i, q, sequence, source, "
                    "gain, crc, sum, xor, pad and _ for bits to ignore"
                )
            value = check_integer(label, evaluate(label, name), 0, (1 << width) - 1)
            fields.append(Field("constant", width, value, token))
    return [field for field in fields if field.width or field.kind == "pad"]
