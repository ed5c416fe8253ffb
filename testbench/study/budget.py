"""Budgets: the loosest value of each parameter at which an estimator meets the requirements."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from statistics import fmean
from typing import TYPE_CHECKING, Any

from subnyq.emulator.parameters.quantities import format_quantity
from subnyq.errors import InputError
from subnyq.scenarios.framework.metrics import Interval
from subnyq.testbench.study.criteria import Criteria
from subnyq.testbench.study.requirement import Requirement
from subnyq.testbench.study.results import Results
from subnyq.testbench.study.rows import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Budget", "JointCheck"]

_POOR_YIELD = 0.9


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

    A value that `meets` the requirements on the sweep's trials becomes a limit only once it has
    passed on fresh ones too.

    Attributes:
        confirmations: The rows of those fresh trials, for every value that was put to them.

    Example:
        >>> quick = {"estimators": "music", "trials": 3, "confirm": 0, "workers": 1}
        >>> subnyq.budget("doa", {"adc.bits": [2, 3]}, "rmse_deg<=0.001", **quick).feasible
        False
    """

    confirmations: Sequence[Row] = ()

    @cached_property
    def requirements(self) -> list[Requirement]:
        """The parsed requirements."""
        names = [metric.name for metric in self._offered]
        return [Requirement.parse(text, names) for text in self.plan.requirements]

    @cached_property
    def fragile(self) -> dict[str, float]:
        """The mean size of each estimator's collapses at values where other trials did well."""
        sizes: dict[str, list[float]] = {}
        for row in (*self.rows, *self.confirmations):
            if (boards := row.compliance) and boards.collapsed and boards.met:
                sizes.setdefault(row.estimator, []).extend(
                    [boards.collapse_size] * boards.collapsed
                )
        return {name: fmean(found) for name, found in sizes.items()}

    @cached_property
    def criteria(self) -> Criteria:
        """What a row must show to pass."""
        plan = self.plan
        return Criteria(tuple(self.requirements), plan.min_yield, plan.confirm, self.fragile)

    def meets(self, row: Row) -> bool:
        """Whether each whole interval of `row` keeps to its limit, and no trial collapses."""
        return self.criteria.passes(row)

    def might_meet(self, row: Row) -> bool:
        """Whether `row` would meet every requirement if its values were exact."""
        return self.criteria.is_plausible(row)

    def confirms(self, estimator: str, params: Mapping[str, Any]) -> bool | None:
        """Whether the requirements hold at `params` on fresh trials too; None if that is open."""
        if (row := _find(self.rows, estimator, params)) is None:
            return None
        if not self.meets(row) or not self.plan.confirm or row.is_exact:
            return self.meets(row)
        fresh = _find(self.confirmations, estimator, params)
        return None if fresh is None else self.criteria.verdict(fresh)

    def evidence(self, estimator: str, params: Mapping[str, Any]) -> Row:
        """The row of the fresh trials at `params`, or that of the sweep if there were none."""
        row = _find((*self.confirmations, *self.rows), estimator, params)
        if row is None:
            raise InputError(f"{estimator} was not tried at {dict(params)}")
        return row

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

        For a parameter that is no nonideality, the end that scores better is taken as the costly
        one. A rate can be perfect at both ends, so metrics without a requirement count too.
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
        if not self.plan.confirm and self.feasible:
            sentences.append("these limits were not confirmed on fresh trials")
        return sentences

    def _objections(self, estimator: str, path: str) -> Iterator[str]:
        """Why the value next to the limit is none, where its averages look good enough."""
        curve, run = self.curve(estimator, path), self.passing(estimator, path)
        beyond = curve[[row.params[path] for row in curve].index(run[0]) + 1 :] if run else curve
        for row in (r for r in beyond if all(map(r.shows, self.requirements))):
            judged, verdict = (
                self.evidence(estimator, row.params),
                self.confirms(estimator, row.params),
            )
            fresh = "" if judged is row else " on fresh trials"
            reason = self.criteria.objection(judged) or "the interval does not keep to the limit"
            advice = "; --yield would allow a share of those" * ("collapse" in reason)
            if verdict is False:
                yield f"is refused at {self.params_text(row.params)}{fresh}: {reason}{advice}"
                break
        if run and (boards := self.evidence(estimator, {path: run[0]}).compliance):
            where = self.params_text({path: run[0]})
            if boards.collapsed:
                yield f"collapses in {boards.collapsed} of {boards.boards} trials at {where}"
            elif self.plan.min_yield is None and boards.share.value < _POOR_YIELD:
                yield (
                    f"meets the requirement on average at {where}, but only in "
                    f"{boards.share.value:.0%} of the trials; --yield demands a share"
                )
            needed = self.criteria.revealing(estimator)
            if self.plan.confirm and not boards.exact and boards.boards < needed:
                rarest = int(self.fragile[estimator])
                yield (
                    f"collapses so far at other values that one board in {rarest} would spoil "
                    f"the average; {boards.boards} trials at {where} cannot rule that out, and "
                    f"{needed} could. Raise --confirm, or ask for a --yield"
                )

    def _caveats(self, estimator: str, path: str) -> Iterator[str]:
        declared = self.setup.scenario.settings.declaration(path)
        curve, run = self.curve(estimator, path), self.passing(estimator, path)
        yield from self._objections(estimator, path)
        if not run:
            if any(self.might_meet(row) and not self.meets(row) for row in curve):
                yield (
                    "meets the requirement on average but not with 95% confidence; "
                    f"more trials may settle {path}"
                )
            return
        values, screened = [row.params[path] for row in curve], self._screened(estimator, path)
        tighter, looser = curve[: values.index(run[-1])], curve[values.index(run[0]) + 1 :]

        def listed(rows: Sequence[Row]) -> str:
            return ", ".join(format_quantity(row.params[path], declared.unit) for row in rows[:8])

        if tighter:
            yield f"fails at tighter values of {path} than its limit: {listed(tighter)}"
        if lucky := [r for r in looser if self.meets(r) and r.params[path] not in screened]:
            yield f"also passes beyond a failing value of {path}, at {listed(lucky)}"
        if not declared.is_nonideality and len(run) > 1:
            change, sure = self._worsening(curve[0], curve[-1])
            if not (change and sure):
                yield f"does about as well at both ends of {path}, so either may be the loose one"

    def passing(self, estimator: str, path: str) -> list[Any]:
        """The limit, and then the ever tighter values that meet the requirements too."""
        candidates, _, confirmed = self.bracket(estimator, path)
        return [] if confirmed is None else candidates[confirmed:]

    def bracket(self, estimator: str, path: str) -> tuple[list[Any], int, int | None]:
        """How far the confirmation has come.

        Returns:
            The candidates, the loosest first; the place of the tightest that failed, or -1; and
            that of the loosest confirmed one after it, or None.
        """
        candidates, failed, confirmed = self._screened(estimator, path), -1, None
        for place, value in enumerate(candidates):
            signs = self.both_signs(estimator, path, value)
            verdicts = [self.confirms(estimator, {path: each}) for each in signs]
            if False in verdicts:
                failed, confirmed = place, None
            elif all(verdicts) and confirmed is None:
                confirmed = place
        return candidates, failed, confirmed

    def both_signs(self, estimator: str, path: str, value: Any) -> list[Any]:
        """`value`, and its negative if that was tried and `path` is an error about 0."""
        signed = value and self.setup.scenario.settings.declaration(path).off == 0
        return (
            [value, -value] if signed and _find(self.rows, estimator, {path: -value}) else [value]
        )

    def _screened(self, estimator: str, path: str) -> list[Any]:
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

    @cached_property
    def yields(self) -> dict[str, Any]:
        """The share of trials that meet the requirements at each limit, shaped like `limits`."""
        shares = {
            name: {
                path: self._yield(name, self.limit_point(name, path)) for path in self.plan.paths
            }
            for name in self.plan.estimators
        }
        if len(self.plan.paths) > 1:
            return shares
        return {name: by_path[self.plan.paths[0]] for name, by_path in shares.items()}

    def limit_point(self, estimator: str, path: str) -> dict[str, Any] | None:
        """``{path: limit}``, or None if there is no limit."""
        return next(({path: value} for value in self.passing(estimator, path)), None)

    def _yield(self, estimator: str, params: Mapping[str, Any] | None) -> Interval | None:
        boards = self.evidence(estimator, params).compliance if params else None
        return boards.share if boards else None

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
            points = self.joint_points(name)
            first = next((point for point in points if self.confirms(name, point)), None)
            checks[name] = JointCheck(first is not None and first == points[0], first)
        return checks

    @property
    def feasible(self) -> bool:
        """Whether any estimator meets the requirements anywhere."""
        if self.together:
            return any(check.limits for check in self.together.values())
        return any(limit is not None for limit in self.limits.values())

    def conditions(self) -> list[str]:
        scene, told = super().conditions()
        if any(self.confirms(row.estimator, row.params) for row in self.confirmations):
            scene += f" Limits are confirmed on {self.plan.confirm} or more fresh trials."
        return [scene, told]

    def document(self) -> dict[str, Any]:
        document: dict[str, Any] = {
            "requirements": self.plan.requirements,
            "min_yield": self.plan.min_yield,
            "limits": self.limits,
            "yield": _plain(self.yields),
        }
        if self.together:
            document["together"] = {
                name: {**asdict(check), "yield": _plain(self._yield(name, check.limits))}
                for name, check in self.together.items()
            }
        confirmations = [
            {**row.document(), "confirmed": self.criteria.verdict(row)}
            for row in self.confirmations
        ]
        return document | super().document() | {"confirmations": confirmations}

    def plot(self, metric: str | None = None) -> "Figure":
        """Each parameter's curves and yields, with the requirement and the limits marked."""
        from subnyq.testbench.study.plots.curves import draw_budget

        limits = [
            self.evidence(name, point)
            for name in self.plan.estimators
            for path in self.plan.paths
            if (point := self.limit_point(name, path))
        ]
        chosen = self.metric(metric or self.requirements[0].metric)
        return draw_budget(self, chosen, self.requirements, limits)


def _find(rows: Iterable[Row], estimator: str, params: Mapping[str, Any]) -> Row | None:
    return next((row for row in rows if row.estimator == estimator and row.params == params), None)


def _plain(shares: Any) -> Any:
    if isinstance(shares, Mapping):
        return {key: _plain(share) for key, share in shares.items()}
    return shares and asdict(shares)
