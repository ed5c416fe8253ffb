"""Sweeps whose values are files: ``--vary part=a.toml,b.toml``, and Touchstone files."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from subnyq.emulator.parameters import PART
from subnyq.emulator.parameters.rivals import rivals_of, two_ways
from subnyq.errors import InputError
from subnyq.testbench.config.advice import warn_if_unsuited
from subnyq.testbench.config.choices import Choices
from subnyq.testbench.config.setup import Setup
from subnyq.testbench.config.tables import touchstone_fits
from subnyq.testbench.study.plan import Case


def cases_at(setup: Setup, points: Iterable[Mapping[str, Any]], trials: int) -> list[Case]:
    """A case for each of `points`.

    A row shows a part by its file's name, and the store knows it by its values, so trials are
    never reused for a file that has been edited.
    """
    contexts: dict[str | None, dict[str, Any]] = {None: {}}
    cases = []
    for point in points:
        if (name := point.get(PART)) not in contexts:
            contexts[name] = _part_context(setup, str(name), point)
        cases.append(Case(point, trials, contexts[name] | touchstone_fits(point)))
    return cases


def _part_context(setup: Setup, name: str, point: Mapping[str, Any]) -> dict[str, Any]:
    """What differs from `setup` with the part `name`, or with several that ``+`` joins."""
    files = [name] if os.path.exists(name) else [file.strip() for file in name.split("+")]
    choices = setup.choices or Choices(setup.scenario.settings).with_values(setup.values)
    choices = choices.with_swept_parts(files)
    fitted = replace(setup, values=choices.values(), choices=choices)
    check_rivals(fitted, point)
    try:
        settings = fitted.settings(point)
    except InputError as error:
        raise InputError(f"with the part {name}, {error}") from None
    warn_if_unsuited(setup.scenario, settings, choices.parts)
    declared = setup.scenario.settings.declarations()
    before, after = (each.settings(check=False).values() for each in (setup, fitted))
    after = {path: declared[path].default for path in before} | after
    return {p: v for p, v in after.items() if p not in before or v != before[p]}


def check_rivals(setup: Setup, varied: Mapping[str, Any]) -> None:
    """Refuse to vary one way of setting an effect while the user has set another."""
    declared = setup.scenario.settings.declarations()
    for path, rivals in rivals_of(declared, varied).items():
        for rival in rivals:
            same_path = setup.choices and setup.choices.typed_as(rival) == path
            if (
                not same_path
                and setup.values.get(rival, declared[rival].idle) != declared[rival].idle
            ):
                raise two_ways(path, rival, {**setup.values, **varied})
