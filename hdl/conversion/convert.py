"""MyHDL to Verilog and VHDL, with the same text in every run."""

import re
import tempfile
import warnings
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import myhdl

from subnyq._checks import check_choice
from subnyq.hdl._myhdl import on_short_stack
from subnyq.hdl._tools import cached_build
from subnyq.hdl.conversion.rtl import Language, Rtl
from subnyq.hdl.conversion.unit import Unit, port_signals
from subnyq.hdl.conversion.verilog import UnsupportedError, verilog_modules

__all__ = ["convert"]

# MyHDL writes sensitivity lists and reset assignments in the order of a set.
_UNORDERED = (
    (re.compile(r"(?:(?<=always @\()|(?<=process \())[\w, ]+(?=\))"), ", "),
    (re.compile(r"(?:(?<=\(rst == 1\) begin\n)|(?<=\(rst = '1'\) then\n))( +\w+ <= .*;\n)+"), "\n"),
)


def convert(unit: Unit, language: Language, folder: Path | None = None) -> Rtl:
    """Write `unit` as Verilog-2001 or VHDL into `folder`, by default one in the build cache.

    Verilog of our own blocks has a module for each. VHDL, and Verilog of users' blocks, is flat.
    Registers get no initial values, so a four-state simulator shows any that reset misses.
    """
    check_choice("language", language, ("verilog", "vhdl"))
    sources = _sources(unit, language)

    def write(target: Path) -> None:
        for name, text in sources.items():
            (target / name).write_text(text)

    if folder is None:
        folder = cached_build("sources", [*sources, *sources.values()], write)
    else:
        write(folder)
    return Rtl([folder / name for name in sources], unit.name, unit.ports)


@lru_cache(maxsize=64)
def _sources(unit: Unit, language: Language) -> dict[str, str]:
    """File name to text, in the order of analysis."""
    if language == "verilog" and unit.block.__module__.startswith("subnyq.hdl."):
        with suppress(UnsupportedError):  # a user's processor may need all of MyHDL's converter
            return {f"{unit.name}.v": verilog_modules(unit)}
    converter = myhdl.toVerilog if language == "verilog" else myhdl.toVHDL
    options = {"testbench": False} if language == "verilog" else {"std_logic_ports": True}
    options |= {"no_myhdl_header": True, "initial_values": False}
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Signal is driven but not read|Port is not used")
        top = unit.elaborate(port_signals(unit.ports, unit.reset_level))
        on_short_stack(lambda: top.convert(language, name=unit.name, path=scratch, **options))
        converter.directory = None
        files = sorted(Path(scratch).iterdir(), key=lambda file: file.stem == unit.name)
        return {file.name: _tidy(file.read_text()) for file in files}


def _tidy(text: str) -> str:
    for pattern, separator in _UNORDERED:
        text = _sort_matches(pattern, separator, text)
    text = re.sub(r"(?m)^-- (Date|File): .*\n", "", text)
    return re.sub(r"\n{3,}", "\n\n", text).lstrip()


def _sort_matches(pattern: re.Pattern[str], separator: str, text: str) -> str:
    def in_order(match: re.Match[str]) -> str:
        items = match[0].removesuffix(separator)
        return separator.join(sorted(items.split(separator))) + match[0][len(items) :]

    return pattern.sub(in_order, text)
