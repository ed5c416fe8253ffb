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
from subnyq.emulator.blocks.amplifier_settings import ADDED
from subnyq.emulator.parameters import Block
from subnyq.emulator.parameters.declaration import Declaration
from subnyq.emulator.sim.component import Component
from subnyq.emulator.sim.graph import Receiver
from subnyq.errors import InputError
from subnyq.scenarios.framework import additions, registry
from subnyq.scenarios.framework.scenario import AnyScenario, Estimator

__all__ = ["register_estimator", "register_nonideality", "register_scenario"]

_EstimatorT = TypeVar("_EstimatorT", bound=Estimator)
_DistortionT = TypeVar("_DistortionT", bound=amplifier.Distortion)
_ComponentT = TypeVar("_ComponentT", bound=type[Component])
_GraphT = TypeVar("_GraphT", bound=Callable[[Receiver, Any], object])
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

    Args:
        scenario: The scenario's name.
        name: The estimator's name there, if not the function's.

    Returns:
        The decorator.

    Raises:
        InputError: The scenario is unknown, or the name is a built-in estimator's.

    Example:
        >>> from subnyq.estimators.recovery import Recovery
        >>> @subnyq.register_estimator("wideband")
        ... def least_norm(A, y):
        ...     return Recovery(x=np.linalg.pinv(A) @ y, converged=True, iterations=0)
        >>> subnyq.run("wideband", estimators="least_norm", trials=1, workers=1).row().failed
        0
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

    Args:
        name: The last part of its path.
        help: One sentence, for ``subnyq list``.
        off: The value at which it has no effect.
        typical: Its value in a usual part.
        severe: Its value in a poor one.
        unit: Of the value, such as ``V``.
        low: The least value allowed.
        high: The greatest.

    Returns:
        The decorator.

    Raises:
        InputError: The name is taken, or is no lower-case word.

    Example:
        >>> @subnyq.register_nonideality("hum", "Mains hum.", typical=1e-3, severe=0.1, unit="V")
        ... def hum(signal, time, value, rng):
        ...     return signal + value * np.sin(2 * np.pi * 50 * time)
    """
    name = name.removeprefix("amplifier.")
    check_word("a nonideality's name", name)
    for level, value in (("off", off), ("typical", typical), ("severe", severe)):
        check_number(level, value, low, high)
    levels: dict[str, Any] = {"off": off, "typical": typical, "severe": severe}
    declared = Declaration(
        default=off, help=help, unit=unit, low=low, high=high, known=False, **levels
    )

    def register(function: _DistortionT) -> _DistortionT:
        # An opt-in parameter gives way, so that a new one never breaks a user's plugin.
        ours = amplifier.AmplifierSettings.built_in_declarations().get(name)
        taken = hasattr(amplifier.AmplifierSettings, name) if ours is None else not ours.opt_in
        install = partial(_add_nonideality, name, declared, function)
        _register(f"nonideality amplifier.{name}", taken, function, install)
        return function

    return register


def register_component(
    scenario: str, name: str, *, after: str, settings: type[Block] | None = None, **feeds: str
) -> Callable[[_ComponentT], _ComponentT]:
    """Class decorator that puts a `Component` into the receiver of `scenario`.

    Args:
        scenario: Its name.
        name: The component's name there, and the first part of its parameters' paths.
        after: The output that it follows; ``subnyq diagram`` lists them.
        settings: Its parameters and nonidealities. It is built with an instance of this block.
        feeds: The output for each of its other inputs.

    Returns:
        The decorator.

    Raises:
        InputError: The name is taken, or is no lower-case word.

    Example:
        >>> from subnyq.components import Component
        >>> @subnyq.register_component("wideband", "limiter", after="integrator")
        ... class Limiter(Component):
        ...     def step(self, signal):
        ...         return np.tanh(signal.values)
    """
    target = registry.get_scenario(scenario)
    check_word("a component's name", name)

    def register(component: _ComponentT) -> _ComponentT:
        if not (isinstance(component, type) and issubclass(component, Component)):
            raise InputError(f"{name} must be a subclass of Component, not {component!r:.60}")
        addition = additions.Addition(component, after, feeds)
        install = partial(_add_component, scenario, name, addition, settings)
        label, taken = f"component {name} of {scenario}", hasattr(target.settings, name)
        _register(label, taken, component, install)
        return component

    return register


def register_receiver(
    name: str, *, settings: type[Block] | None = None
) -> Callable[[_GraphT], _GraphT]:
    """Decorator that adds a linear receiver to `monitor`, as ``receiver.kind`` = `name`.

    The function gets a `Receiver` that ends in ``amplifier``, and the scenario's settings. It adds
    components up to an `Adc` and a `DigitalCore`. The back end measures the response of that graph
    by itself, so the scene, the estimators, the scores and the picture need nothing more.

    Args:
        name: The kind, and the first part of the paths of `settings`.
        settings: Parameters and nonidealities of its own.

    Returns:
        The decorator.

    Raises:
        InputError: The name is taken, or is no lower-case word.

    Example:
        >>> from subnyq import components as parts
        >>> @subnyq.register_receiver("direct")
        ... def direct(receiver, settings):
        ...     core = parts.CoreDesign(
        ...         name="direct", adc_bits=settings.adc.bits, channels=2, packet_codes=64
        ...     )
        ...     receiver.add("sampler", parts.Sampler(), signal="amplifier", strobe="core.strobe")
        ...     receiver.add("adc", parts.Adc(settings.adc), signal="sampler")
        ...     receiver.add("core", parts.DigitalCore(core), codes="adc")
    """
    check_word("a receiver's name", name)
    usual = registry.get_scenario("monitor").settings
    taken = name in usual.declaration("receiver.kind").choices or hasattr(usual, name)

    def register(function: _GraphT) -> _GraphT:
        install = partial(_add_receiver, name, function, settings)
        _register(f"receiver {name}", taken, function, install)
        return function

    return register


def check_word(label: str, name: str) -> None:
    """Raise InputError unless `name` can be part of a path."""
    if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_]*", name):
        raise InputError(f"{label} must be a lower-case word, not {name!r}")


def register_scenario(scenario: _ScenarioT) -> _ScenarioT:
    """Class decorator that adds a subclass of `Scenario` under its `name`.

    Args:
        scenario: The class. It is built without arguments.

    Returns:
        The same class.

    Raises:
        InputError: Its name is a built-in scenario's.

    Example:
        >>> from subnyq.scenarios.doa import SCENARIO
        >>> @subnyq.register_scenario
        ... class Rooftop(type(SCENARIO)):
        ...     name, summary = "rooftop", "Direction finding with our own scoring"
    """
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
    ADDED[name] = declared, function


def _add_scenario(scenario: type[AnyScenario]) -> None:
    registry.ADDED[scenario.name] = scenario()


def _add_component(
    scenario: str, name: str, addition: additions.Addition, settings: type[Block] | None
) -> None:
    additions.ADDED.setdefault(scenario, {})[name] = addition
    if settings:
        additions.add_blocks(registry.get_scenario(scenario), {name: settings()})


def _add_receiver(name: str, function: Any, settings: type[Block] | None) -> None:
    monitor: Any = registry.get_scenario("monitor")
    monitor.add_kind(name, function)
    if settings:
        additions.add_blocks(monitor, {name: settings()})
