"""Sensitivity: each nonideality alone, as paired differences from the ideal receiver."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from subnyq._checks import check_choice
from subnyq.emulator.parameters.rivals import rivals_of
from subnyq.errors import InputError, SubnyqWarning
from subnyq.testbench.config.setup import Setup
from subnyq.testbench.study.plan import Case
from subnyq.testbench.study.results import Results
from subnyq.testbench.study.rows import LEVELS, harm

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Sensitivity"]


def sensitivity_cases(setup: Setup, trials: int, only: Iterable[str] = ()) -> list[Case]:
    """Two cases for each nonideality, or for those whose path or block is in `only`.

    The ideal receiver has every nonideality off, except those that the user set.
    """
    everything = setup.scenario.settings.declarations()
    declared = {path: d for path, d in everything.items() if d.is_nonideality}
    blocks = dict.fromkeys(path.split(".")[0] for path in declared)
    wanted = {check_choice("nonideality", name, [*blocks, *declared]) for name in only}
    base = setup.settings().values()

    def departures(values: dict[str, Any]) -> dict[str, Any]:
        return {path: value for path, value in values.items() if value != base[path]}

    rivals = rivals_of(everything, [*everything, *setup.values])
    in_use = [path for path, value in setup.values.items() if value != everything[path].idle]
    chosen = {*setup.values, *(rival for path in in_use for rival in rivals[path])}
    ideal = {path: d.check(path, "off") for path, d in declared.items() if path not in chosen}
    cases = []
    for path, declaration in declared.items():
        if wanted and not wanted & {path, path.split(".")[0]}:
            continue
        given = {p: v for p, v in declaration.given.items() if p in base and p not in chosen}
        if setup.scenario.lacks(setup.settings(given, check=False), path):
            continue
        displaced = {rival: everything[rival].idle for rival in rivals[path]}
        reference = departures(
            {**ideal, **given, **displaced, path: declaration.check(path, "off")}
        )
        context = {p: value for p, value in reference.items() if p != path}
        for level in LEVELS:
            case = Case({path: declaration.check(path, level)}, trials, context, reference, level)
            try:
                setup.settings(case.values)
                cases.append(case)
            except InputError as error:
                warnings.warn(
                    f"{path} at {level} is left out: {error}", SubnyqWarning, stacklevel=2
                )
    if not cases:
        raise InputError("no nonideality is left to study with these settings")
    return cases


@dataclass(frozen=True, eq=False)
class Sensitivity(Results):
    """A row for each nonideality, level and estimator. Its `metrics` are changes.

    Attributes:
        rows: A `Row` for each, whose `level` is ``typical`` or ``severe``.

    Example:
        >>> quick = {"estimators": "music", "trials": 2, "workers": 1}
        >>> [row.level for row in subnyq.sensitivity("doa", only="clock.jitter", **quick).rows]
        ['typical', 'severe']
    """

    def ranking(self, metric: str | None = None) -> list[str]:
        """The nonidealities, by their mean harm over estimators and both levels, worst first."""
        chosen, harms = self.ranking_metric(metric), dict[str, list[float]]()
        for row in self.rows:
            value = harm(row, chosen)
            harms.setdefault(next(iter(row.params)), []).append(0 if math.isnan(value) else value)
        return sorted(harms, key=lambda path: -sum(harms[path]) / len(harms[path]))

    def standings(self, metric: str | None = None) -> dict[str, dict[str, int]]:
        """For each estimator and level, under how many nonidealities it ends up best or tied.

        Fewer failed trials come first, then the value of `metric`. The most forgiving is first.
        """
        chosen, contests = self.ranking_metric(metric), dict[tuple[str, str], dict[str, Any]]()
        sign = 1 if chosen.better == "lower" else -1
        for row in self.rows:
            if chosen.name in row.absolute:
                contest = contests.setdefault((next(iter(row.params)), row.level), {})
                contest[row.estimator] = row.failed, sign * row.absolute[chosen.name].value
        wins = {name: dict.fromkeys(LEVELS, 0) for name in self.plan.estimators}
        for (_, level), contest in contests.items():
            for name, outcome in contest.items():
                wins[name][level] += outcome == min(contest.values())
        order = sorted(wins, key=lambda name: (-wins[name]["severe"], -wins[name]["typical"]))
        return {name: wins[name] for name in order}

    def document(self) -> dict[str, Any]:
        return {
            **super().document(),
            "standings": self.standings(),
            "ranked_by": self.ranking_metric().name,
        }

    def plot(self, metric: str | None = None) -> "Figure":
        """The ranked heat map."""
        from subnyq.testbench.study.plots.heat_maps import draw_sensitivity

        return draw_sensitivity(self, self.ranking_metric(metric), self.ranking(metric))
