"""Groups: any number of like blocks under names that the user chooses."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any, ClassVar, Literal

from subnyq.emulator.parameters import Block, Stimulus, parameter
from subnyq.emulator.parameters.declaration import Declaration
from subnyq.errors import InputError, unknown_name

_NAME = re.compile(r"[^.=\s\x00-\x1f][^.=\x00-\x1f]{0,63}")


class Group(Stimulus):
    """Members with the paths ``GROUP.NAME.FIELD``, of which one field is ``kind``.

    Attributes:
        member: The block that each member is.
        default_members: The values, by field, of the members that are there from the start.
    """

    member: ClassVar[type[Block]]
    default_members: ClassVar[Mapping[str, Mapping[str, Any]]] = {}

    defaults: Literal["auto", "keep", "drop"] = parameter(
        "auto",
        "Whether the default members stay. auto: until you name one of your own, or a scenario "
        "file gives one a kind. keep: yours are added to them. drop: only those that you name.",
    )

    @classmethod
    @cache
    def declarations(cls) -> Mapping[str, Declaration]:
        """The group's own fields, then those of its default members."""
        declared = dict(super().declarations())
        for name, values in cls.default_members.items():
            for field, usual in cls.member.declarations().items():
                own = field in values
                declared[f"{name}.{field}"] = (
                    replace(usual, default=values[field]) if own else usual
                )
        return declared

    @classmethod
    def open_declaration(cls, name: str) -> Declaration | None:
        member, _, field = name.partition(".")
        return cls.member.declarations().get(field) if _NAME.fullmatch(member) else None

    def members(self) -> dict[str, Any]:
        """Each member's block, by name."""
        given = self._given()
        only_changed = given.keys() <= self.default_members.keys()
        kept = self.defaults == "keep" or (self.defaults == "auto" and only_changed)
        members = {name: dict(values) for name, values in self.default_members.items() if kept}
        for name, values in given.items():
            inherits = kept or "kind" not in values
            members[name] = {**(self.default_members.get(name, {}) if inherits else {}), **values}
        blank = self.member()
        return {name: blank.updated(values) for name, values in members.items()}

    def declared_values(self) -> dict[str, Any]:
        values: dict[str, Any] = {"defaults": self.defaults}
        for name, member in self.members().items():
            values |= {f"{name}.{field}": v for field, v in member.declared_values().items()}
        return values

    def check_members(self, prefix: str) -> None:
        """Refuse a new member without a kind, which is more often a misspelt name."""
        given = self._given()
        known = [*self.default_members, *(name for name in given if "kind" in given[name])]
        for name in given:
            if name not in known:
                raise InputError(
                    f"{prefix}.{name}.kind must be given to add a new {prefix}; otherwise it is "
                    f"an {unknown_name(prefix, name, dict.fromkeys(known))}"
                )

    def _given(self) -> dict[str, dict[str, Any]]:
        given: dict[str, dict[str, Any]] = {}
        for path, value in (self.model_extra or {}).items():
            name, field = path.split(".")
            given.setdefault(name, {})[field] = value
        return given
