"""Budgets: the loosest value of each parameter at which an estimator meets the requirements."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from subnyq.emulator.parameters.quantities import format_quantity
from subnyq.scenarios.framework.metrics import Interval
from subnyq.testbench.study.requirement import Requirement
from subnyq.testbench.study.results import Results
from subnyq.testbench.study.rows import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Budget", "JointCheck"]


@dataclass(frozen=True)
class JointCheck:
    """One estimator with every parameter at its limit at once.

    Attributes:
        meets: Whether the requirements hold there.
        limits: Values at which they do hold together, found by tightening every parameter a step
            at a time; None if even the tightest fail.
    """

    meets: bool
    limits: Mapping[str, Any] | None


@dataclass(frozen=True, eq=False)
class Budget(Results):
    """A sweep of each parameter alone, and the limits that follow from it.

    A row meets the requirements if no trial failed and each whole interval keeps to its limit.
    """

    @cached_property
    def requirements(self) -> list[Requirement]:
        """The parsed requirements."""
        names = [metric.name for metric in self._offered]
        return [Requirement.parse(text, names) for text in self.plan.requirements]

    def meets(self, row: Row) -> bool:
        """Whether `row` meets every requirement."""
        return not row.failed and all(
            r.is_met(row.metrics.get(r.metric)) for r in self.requirements
        )

    def might_meet(self, row: Row) -> bool:
        """Whether `row` would meet every requirement if its values were exact."""
        exact = {name: Interval(i.value, i.value, i.value) for name, i in row.metrics.items()}
        return self.meets(replace(row, metrics=exact))

    def curve(self, estimator: str, path: str) -> list[Row]:
        """The rows that vary `path` alone, from the tightest value to the loosest."""
        rows = [r for r in self.rows if r.estimator == estimator and list(r.params) == [path]]
        declared = self.setup.scenario.settings.declaration(path)
        if declared.off == 0:
            # A limit is a tolerance, so of two values of one size the failing one comes first.
            return sorted(rows, key=lambda r: (abs(r.params[path]), self.meets(r), r.params[path]))
        rows.sort(key=lambda row: row.params[path])
        if declared.off is not None and declared.severe is not None:
            return rows if declared.severe > declared.off else rows[::-1]
        return rows[::-1] if rows and self._worsening(rows[0], rows[-1])[0] < 0 else rows

    def _worsening(self, first: Row, last: Row) -> tuple[float, bool]:
        """Positive if `last` is the worse row, and whether that is beyond chance.

        Nothing declares which end of a design parameter is the costly one; the better end is. A
        rate can be perfect at both ends, so metrics without a requirement have a say too.
        """
        if self.meets(first) != self.meets(last):
            return self.meets(first) - self.meets(last), True
        senses = {r.metric: r.is_ceiling for r in self.requirements}
        for metric in self._offered:
            senses.setdefault(metric.name, metric.better == "lower")
        changes = [(float(last.failed - first.failed), True)]
        for name, lower_is_better in senses.items():
            if (a := first.metrics.get(name)) and (b := last.metrics.get(name)):
                apart = a.high < b.low or b.high < a.low
                changes.append(((b.value - a.value) * (1 if lower_is_better else -1), apart))
        return max(changes, key=lambda c: (c[0] != 0, c[0] != 0 and c[1]))

    def caveats(self) -> list[str]:
        """Also where a curve does not cross the requirement once, from tight to loose."""
        scored = {metric.name for metric in self.metrics()}
        sentences = super().caveats() + [
            f"no trial has a score for {requirement.metric}, so nothing can meet {requirement}"
            for requirement in self.requirements
            if scored and requirement.metric not in scored
        ]
        for name in self.plan.estimators:
            for path in self.plan.paths:
                sentences += [f"{name} {text}" for text in self._caveats(name, path)]
        return sentences

    def _caveats(self, estimator: str, path: str) -> Iterator[str]:
        declared = self.setup.scenario.settings.declaration(path)
        curve, run = self.curve(estimator, path), self.passing(estimator, path)
        if not run:
            if any(map(self.might_meet, curve)):
                yield (
                    "meets the requirement on average but not with 95% confidence; "
                    f"more trials may settle {path}"
                )
            return
        values = [row.params[path] for row in curve]
        tighter, looser = curve[: values.index(run[-1])], curve[values.index(run[0]) + 1 :]

        def listed(rows: Sequence[Row]) -> str:
            return ", ".join(format_quantity(row.params[path], declared.unit) for row in rows[:8])

        if tighter:
            yield f"fails at tighter values of {path} than its limit: {listed(tighter)}"
        if lucky := [row for row in looser if self.meets(row)]:
            yield f"also passes beyond a failing value of {path}, at {listed(lucky)}"
        if not declared.is_nonideality and len(run) > 1:
            change, sure = self._worsening(curve[0], curve[-1])
            if not (change and sure):
                yield f"does about as well at both ends of {path}, so either may be the loose one"

    def passing(self, estimator: str, path: str) -> list[Any]:
        """The first unbroken run of values that meet the requirements, the loosest first.

        A value that passes beyond a failing one is taken for luck.
        """
        values: list[Any] = []
        for row in self.curve(estimator, path):
            if self.meets(row):
                values.insert(0, row.params[path])
            elif values:
                break
        return values

    @cached_property
    def limits(self) -> dict[str, Any]:
        """For each estimator the loosest value, or None; with several parameters, one by path."""
        limits = {
            name: {path: next(iter(self.passing(name, path)), None) for path in self.plan.paths}
            for name in self.plan.estimators
        }
        if len(self.plan.paths) > 1:
            return limits
        return {name: by_path[self.plan.paths[0]] for name, by_path in limits.items()}

    def joint_points(self, estimator: str) -> list[dict[str, Any]]:
        """All parameters at their limits, then ever tighter; empty if one has no limit."""
        runs = {path: self.passing(estimator, path) for path in self.plan.paths}
        if len(runs) < 2 or not all(runs.values()):
            return []
        return [
            {path: run[min(step, len(run) - 1)] for path, run in runs.items()}
            for step in range(max(map(len, runs.values())))
        ]

    @cached_property
    def together(self) -> dict[str, JointCheck]:
        """With several parameters, the check of each estimator's limits at once."""
        checks = {}
        for name in self.plan.estimators if len(self.plan.paths) > 1 else ():
            good: Sequence[Any] = [
                r.params for r in self.rows if r.estimator == name and self.meets(r)
            ]
            points = self.joint_points(name)
            first = next((point for point in points if point in good), None)
            checks[name] = JointCheck(first is not None and first == points[0], first)
        return checks

    @property
    def feasible(self) -> bool:
        """Whether any estimator meets the requirements anywhere."""
        if self.together:
            return any(check.limits for check in self.together.values())
        return any(limit is not None for limit in self.limits.values())

    def document(self) -> dict[str, Any]:
        document = {"requirements": self.plan.requirements, "limits": self.limits}
        if self.together:
            document["together"] = {name: asdict(check) for name, check in self.together.items()}
        return document | super().document()

    def plot(self, metric: str | None = None) -> "Figure":
        """Each parameter's curves, with the requirement and the limits marked."""
        from subnyq.testbench.study.plots.curves import draw_budget

        limits = [
            row
            for name in self.plan.estimators
            for path in self.plan.paths
            for row in self.curve(name, path)
            if row.params[path] in self.passing(name, path)[:1]
        ]
        chosen = self.metric(metric or self.requirements[0].metric)
        return draw_budget(self, chosen, self.requirements, limits)
