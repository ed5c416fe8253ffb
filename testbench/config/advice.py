"""Warnings about parameters that will not do what they seem to."""

import warnings
from collections.abc import Collection

from subnyq.emulator.parameters import Settings
from subnyq.emulator.parameters.quantities import format_quantity
from subnyq.errors import SubnyqWarning
from subnyq.scenarios.framework.scenario import AnyScenario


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
    for path in paths:
        lacking = [
            f"--set {other}={format_quantity(value)}"
            for other, value in declared[path].needs.items()
            if values.get(other, value) != value and other not in chosen
        ]
        in_scene = path.startswith("signal.") and not declared[path].known
        if lacking:
            message = f"{path} may have no effect with the defaults; try {' '.join(lacking)}"
        elif recorded and in_scene and path not in scenario.recording_parameters:
            message = f"{path} describes the synthetic scene, so it has no effect on a recording"
        else:
            continue
        warnings.warn(message, SubnyqWarning, stacklevel=3)
