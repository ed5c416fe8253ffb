"""Parameters, declared once on their block and addressed everywhere by dotted path."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, Field

from subnyq.emulator.parameters.declaration import Declaration
from subnyq.emulator.parameters.quantities import format_quantity
from subnyq.emulator.parameters.rivals import settled
from subnyq.errors import InputError, unknown_name

__all__ = ["Block", "Settings", "Stimulus", "nonideality", "parameter"]

PART = "part"
"""The path by which a sweep varies part files. It stands for their values, and holds none."""
_PART = Declaration(default="", help="A part file.", kind=str, known=False)


def parameter(
    default: object,
    help: str,
    *,
    unit: str = "",
    low: float = -math.inf,
    high: float = math.inf,
    known: bool | None = None,
    opt_in: bool = False,
    instead_of: tuple[str, ...] = (),
) -> Any:
    """Declare a field of a `Block`. A receiver knows it unless the block is a `Stimulus`.

    Args:
        default: Its value unless one is set.
        help: One sentence, for ``subnyq list`` and the reference.
        unit: Such as ``Hz``. Values may then be given as text with a prefix.
        low: The least value allowed.
        high: The greatest.
        known: Whether a real receiver knows the value, so that the back end may use it.
        opt_in: Keep it out of presets, corners and captures until it is set.
        instead_of: Fields of the same block whose effect it sets in another way.

    Returns:
        The field, to be assigned in the body of a `Block`.

    Raises:
        InputError: From the block, when it is given a value that breaks these rules.

    Example:
        >>> class Tuner(Block):
        ...     centre: float = parameter(1e9, "Centre frequency.", unit="Hz", low=0)
        >>> Tuner(centre="868 MHz").centre
        868000000.0
    """
    return _field(
        Declaration(
            default=default,
            help=help,
            unit=unit,
            low=low,
            high=high,
            known=known,
            opt_in=opt_in,
            instead_of=instead_of,
        )
    )


def nonideality(
    help: str,
    *,
    off: float | str,
    typical: float | str,
    severe: float | str,
    low: float = 0,
    high: float = math.inf,
    periods: float | None = None,
    unit: str = "",
    default: float | None = None,
    given: Mapping[str, Any] | None = None,
    model: str = "",
    known: bool = False,
    opt_in: bool = False,
    instead_of: tuple[str, ...] = (),
) -> Any:
    """Declare a hardware error as a field of a `Block`, which `sensitivity` then ranks.

    Args:
        help: One sentence, for ``subnyq list`` and the reference.
        off: The value at which it has no effect.
        typical: Its value in a usual part.
        severe: Its value in a poor one.
        low: The least value allowed.
        high: The greatest.
        periods: For a time, its greatest value in periods of ``clock.rate``.
        unit: Such as ``Hz``. Values may then be given as text with a prefix.
        default: Its value unless one is set; `off` by default.
        given: Values by path without which it means nothing, such as the ADC's width for an error
            in LSB.
        model: Its equation and limits, for the reference.
        known: Whether a real receiver knows the value, so that the back end may use it.
        opt_in: Keep it out of presets, corners and captures until it is set.
        instead_of: Fields of the same block whose effect it sets in another way.

    Returns:
        The field, to be assigned in the body of a `Block`.

    Raises:
        InputError: From the block, when it is given a value that breaks these rules.

    Example:
        >>> class Buffer(Block):
        ...     offset: float = nonideality("Offset.", unit="V", off=0, typical=1e-3, severe=0.1)
        >>> Buffer(offset="typical").offset
        0.001
    """
    return _field(
        Declaration(
            default=off if default is None else default,
            help=help,
            unit=unit,
            low=low,
            high=high,
            periods=periods,
            off=off,
            typical=typical,
            severe=severe,
            given=given or {},
            model=model,
            known=known,
            opt_in=opt_in,
            instead_of=instead_of,
        )
    )


def _field(declaration: Declaration) -> Any:
    info = Field(default=declaration.default, validate_default=True)
    info.metadata.append(declaration)
    return info


class Block(BaseModel):
    """The parameters of one hardware block, checked on construction.

    A subclass declares its fields with `parameter` and `nonideality`.

    Args:
        values: By field: numbers in SI units, quantities such as ``"2 ps"``, or the levels ``off``,
            ``typical`` and ``severe``.

    Raises:
        InputError: A field is unknown, or a value breaks its rule.

    Example:
        >>> ClockSettings(rate="1.2 GHz", jitter="2 ps").jitter
        2e-12
    """

    model_config = ConfigDict(frozen=True, extra="allow", defer_build=True)
    known_to_receiver: ClassVar[bool] = True

    def __init__(self, **values: Any) -> None:
        declared = self.declarations()
        for name in values.keys() - declared.keys():
            raise unknown_name("parameter", name, declared)
        values = settled(declared, values)
        super().__init__(**{name: declared[name].check(name, v) for name, v in values.items()})

    @classmethod
    def declarations(cls) -> Mapping[str, Declaration]:
        """The declaration of each field, by name."""
        return _declared_fields(cls)

    @classmethod
    def open_declaration(cls, name: str) -> Declaration | None:
        """The declaration of a `name` that holds a word of the user's; see `Group`."""
        return None

    def declared_values(self) -> dict[str, Any]:
        """Every value, by name."""
        return {name: getattr(self, name, d.default) for name, d in self.declarations().items()}

    def updated(self, values: Mapping[str, Any]) -> Self:
        """A copy with `values`, which are checked already, and with all that follows from them."""
        return self.model_copy(update=values)

    def check(self) -> None:
        """Raise InputError if the values of this block do not fit together."""


class Stimulus(Block):
    """Parameters of the scene. They are truth, so they stay out of a Capture unless `known`."""

    known_to_receiver: ClassVar[bool] = False


@cache
def _declared_fields(block: type[Block]) -> dict[str, Declaration]:
    declared = {}
    for name, info in block.model_fields.items():
        declaration = next(item for item in info.metadata if isinstance(item, Declaration))
        known = block.known_to_receiver if declaration.known is None else declaration.known
        declared[name] = replace(declaration, kind=info.annotation, known=known)
    return declared


_REVISED: dict[tuple[type, str], tuple[dict[str, Declaration], dict[str, Declaration]]] = {}


class _Paths(dict[str, Declaration]):
    """Lists the fixed paths, and also answers for those with a name of the user's in them."""

    def __init__(self, blocks: Mapping[str, Block]) -> None:
        super().__init__()
        self._blocks = blocks

    def __missing__(self, path: str) -> Declaration:
        if path == PART:
            return _PART
        prefix, _, name = str(path).partition(".")
        if prefix in self._blocks and (found := self._blocks[prefix].open_declaration(name)):
            return found
        raise KeyError(path)

    def __contains__(self, path: object) -> bool:
        return self.get(path) is not None

    def get(self, path: Any, default: Any = None) -> Any:
        try:
            return self[path]
        except KeyError:
            return default

    def unknown(self, path: str) -> InputError:
        """The error for `path`. In a group it suggests a field of the member that was named."""
        member = str(path).rpartition(".")[0]
        fields = dict.fromkeys(known.rpartition(".")[2] for known in self)
        own = [f"{member}.{field}" for field in fields if f"{member}.{field}" in self]
        return unknown_name("parameter", path, own if own and "." in member else self)


class EventSettings(Stimulus):
    """Something that happens in the record of the scene. NAME is any that you choose."""

    at: float = parameter(0.0, "When it happens.", unit="s", low=0)
    duration: float | None = parameter(None, "How long it lasts; none for good.", unit="s", low=0)
    set: tuple[str, ...] = parameter((), "Values that change, each as PATH=VALUE.")
    drop: str = parameter("", "The link that drops out: link.")
    reset: str = parameter("", "The core that is reset: core.")


class Timeline(Stimulus):
    """Any number of events, with the paths ``event.NAME.FIELD``."""

    @classmethod
    def open_declaration(cls, name: str) -> Declaration | None:
        event, _, field = name.partition(".")
        if not event or not field:
            raise InputError(f"an event needs a name, as in event.outage.at, not event.{name}")
        if field not in (fields := EventSettings.declarations()):
            raise unknown_name(f"field of event.{event}", field, fields)
        return fields[field]

    def declared_values(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class Settings(BaseModel):
    """All the parameters of a scenario: each field is a `Block`, with its defaults as default.

    Attributes:
        unused: Paths that the scenario's front end has no use for. They are not offered.
        revised: Changes to the shared declaration of a path, such as ``{"severe": 1e-8}``.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)
    unused: ClassVar[frozenset[str]] = frozenset()
    revised: ClassVar[Mapping[str, Mapping[str, Any]]] = {}

    event: Timeline = Timeline.model_construct()

    @classmethod
    def declarations(cls) -> dict[str, Declaration]:
        """The declaration of each parameter, by dotted path."""
        return cls._paths()

    @classmethod
    def _paths(cls) -> _Paths:
        declared = _Paths({prefix: info.default for prefix, info in cls.model_fields.items()})
        for prefix, info in cls.model_fields.items():
            usual, made = info.default.declarations(), _REVISED.get((cls, prefix))
            if made is None or made[0] != usual:  # a user may have added to the block since
                made = _REVISED[cls, prefix] = dict(usual), cls._revised(prefix, info.default)
            declared.update(made[1])
        return declared

    @classmethod
    def _revised(cls, prefix: str, block: Block) -> dict[str, Declaration]:
        declared, defaults = {}, block.declared_values()
        for name, declaration in block.declarations().items():
            if (path := f"{prefix}.{name}") not in cls.unused:
                default, changes = (
                    defaults.get(name, declaration.default),
                    cls.revised.get(path, {}),
                )
                unchanged = not changes and default == declaration.default
                declared[path] = (
                    declaration if unchanged else replace(declaration, default=default, **changes)
                )
        return declared

    @classmethod
    def declaration(cls, path: str) -> Declaration:
        """The declaration of `path`, or an InputError that suggests the nearest path."""
        declared = cls.declarations()
        if path not in declared:
            raise cls._paths().unknown(path)
        return declared[path]

    def values(self) -> dict[str, Any]:
        """Every value, by dotted path."""
        return {
            path: value
            for prefix in type(self).model_fields
            for name, value in getattr(self, prefix).declared_values().items()
            if (path := f"{prefix}.{name}") not in self.unused
        }

    def changes(self) -> dict[str, Any]:
        """The values that differ from the defaults."""
        declared = self.declarations()
        values = self.values()
        # What a member of a group falls back on depends on its other values, so all of them count.
        named = {path for path in values if path.count(".") > 1}
        usual = type(self)().values() if named else {}
        if all(usual.get(path) == values.get(path) for path in named):
            named = set()
        return {p: v for p, v in values.items() if p in named or v != declared[p].default}

    def stated_values(self) -> dict[str, Any]:
        """Every value but those of the `opt_in` parameters that are at their defaults."""
        declared = self.declarations()
        return {
            path: value
            for path, value in self.values().items()
            if not (declared[path].opt_in and value == declared[path].default)
        }

    def known_values(self) -> dict[str, Any]:
        """The nominal settings: the values that a real receiver knows."""
        declared = self.declarations()
        return {path: v for path, v in self.stated_values().items() if declared[path].known}

    def with_values(self, values: Mapping[str, object], *, check: bool = True) -> Self:
        """A copy with `values` set. Each is a number or text as a user would type it.

        Raises:
            InputError: A path is unknown, a value breaks its rule or, with `check`, the values
                do not fit together.
        """
        declared = self.declarations()
        updates: dict[str, dict[str, Any]] = {}
        for path, value in settled(declared, values).items():
            if path not in declared:
                raise self._paths().unknown(path)
            if path == PART:
                raise InputError(f"{PART} stands for a file's values, so it cannot be set")
            prefix, name = path.split(".", 1)
            updates.setdefault(prefix, {})[name] = declared[path].check(path, value)
        blocks = {key: getattr(self, key).updated(new) for key, new in updates.items()}
        settings = self.model_copy(update=blocks)
        if check:
            settings._check_times(declared)
            for prefix in type(self).model_fields:
                getattr(settings, prefix).check()
            settings.check()
        return settings

    def _check_times(self, declared: Mapping[str, Declaration]) -> None:
        values = self.values()
        for path, declaration in declared.items():
            if declaration.periods and values[path]:
                longest = declaration.periods / values["clock.rate"]
                if values[path] > longest * (1 + 1e-12):
                    raise InputError(
                        f"{path} must be at most {declaration.periods:g} of a clock period "
                        f"({format_quantity(longest, 's')}), "
                        f"not {format_quantity(values[path], 's')}"
                    )

    def at_level(self, level: str) -> Self:
        """A copy with the nonidealities at `level`; ``"off"`` gives the ideal receiver.

        The other levels leave out those that are `opt_in`.
        """
        return self.with_values(
            {
                path: level
                for path, declared in self.declarations().items()
                if declared.is_nonideality and (level == "off" or not declared.opt_in)
            }
        )

    def check(self) -> None:
        """Raise InputError if the values of several blocks do not fit together."""
