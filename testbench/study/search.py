"""The search for a budget's limits: bisect on a few trials, then confirm on fresh ones."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from subnyq.testbench.study.budget import Budget
from subnyq.testbench.study.opening import OpenStudy
from subnyq.testbench.study.plan import FRESH_TRIALS, Case, Plan, point_key
from subnyq.testbench.study.ranges import Axis

_RESOLUTION = 0.05
_CONFIRMED_RESOLUTION = 0.1  # each step beyond a confirmed value costs another confirmation
_FRAGILE_RESOLUTION = 0.4  # where rare collapses set the limit, chance blurs it more than this
_SHORT_WALK = 16
_BATCHES = 16  # a confirmation starts with this share of its trials, and doubles them

Cases = Callable[[Sequence[Mapping[str, Any]]], list[Case]]
"""The cases that look at some points for the first time."""


def find_limits(study: OpenStudy, plan: Plan, axes: Sequence[Axis], cases: Cases) -> Budget:
    """Run `plan`, and extend it until each estimator's limits are confirmed or it has none."""
    while True:
        results = study.run(plan, Budget)
        tried = {point_key(case.params) for case in plan.cases}
        points: dict[str, Mapping[str, Any]] = {}
        checks = {(point_key(case.params), case.estimators): case for case in plan.checks}
        for name in plan.estimators:
            for point in _open_points(results, name, axes):
                key = point_key(point)
                if key not in tried:
                    points[key] = point
                elif results.confirms(name, point) is None:
                    checks[key, (name,)] = _more_fresh_trials(results, name, point, checks)
        more = tuple(cases(list(points.values())))
        if not more and tuple(checks.values()) == plan.checks:
            return results
        plan = replace(plan, cases=plan.cases + more, checks=tuple(checks.values()))


def _more_fresh_trials(
    results: Budget, name: str, point: Mapping[str, Any], checks: Mapping[Any, Case]
) -> Case:
    plan = results.plan
    if begun := checks.get((point_key(point), (name,))):
        most = results.criteria.enough(results.evidence(name, point))
        return replace(begun, trials=min(2 * begun.trials, most))
    case = next(c for c in plan.cases if c.params == point and name in plan.estimators_at(c))
    trials = -(-plan.confirm // _BATCHES)
    return replace(case, first=FRESH_TRIALS, trials=trials, estimators=(name,))


def _open_points(results: Budget, name: str, axes: Sequence[Axis]) -> list[Mapping[str, Any]]:
    """The points at which `name` needs a first look or fresh trials next."""
    alone: list[Mapping[str, Any]] = [
        {axis.path: value} for axis in axes for value in _open_values(results, name, axis)
    ]
    if alone:
        return alone
    for point in results.joint_points(name):
        verdict = results.confirms(name, point)
        if verdict is not False:
            return [] if verdict else [point]
    return []


def _open_values(results: Budget, name: str, axis: Axis) -> list[Any]:
    candidates, failed, confirmed = results.bracket(name, axis.path)
    if not candidates or failed == len(candidates) - 1:
        return []
    coarse = _FRAGILE_RESOLUTION if name in results.fragile else _CONFIRMED_RESOLUTION
    if confirmed == failed + 1:
        return list(_between(results, name, axis, candidates[confirmed], coarse))
    untested = failed < 0 and confirmed is None
    if untested and (between := list(_between(results, name, axis, candidates[0], _RESOLUTION))):
        return between
    # A failure stops early and a pass does not, so few candidates are best taken one by one.
    place, last = failed + 1, len(candidates) - 1
    if confirmed is not None:
        place = (failed + confirmed) // 2
    elif last > _SHORT_WALK:
        place = min(max(2 * failed, place), last)
    return results.both_signs(name, axis.path, candidates[place])


def _between(
    results: Budget, name: str, axis: Axis, limit: Any, resolution: float
) -> Iterator[Any]:
    """In a continuous range, the value midway from `limit` to the next looser one."""
    values = [row.params[axis.path] for row in results.curve(name, axis.path)]
    if not axis.continuous or limit == values[-1]:
        return
    looser = values[values.index(limit) + 1]
    signs = (1, -1) if axis.declaration.off == 0 else (1,)
    if len(signs) > 1:
        limit, looser = abs(limit), abs(looser)
    middle = axis.midway(limit, looser, resolution)
    for sign in signs if middle is not None else ():
        if min(axis.ends) <= sign * middle <= max(axis.ends) and sign * middle not in values:
            yield sign * middle
