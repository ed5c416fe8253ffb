"""What a user chose, in layers: a scenario file's parts and values, ``--part`` and ``--set``."""

import os
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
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
class _Layer:
    """Checked `values`, from `part` if any. `typed` has the path that each respelled one had."""

    values: Mapping[str, Any]
    typed: Mapping[str, str]
    files: tuple[Path, ...]
    part: Part | None = None


@dataclass(frozen=True)
class Choices:
    """Layers of values for the parameters of `settings`. The later override the earlier."""

    settings: Settings
    layers: tuple[_Layer, ...] = ()

    def with_values(self, values: Mapping[str, Any], folder: Path = Path()) -> Self:
        """With `values` on top. Files that they name are found from `folder`."""
        return replace(self, layers=(*self.layers, self._layer(values, folder)))

    def with_parts(
        self, parts: PartLike | Iterable[PartLike] | None, folder: Path = Path()
    ) -> Self:
        """With `parts` on top, whose files are found from `folder`."""
        layers = list(self.layers)
        for each in [parts] if isinstance(parts, Part | str | os.PathLike) else parts or ():
            part = each if isinstance(each, Part) else read_part(folder / os.path.expanduser(each))
            try:
                layer = self._layer(self._usable(part), part.path.parent if part.path else folder)
            except InputError as error:
                raise InputError(f"{part.path or part.name}: {error}") from None
            files = (*layer.files, *filter(None, [part.path]))
            layers.append(replace(layer, part=part, files=files))
        return replace(self, layers=tuple(layers))

    def with_swept_parts(self, parts: Iterable[PartLike]) -> Self:
        """With `parts` as the last of the parts: only the top layer overrides them."""
        below = replace(self, layers=self.layers[:-1]).with_parts(parts)
        return replace(below, layers=(*below.layers, *self.layers[-1:]))

    @property
    def parts(self) -> list[Part]:
        """The parts that still have a value in use."""
        return [layer.part for layer in self._placed() if layer.part and layer.values]

    @property
    def files(self) -> list[Path]:
        """Those that were read."""
        return [file for layer in self.layers for file in layer.files]

    def typed_as(self, path: str) -> str:
        """The path under which the value of `path` was typed, such as ``adc.full_scale``."""
        layers = [layer for layer in self.layers if path in layer.values]
        return layers[-1].typed.get(path, path) if layers else path

    def values(self) -> dict[str, Any]:
        """All layers in one.

        Raises:
            InputError: Two of them set one effect in different ways.
        """
        placed = self._placed()
        # What was typed under one path overrides, whatever its unit.
        entries = {
            layer.typed.get(path, path): (path, value)
            for layer in placed
            for path, value in layer.values.items()
        }
        merged = dict(entries.values())
        try:
            settled(self.settings.declarations(), merged)
        except InputError as error:
            sources = [
                f"{path} comes from {layer.part.path or layer.part.name}"
                for layer in placed
                for path in layer.values
                if layer.part and path in str(error).split()[:3]
            ]
            raise InputError("; ".join([str(error), *sources])) from None
        return merged

    def _layer(self, typed: Mapping[str, Any], folder: Path) -> _Layer:
        declared, declare = self.settings.declarations(), self.settings.declaration
        if PART in typed:
            raise InputError(f"a part is given with --part, not set to {typed[PART]!r}")
        spelled = respelled(declared, typed)
        values, files = with_files(declared, spelled, folder)
        resolved = settled(declared, values)
        return _Layer(
            {path: declare(path).check(path, resolved[path]) for path in values},
            {path: was for path, was in zip(spelled, typed, strict=True) if path != was},
            tuple(files),
        )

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

    def _placed(self) -> list[_Layer]:
        """The layers, with amplifiers one behind the other, and without the parts replaced."""
        declared, stages, placed = self.settings.declarations(), 0, list[_Layer]()
        for layer in self.layers:
            if layer.part:
                values, stages = _cascaded(layer.part, layer.values, stages)
                layer, contested = replace(layer, values=values), _with_rivals(declared, values)
                placed = [_unreplaced(earlier, contested) for earlier in placed]
            placed.append(layer)
        return placed


def _with_rivals(declared: Mapping[str, Declaration], paths: Iterable[str]) -> set[str]:
    return {p for path, rivals in rivals_of(declared, paths).items() for p in (path, *rivals)}


def _unreplaced(layer: _Layer, contested: set[str]) -> _Layer:
    """An earlier part leaves a block wholly, so that no mixture of two converters is emulated."""
    lost = {path.split(".")[0] for path in contested & layer.values.keys()} - {"amplifier"}
    kept = {path: value for path, value in layer.values.items() if path.split(".")[0] not in lost}
    return replace(layer, values=kept) if layer.part else layer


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
