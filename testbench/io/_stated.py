"""The sample rate and the centre frequency among a file's settings, whatever they are called."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace

from subnyq.emulator.parameters.quantities import parse_quantity
from subnyq.errors import InputError
from subnyq.testbench.io._source import Source, hertz

# A space in a key stands for a space, an underscore, a hyphen or nothing.
_INTERVAL = (
    "sampl(?:e|ing) (?:interval|period)|(?:[xt]|time|horizontal) (?:inc|increment|interval|step)"
    "|increment|delta [xt]|x delta|dt|signal resolution"
)
_RATE = (
    "(?:(?:adc|rx|core:) )?(?:samp(?:le|ling)? (?:rate|freq(?:uency)?|clock)|f s)|s rate|rate"
    "|(?:adc output|output|adc) data rate|data rate(?=.{0,30}sps)"
)
_CENTER = "f c|cent(?:er|re) freq(?:uency)?"
_LONGEST_SETTING = 2000


@dataclass(frozen=True)
class Stated:
    """A frequency in Hz, and the key that gave it as the file spells it."""

    value: float
    key: str


def stated_rate(settings: Iterable[str]) -> Stated | None:
    """The rate in lines such as ``Sample Interval,1e-8``, ``fs = 3 MHz`` or ``Rate (MSPS);125``."""
    settings = list(settings)
    # The interval comes first: it describes the rows, while the rate may be the instrument's.
    interval = _find(_INTERVAL, "s", settings)
    # LabVIEW and others write an interval of 1 when they were given no timing.
    if interval and 1e-30 < interval.value != 1:
        return Stated(float(f"{1 / interval.value:.10g}"), interval.key)
    rate = _find(_RATE, "Hz", settings)
    return rate if rate and rate.value > 0 else None


def with_stated(source: Source, settings: Iterable[str]) -> Source:
    """`source` with any centre frequency that `settings` state, and the rate if it has none."""
    settings, notes = list(settings), list(source.notes)
    if source.sample_rate is None and (rate := stated_rate(settings)):
        source = replace(source, sample_rate=rate.value)
        notes.append(f"{rate.key} gives a sample rate of {hertz(rate.value)}")
    if center := _find(_CENTER, "Hz", settings):
        source = replace(source, tunings=((0, center.value),))
        notes.append(f"{center.key} gives a centre frequency of {hertz(center.value)}")
    return replace(source, notes=tuple(notes))


def is_key(name: str) -> bool:
    """Whether a value under this name would be a rate, an interval or a centre frequency."""
    return bool(_pattern(f"{_INTERVAL}|{_RATE}|{_CENTER}").search(f"{name}: 2"))


def _pattern(keys: str) -> re.Pattern[str]:
    return re.compile(
        rf"""(?:^|[,;\t|#%/"]|[ ]{{2}})[ ]*+
        (?P<key>{keys.replace(" ", "[ _-]?")})
        (?:[ _]*+[(\[]?(?:in[ ])?(?P<key_unit>[^\W\d_]{{1,4}}(?:/s)?)[)\]]?)?
        (?P<between>["\s:=,;|]++)(?:ch\d:[ ]?)?\(?
        (?: (?P<grouped>\d{{1,3}}(?:,\d{{3}}){{2,}})
          | (?P<number>[-+]?\d*+(?P<mark>[.,](?=\d)|\.)?\d*+(?:e[-+]?\d{{1,3}})?) )
        (?P<gap>["\s,;|]*+)(?P<unit>[^\W\d_][\w/]*)?""",
        re.I | re.X,
    )


def _find(keys: str, unit: str, settings: list[str]) -> Stated | None:
    pattern = _pattern(keys)
    for line in settings:
        for match in pattern.finditer(unicodedata.normalize("NFKC", line[:_LONGEST_SETTING])):
            if (value := _value(match, unit)) is not None:
                return Stated(value, match["key"])
    return None


def _value(match: re.Match[str], unit: str) -> float | None:
    number = match["number"] or (match["grouped"] or "").replace(",", "")
    if match["mark"] == "," and "," in match["between"]:  # it begins the next cell
        return _quantity(number.partition(",")[0] + (match["key_unit"] or ""), unit)
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", number):  # decimals or thousands
        return None
    number = number.replace(",", ".")
    if match["unit"] and not match["key_unit"]:
        value = _quantity(number + match["unit"], unit)
        # A word in the next cell may be another setting; one in the same cell is a foreign unit.
        if value is not None or not (match["gap"].strip(" ") or len(match["gap"]) > 1):
            return value
    return _quantity(number + (match["key_unit"] or ""), unit)


def _quantity(text: str, unit: str) -> float | None:
    try:
        return parse_quantity("", text, unit)
    except InputError:
        return None
