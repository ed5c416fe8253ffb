"""Hexadecimal, octal and binary words in text: logic analysers' exports and memory dumps.

They are rewritten as decimals, line for line, so that the one finder of tables can read them.
"""

import re
from dataclasses import dataclass, field
from itertools import groupby

from subnyq.errors import InputError
from subnyq.testbench.io._cells import cell_at, filled_rows, is_comment, is_number, splitter
from subnyq.testbench.io._reading import warn

RADICES = {"hex": 16, "oct": 8, "bin": 2, "dec": 10}
DUMP_ENDINGS = ("hex", "mem", "memh", "memb", "vmem")
RADIX_NAMES = {16: "hexadecimal", 8: "octal", 2: "binary", 10: "decimal"}
COUNTERS = ("sample in buffer", "sample in window", "trigger")

_BUS = re.compile(r"\[(\d{1,4}) ?(?::|\.\.) ?(\d{1,4})\]$")
_WORD = re.compile(r"(0x|\d*'[hob])?([\da-f][\da-f_]*?)(h?)", re.I)
_UNKNOWN = re.compile(r"(?:0x|\d*'[hob])?[\da-f_]*+[xzu][\da-fxzu_]*+h?", re.I)
_UNLIKE_DECIMAL = re.compile(
    r"(?<![\w.+-])(?:0[\dx]\w*|\d+'[hob]\w+|(?=\d*[a-f])[\da-f]{2,}h?)(?![\w.+-])", re.I
)
_RADIX_ROW = re.compile(r'^[ "]*(?:radix ?[-\u2013] |unsigned\W+unsigned)', re.I | re.M)
_HEADER = re.compile(r'^[ "]*(?:(time unit:)|sample in buffer)', re.I | re.M)
_GROUP = re.compile(r"^(\S+) =.*, +(bin|oct|hex)[a-z]* *$", re.I | re.M)  # as Signal Tap lists it
_DUMP_MARK = re.compile(r"^\s*(?:@[\da-f]+\s|// (?:0x[\da-f]{8}$|memory data file))", re.I | re.M)
_NAMES_LIKE_WORDS = ("adc", "dac", "acc")
_HEAD = 1 << 20
_FEWEST_ROWS = 8


@dataclass(frozen=True)
class Decimals:
    """A text with its words as decimals, and the radix that each such column had, by its place."""

    text: str
    radices: dict[int, int] = field(default_factory=dict)
    is_analyser: bool = False


def bus_width(label: str) -> int | None:
    """The bits of a probe named like ``adc[11:0]`` or ``adc[11..0]``."""
    match = _BUS.search(label.strip())
    return abs(int(match[1]) - int(match[2])) + 1 if match else None


def as_decimals(text: str, name: str, radix: int | None) -> Decimals:
    """Rewrite the words in `text`. Their radix is `radix`, else as stated, else as they look."""
    ending = name.rpartition(".")[2].lower()
    if ending in DUMP_ENDINGS or _DUMP_MARK.search(text, 0, 2000):
        return _from_dump(text, name, radix)
    stated, header = (row.search(text, 0, _HEAD) for row in (_RADIX_ROW, _HEADER))
    probe = "\n".join(text[k : k + 2000] for k in range(0, len(text), len(text) // 16 + 2000))
    looks_so = len(_UNLIKE_DECIMAL.findall(probe)) > probe.count("\n") / 50
    if not (stated or header or looks_so or radix):
        return Decimals(text)

    lines = text.split("\n")
    filled = [number - 1 for number, _ in filled_rows(text, name)]
    last = lines[filled[-1]].strip() if filled else ""
    delimiter = next((mark for mark in ";\t, " if mark in last), ",")
    split = splitter(delimiter)
    rows = {k: [cell.strip() for cell in split(lines[k])] for k in filled}
    if mark := stated or header:
        last_title = text.count("\n", 0, mark.start())
        place = max((k for k in filled if k <= last_title - bool(stated)), default=-1)
        for k in range(last_title + 1):  # legends and groups hold numbers of their own
            lines[k] = lines[k] if k == place or is_comment(lines[k]) else ""
    else:
        place = last_title = _last_title(rows)
    labels, data = rows.get(place, []), {k: row for k, row in rows.items() if k > last_title}
    groups = dict(_GROUP.findall(text, 0, _HEAD if header else 0))
    said = rows[last_title] if stated else [groups.get(label, "") for label in labels]
    radices, probes = {}, []
    for column in range(max(map(len, data.values()), default=0)):
        label, stated_radix = cell_at(labels, column), cell_at(said, column)
        cells = [cell for row in data.values() if (cell := cell_at(row, column))]
        known = [cell for cell, _ in groupby(cells) if not _is_unknown(cell)][-2000:]
        if not known or label.lower() in COUNTERS or (header and header[1] and not column):
            continue
        probes.append(column)
        if radix and all(map(_WORD.fullmatch, known)) and not _counts_rows(known, len(labels)):
            radices[column] = radix
        elif stated_radix:
            radices[column] = RADICES.get(stated_radix.lower().split()[-1][:3], 10)
        else:
            radices[column] = _evident_radix(known, bus_width(label)) or 10
    radices = {column: found for column, found in radices.items() if found != 10}
    if not (radices or mark):
        return Decimals(text)

    unknown = [k for k, row in data.items() if any(_is_unknown(cell_at(row, p)) for p in probes)]
    for k in _drop_unknown(list(data), unknown, name):
        lines[k] = ""
        del data[k]
    for k, row in data.items():
        for column, base in radices.items():
            if cell_at(row, column):
                row[column] = _decimal(row[column], base, f"{name}, line {k + 1}")
        lines[k] = delimiter.join(f'"{cell}"' if delimiter in cell else cell for cell in row)
    return Decimals("\n".join(lines), radices, bool(mark))


def _from_dump(text: str, name: str, radix: int | None) -> Decimals:
    """What ``$writememh`` and ``$writememb`` write, and all that ``$readmemh`` reads in order."""
    stated = re.search(r"dataradix=([hbod])", text[:2000])
    text = re.sub(r"(?s)/\*.*?(?:\*/|\Z)", lambda found: "\n" * found[0].count("\n"), text)
    words: list[str] = []
    lines: list[int] = []
    origin = None
    for k, line in enumerate(text.split("\n")):
        for word in line.partition("//")[0].split():
            if not re.fullmatch(r"@[\da-fA-F]+", word):
                words.append(word)
                lines.append(k)
                continue
            origin = int(word[1:], 16) - len(words) if origin is None else origin
            if int(word[1:], 16) != origin + len(words):
                raise InputError(f"{name}, line {k + 1}: the address {word:.40} leaves a gap")
    unknown = [index for index, word in enumerate(words) if _is_unknown(word)]
    dropped = set(_drop_unknown(list(range(len(words))), unknown, name, lines))
    kept = [index for index in range(len(words)) if index not in dropped]
    if stated and not radix:
        radix = {"h": 16, "b": 2, "o": 8, "d": 10}[stated[1]]
    is_binary = name.lower().endswith("b") or _evident_radix([words[k] for k in kept], None) == 2
    base = radix or (2 if is_binary else 16)
    decimals = (_decimal(words[k], base, f"{name}, line {lines[k] + 1}") for k in kept)
    return Decimals("\n".join(decimals), {0: base} if base != 10 else {})


def _is_unknown(cell: str) -> bool:
    return bool(_UNKNOWN.fullmatch(cell)) and not _WORD.fullmatch(cell)


def _last_title(rows: dict[int, list[str]]) -> int:
    """The index of the last line above the first row that begins with a value."""
    previous = -1
    for k, row in rows.items():
        lead = next(filter(None, row), "")
        is_value = is_number(lead) or _WORD.fullmatch(lead) or _is_unknown(lead)
        if is_value and lead.lower() not in _NAMES_LIKE_WORDS and (len(lead) > 1 or lead.isdigit()):
            break
        previous = k
    return previous


def _counts_rows(cells: list[str], columns: int) -> bool:
    numbers = [int(cell) for cell in cells[-20:] if cell.isdecimal() and len(cell) < 20]
    return columns != 1 and len(numbers) == 20 and numbers[-1] - numbers[0] == 19


def _evident_radix(cells: list[str], bits: int | None) -> int | None:
    """The radix that the cells of a column show, by a prefix, their letters or their length."""
    words = [word for word in map(_WORD.fullmatch, cells) if word]
    if len(words) < max(_FEWEST_ROWS, 0.9 * len(cells)):
        return None
    if marks := {(word[1] or word[3])[-1:].lower() for word in words} - {""}:
        return {"o": 8, "b": 2}.get(marks.pop(), 16) if len(marks) == 1 else None
    digits = [word[2].replace("_", "") for word in words]
    lengths, highest = set(map(len, digits)), max("".join(digits).lower())
    # The prefix 0b is made of hexadecimal digits, so only longer words show that it is one.
    if max(lengths) > 4 and all(re.fullmatch("0b[01]+", word) for word in digits):
        return 2
    lettered = sum(not is_number(word) for word in digits)
    if lettered > len(digits) / 10 and min("".join(digits)).isdigit():
        return 16
    if len(lengths) > 1 or highest > "9":
        return None
    is_padded = any(word.startswith("0") for word in digits)
    if highest <= "1" and (lengths == {bits} or is_padded) and min(lengths) >= (2 if bits else 4):
        return 2
    return 8 if bits and lengths == {-(-bits // 3)} and highest < "8" and is_padded else None


def _decimal(cell: str, radix: int, place: str) -> str:
    word = _WORD.fullmatch(cell)
    try:
        return str(int(word[2].replace("_", "") if word else cell, radix))
    except ValueError:
        raise InputError(f"{place}: {cell!r:.40} is not a {RADIX_NAMES[radix]} word") from None


def _drop_unknown(
    rows: list[int], unknown: list[int], name: str, lines: list[int] | None = None
) -> list[int]:
    """The `unknown` rows, if all lie before or after the known ones."""
    known = sorted(set(rows) - set(unknown))
    if not known:
        raise InputError(f"{name} holds no rows of known words")
    if amid := [k for k in unknown if known[0] < k < known[-1]]:
        line = (lines[amid[0]] if lines else amid[0]) + 1
        raise InputError(
            f"{name}, line {line}: a word amid the samples is unknown (x or z), "
            "and leaving it out would shift the rest"
        )
    if unknown:
        warn(f"{name}: {len(unknown)} unknown words (x or z) at its ends were left out")
    return unknown
