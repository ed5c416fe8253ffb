"""Icarus Verilog and GHDL, each running a harness that trades a line of text for each cycle."""

import shutil
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from subnyq.emulator.core.design import Port, Signals
from subnyq.hdl._tools import cached_build, find_tool, render, run_tool, tool_identity
from subnyq.hdl.conversion.rtl import Module, Rtl
from subnyq.hdl.simulators import _vectors
from subnyq.hdl.simulators._process import TIMEOUT, SimulatorProcess
from subnyq.hdl.simulators.base import Simulator

# The first column tells the harness what to do.
_COMMAND = Port("subnyq_command", "input", 2, "")
_FLUSH, _QUIT = 1, 2
_FLUSH_EVERY = 256  # cycles, so that a slow design still shows progress


class _PipedSimulator(Simulator):
    def __init__(
        self,
        rtl: Rtl,
        name: str,
        command: Callable[[str], Sequence[str | Path]],
        timeout: float,
        cwd: Path | None = None,
    ) -> None:
        super().__init__(rtl.ports)
        self._columns = (_COMMAND, *self.inputs)
        farewell = f"{_QUIT}{' 0' * len(self.inputs)}\n".encode()
        self._process = SimulatorProcess(name, command, farewell=farewell, timeout=timeout, cwd=cwd)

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
        trace = [f"+vcd={vcd_argument(vcd)}"] if vcd else []
        start = [find_tool("vvp"), "-n", str(program), *trace]
        super().__init__(rtl, "Icarus", lambda replies: [*start, f"+replies={replies}"], timeout)


class GhdlSimulator(_PipedSimulator):
    """VHDL-2008 on GHDL."""

    def __init__(self, rtl: Rtl, *, vcd: Path | None = None, timeout: float = TIMEOUT) -> None:
        rtl.require("vhdl", "GHDL")
        ghdl, harness = find_tool("ghdl"), render("piped_harness.vhd", rtl=rtl)

        def build(folder: Path) -> None:
            (folder / "harness.vhd").write_text(harness)
            analyse_with_ghdl(rtl, folder, "subnyq_harness", "harness.vhd")

        folder = cached_build("ghdl", [tool_identity(ghdl), rtl.fingerprint(), harness], build)
        start = [ghdl, "-r", "--std=08", "subnyq_harness", "--ieee-asserts=disable"]
        start += [f"--vcd={vcd.absolute()}"] if vcd else []
        super().__init__(
            rtl, "GHDL", lambda replies: [*start, f"-greplies_path={replies}"], timeout, folder
        )


def analyse_with_ghdl(module: Module, folder: Path, top: str, *more: str) -> None:
    """Analyse `module`, then the files `more` of `folder`, and elaborate `top` there."""
    # GHDL reads the sources again at every start, so the build keeps its own copies.
    copies = [f"{position}_{file.name}" for position, file in enumerate(module.files)]
    for file, copy in zip(module.files, copies, strict=True):
        shutil.copyfile(file, folder / copy)
    run_tool([find_tool("ghdl"), "-a", "--std=08", *copies, *more], cwd=folder)
    run_tool([find_tool("ghdl"), "-e", "--std=08", top], cwd=folder)


def icarus_options(module: Module) -> list[str]:
    """The language standard and the include path."""
    standard = "-g2012" if any(file.suffix == ".sv" for file in module.files) else "-g2005"
    return [standard, *(f"-I{path}" for path in module.include_folders)]


def compile_with_icarus(rtl: Rtl, harness: str) -> Path:
    """The cached vvp program of `rtl` under a module ``subnyq_harness``."""
    rtl.require("verilog", "Icarus")
    iverilog = find_tool("iverilog")

    def build(folder: Path) -> None:
        (folder / "harness.v").write_text(harness)
        options = [*icarus_options(rtl), "-s", "subnyq_harness", "-o", "program.vvp"]
        run_tool([iverilog, *options, "harness.v", *rtl.files], cwd=folder)

    key = [tool_identity(iverilog), rtl.fingerprint(), harness]
    return cached_build("icarus", key, build) / "program.vvp"


def vcd_argument(vcd: Path) -> str:
    """Icarus adds ``.vcd`` to a path without any dot."""
    return f"{vcd.absolute().parent}/./{vcd.name}"
