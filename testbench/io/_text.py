"""Text as editors, spreadsheets and Windows save it, and the TOML and JSON in it."""

import codecs
import json
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from subnyq.errors import InputError
from subnyq.testbench.io import limits
from subnyq.testbench.io._reading import PathLike, existing_file, parsing, reading, reason, warn

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_text(path: PathLike, *, max_bytes: int = limits.TEXT_BYTES) -> str:
    """The text of a file, without byte-order mark and with every line end as a line feed.

    UTF-8, UTF-16 and UTF-32 are recognised. Anything else is read as Windows-1252, with a warning.
    """
    file = existing_file(path)
    with reading(file):
        limits.check_limit(file.name, "bytes", file.stat().st_size, max_bytes)
        return decode_text(file.read_bytes(), file.name)


def decode_text(data: bytes, name: str) -> str:
    """The bytes of the file `name` as `read_text` returns them."""
    encoding = _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
        foreign_line = 0
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{name} is damaged or is not text: byte {error.start} is not {encoding.upper()}"
            ) from None
        text = data.decode("cp1252", errors="replace")
        foreign_line = data.count(b"\n", 0, error.start) + 1
    if "\0" in text:
        raise InputError(f"{name} must be text, but it holds binary data")
    if foreign_line:
        warn(f"{name}, line {foreign_line}: not UTF-8, so the file was read as Windows-1252")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def is_text(head: bytes) -> bool:
    """Whether the first bytes of a file are lines of text with digits, and not raw samples."""
    text = head.decode(_marked_encoding(head) or "latin-1", errors="ignore")
    is_mostly_ascii = sum(map(str.isascii, text)) > 0.9 * len(text)
    has_lines = re.search(r"\d[^\r\n]*[\r\n]|[\r\n].*\d", text) is not None
    return is_mostly_ascii and has_lines and not re.search(r"[\0-\x08\x0e-\x19]", text)


def read_toml(path: PathLike) -> dict[str, Any]:
    """The tables of a TOML file. A syntax error is refused with its line and likely cause."""
    text = read_text(path, max_bytes=limits.TOML_BYTES)
    name = Path(path).name
    # The parser takes quadratic time and memory in the parts of one dotted key.
    if re.search(rf"""(?m)^[ \t\[]*+(?:[\w"' \t-]++\.){{{limits.NESTING + 1}}}""", text):
        raise _too_deep(name)
    try:
        return _parse(tomllib.loads, text, name)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{name} is not valid TOML: {_explain(reason(error), text)}") from None


def parse_json(text: str, name: str) -> dict[str, Any]:
    """The object that makes up the JSON file `name`."""
    with parsing(Path(name), "JSON"):
        return _parse(json.loads, text, name)


def _parse(loads: Callable[[str], object], text: str, name: str) -> dict[str, Any]:
    try:
        document = loads(text)
    except RecursionError:
        raise _too_deep(name) from None
    if not isinstance(document, dict):
        raise InputError(f"{name} must hold an object with named entries, not {document!r:.40}")
    level: list[Any] = [document]
    for _ in range(limits.NESTING):
        level = [
            child
            for parent in level
            for child in (parent.values() if isinstance(parent, dict) else parent)
            if isinstance(child, dict | list)
        ]
    if level:
        raise _too_deep(name)
    return document


def _too_deep(name: str) -> InputError:
    return InputError(f"{name} is nested too deeply: the limit is {limits.NESTING} levels")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark: mostly ASCII, so every other byte is zero.
    even, odd = data[0:512:2], data[1:512:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.7 * len(high) and low.count(0) < 0.1 * len(low):
            return encoding
    return None


_TOML_SLIPS = (
    (r"[\u201c\u201d\u2018\u2019]", "use straight quotes"),
    (r"\u00a0", "it holds a no-break space"),
    (r"=\s*[-+]?\d+,\d", "write decimals with a point"),
    (r'=\s*"[^"]*\\', "put a Windows path in single quotes"),
    (r"=\s*(?:True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*(?:[-+.\d]+\s*)?[^\W\d]", 'put a name, or a number with a unit, in quotes: "2 ps"'),
)


def _explain(message: str, text: str) -> str:
    """The parser's `message` with the line that it points to, and the likely slip."""
    place = re.search(r"at line (\d+)", message)
    lines = text.split("\n")
    line = lines[min(int(place[1]), len(lines)) - 1 if place else -1].strip(" \t")[:80]
    if not place:
        message = message.replace("end of document", f"line {len(lines)}, the end")
    hint = next((f"; {hint}" for slip, hint in _TOML_SLIPS if re.search(slip, line)), "")
    return f"{message}: {line!r}{hint}"
