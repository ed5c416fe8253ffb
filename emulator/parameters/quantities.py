"""Numbers with SI prefixes and units, as people type them."""

import math
import re
from decimal import Decimal

from subnyq.errors import InputError

__all__ = ["format_quantity", "parse_quantity"]

_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(\S*)\s*", re.ASCII)
_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9, "T": 12}
_PREFIX_SPELLINGS = {**_PREFIXES, "\N{MICRO SIGN}": -6, "\N{GREEK SMALL LETTER MU}": -6}
# A prefix has one meaning in either case, but for m and M.
_PREFIX_SPELLINGS |= {k.swapcase(): v for k, v in _PREFIXES.items() if k not in ("m", "M")}
_UNIT_SPELLINGS = {
    "Hz": ("hertz", "s/s", "sps", "sa/s", "samples/s"),
    "s": ("sec", "second", "seconds"),
    "V": ("volt", "volts"),
    "deg": ("\N{DEGREE SIGN}", "degree", "degrees"),
    "bits": ("bit",),
    "LSB": ("lsbs",),
    "ohm": ("ohms", "\N{GREEK SMALL LETTER OMEGA}"),
}
# What the decibels of a parameter refer to, by the end of its name. Any other would be misread.
_DECIBELS = {"_dbfs": "dBFS", "adc.snr_db": "dBFS", "sfdr_level": "dBFS", "sfdr_db": "dBc"}
_PREFIXED_UNITS = {"s", "Hz", "V", "m", "W"}
_INFIX = re.compile(r"^(\s*[-+]?\d+)([fpnuµμmkKMG])(\d+)")  # 2M4 and 4k7, as on a schematic
_LONGEST_TEXT = 100
# What a value that is copied from a data sheet holds.
_TYPESET = str.maketrans(
    "\N{MINUS SIGN}\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}", "-   "
)


def parse_quantity(name: str, text: str, unit: str = "") -> float:
    """The value of `text`, such as ``2ps``, ``1.2 GHz``, ``2.4M``, ``2M4`` or ``5%``, in `unit`.

    Letters count in either case wherever that leaves one meaning, as in ``100 MSPS``.

    Raises:
        InputError: `text` is not a finite number, or carries another unit. It names `name`.
    """
    plain = text.translate(_TYPESET)[: _LONGEST_TEXT + 1]
    if infix := _INFIX.match(plain):
        plain = f"{infix[1]}.{infix[3]}{infix[2]}{plain[infix.end() :].lstrip()}"
    for ending, reference in _DECIBELS.items():
        if name.endswith(ending):
            plain = re.sub(rf"(?i){reference}\s*$", unit, plain)
    match = _NUMBER.fullmatch(plain) if len(text) <= _LONGEST_TEXT else None
    exponent = _suffix_exponent(match[2], unit) if match else None
    if match and exponent is not None:
        value = float(Decimal(match[1]).scaleb(exponent))
        if math.isfinite(value):
            return value
    spelled = "".join(f" or {v}" for k, v in _DECIBELS.items() if name.endswith(k) and v != unit)
    kind = f"a number in {unit}{spelled}" if unit else "a number"
    hint = "; a comma is not read: write decimals with a point, and thousands without a mark"
    raise InputError(
        f"{name} must be {kind}, not {text[:_LONGEST_TEXT]!r}"
        + hint * bool(re.fullmatch(r"\s*[-+]?[\d.]+(,[\d.]+)+[^,]*", plain))
    )


def _suffix_exponent(suffix: str, unit: str) -> int | None:
    spellings = ("", unit.lower(), *_UNIT_SPELLINGS.get(unit, ()))
    prefix, rest = suffix[:1], suffix[1:]
    if suffix.lower() in spellings and (suffix, unit) != ("M", "m"):
        return 0
    if not unit:
        return {"%": -2, "ppm": -6, "k": 3, "K": 3, "M": 6}.get(suffix)
    if unit not in _PREFIXED_UNITS or rest.lower() not in spellings:
        return None
    if unit == "Hz" and prefix == "m" and rest != "Hz":
        return 6 if rest else None  # 868mhz is no millihertz, and 2.4m could be anything
    if unit != "Hz" and prefix == "M" and rest not in ("", unit):
        return None  # 5MS was typed with the capitals locked
    return _PREFIX_SPELLINGS.get(prefix)


def format_quantity(value: object, unit: str = "") -> str:
    """`value` for reading, to six digits, with an SI prefix where `unit` takes one."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, tuple | list):
        return "[" + ", ".join(format_quantity(item, unit) for item in value) + "]"
    if not isinstance(value, int | float):
        return "none" if value is None else str(value)
    if unit in _PREFIXED_UNITS and value and math.isfinite(value):
        wanted = 3 * math.floor(math.log10(abs(value)) / 3 + 1e-12)
        for prefix, exponent in _PREFIXES.items():
            if exponent == wanted:
                return f"{value / 10.0**exponent:.6g} {prefix}{unit}"
    return f"{value if isinstance(value, int) else format(value, '.6g')} {unit}".rstrip()
