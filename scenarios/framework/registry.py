"""Finds scenarios by name: each subpackage that defines ``SCENARIO``, and users' own."""

import importlib
import pkgutil
import warnings
from functools import cache
from importlib import metadata

from subnyq import scenarios
from subnyq.errors import SubnyqWarning, unknown_name
from subnyq.scenarios.framework.scenario import AnyScenario

__all__ = ["get_scenario", "scenario_names"]

ADDED: dict[str, AnyScenario] = {}
ENTRY_POINTS = "subnyq.plugins"


def scenario_names() -> list[str]:
    """The names of all scenarios."""
    _load_entry_points()
    return [*_built_in(), *ADDED]


def get_scenario(name: str) -> AnyScenario:
    """The scenario `name`, which is imported on first use."""
    _load_entry_points()
    if name in ADDED:
        return ADDED[name]
    if name not in _built_in():
        raise unknown_name("scenario", name, scenario_names())
    scenario: AnyScenario = importlib.import_module(f"subnyq.scenarios.{name}").SCENARIO
    return scenario


def _load_entry_points() -> None:
    """Import installed plugins. Each leaves the list first, because it will call back here."""
    pending = _entry_points()
    while pending:
        entry = pending.pop()
        try:
            entry.load()
        except Exception as error:
            message = f"the plugin {entry.value} failed to load: {error!r}"
            warnings.warn(message, SubnyqWarning, stacklevel=2)


@cache
def _entry_points() -> list[metadata.EntryPoint]:
    return sorted(metadata.entry_points(group=ENTRY_POINTS), key=lambda entry: entry.name)[::-1]


@cache
def _built_in() -> list[str]:
    packages = (module.name for module in pkgutil.iter_modules(scenarios.__path__) if module.ispkg)
    return [name for name in packages if name not in ("framework", "papers")]
