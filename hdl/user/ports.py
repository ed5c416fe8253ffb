"""The ports of a user's module, as the simulator itself elaborates them."""

import json
import re
import shutil
from collections.abc import Callable
from pathlib import Path

from subnyq.errors import InputError, ToolError
from subnyq.hdl._tools import cached_build, find_tool, run_tool, tool_identity
from subnyq.hdl.conversion.rtl import VHDL_TYPES, Module
from subnyq.hdl.simulators._compile import refuse_unknown_parameter
from subnyq.hdl.simulators.piped import analyse_with_ghdl, ghdl_options, run_icarus, top_library
from subnyq.hdl.simulators.verilator import Installation
from subnyq.hdl.user.buses import DeclaredPort
from subnyq.hdl.user.generics import with_defaults

_DIRECTIONS = {"in": "input", "out": "output", "buffer": "output"}
_Ports = dict[str, DeclaredPort]


def read_ports(module: Module, simulator: str) -> _Ports:
    """Every port of `module` under its parameters, by name; in lower case for VHDL.

    Raises:
        InputError: The sources do not compile, or lack the top module or a parameter.
    """
    ask: Callable[[Module, Path], _Ports]
    if simulator == "ghdl":
        module.require("vhdl", "GHDL")
        ask, tool = _ask_ghdl, find_tool("ghdl")
    elif simulator == "verilator":
        module.require("verilog", "Verilator")
        ask, tool = _ask_verilator, Installation.find().translator
    else:
        module.require("verilog", "Icarus")
        ask, tool = _ask_icarus, find_tool("iverilog")

    def build(folder: Path) -> None:
        scratch = folder / "scratch"
        scratch.mkdir()
        try:
            (folder / "ports.json").write_text(json.dumps(ask(module, scratch)))
        except ToolError as error:
            raise InputError(f"module {module.top} does not elaborate: {error}") from None
        shutil.rmtree(scratch)

    key = [tool_identity(tool), module.fingerprint(), module.top, repr(dict(module.parameters))]
    key += VHDL_TYPES
    found = json.loads((cached_build("ports", key, build) / "ports.json").read_text())
    return {name: DeclaredPort(*port) for name, port in found.items()}


def _settings(module: Module, prefix: str) -> list[str]:
    return [f"{prefix}{name}={text}" for name, text in module.literals.items()]


def _ask_icarus(module: Module, folder: Path) -> _Ports:
    settings = _settings(module, f"-P{module.top}.")
    run_icarus(module, folder, *settings, "-s", module.top, "-o", "top.vvp")
    scopes = re.split(r"(?m)^S_\w+ \.scope ", (folder / "top.vvp").read_text(errors="replace"))
    top = next(text for text in scopes if text.startswith(f'module, "{module.top}" '))
    listed = re.findall(r'\.port_info \d+ /(\w+) (\d+) "(.*)"', top)
    return {name: DeclaredPort(way.lower(), int(width)) for way, width, name in listed}


def _ask_verilator(module: Module, folder: Path) -> _Ports:
    options = [*_settings(module, "-G"), "--top-module", module.top, "--prefix", "Top"]
    Installation.find().translate(module, options, folder)
    header = (folder / "generated" / "Top.h").read_text()
    ports = {}
    for way, name, high, low in re.findall(
        r"VL_(INOUT|IN|OUT)\w*\(&?(\w+),(-?\d+),(-?\d+)", header
    ):
        plain = name.removeprefix("__SYM__").replace("__05F", "_")
        direction = _DIRECTIONS.get(way.lower(), "inout")
        ports[plain] = DeclaredPort(direction, abs(int(high) - int(low)) + 1)
    return ports


def _with_own_copies(module: Module, folder: Path) -> Module:
    """`module`, with the parameters that no option of GHDL can set written into its source."""
    copies, parameters = {}, dict(module.parameters)
    for position, file in enumerate(module.files):
        text, written = with_defaults(file.read_text("latin-1"), module)
        parameters = {name: value for name, value in parameters.items() if name not in written}
        copies[file] = folder / str(position) / file.name
        copies[file].parent.mkdir(parents=True)
        copies[file].write_text(text, "latin-1")
    build = module.build.moved(lambda path: copies.get(path, path))
    return Module(list(copies.values()), module.top, parameters=parameters, build=build)


def _ask_ghdl(module: Module, folder: Path) -> _Ports:
    """GHDL shows directions in its tree and widths in a trace; types are read from the text."""
    module = _with_own_copies(module, folder / "edited")
    options = ghdl_options(module, analyse_with_ghdl(module, folder))
    options += [f"--work={top_library(module)}", module.top]
    options += [setting.replace('"', "") for setting in _settings(module, "-g")]
    options += ["--disp-tree=port", "--vcd=top.vcd", "--stop-time=0ns", "--ieee-asserts=disable"]
    folder = module.build.run_folder(folder)
    try:
        tree = run_tool([find_tool("ghdl"), "-r", *options], cwd=folder)
    except ToolError as error:
        refuse_unknown_parameter(module, str(error))
        raise
    trace = (folder / "top.vcd").read_text().partition(f"$scope module {module.top.lower()} ")[2]
    variables = re.findall(r"\$var \w+ (\d+) \S+ (\w+)(\[?)", trace.partition("$scope")[0])
    shapes = {name: (int(width), bool(vector)) for width, name, vector in variables}
    text = "\n".join(file.read_text(errors="replace") for file in module.files).lower()
    text = re.sub(r"--.*", "", text)
    entities = re.finditer(rf"\bentity\s+{module.top.lower()}\s+is\b", text)
    start = max((entity.end() for entity in entities), default=0)
    ports = {}
    for name, way in re.findall(r"(?m)^[+`]-(\w+) \[port (\w+)\]", tree):
        width, vector = shapes.get(name, (0, False))
        declaration = re.compile(rf"\b{name}\b[\w\s,]*:\s*(?:(?:in|out|buffer)\s+)?([\w.]+)")
        kind = _vector_type(text, declaration.search(text, start)) if vector else ""
        ports[name] = DeclaredPort(_DIRECTIONS.get(way, "inout"), width, kind)
    return ports


def _vector_type(text: str, mark: re.Match[str] | None) -> str:
    """The one of `VHDL_TYPES` for which the type `mark` in the sources' `text` stands."""
    if mark is None:
        return "std_logic_vector"
    package, _, kind = mark[1].rpartition(".")
    if subtype := re.compile(rf"\bsubtype\s+{kind}\s+is\s+([\w.]+)").search(text, 0, mark.start()):
        return _vector_type(text, subtype)
    kind = re.sub(r"^(u|unresolved)_", "", kind)
    packages = re.findall(r"\b(numeric_std|std_logic_arith)\.all\b", text[: mark.start()])
    if kind.endswith("signed") and (package or "".join(packages)).endswith("std_logic_arith"):
        kind = f"ieee.std_logic_arith.{kind}"
    return kind if kind in VHDL_TYPES else "std_logic_vector"
