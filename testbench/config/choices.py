"""What a user chose, in layers: a scenario file's parts and values, ``--part`` and ``--set``."""

import os
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from subnyq.emulator.blocks.amplifier_settings import MOST_STAGES
from subnyq.emulator.blocks.stage import StageSettings
from subnyq.emulator.parameters import PART, Settings
from subnyq.emulator.parameters.declaration import Declaration
from subnyq.emulator.parameters.rivals import respelled, rivals_of, settled
from subnyq.errors import InputError, SubnyqWarning
from subnyq.testbench.config.part_file import Part, read_part
from subnyq.testbench.config.tables import with_files

PartLike = Part | str | os.PathLike[str]

_SHARED_BLOCKS = {"clock", "preselector", "amplifier", "mixer", "integrator", "filter", "adc"}
_STAGE_PATH = re.compile(r"amplifier\.(?:stage(\d)\.)?(\w+)")
_FIRST_STAGE_ONLY = {"noise", "ip2", "ip3", "compression"}


@dataclass(frozen=True)
class Choices:
    """Layers of checked values, of which the later override the earlier.

    Attributes:
        settings: The defaults, which declare the parameters.
        layers: Each with the part that it comes from, if any.
        files: Those that were read.
    """

    settings: Settings
    layers: tuple[tuple[Part | None, dict[str, Any]], ...] = ()
    files: tuple[Path, ...] = field(default=(), compare=False)

    def with_values(self, values: Mapping[str, Any], folder: Path = Path()) -> Self:
        """With `values` on top. Files that they name are found from `folder`."""
        checked, files = self._checked(values, folder)
        return replace(self, layers=(*self.layers, (None, checked)), files=(*self.files, *files))

    def with_parts(
        self, parts: PartLike | Iterable[PartLike] | None, folder: Path = Path()
    ) -> Self:
        """With `parts` on top, whose files are found from `folder`."""
        result = self
        for each in [parts] if isinstance(parts, Part | str | os.PathLike) else parts or ():
            part = each if isinstance(each, Part) else read_part(folder / os.path.expanduser(each))
            try:
                usable = self._usable(part)
                checked, files = self._checked(usable, part.path.parent if part.path else folder)
            except InputError as error:
                raise InputError(f"{part.path or part.name}: {error}") from None
            files += [part.path] if part.path else []
            result = replace(
                result, layers=(*result.layers, (part, checked)), files=(*result.files, *files)
            )
        return result

    def with_swept_parts(self, parts: Iterable[PartLike]) -> Self:
        """With `parts` as the last of the parts: only the top layer overrides them."""
        below = replace(self, layers=self.layers[:-1]).with_parts(parts)
        return replace(below, layers=(*below.layers, *self.layers[-1:]))

    @property
    def parts(self) -> list[Part]:
        """The parts that still have a value in use."""
        return [part for part, values in self._placed() if part and values]

    def values(self) -> dict[str, Any]:
        """All layers in one.

        Raises:
            InputError: Two of them set one effect in different ways.
        """
        merged = {path: value for _, layer in self._placed() for path, value in layer.items()}
        try:
            settled(self.settings.declarations(), merged)
        except InputError as error:
            sources = [
                f"{path} comes from {part.path or part.name}"
                for part, layer in self._placed()
                for path in layer
                if part and path in str(error).split()[:3]
            ]
            raise InputError("; ".join([str(error), *sources])) from None
        return merged

    def _checked(
        self, values: Mapping[str, Any], folder: Path
    ) -> tuple[dict[str, Any], list[Path]]:
        declared = self.settings.declarations()
        if PART in values:
            raise InputError(f"a part is given with --part, not set to {values[PART]!r}")
        values, files = with_files(declared, respelled(declared, values), folder)
        resolved = settled(declared, values)
        return {p: self.settings.declaration(p).check(p, resolved[p]) for p in values}, files

    def _usable(self, part: Part) -> dict[str, Any]:
        """The part's values, less those of blocks and paths that these settings do without."""
        absent = _SHARED_BLOCKS - type(self.settings).model_fields.keys()
        idle = [p for p in part.values if p.split(".")[0] in absent or p in self.settings.unused]
        if idle:
            message = f"nothing here uses {', '.join(idle)} of the part {part.name}"
            warnings.warn(message, SubnyqWarning, stacklevel=4)
        values = {path: value for path, value in part.values.items() if path not in idle}
        if part.rate and values.keys() & {"clock.phase_noise_table", "clock.spurs"}:
            values.setdefault("clock.table_carrier", part.rate)
        return values

    def _placed(self) -> list[tuple[Part | None, dict[str, Any]]]:
        """The layers, with amplifiers one behind the other, and without the parts replaced."""
        declared, stages = self.settings.declarations(), 0
        placed: list[tuple[Part | None, dict[str, Any]]] = []
        for part, values in self.layers:
            if part:
                values, stages = _cascaded(part, values, stages)
                contested = _with_rivals(declared, values)
                placed = [(p, _unreplaced(v, contested) if p else v) for p, v in placed]
            placed.append((part, values))
        return placed


def _with_rivals(declared: Mapping[str, Declaration], paths: Iterable[str]) -> set[str]:
    return {p for path, rivals in rivals_of(declared, paths).items() for p in (path, *rivals)}


def _unreplaced(values: Mapping[str, Any], contested: set[str]) -> dict[str, Any]:
    """An earlier part leaves a block wholly, so that no mixture of two converters is emulated."""
    lost = {path.split(".")[0] for path in contested & values.keys()} - {"amplifier"}
    return {path: value for path, value in values.items() if path.split(".")[0] not in lost}


def _cascaded(part: Part, values: Mapping[str, Any], before: int) -> tuple[dict[str, Any], int]:
    """`values` with their stages moved behind `before` others, and the stages there are then."""
    moved, last = dict[str, Any](), before
    for path, value in values.items():
        match = _STAGE_PATH.fullmatch(path)
        if match and (match[2] in StageSettings.model_fields or match[2] in _FIRST_STAGE_ONLY):
            number = before + int(match[1] or 1)
            if number > MOST_STAGES:
                raise InputError(f"a line-up has at most {MOST_STAGES} stages, not {number}")
            if number > 1 and match[2] in _FIRST_STAGE_ONLY:
                raise InputError(
                    f"{part.path or part.name} is stage {number} of the line-up, so it must give a "
                    f"noise figure and levels in dBm, not {path}"
                )
            stage = f"amplifier.stage{number}" if number > 1 else "amplifier"
            moved.setdefault(f"{stage}.name", part.name + (f" {match[1]}" if match[1] else ""))
            path, last = f"{stage}.{match[2]}", max(last, number)
        moved[path] = value
    return moved, last


def overlaid(
    declared: Mapping[str, Declaration], below: Mapping[str, Any], above: Mapping[str, Any]
) -> dict[str, Any]:
    """`below` under `above`, without those of its values whose effect `above` sets otherwise."""
    active = [p for p, v in above.items() if p in declared and v != declared[p].idle]
    displaced = _with_rivals(declared, active) - above.keys() if below and active else set()
    return {**{p: v for p, v in below.items() if p not in displaced}, **above}


def part_values(
    settings: Settings, parts: Sequence[PartLike] | None, values: Mapping[str, Any]
) -> dict[str, Any]:
    """For the converter bench: `values` over `parts`, at the rate of the converter's part."""
    choices = Choices(settings).with_parts(parts).with_values(values)
    rated = [part for part in choices.parts if part.rate]
    rated.sort(key=lambda part: any(path.startswith("adc.") for path in part.values))
    return ({"clock.rate": rated[-1].rate} if rated else {}) | choices.values()
