"""Users' own estimators, nonidealities and scenarios."""

import hashlib
import inspect
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from subnyq._checks import check_number
from subnyq.emulator.blocks import amplifier
from subnyq.emulator.parameters.declaration import Declaration
from subnyq.errors import InputError
from subnyq.scenarios.framework import registry
from subnyq.scenarios.framework.scenario import AnyScenario, Estimator

__all__ = ["register_estimator", "register_nonideality", "register_scenario"]

_EstimatorT = TypeVar("_EstimatorT", bound=Estimator)
_DistortionT = TypeVar("_DistortionT", bound=amplifier.Distortion)
_ScenarioT = TypeVar("_ScenarioT", bound=type[AnyScenario])


@dataclass(frozen=True)
class Extension:
    """The user's `code`, and the call that installs it, which a worker repeats."""

    code: Any
    install: Callable[[], None]

    def fingerprint(self) -> str:
        """Changes with the source of `code`, though not with what that calls."""
        try:
            source = inspect.getsource(self.code).encode()
        except (OSError, TypeError):
            source = getattr(getattr(self.code, "__code__", None), "co_code", b"")
        return hashlib.sha256(source).hexdigest()[:12]


REGISTERED: dict[str, Extension] = {}


def register_estimator(
    scenario: str, name: str | None = None
) -> Callable[[_EstimatorT], _EstimatorT]:
    """Decorator that adds an estimator to `scenario`, by default under the function's name.

    It is called like the others of its family, and gets only the keywords that it names. It
    returns the family's result type.
    """
    estimators = registry.get_scenario(scenario).estimators

    def register(function: _EstimatorT) -> _EstimatorT:
        chosen = name or function.__name__
        label = f"estimator {chosen} of {scenario}"
        taken = chosen == "all" or chosen in estimators
        _register(label, taken, function, partial(_add_estimator, scenario, chosen, function))
        return function

    return register


def register_nonideality(
    name: str,
    help: str,
    *,
    off: float = 0.0,
    typical: float,
    severe: float,
    unit: str = "",
    low: float = -math.inf,
    high: float = math.inf,
) -> Callable[[_DistortionT], _DistortionT]:
    """Decorator that adds the parameter ``amplifier.NAME`` to every scenario.

    The function gets ``(signal, time, value, rng)`` for one piece of the amplifier's output after
    another, and returns the distorted piece. `signal` is in volts, of shape (points, channels);
    `time` is in seconds, of shape (points, 1). It is not called while the value is `off`.
    """
    name = name.removeprefix("amplifier.")
    if not re.fullmatch(r"[a-z][a-z0-9_]*", name):
        raise InputError(f"a nonideality's name must be a lower-case word, not {name!r}")
    for level, value in (("off", off), ("typical", typical), ("severe", severe)):
        check_number(level, value, low, high)
    levels: dict[str, Any] = {"off": off, "typical": typical, "severe": severe}
    declared = Declaration(
        default=off, help=help, unit=unit, low=low, high=high, known=False, **levels
    )

    def register(function: _DistortionT) -> _DistortionT:
        taken = name in amplifier.AmplifierSettings.model_fields or hasattr(
            amplifier.AmplifierSettings, name
        )
        install = partial(_add_nonideality, name, declared, function)
        _register(f"nonideality amplifier.{name}", taken, function, install)
        return function

    return register


def register_scenario(scenario: _ScenarioT) -> _ScenarioT:
    """Class decorator that adds a subclass of `Scenario` under its `name`."""
    taken = scenario.name in registry.scenario_names()
    _register(f"scenario {scenario.name}", taken, scenario, partial(_add_scenario, scenario))
    return scenario


def _register(label: str, taken: bool, code: object, install: Callable[[], None]) -> None:
    """A user may replace their own extension, as when a notebook cell runs again, but not ours."""
    if taken and label not in REGISTERED:
        raise InputError(f"the name of the {label} is taken by a built-in one")
    install()
    REGISTERED[label] = Extension(code, install)


def _add_estimator(scenario: str, name: str, function: Estimator) -> None:
    registry.get_scenario(scenario).estimators[name] = function


def _add_nonideality(name: str, declared: Declaration, function: amplifier.Distortion) -> None:
    amplifier.ADDED[name] = declared, function


def _add_scenario(scenario: type[AnyScenario]) -> None:
    registry.ADDED[scenario.name] = scenario()
