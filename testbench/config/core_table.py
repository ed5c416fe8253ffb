"""The keys of a scenario file's ``[core]`` table; docs/your-hardware.md explains each."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field

from subnyq._checks import check_integer
from subnyq.emulator.core.design import CoreDesign, LfsrDrive
from subnyq.emulator.parameters import Settings
from subnyq.errors import InputError
from subnyq.hdl.conversion.build import Bits, Value
from subnyq.hdl.user.conventions import Conventions, Table
from subnyq.hdl.user.expressions import Evaluate, evaluator
from subnyq.hdl.user.wiring import Wiring

_FIRST_KEYS = {"top", "ports", "active_low", "absent", "tie", "parameters"}
_BUILD_KEYS = {"include", "defines", "libraries", "standard", "flags", "data"}
_ADAPTER_KEYS = set(Conventions.model_fields)


class CoreTable(Table):
    """What the table says. The adapters stay as they were written until there is a design."""

    files: list[str] = []
    top: str | None = None
    block: str | None = None
    simulator: str | None = None
    ports: dict[str, str | list[str]] = {}
    active_low: list[str] = []
    absent: list[str] = []
    tie: dict[str, int] = {}
    open: list[str] = []
    parameters: dict[str, int | bool | float | str | dict[str, int | str]] = {}
    include: list[str] = []
    defines: dict[str, str | int | bool] = {}
    libraries: dict[str, list[str]] = {}
    standard: int | str | None = None
    flags: dict[str, list[str]] = {}
    data: list[str] | dict[str, str] = []
    chips: dict[str, Any] = {}
    strobe: dict[str, Any] = {}
    adc: dict[str, Any] = {}
    reset: dict[str, Any] = {}
    clocks: dict[str, Any] = {}
    frame: dict[str, Any] | None = None
    drain: int | str = 0
    check: bool = True
    log: str | None = None
    compare: Literal["cycles", "stream"] = "cycles"
    stress: int | None = Field(default=None, ge=0, le=1_000_000_000)
    device: str | None = None
    baud: int = 115200
    retries: int = 5
    timeout: float | None = Field(default=None, gt=0, allow_inf_nan=False)

    @classmethod
    def read(cls, table: Mapping[str, Any]) -> "CoreTable":
        """Check the keys and their types."""
        read = cls.validated(table)
        own_keys = {"simulator", "top", "parameters", *_BUILD_KEYS}
        if not (read.files or read.block) and (stray := sorted(own_keys & table.keys())):
            raise InputError(f"[core] {stray[0]} describes your RTL, so it needs files or block")
        if read.block and (stray := sorted(_BUILD_KEYS & table.keys())):
            raise InputError(f"[core] {stray[0]} is for Verilog or VHDL, not for a MyHDL block")
        for key, name in (("block", read.block), ("frame.decoder", read.decoder)):
            if name is not None and ".py:" not in name:
                raise InputError(f"[core] {key} must have the form FILE.py:NAME, not {name!r}")
        if read.block and read.top:
            raise InputError(f"[core] block names the top level, so top cannot be {read.top!r}")
        wiring = read.wiring()
        if not wiring.is_adapted and wiring.conventions.chips.source != "core":
            return read
        if table.get("compare") == "cycles":
            raise InputError("a core with adapters is compared as a stream, not by cycles")
        return read.model_copy(update={"compare": "stream"})

    @property
    def describes_ports(self) -> bool:
        """Whether it says anything on how a core is connected."""
        return bool(self.model_fields_set & {*_FIRST_KEYS, *_ADAPTER_KEYS})

    @property
    def decoder(self) -> str | None:
        """The user's function that reads frames, as ``FILE.py:NAME``."""
        return str(self.frame["decoder"]) if self.frame and "decoder" in self.frame else None

    def signature(self) -> str:
        """All that decides how the core is connected. Later keys count only where they are set."""
        adapters = self.model_dump_json(include=_ADAPTER_KEYS, exclude_defaults=True)
        return self.model_dump_json(include=_FIRST_KEYS) + adapters.removeprefix("{}")

    def wiring(self, evaluate: Evaluate = lambda label, text: 1) -> Wiring:
        """The ports and adapters. Without `evaluate`, a number that follows the design is 1."""
        tables = self.model_dump(include=_ADAPTER_KEYS, exclude_defaults=True)
        return Wiring(
            names=self.ports,
            active_low=self.active_low,
            absent=self.absent,
            tie=self.tie,
            open=self.open,
            conventions=Conventions.validated(tables, evaluate),
        )

    def parameter_values(self, evaluate: Evaluate) -> dict[str, Value]:
        """The HDL parameters, with those that follow the design worked out."""
        return {
            name: _value(f"[core] parameter {name}", given, evaluate)
            for name, given in self.parameters.items()
        }


def design_values(settings: Settings, design: CoreDesign) -> Evaluate:
    """Works out text in the table from what a receiver knows, and from fields of `design`."""
    fields = ("adc_bits", "channels", "code_bits", "gate", "packet_codes", "window")
    known = {f"core.{key}": getattr(design, key) for key in fields} | settings.known_values()
    known |= {f"core.{port.name}_bits": port.width for port in design.control_ports}
    if isinstance(design.drive, LfsrDrive):
        known |= {"core.chip_bits": design.drive.width, "core.lfsr_seed": design.drive.lfsr.seed}
    return evaluator(known)


def _value(label: str, given: object, evaluate: Evaluate) -> Value:
    def whole(number: int | str) -> int:
        return evaluate(label, number) if isinstance(number, str) else number

    match given:
        case str():
            try:
                return whole(given)
            except InputError as error:
                as_text = f' For text, write {{ text = "{given}" }}.'
                raise InputError(f"{error}{as_text * ('did you mean' not in str(error))}") from None
        case int() | float():
            return given
        case {"text": str(text), **rest} if not rest:
            return text
        case {"value": value, "bits": bits, **rest} if not rest:
            width = check_integer(f"the bits of {label}", whole(bits), 1, 4096)
            lowest, highest = -(1 << width - 1), (1 << width) - 1
            return Bits(check_integer(label, whole(value), lowest, highest), width)
    raise InputError(f"{label} as a table must have text, or value and bits, not {given!r:.60}")
