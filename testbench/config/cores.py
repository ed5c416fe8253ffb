"""The ``[core]`` table of a scenario file, and the choice of what runs as the core."""

import hashlib
import os
import sys
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from subnyq._checks import check_choice
from subnyq.emulator.core.design import CoreDesign, LfsrDrive
from subnyq.emulator.core.protocol import CoreFactory
from subnyq.emulator.parameters import Settings
from subnyq.errors import InputError, SubnyqWarning, ToolError, unknown_name
from subnyq.hdl._tools import cached_build
from subnyq.hdl.backends import CORES, core_factory
from subnyq.hdl.conversion.rtl import fingerprint, language_of, with_includes
from subnyq.hdl.simulators.external import LANGUAGES
from subnyq.testbench.config.plugins import run_file

if TYPE_CHECKING:
    from subnyq.hdl.user.own import OwnCore

DEVICE = "device:"
_DEFAULT_SIMULATORS = {"verilog": "icarus", "vhdl": "ghdl"}
_WIRING_KEYS = {"top", "simulator", "ports", "active_low", "absent", "tie", "parameters"}


class CoreTable(BaseModel):
    """What a ``[core]`` table says; docs/your-hardware.md explains each key."""

    model_config = ConfigDict(frozen=True, strict=True)

    files: list[str] = []
    top: str | None = None
    block: str | None = None
    simulator: str | None = None
    ports: dict[str, str] = {}
    active_low: list[str] = []
    absent: list[str] = []
    tie: dict[str, int] = {}
    parameters: dict[str, int | str] = {}
    compare: Literal["cycles", "stream"] = "cycles"
    stress: int | None = Field(default=None, ge=0, le=10_000_000)
    device: str | None = None
    baud: int = 115200
    retries: int = 5
    timeout: float | None = Field(default=None, gt=0, allow_inf_nan=False)

    @classmethod
    def read(cls, table: Mapping[str, Any]) -> "CoreTable":
        """Check the keys and their types."""
        for key in table:
            check_choice("[core] key", key, cls.model_fields)
        try:
            read = cls.model_validate(table)
        except ValidationError as error:
            first = error.errors()[0]
            key, rule = ".".join(map(str, first["loc"][:2])), first["msg"].removeprefix("Input ")
            raise InputError(f"[core] {key} {rule}, not {first['input']!r:.60}") from None
        if not (read.files or read.block) and (stray := sorted(_WIRING_KEYS & table.keys())):
            raise InputError(f"[core] {stray[0]} describes your RTL, so it needs files or block")
        if read.block is not None and ".py:" not in read.block:
            raise InputError(f"[core] block must have the form FILE.py:NAME, not {read.block!r}")
        if read.block and read.top:
            raise InputError(f"[core] block names the top level, so top cannot be {read.top!r}")
        return read


@dataclass(frozen=True)
class OwnHardware:
    """A `table` with its source files as they were when it was read.

    Attributes:
        sources: The HDL files, or a MyHDL block's file and then its helpers; absolute.
        digest: Of those and of what they include.
        carried: For a copy that travels: all those files' contents, by relative path.
    """

    table: CoreTable = field(default_factory=CoreTable)
    sources: tuple[Path, ...] = ()
    digest: str = ""
    carried: Mapping[Path, bytes] = field(default_factory=dict)

    @classmethod
    def read(cls, table: Mapping[str, Any], folder: Path) -> "OwnHardware":
        """Check `table`, whose files are relative to `folder`."""
        read = CoreTable.read(table)
        names = [read.block.rpartition(":")[0], *read.files] if read.block else read.files
        sources = tuple(Path(os.path.abspath(folder / name)) for name in names)
        if not sources:
            return cls(read)
        if not read.block:
            from subnyq.hdl.user.own import with_package

            language_of(sources)
            sources = with_package(sources)
        for file in sources:
            if not file.is_file():
                raise InputError(f"the block's file {file} does not exist")
        return cls(read, sources, fingerprint(sources))

    @property
    def name(self) -> str:
        """What the user calls their core."""
        return self.table.block or self.table.top or ", ".join(f.name for f in self.sources[-1:])

    def choose(self, back_end: str | None) -> str:
        """The back end for ``--core`` `back_end`. Only ``model`` puts our core in their place."""
        table = self.table
        if not back_end:
            back_end = "model" if table.device is None else DEVICE + table.device
            if self.sources and (table.simulator or table.device is None):
                back_end = check_choice(
                    "[core] simulator", table.simulator or self._default_simulator(), CORES[1:]
                )
        if back_end.startswith(DEVICE):
            return back_end
        check_choice("core", back_end, [*CORES, f"{DEVICE}URL"])
        if not self.sources and table.device is None:
            return back_end
        theirs = self.name or f"the device {table.device}"
        if back_end == "model":
            message = f"the core is subnyq's model: {theirs} is not tested"
            warnings.warn(message, SubnyqWarning, stacklevel=2)
        elif not self.sources or not (table.block or back_end in LANGUAGES):
            fitting = [*(self._simulators() if self.sources else ()), f"{DEVICE}URL"]
            raise InputError(
                f"{theirs} cannot run on {back_end}: the core must be {', '.join(fitting)}, "
                "or model for subnyq's own"
            )
        return back_end

    def warn_unused(self) -> None:
        """For commands that only ever work on our core."""
        if self.sources:
            message = f"this is subnyq's core for these parameters, not {self.name}"
            warnings.warn(message, SubnyqWarning, stacklevel=2)

    def runs_on(self, back_end: str) -> bool:
        """Whether `back_end` simulates the user's sources."""
        return bool(self.sources) and back_end != "model" and not back_end.startswith(DEVICE)

    def fingerprint(self) -> str:
        """Changes with the sources and with how they are connected."""
        wiring = self.table.model_dump_json(include=_WIRING_KEYS - {"simulator"})
        digest = hashlib.sha256(f"{self.digest} {self.name} {wiring}".encode())
        return f"{self.name}, SHA-256 {digest.hexdigest()[:16]}"

    def portable(self) -> "OwnHardware":
        """A copy that holds its sources."""
        if not self.sources or self.carried:
            return self
        files = with_includes(self._files())
        root = os.path.commonpath([file.parent for file in files])
        carried = {file.relative_to(root): file.read_bytes() for file in files}
        sources = tuple(file.relative_to(root) for file in self.sources)
        return replace(self, sources=sources, carried=carried)

    def cores(
        self, back_end: str, settings: Callable[[], Settings], vcd: Path | None = None
    ) -> CoreFactory:
        """What starts a core on `back_end`. `settings` gives the values that parameters follow."""
        table = self.table
        if back_end.startswith(DEVICE):
            from subnyq.hdl.device import device_factory

            if vcd:
                raise InputError(f"a device cannot write the VCD file {vcd}")
            url, wait = back_end.removeprefix(DEVICE), table.timeout or 2.0
            return device_factory(url, baud=table.baud, timeout=wait, retries=table.retries)
        if not self.runs_on(back_end):
            return core_factory(back_end, vcd=vcd, timeout=table.timeout)
        values = settings()
        return lambda design: self.bound(back_end, values, design, vcd)(design)

    def bound(
        self, simulator: str, settings: Settings, design: CoreDesign, vcd: Path | None = None
    ) -> "OwnCore":
        """The user's core with its parameters worked out."""
        from subnyq.hdl.user.own import OwnBlock, OwnRtl
        from subnyq.hdl.user.wiring import Wiring

        table, files = self.table, self._files()
        options: dict[str, Any] = {
            "simulator": simulator,
            "parameters": {
                name: _follow(name, value, settings, design) if isinstance(value, str) else value
                for name, value in table.parameters.items()
            },
            "wiring": Wiring(
                names=table.ports, active_low=table.active_low, absent=table.absent, tie=table.tie
            ),
            "vcd": vcd,
            "timeout": table.timeout,
        }
        if table.block:
            name = table.block.rpartition(":")[2]
            return OwnBlock(block=_load_block(files, name, self.digest), **options)
        return OwnRtl(files=files, top=table.top, **options)

    def _files(self) -> tuple[Path, ...]:
        """Where the sources are on this machine."""
        if not self.carried:
            if fingerprint(self.sources) != self.digest:
                raise ToolError(f"the sources of {self.name} were changed in mid-run")
            return self.sources

        def write(folder: Path) -> None:
            for path, contents in self.carried.items():
                (folder / path).parent.mkdir(parents=True, exist_ok=True)
                (folder / path).write_bytes(contents)

        folder = cached_build("sources", [self.digest, *map(str, self.carried)], write)
        return tuple(folder / path for path in self.sources)

    def _default_simulator(self) -> str:
        return "myhdl" if self.table.block else _DEFAULT_SIMULATORS[language_of(self.sources)]

    def _simulators(self) -> list[str]:
        return [name for name, read in LANGUAGES.items() if read == language_of(self.sources)]


def _follow(name: str, path: str, settings: Settings, design: CoreDesign) -> int:
    """The value of the HDL parameter `name`, which follows a parameter or a field of the design."""
    fields = ("adc_bits", "channels", "code_bits", "gate", "packet_codes", "window")
    known = {f"core.{key}": getattr(design, key) for key in fields} | settings.known_values()
    if isinstance(design.drive, LfsrDrive):
        known |= {"core.chip_bits": design.drive.width, "core.lfsr_seed": design.drive.lfsr.seed}
    if path not in known:
        raise InputError(f"[core] parameter {name}: {unknown_name('design value', path, known)}")
    if not isinstance(value := known[path], int):
        raise InputError(f"[core] parameter {name} must be an integer, but {path} is {value!r}")
    return int(value)


@cache
def _load_block(files: tuple[Path, ...], name: str, digest: str) -> Callable[..., Any]:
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
    blocks = {key: value for key, value in vars(module).items() if hasattr(value, "srcfile")}
    block: Callable[..., Any] = blocks[check_choice("MyHDL block", name, blocks)]
    return block
