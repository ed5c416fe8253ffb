"""When a row meets a budget's requirements: on a first look, and on fresh trials."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from subnyq._checks import check_integer, check_number
from subnyq.errors import InputError
from subnyq.scenarios.framework.metrics import Interval
from subnyq.testbench.study.compliance import binomial_interval
from subnyq.testbench.study.plan import DEFAULT_TRIALS, MOST_TRIALS
from subnyq.testbench.study.requirement import Requirement
from subnyq.testbench.study.rows import Row

DEFAULT_CONFIRM = 600
"""Trials that show, 19 times in 20, a collapse that hits one board in 200."""
_HEAVY_TAIL_FACTORS = (3, 6, 12)  # as many trials, where there are signs of collapse
_MOST_YIELD = 0.99999


def budget_trials(
    trials: int | None, min_yield: float | None, confirm: int | None
) -> tuple[int, int]:
    """The trials of a first look at a random point and of a confirmation, from the user's wishes.

    For a yield, the latter pass at least 6 times in 7 if a fifth of the allowed share misses.
    """
    look, enough, fewest = DEFAULT_TRIALS, DEFAULT_CONFIRM, 0
    if min_yield is not None:
        if not 0 < check_number("yield", min_yield) <= _MOST_YIELD:
            raise InputError(
                f"yield must be a share over 0 and at most {_MOST_YIELD}, such as 0.95, "
                f"not {min_yield:g}"
            )
        look = max(look, math.ceil(round(2 / (1 - min_yield), 6)))
        enough = max(enough, math.ceil(round(10 / (1 - min_yield), 6)))
        fewest = math.ceil(math.log(0.025) / math.log(min_yield))
    look = trials if trials and trials > 1 else look
    if confirm is None:
        return look, max(enough, look)
    if check_integer("confirm", confirm, 0, MOST_TRIALS) < fewest:
        raise InputError(
            f"confirm must be at least {fewest} to show a yield of {min_yield:g}, not {confirm}"
        )
    if confirm == 1:
        raise InputError("confirm must be 0, or at least 2 to give an interval, not 1")
    return look, confirm


@dataclass(frozen=True)
class Criteria:
    """The requirements, the least yield if one is demanded, and the trials of a confirmation.

    Without a yield no trial may fail or collapse. With one, those count against it instead.
    The `fragile` estimators were seen to collapse in some trials of a row but do well in others.
    Each has the size of its collapses, as in `Compliance`.
    """

    requirements: tuple[Requirement, ...]
    min_yield: float | None = None
    confirm: int = 0
    fragile: Mapping[str, float] = field(default_factory=dict)

    def passes(self, row: Row) -> bool:
        """Whether `row` is worth confirming: each interval keeps to its limit."""
        return self.is_plausible(row) and all(row.shows(r) for r in self.requirements)

    def is_plausible(self, row: Row) -> bool:
        """Whether `row` would pass if its values were exact."""
        if not all(r.is_met(_exact(row.metrics.get(r.metric))) for r in self.requirements):
            return False
        if (boards := row.compliance) is None:
            return not row.failed
        if self.min_yield is not None:
            return boards.share.value >= self.min_yield
        return not (row.failed or boards.collapsed) and all(
            r.is_met(_exact(power)) for r, power in self._powers(row)
        )

    def verdict(self, row: Row) -> bool | None:
        """What a confirmation shows; None while it needs more trials.

        It can fail early but never pass early, so looking often lets nothing through.
        """
        if row.trials < self.enough(row) and not row.is_exact:
            return False if self._is_hopeless(row) else None
        if not self.passes(row) or row.compliance is None:
            return False
        if self.min_yield is not None:
            return row.compliance.share.low >= self.min_yield
        return all(r.is_met(_exact(p) if row.identical else p) for r, p in self._powers(row))

    def objection(self, row: Row) -> str:
        """Why `row` does not pass, if its averages alone would not show it."""
        if (boards := row.compliance) is None:
            return ""
        missed = f"{boards.boards - boards.met} of {boards.boards} trials miss the requirement"
        if self.min_yield is not None:
            return "" if boards.share.low >= self.min_yield else missed
        if row.failed:
            return f"{row.failed} of {row.trials} trials fail"
        if boards.collapsed:
            worst = ", ".join(
                f"{r.metric} {boards.worst[str(r)]:.3g}"
                for r in self.requirements
                if not r.holds(boards.worst.get(str(r), r.limit))
            )
            return f"{boards.collapsed} of {boards.boards} trials collapse (the worst has {worst})"
        for requirement, power in self._powers(row):
            if not requirement.is_met(power) and row.shows(requirement):
                end = power.high if requirement.is_ceiling else power.low
                return f"{missed}, and averaged as a power {requirement.metric} may be {end:.3g}"
        return ""

    def enough(self, row: Row) -> int:
        """The fresh trials that a confirmation takes, given those in `row` so far."""
        near = row.compliance and row.compliance.near_collapse
        if row.estimator not in self.fragile and not near:
            return self.confirm
        counts = [self.confirm * factor for factor in _HEAVY_TAIL_FACTORS]
        return next((n for n in counts if n >= self.revealing(row.estimator)), counts[-1])

    def revealing(self, estimator: str) -> int:
        """Trials that show, 19 times in 20, collapses so rare that they use half of the limit."""
        return 0 if self.min_yield else math.ceil(6 * self.fragile.get(estimator, 0))

    def _powers(self, row: Row) -> list[tuple[Requirement, Interval]]:
        powers = row.compliance.power if row.compliance else {}
        return [(r, powers[str(r)]) for r in self.requirements if str(r) in powers]

    def _is_hopeless(self, row: Row) -> bool:
        if (boards := row.compliance) is None:
            return True
        if self.min_yield is None:
            if row.failed or boards.collapsed:
                return True
        else:
            enough = self.enough(row)
            at_best = binomial_interval(enough - (boards.boards - boards.met), enough)
            if at_best.low < self.min_yield or boards.share.high < self.min_yield:
                return True
        return any(r.is_missed(row.metrics.get(r.metric)) for r in self.requirements)


def _exact(interval: Interval | None) -> Interval | None:
    return interval and Interval(*[interval.value] * 3)
