"""Numbers with SI prefixes and units, as people type them."""

import math
import re
from decimal import Decimal

from subnyq.errors import InputError

__all__ = ["format_quantity", "parse_quantity"]

_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(\S*)\s*", re.ASCII)
_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9, "T": 12}
_PREFIX_SPELLINGS = {**_PREFIXES, "\N{MICRO SIGN}": -6, "\N{GREEK SMALL LETTER MU}": -6, "K": 3}
_UNIT_SPELLINGS = {
    "Hz": ("Hz", "hz", "S/s", "sps"),
    "deg": ("deg", "\N{DEGREE SIGN}"),
    "bits": ("bits", "bit"),
}
_PREFIXED_UNITS = {"s", "Hz", "V", "m"}
_LONGEST_TEXT = 100
# What a value that is copied from a data sheet holds.
_TYPESET = str.maketrans(
    "\N{MINUS SIGN}\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}", "-   "
)


def parse_quantity(name: str, text: str, unit: str = "") -> float:
    """The value of `text`, such as ``2ps``, ``1.2 GHz``, ``2.4M`` or ``5%``, in `unit`.

    Raises:
        InputError: `text` is not a finite number, or carries another unit. It names `name`.
    """
    match = _NUMBER.fullmatch(text.translate(_TYPESET)) if len(text) <= _LONGEST_TEXT else None
    exponent = _suffix_exponent(match[2], unit) if match else None
    if match and exponent is not None:
        value = float(Decimal(match[1]).scaleb(exponent))
        if math.isfinite(value):
            return value
    kind = f"a number in {unit}" if unit else "a number"
    raise InputError(f"{name} must be {kind}, not {text[:_LONGEST_TEXT]!r}")


def _suffix_exponent(suffix: str, unit: str) -> int | None:
    spellings = _UNIT_SPELLINGS.get(unit, (unit,))
    if not suffix or suffix in spellings:
        return 0
    if not unit:
        return {"%": -2, "ppm": -6, "k": 3, "M": 6}.get(suffix)
    if unit == "Hz" and suffix[0] == "m" and suffix != "mHz":
        return None  # whoever types 2.4m or 868mhz does not mean millihertz
    if unit in _PREFIXED_UNITS and suffix[1:] in ("", *spellings):
        return _PREFIX_SPELLINGS.get(suffix[0])
    return None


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
