"""Icarus Verilog through MyHDL's own `Cosimulation`, with its VPI module built on first use."""

import site
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import myhdl

from subnyq._checks import check_positive
from subnyq.errors import InputError, ToolError
from subnyq.hdl._tools import cached_build, find_tool, render, run_tool, tool_identity
from subnyq.hdl.conversion.rtl import Rtl
from subnyq.hdl.conversion.unit import port_signals
from subnyq.hdl.simulators._process import TIMEOUT
from subnyq.hdl.simulators.myhdl import MyhdlSimulator, require_no_simulation
from subnyq.hdl.simulators.piped import compile_with_icarus, data_folder, icarus_log, vcd_argument


def vpi_module() -> Path:
    """``myhdl.vpi`` for ``vvp -m``, compiled from the source that MyHDL installs."""
    compiler = find_tool("iverilog-vpi")
    prefixes = [Path(sys.prefix), Path(site.getuserbase()), *Path(myhdl.__file__).parents]
    folders = (prefix / "share/myhdl/cosimulation/icarus" for prefix in prefixes)
    source = next((folder for folder in folders if (folder / "myhdl.c").is_file()), None)
    if source is None:
        raise ToolError(f"MyHDL's VPI source is not in {sys.prefix}/share/myhdl: reinstall myhdl")
    files = {name: (source / name).read_text() for name in ("myhdl.c", "myhdl_table.c")}

    def build(folder: Path) -> None:
        for name, text in files.items():
            (folder / name).write_text(text)
        run_tool([compiler, *files], cwd=folder)

    return cached_build("vpi", [tool_identity(compiler), *files.values()], build) / "myhdl.vpi"


class VpiSimulator(MyhdlSimulator):
    """Verilog on Icarus, clocked by MyHDL. `Cosimulation` reads X and Z as 0."""

    def __init__(self, rtl: Rtl, *, vcd: Path | None = None, timeout: float = TIMEOUT) -> None:
        if rtl.clocks:
            raise InputError("icarus-vpi drives one clock: for several, use the core icarus")
        program = compile_with_icarus(rtl, render("vpi_harness.v", rtl=rtl))
        vvp = [find_tool("vvp"), "-n", "-i", "-m", str(vpi_module()), str(program)]
        vvp += [vcd_argument(9)] if vcd else []
        require_no_simulation()
        self._timeout = check_positive("timeout", timeout)
        self.log = log = icarus_log(program, named=True)
        signals = port_signals(rtl.ports)
        connections = {f"port_{name}": signal for name, signal in signals.items()}
        # The constructor already waits for Icarus, so the watchdog must have the object first.
        self._cosimulation = myhdl.Cosimulation.__new__(myhdl.Cosimulation)
        script = 'exec </dev/null >"$0" 2>&1 9>"$1"; cd "$2"; shift 2; exec "$@"'
        places = [log.file.name, vcd or "/dev/null", data_folder(rtl, program.parent) or "."]
        with self._watchdog():
            self._cosimulation.__init__(
                ["/bin/sh", "-c", script, *map(str, places), *vvp], **connections
            )
        super().__init__(rtl.ports, self._cosimulation, signals)
        self.log = log

    def _advance(self, duration: int) -> None:
        with self._watchdog():
            self._simulate(duration)
        self.log.check()

    @contextmanager
    def _watchdog(self) -> Iterator[None]:
        """`Cosimulation` blocks on a pipe; killing Icarus is what wakes it."""
        expired = threading.Event()

        def expire() -> None:
            expired.set()
            self._kill()

        timer = threading.Timer(self._timeout, expire)
        timer.start()
        try:
            yield
        except (myhdl.CosimulationError, OSError):
            self._kill()
            hung = f"hung: it gave no answer in {self._timeout:g} s and was stopped"
            how = hung if expired.is_set() else "ended in mid-run"
            self.log.check()
            raise ToolError(f"Icarus {how}{self.log.tail()}") from None
        except BaseException:
            self._kill()
            raise
        finally:
            timer.cancel()

    def _kill(self) -> None:
        if child := getattr(self._cosimulation, "_child", None):
            child.kill()
            child.wait()

    def close(self) -> None:
        with self._watchdog():
            super().close()
        self.log.conclude()
