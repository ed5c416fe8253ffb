"""Warnings about parameters that will not do what they seem to."""

import warnings
from collections.abc import Collection, Iterable, Iterator

from subnyq.emulator.parameters import Settings
from subnyq.emulator.parameters.quantities import format_quantity
from subnyq.emulator.parameters.rivals import rivals_of
from subnyq.errors import InputError, SubnyqWarning
from subnyq.scenarios.framework.power import converters
from subnyq.scenarios.framework.scenario import AnyScenario
from subnyq.testbench.config.part_file import Part

_LEAST_RANGE = 2.0  # volts peak, under which a scene of 1 V rms clips often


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


def warn_if_unsuited(scenario: AnyScenario, settings: Settings, parts: Iterable[Part]) -> None:
    """Warn of a converter that is too slow for the receiver, or too small for its fixed level."""
    for part in parts:
        if any(path.startswith("adc.") for path in part.values):
            for message in _misfits(scenario, settings, part):
                warnings.warn(message, SubnyqWarning, stacklevel=3)


def _misfits(scenario: AnyScenario, settings: Settings, part: Part) -> Iterator[str]:
    full_scale = settings.values().get("adc.full_scale", _LEAST_RANGE)
    if getattr(dict(settings).get("amplifier"), "levelled", False) and full_scale < _LEAST_RANGE:
        yield (
            f"{scenario.name} keeps its scene near 1 V rms, so {part.name} will clip at its "
            f"{format_quantity(full_scale, 'V')}; use --fit-gain in a sweep or a budget, or "
            "monitor, which sets a gain"
        )
    try:
        rate = converters(scenario, settings)[1] if part.rate else 0.0
    except InputError:
        return  # no core can be built here, and the trial will say why
    if part.rate and rate > part.rate * 1.001:
        yield (
            f"the figures of {part.name} hold at {format_quantity(part.rate, 'Hz')}, but here it "
            f"converts at {format_quantity(rate, 'Hz')}, which the real part may not manage"
        )
