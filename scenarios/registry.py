"""Finds scenarios by name: each subpackage here that defines ``SCENARIO``, and users' own."""

import importlib
import pkgutil
from functools import cache

from subnyq import scenarios
from subnyq.errors import unknown_name
from subnyq.scenarios.scenario import AnyScenario

__all__ = ["get_scenario", "scenario_names"]

ADDED: dict[str, AnyScenario] = {}


def scenario_names() -> list[str]:
    """The names of all scenarios."""
    return [*_built_in(), *ADDED]


def get_scenario(name: str) -> AnyScenario:
    """The scenario `name`, which is imported on first use."""
    if name in ADDED:
        return ADDED[name]
    if name not in _built_in():
        raise unknown_name("scenario", name, scenario_names())
    scenario: AnyScenario = importlib.import_module(f"subnyq.scenarios.{name}").SCENARIO
    return scenario


@cache
def _built_in() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(scenarios.__path__) if module.ispkg]
