"""Warnings about parameters that will not do what they seem to."""

import warnings
from collections.abc import Collection, Iterable

from subnyq.emulator.parameters import Settings
from subnyq.emulator.parameters.quantities import format_quantity
from subnyq.emulator.parameters.rivals import rivals_of
from subnyq.errors import InputError, SubnyqWarning
from subnyq.scenarios.framework.power import converters
from subnyq.scenarios.framework.scenario import AnyScenario
from subnyq.testbench.config.part_file import Part


def warn_if_idle(
    scenario: AnyScenario,
    settings: Settings,
    paths: Collection[str],
    *,
    chosen: Collection[str],
    recorded: bool,
) -> None:
    """Warn of each of `paths` that has no effect. `chosen` are all that were set or are varied."""
    declared, values = settings.declarations(), settings.values()
    chosen = {*chosen, *(p for rivals in rivals_of(declared, chosen).values() for p in rivals)}
    for path in paths:
        lacking = [
            f"--set {other}={format_quantity(value)}"
            for other, value in declared[path].needs.items()
            if values.get(other, value) != value and other not in chosen
        ]
        in_scene = path.startswith("signal.") and not declared[path].known
        if lacking:
            message = f"{path} may have no effect with the defaults; try {' '.join(lacking)}"
        elif path in ("preselector.corner", "preselector.touchstone"):
            message = (
                "the back end does not equalise the preselector, so levels are those behind it, "
                "and an error such as nmse_db includes its delay and what it removes"
            )
        elif recorded and in_scene and path not in scenario.recording_parameters:
            message = f"{path} describes the synthetic scene, so it has no effect on a recording"
        else:
            continue
        warnings.warn(message, SubnyqWarning, stacklevel=3)


def warn_if_too_fast(scenario: AnyScenario, settings: Settings, parts: Iterable[Part]) -> None:
    """Warn of a converter that runs faster here than where its figures were taken."""
    for part in parts:
        if part.rate and any(path.startswith("adc.") for path in part.values):
            try:
                rate = converters(scenario, settings)[1]
            except InputError:
                return  # no core can be built here, and the trial will say why
            if rate > part.rate * 1.001:
                warnings.warn(
                    f"the figures of {part.name} hold at {format_quantity(part.rate, 'Hz')}, but "
                    f"here it converts at {format_quantity(rate, 'Hz')}, which the real part may "
                    "not manage",
                    SubnyqWarning,
                    stacklevel=3,
                )
