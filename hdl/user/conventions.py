"""How a user's core differs from ours: the adapter tables of ``[core]``.

docs/adapters.md explains each key.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, ValidationInfo

from subnyq.emulator.core.design import CoreDesign
from subnyq.errors import InputError, unknown_name
from subnyq.hdl.user.expressions import Evaluate


def _evaluated(value: object, info: ValidationInfo) -> object:
    if isinstance(value, str) and info.context:
        return info.context(f"[core] {info.field_name}", value)
    return value


_Count = Annotated[int, BeforeValidator(_evaluated), Field(ge=0, le=1 << 20)]
_Positive = Annotated[int, BeforeValidator(_evaluated), Field(ge=1, le=1 << 20)]
Order = Literal["lsb_first", "msb_first"]
CodeFormat = Literal["twos_complement", "offset_binary"]


class Table(BaseModel):
    """A table within ``[core]``, whose faults are reported by key."""

    model_config = ConfigDict(frozen=True, strict=True, extra="forbid", defer_build=True)

    @classmethod
    def validated(cls, table: Mapping[str, Any], evaluate: Evaluate | None = None) -> Self:
        """Check the keys and their types. `evaluate` works out numbers that are given as text."""
        try:
            return cls.model_validate(table, context=evaluate)
        except ValidationError as error:
            first = error.errors()[0]
        if isinstance(cause := first.get("ctx", {}).get("error"), InputError):
            raise cause
        path, keys = cls._place(first["loc"])
        if first["type"] == "extra_forbidden":
            name = ".".join(["core", *path[:-1]])
            raise unknown_name(f"[{name}] key", path[-1], keys)
        if first["type"] == "missing":
            raise InputError(f"[core] needs {'.'.join(path)}")
        rule = first["msg"].removeprefix("Input ").split(" or instance of")[0]
        raise InputError(f"[core] {'.'.join(path)} {rule}, not {first['input']!r:.60}")

    @classmethod
    def _place(cls, location: tuple[int | str, ...]) -> tuple[list[str], list[str]]:
        """The keys that lead to an error, and those that the last table on the way allows."""
        table, path, parts = cls, [], list(map(str, location))
        while parts:
            path.append(parts.pop(0))
            if not (field := table.model_fields.get(path[-1])):
                break
            kinds = [field.annotation, *get_args(field.annotation)]
            if parts and getattr(field.annotation, "__origin__", None) in (dict, list):
                path.append(parts.pop(0))
            inner = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Table)]
            if not (inner and parts):
                break
            table = inner[0]
        return path, list(table.model_fields)


class Chips(Table):
    """The chip outputs, and the clocks and enables that advance them."""

    one: Literal["-1", "+1"] = "-1"
    inverted: bool = False
    order: Order = "lsb_first"
    latency: _Count = 0
    delay: _Count = 0
    clocks: _Positive | None = None
    per_clock: _Positive = 1
    grouped_by: Literal["chip", "branch"] = "chip"
    earliest: Order | None = None
    source: Literal["lfsr", "core"] = "lfsr"

    def flip(self, design: CoreDesign) -> int:
        """The bits in which the chips on the mixers, as our words, differ from the LFSR's."""
        is_opposite = self.inverted != (self.one == "+1") and self.source == "lfsr"
        return (1 << design.drive.width) - 1 if design.drive and is_opposite else 0


class Strobe(Table):
    """The output that ends a window."""

    latency: _Count | None = None
    pulse: bool = False


class Adc(Table):
    """The bus on which codes enter."""

    format: CodeFormat = "twos_complement"
    lanes: _Positive = 1
    order: Order = "lsb_first"
    width: Annotated[_Positive, Field(le=64)] | None = None
    justify: Literal["right", "left"] = "right"
    serial: Order | None = None
    latency: _Positive | None = None


class Reset(Table):
    """How long reset is held, and how long the core then needs."""

    style: Literal["any", "sync", "async"] = "any"
    cycles: _Positive | None = None
    wait: _Count | None = None


class Domain(Table):
    """A further clock, `ratio` times as fast as the main one."""

    ratio: float = Field(default=1.0, ge=1 / 64, le=64)
    times: list[Literal["tx", "adc"]] = []
    reset: str | None = None
    reset_n: str | None = None


class Frame(Table):
    """The layout of a frame on the output stream."""

    header: str = ""
    payload: str = "code"
    trailer: str = ""
    order: Order = "msb_first"
    format: CodeFormat = "twos_complement"
    codes: _Positive | None = None
    first_sequence: _Count = 0
    crc: str | dict[str, int | bool] = "ccitt-false"
    check_from: _Count = 0
    decoder: str | None = None
    words: _Positive | None = None
    width: _Positive | None = None


class Conventions(Table):
    """All the adapters of one core."""

    chips: Chips = Chips()
    strobe: Strobe = Strobe()
    adc: Adc = Adc()
    reset: Reset = Reset()
    clocks: dict[str, Domain] = {}
    frame: Frame | None = None
    drain: _Count = 0

    @property
    def needs_adapter(self) -> bool:
        """Whether the core cannot simply run cycle for cycle in the place of ours."""
        chips, reset = Chips(source=self.chips.source), Reset(style=self.reset.style)
        return self != Conventions(chips=chips, reset=reset, drain=self.drain)

    def domain_of(self, group: str) -> str | None:
        """The clock that times ``tx`` or ``adc``; None for the main one."""
        timing = [name for name, domain in self.clocks.items() if group in domain.times]
        if len(timing) > 1:
            raise InputError(f"[core] clocks: only one can time {group}, not {', '.join(timing)}")
        return timing[0] if timing else None

    def ratio_of(self, group: str) -> float:
        """Edges of the clock that times `group`, for each of the main clock."""
        name = self.domain_of(group)
        return self.clocks[name].ratio if name else 1.0
