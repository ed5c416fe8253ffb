"""A user's hardware as a scenario file names it, and the choice of what runs as the core."""

import hashlib
import os
import sys
import warnings
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from subnyq._checks import check_choice
from subnyq.emulator.blocks.recorded_chips import CHIPS, chip_record
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.core.protocol import Core, CoreFactory
from subnyq.emulator.parameters import Settings
from subnyq.errors import InputError, SubnyqWarning, ToolError
from subnyq.hdl._tools import cached_build
from subnyq.hdl.backends import CORES, core_factory
from subnyq.hdl.conversion.build import Build, fingerprint, with_includes
from subnyq.hdl.conversion.rtl import language_of
from subnyq.hdl.simulators.external import LANGUAGES
from subnyq.testbench.config.core_table import CoreTable, design_values
from subnyq.testbench.config.plugins import run_file
from subnyq.testbench.config.rtl_sources import read_sources

if TYPE_CHECKING:
    from subnyq.hdl.user.core import UserCore
    from subnyq.hdl.user.own import OwnCore

DEVICE = "device:"
HOSTED = "hosted"
"""The target of a core that the user's own bench simulates."""
HOST: ContextVar[Callable[..., "OwnCore"] | None] = ContextVar("host", default=None)
"""While such a bench lends us its core: what makes that from the keywords of `OwnCore`."""
_DEFAULT_SIMULATORS = {"verilog": "icarus", "vhdl": "ghdl"}


@dataclass(frozen=True)
class OwnHardware:
    """A `table` with its source files as they were when it was read.

    Attributes:
        sources: The HDL files, or a MyHDL block's file and then its helpers; absolute.
        digest: Of those, of what they include or read, of `build` and of `helpers`.
        carried: For a copy that travels: all those files' contents, by relative path.
        helpers: The file of a frame's decoder.
        log: Where the simulator's output is kept.
    """

    table: CoreTable = field(default_factory=CoreTable)
    sources: tuple[Path, ...] = ()
    digest: str = ""
    carried: Mapping[Path, bytes] = field(default_factory=dict)
    build: Build = field(default_factory=Build)
    helpers: tuple[Path, ...] = ()
    log: Path | None = None

    @classmethod
    def read(cls, table: Mapping[str, Any], folder: Path) -> "OwnHardware":
        """Check `table`, whose files are relative to `folder`."""

        def python_files(*names: str | None) -> tuple[Path, ...]:
            files = (
                folder / name.partition(".py:")[0].removesuffix(".py") for name in names if name
            )
            paths = tuple(Path(f"{os.path.abspath(file)}.py") for file in files)
            for file in paths:
                if not file.is_file():
                    raise InputError(f"the Python file {file} of [core] does not exist")
            return paths

        read, log = CoreTable.read(table), None
        if read.log is not None:
            log = Path(read.log) if read.log == "-" else (folder / read.log).absolute()
        sources, build, helpers = tuple[Path, ...](), Build(), python_files(read.decoder)
        if read.block:
            sources = python_files(read.block, *read.files)
        elif read.files:
            sources, build = read_sources(read, folder)
        digest = fingerprint([*sources, *helpers], build)
        return cls(read, sources, digest, build=build, helpers=helpers, log=log)

    @property
    def inputs(self) -> list[Path]:
        """Every file that the core is built from."""
        files = with_includes([*self.sources, *self.helpers], self.build)
        return list(dict.fromkeys([*files, *self.build.data.values()]))

    @property
    def name(self) -> str:
        """What the user calls their core."""
        return self.table.block or self.table.top or ", ".join(f.name for f in self.sources[-1:])

    def choose(self, target: str | None) -> str:
        """The target for ``--core`` `target`. Only ``model`` puts our core in their place."""
        table = self.table
        if target == HOSTED:
            return target
        if table.describes_ports and not self.sources:
            raise InputError(
                "[core] describes the ports of your RTL, so it needs files or block, unless it is "
                "for subnyq.analog or subnyq.cocotb"
            )
        if not target:
            target = "model" if table.device is None else DEVICE + table.device
            if self.sources and (table.simulator or table.device is None):
                target = check_choice(
                    "[core] simulator", table.simulator or self._default_simulator(), CORES[1:]
                )
        if target.startswith(DEVICE):
            return target
        check_choice("core", target, [*CORES, f"{DEVICE}URL"])
        if not self.sources and table.device is None:
            return target
        theirs = self.name or f"the device {table.device}"
        if target == "model":
            message = f"the core is subnyq's model: {theirs} is not tested"
            warnings.warn(message, SubnyqWarning, stacklevel=2)
        elif not self.sources or not (table.block or target in LANGUAGES):
            fitting = [*(self._simulators() if self.sources else ()), f"{DEVICE}URL"]
            raise InputError(
                f"{theirs} cannot run on {target}: the core must be {', '.join(fitting)}, "
                "or model for subnyq's own"
            )
        return target

    def warn_unused(self) -> None:
        """For commands that only ever work on our core."""
        if self.sources:
            message = f"this is subnyq's core for these parameters, not {self.name}"
            warnings.warn(message, SubnyqWarning, stacklevel=2)

    def runs_on(self, target: str) -> bool:
        """Whether `target` simulates the user's sources."""
        if target == HOSTED:
            return True
        return bool(self.sources) and target != "model" and not target.startswith(DEVICE)

    def fingerprint(self) -> str:
        """Changes with the sources and with how they are connected."""
        digest = hashlib.sha256(f"{self.digest} {self.name} {self.table.signature()}".encode())
        return f"{self.name}, SHA-256 {digest.hexdigest()[:16]}"

    def portable(self) -> "OwnHardware":
        """A copy that holds its sources."""
        if not self.sources or self.carried:
            return self
        files = self._here().inputs
        root = os.path.commonpath([*(file.parent for file in files), *self.build.include])
        carried = {file.relative_to(root): file.read_bytes() for file in files}
        return replace(self._moved(lambda path: path.relative_to(root)), carried=carried, log=None)

    def cores(
        self,
        target: str,
        settings: Callable[[], Settings],
        vcd: Path | None = None,
        *,
        check: bool = True,
    ) -> CoreFactory:
        """What starts a core on `target`. `settings` gives the values that parameters follow.

        With `check`, a user's core that puts out wrong chips or loses packets stops the run.
        """
        table = self.table
        if target.startswith(DEVICE):
            from subnyq.hdl.device import device_factory

            if vcd:
                raise InputError(f"a device cannot write the VCD file {vcd}")
            url, wait = target.removeprefix(DEVICE), table.timeout or 2.0
            return device_factory(url, baud=table.baud, timeout=wait, retries=table.retries)
        if not self.runs_on(target):
            return core_factory(target, vcd=vcd, timeout=table.timeout, log=self.log)
        values = settings()

        def start(design: CoreDesign) -> "UserCore":
            return self.bound(target, values, design, vcd)(design)

        return _Audited(start, self.name or "the core", table.check) if check else start

    def bound(
        self, simulator: str, settings: Settings, design: CoreDesign, vcd: Path | None = None
    ) -> "OwnCore":
        """The user's core with its parameters and adapters worked out."""
        from subnyq.hdl.user.own import OwnBlock, OwnRtl

        table, here, evaluate = self.table, self._here(), design_values(settings, design)
        options: dict[str, Any] = {
            "simulator": simulator,
            "parameters": table.parameter_values(evaluate),
            "wiring": table.wiring(evaluate),
            "evaluate": evaluate,
            "vcd": vcd,
            "log": self.log,
            "timeout": table.timeout,
        }
        if table.decoder:
            members = vars(_load(here.helpers, self.digest))
            options["decoder"] = _member(members, "function", table.decoder, callable)
        if simulator == HOSTED:
            if (host := HOST.get()) is None:
                raise InputError(f"the core {HOSTED} runs only within subnyq.cocotb")
            return host(**options)
        if table.block:
            members = vars(_load(here.sources, self.digest))
            block = _member(members, "MyHDL block", table.block, lambda m: hasattr(m, "srcfile"))
            return OwnBlock(block=block, **options)
        return OwnRtl(files=here.sources, top=table.top, build=here.build, **options)

    def _moved(self, place: Callable[[Path], Path]) -> "OwnHardware":
        sources, helpers = (tuple(map(place, files)) for files in (self.sources, self.helpers))
        return replace(self, sources=sources, helpers=helpers, build=self.build.moved(place))

    def _here(self) -> "OwnHardware":
        """With the paths that its files have on this machine."""
        if not self.carried:
            if fingerprint([*self.sources, *self.helpers], self.build) != self.digest:
                raise ToolError(f"the sources of {self.name} were changed in mid-run")
            return self

        def write(folder: Path) -> None:
            for path, contents in self.carried.items():
                (folder / path).parent.mkdir(parents=True, exist_ok=True)
                (folder / path).write_bytes(contents)

        folder = cached_build("sources", [self.digest, *map(str, self.carried)], write)
        return self._moved(folder.joinpath)

    def _default_simulator(self) -> str:
        return "myhdl" if self.table.block else _DEFAULT_SIMULATORS[language_of(self.sources)]

    def _simulators(self) -> list[str]:
        return [name for name, read in LANGUAGES.items() if read == language_of(self.sources)]


@dataclass(frozen=True)
class _Audited:
    """Starts a user's cores under audit. `records` then has any chips to tell."""

    start: Callable[[CoreDesign], "UserCore"]
    name: str
    check: bool
    records: dict[str, bytes] = field(default_factory=dict)

    def __call__(self, design: CoreDesign) -> Core:
        from subnyq.hdl.verification.audit import AuditedCore

        def keep(words: Any) -> None:
            record = chip_record(words, design.drive.width if design.drive else 1)
            self.records[CHIPS] = max(self.records.get(CHIPS, b""), record, key=len)

        return AuditedCore(self.start(design), self.name, check=self.check, keep_chips=keep)


def _member(members: Mapping[str, Any], kind: str, name: str, fits: Callable[[Any], bool]) -> Any:
    """The one that `name`, of the form ``FILE.py:NAME``, picks."""
    fitting = {key: value for key, value in members.items() if fits(value)}
    return fitting[check_choice(kind, name.rpartition(":")[2], fitting)]


@cache
def _load(files: tuple[Path, ...], digest: str) -> ModuleType:
    """Run the first file once for each `digest`. It can import the others by their names."""
    before = list(sys.path)
    sys.path[:0] = [str(file.parent) for file in files]
    try:
        module = run_file(str(files[0]))
    except Exception as error:
        raise InputError(f"{files[0]} failed to load: {error!r}") from error
    finally:
        sys.path[:] = before
        for helper in files[1:]:  # so that a long-lived worker imports an edited one again
            if getattr(sys.modules.get(helper.stem), "__file__", None) == str(helper):
                del sys.modules[helper.stem]
    return module
