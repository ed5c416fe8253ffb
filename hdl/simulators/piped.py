"""Icarus Verilog and GHDL, each running a harness that trades a line of text for each cycle."""

import re
import shutil
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from itertools import groupby
from pathlib import Path

import numpy as np

from subnyq.emulator.core.design import Port, Signals
from subnyq.hdl._tools import cached_build, find_tool, render, run_tool, tool_identity
from subnyq.hdl.conversion.rtl import Module, Rtl
from subnyq.hdl.simulators import _vectors
from subnyq.hdl.simulators._compile import under_first_standard
from subnyq.hdl.simulators._process import TIMEOUT, SimulatorProcess
from subnyq.hdl.simulators.base import Simulator
from subnyq.hdl.simulators.log import DesignError, Log, failed_assertion

# The first column tells the harness what to do.
_COMMAND = Port("subnyq_command", "input", 2, "")
_FLUSH, _QUIT = 1, 2
_FLUSH_EVERY = 256  # cycles, so that a slow design still shows progress

# A report can start in mid-line, after a $write, and its message can have several lines.
_ICARUS_FAILURE = re.compile(
    r"(?s)ERROR: ((?:(?!ERROR: )[^\n])*?:\d+): "
    r"((?:(?!(?:ERROR|WARNING|INFO|FATAL): [^\n]*?:\d+: ).)*?)\n +Time: (\d+) +Scope"
)
_GHDL_FAILURE = re.compile(r"(?m)^(.*?:\d+):\d+:@(\d+)(\w+):\([\w ]+ error\): (.*)")
_PICOSECONDS = {"fs": 1e-3, "ps": 1, "ns": 1e3, "us": 1e6, "ms": 1e9, "sec": 1e12}


class _PipedSimulator(Simulator):
    def __init__(
        self,
        rtl: Rtl,
        name: str,
        command: Callable[[str], Sequence[str | Path]],
        *,
        timeout: float,
        log: Log,
        cwd: Path | None,
        shared_files: Sequence[int] = (),
    ) -> None:
        super().__init__(rtl.ports)
        self.log = log
        self._columns = (_COMMAND, *self.inputs)
        self._process = SimulatorProcess(
            name, command, farewell=f"{_QUIT}{' 0' * len(self.inputs)}\n".encode(),
            timeout=timeout, log=log, cwd=cwd, shared_files=shared_files,
        )  # fmt: skip

    def _run(self, inputs: Signals, cycles: int) -> Signals:
        commands = np.zeros(cycles, np.uint64)
        commands[::-_FLUSH_EVERY] = _FLUSH
        request = _vectors.encode(self._columns, {**inputs, _COMMAND.name: commands})
        reply = self._process.exchange(request, cycles * _vectors.line_length(self.outputs))
        outputs, self.undefined = _vectors.decode(self.outputs, reply)
        return outputs

    def close(self) -> None:
        self._process.close()


class IcarusSimulator(_PipedSimulator):
    """Verilog on Icarus, in four states."""

    def __init__(self, rtl: Rtl, *, vcd: Path | None = None, timeout: float = TIMEOUT) -> None:
        program = compile_with_icarus(rtl, render("piped_harness.v", rtl=rtl))
        start = [find_tool("vvp"), "-n", "-i", str(program)]
        with ExitStack() as stack:
            # Icarus takes a name that is not ASCII for an error, and then writes dump.vcd.
            traces = [stack.enter_context(vcd.open("wb")).fileno()] if vcd else []
            start += [vcd_argument(descriptor) for descriptor in traces]
            super().__init__(
                rtl, "Icarus", lambda replies: [*start, f"+replies={replies}"], timeout=timeout,
                log=icarus_log(program), cwd=data_folder(rtl, program.parent), shared_files=traces,
            )  # fmt: skip


class GhdlSimulator(_PipedSimulator):
    """VHDL on GHDL."""

    def __init__(self, rtl: Rtl, *, vcd: Path | None = None, timeout: float = TIMEOUT) -> None:
        rtl.require("vhdl", "GHDL")
        ghdl = find_tool("ghdl")
        harness = render("piped_harness.vhd", rtl=rtl, library=top_library(rtl))

        def build(folder: Path) -> None:
            standard = analyse_with_ghdl(rtl, folder, harness)
            (folder / "standard").write_text(standard)

        folder = cached_build("ghdl", [tool_identity(ghdl), rtl.fingerprint(), harness], build)
        start = [ghdl, "-r", *ghdl_options(rtl, (folder / "standard").read_text())]
        start += ["subnyq_harness", "--ieee-asserts=disable", "--unbuffered"]
        start += [f"--vcd={vcd.absolute()}"] if vcd else []
        super().__init__(
            rtl, "GHDL", lambda replies: [*start, f"-greplies_path={replies}"], timeout=timeout,
            log=Log(_ghdl_failure), cwd=rtl.build.run_folder(folder),
        )  # fmt: skip


def data_folder(module: Module, build_folder: Path) -> Path | None:
    """Where Verilog runs: among the copies of its data files, or without any where Python does."""
    return module.build.run_folder(build_folder) if module.build.data else None


def analyse_with_ghdl(module: Module, folder: Path, harness: str = "") -> str:
    """Analyse `module` and any `harness` in the run folder of `folder`; return the standard."""
    here, ghdl = module.build.place_data(folder), find_tool("ghdl")
    # GHDL reads the sources again at every start, so the build keeps its own copies.
    copies = {}
    for position, file in enumerate(module.files):
        copy = Path(f"source{position}", file.name)
        (here / copy.parent).mkdir()
        shutil.copyfile(file, here / copy)
        copies[str(copy)] = module.build.libraries.get(file, "work")
    if harness:
        (here / "harness.vhd").write_text(harness)
        copies["harness.vhd"] = "work"

    def attempt(standard: str) -> str:
        options = ghdl_options(module, standard)
        for library, group in groupby(copies, copies.get):
            run_tool([ghdl, "-a", *options, f"--work={library}", *group], cwd=here)
        return run_tool([ghdl, "-e", *options, "subnyq_harness"], cwd=here) if harness else ""

    return under_first_standard(module, attempt)


def ghdl_options(module: Module, standard: str) -> list[str]:
    """As lenient as the vendors' tools: ``std_logic_unsigned`` and plain shared variables pass."""
    chosen = "--std=08" if standard == "2008" else "--std=93c"
    return [chosen, "-fsynopsys", "-fexplicit", "-frelaxed", *module.build.flags.get("ghdl", ())]


def top_library(module: Module) -> str:
    """The VHDL library that holds the top entity."""
    declaration = re.compile(rf"(?im)^\s*entity\s+{module.top}\s+is\b")
    for file, library in module.build.libraries.items():
        if declaration.search(file.read_text(errors="replace")):
            return library
    return "work"


def _ghdl_failure(text: str) -> DesignError | None:
    if found := _GHDL_FAILURE.search(text):
        return failed_assertion(found[1], found[4], int(found[2]) * _PICOSECONDS[found[3]])
    return None


def run_icarus(module: Module, folder: Path, *words: str) -> None:
    """Compile `module` in `folder`, with `words` ahead of its files."""
    # Without a default, a delay after `resetall` would count in seconds.
    (folder / "defaults.cmd").write_text("+timescale+1ns/1ps\n")
    options = ["-c", "defaults.cmd", *(f"-I{path}" for path in module.include_folders)]
    options += [*module.build.verilog_options(), *module.build.flags.get("icarus", ())]
    start = [find_tool("iverilog"), "-grelative-include"]
    under_first_standard(
        module,
        lambda year: run_tool([*start, f"-g{year}", *options, *words, *module.files], cwd=folder),
    )


def compile_with_icarus(rtl: Rtl, harness: str) -> Path:
    """The cached vvp program of `rtl` under a module ``subnyq_harness``."""
    rtl.require("verilog", "Icarus")

    def build(folder: Path) -> None:
        (folder / "harness.v").write_text(harness)
        run_icarus(rtl, folder, "-s", "subnyq_harness", "-o", "program.vvp", "harness.v")
        rtl.build.place_data(folder)

    key = [tool_identity(find_tool("iverilog")), rtl.fingerprint(), harness]
    return cached_build("icarus", key, build) / "program.vvp"


def icarus_log(program: Path, *, named: bool = False) -> Log:
    """A log that knows how `program` reports ``$error``: in ticks of its finest precision."""

    def find_failure(text: str) -> DesignError | None:
        if not (found := _ICARUS_FAILURE.search(text)):
            return None
        precision = re.search(rb":vpi_time_precision - (\d+)", program.read_bytes())
        tick = 10.0 ** (12 - int(precision[1])) if precision else 1
        return failed_assertion(found[1], found[2], int(found[3]) * tick)

    return Log(find_failure, named=named)


def vcd_argument(descriptor: int) -> str:
    """Has Icarus trace into an open file. It would add ``.vcd`` to a path without any dot."""
    return f"+vcd=/dev/fd/./{descriptor}"
