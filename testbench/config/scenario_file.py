"""Scenario files: TOML that names a scenario and overrides its parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from subnyq.errors import InputError, unknown_name
from subnyq.testbench.config.toml_text import toml_key, toml_value
from subnyq.testbench.io import check_version, read_toml

VERSION = 1
_KEYS = {
    "version": int,
    "scenario": str,
    "preset": str,
    "seed": int,
    "estimators": list,
    "plugins": list,
    "parts": list,
    "core": dict,
}
_KINDS = {int: "a whole number", str: "text in quotes", list: "a list", dict: "a table"}


@dataclass(frozen=True)
class ScenarioFile:
    """What a scenario file says. `values` is by dotted path and not yet checked."""

    scenario: str
    path: Path | None = None
    preset: str | None = None
    seed: int | None = None
    estimators: tuple[str, ...] = ()
    plugins: tuple[str, ...] = ()
    core: Mapping[str, Any] = field(default_factory=dict)
    values: Mapping[str, Any] = field(default_factory=dict)
    parts: tuple[str, ...] = ()


def read_scenario_file(path: Path) -> ScenarioFile:
    """Read `path`. A file without a version is taken as version 1."""
    document = read_toml(path)
    check_version("scenario", path, document.get("version", 1), VERSION)
    for key, value in document.items():
        if key in _KEYS and not isinstance(value, _KEYS[key]):
            raise InputError(f"{path}: {key} must be {_KINDS[_KEYS[key]]}, not {value!r:.60}")
        if key not in _KEYS and not isinstance(value, dict) and "." not in key:
            raise InputError(f"{path}: {unknown_name('key', key, _KEYS)}")
    if "scenario" not in document:
        raise InputError(f'{path} must name its scenario, as in scenario = "wideband"')
    return ScenarioFile(
        scenario=document["scenario"],
        path=path,
        preset=document.get("preset"),
        seed=document.get("seed"),
        estimators=tuple(map(str, document.get("estimators", ()))),
        plugins=tuple(map(str, document.get("plugins", ()))),
        parts=tuple(map(str, document.get("parts", ()))),
        core=document.get("core", {}),
        values=_values({key: value for key, value in document.items() if key not in _KEYS}, path),
    )


def _values(tables: Mapping[str, Any], file: Path) -> dict[str, Any]:
    """A file that gives an emitter a kind, or has an empty table of them, holds the whole scene."""
    values = flatten(tables)
    if tables.get("emitter") == {} or any(map(_is_emitter_kind, values)):
        values.setdefault("emitter.defaults", "drop")
    return values | {path: str(file.parent / name) for path, name in played_files(values).items()}


def played_files(values: Mapping[str, Any]) -> dict[str, Path]:
    """The recordings that emitters play, by dotted path."""
    return {
        path: Path(value).expanduser()
        for path, value in values.items()
        if path.startswith("emitter.")
        and path.endswith(".file")
        and value
        and isinstance(value, str)
    }


def _is_emitter_kind(path: str) -> bool:
    return path.startswith("emitter.") and path.endswith(".kind")


def flatten(values: Mapping[str, Any]) -> dict[str, Any]:
    """``{"adc": {"bits": 8}}`` as ``{"adc.bits": 8}``; dotted keys stay."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, Mapping):
            flat |= {f"{key}.{name}": inner for name, inner in flatten(value).items()}
        else:
            flat[key] = value
    return flat


def scenario_file_text(scenario: str, values: Mapping[str, Any]) -> str:
    """A scenario file that sets `values`, given by dotted path."""
    tables: dict[str, list[str]] = {}
    if any(map(_is_emitter_kind, values)):
        values = {"emitter.defaults": "auto", **values}
    for path, value in values.items():
        *heads, name = path.split(".")
        block = ".".join(map(toml_key, heads))
        tables.setdefault(block, []).append(f"{name} = {toml_value(value)}\n")
    head = f"version = {VERSION}\nscenario = {toml_value(scenario)}\n"
    return head + "".join(f"\n[{block}]\n{''.join(lines)}" for block, lines in tables.items())
