"""The rows of a study with their setup and plan: all that its figures and costs need."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from subnyq._checks import check_choice
from subnyq.emulator.parameters.quantities import format_quantity
from subnyq.errors import InputError
from subnyq.scenarios.framework.alignment import NMSE_ALIGNED
from subnyq.scenarios.framework.metrics import Metric
from subnyq.testbench.config.setup import Setup
from subnyq.testbench.study.plan import Plan, point_key
from subnyq.testbench.study.rows import Row

_MOST_VALUES = 8


@dataclass(frozen=True, eq=False)
class RowSet:
    """A row for each point and estimator."""

    setup: Setup
    plan: Plan
    rows: Sequence[Row]

    def row(self, estimator: str | None = None, params: Mapping[str, Any] | None = None) -> Row:
        """The one row of `estimator` that has `params`; either may be left out if it is clear."""
        declare = self.setup.scenario.settings.declaration
        wanted = {path: declare(path).check(path, v) for path, v in (params or {}).items()}
        rows = [
            row
            for row in self.rows
            if estimator in (None, row.estimator) and wanted.items() <= row.params.items()
        ]
        if len(rows) != 1:
            raise InputError(
                f"estimator {estimator!r} and params {wanted} must pick one row, not {len(rows)}"
            )
        return rows[0]

    @cached_property
    def _offered(self) -> list[Metric]:
        return self.setup.metrics(case.values for case in self.plan.cases)

    def metrics(self) -> list[Metric]:
        """The scenario's metrics that any row has, the leading one first."""
        return [m for m in self._offered if any(m.name in r.metrics for r in self.rows)]

    def metric(self, name: str | None = None) -> Metric:
        """The metric `name`, or the leading one."""
        known = {metric.name: metric for metric in self.metrics() or self._offered}
        return known[check_choice("metric", name, known)] if name else next(iter(known.values()))

    def ranking_metric(self, name: str | None = None) -> Metric:
        """The metric `name`, or the one to rank by: a mere delay or gain is no fault of a part."""
        metric = self.metric(name)
        if not name and metric.name == "nmse_db" and NMSE_ALIGNED in self.metrics():
            return NMSE_ALIGNED
        return metric

    def conditions(self) -> list[str]:
        """Sentences that say under what the rows were measured."""
        setup, plan = self.setup, self.plan
        chosen = setup.settings(check=False).changes()
        named = setup.preset and plan.kind != "sensitivity"
        shown = {
            path: value
            for path, value in chosen.items()
            if path not in plan.paths
            and path in setup.values
            and not path.endswith(".fit")  # the Touchstone file's name says it all
            and path != setup.scenario.estimator_parameter
        }
        values = self.params_text(dict(itertools.islice(shown.items(), _MOST_VALUES)))
        if len(shown) > _MOST_VALUES:
            values += f" and {len(shown) - _MOST_VALUES} more values"
        preset = f"preset {setup.preset}" if named else f"scene of preset {setup.preset}"
        parts = [plan.recording and f"recording {plan.recording}", setup.preset and preset, values]
        fewest, most = (f((row.trials for row in self.rows), default=0) for f in (min, max))
        trials = (
            f"{most} trial{'s' * (most != 1)}" if fewest == most else f"{fewest} to {most} trials"
        )
        return [
            f"Conditions: {', '.join(filter(None, parts)) or 'default scene and hardware'}; "
            f"through the bitstream of the {setup.core} core; "
            f"{trials}{' a point' * bool(plan.paths)}, seed {setup.seed}.",
            self._told(),
        ]

    def _told(self) -> str:
        told: dict[str, dict[str, None]] = {}
        for row in self.rows:
            for phrase in row.told:
                told.setdefault(phrase, {})[row.estimator] = None
        phrases = [
            phrase if len(names) == len(self.plan.estimators) else f"{phrase} ({', '.join(names)})"
            for phrase, names in itertools.islice(told.items(), _MOST_VALUES)
        ]
        return f"The back end was told: {'; '.join(phrases) or 'nothing about the scene'}."

    def values_at(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """All that is set at the point whose rows show `params`, such as a part's values."""
        return {**self._contexts.get(point_key(params), {}), **params}

    @cached_property
    def _contexts(self) -> dict[str, Mapping[str, Any]]:
        return {point_key(case.params): case.context for case in self.plan.cases if case.context}

    def params_text(self, params: Mapping[str, Any]) -> str:
        """``adc.bits = 8 bits, clock.jitter = 2 ps``."""
        declare = self.setup.scenario.settings.declaration
        return ", ".join(f"{p} = {format_quantity(v, declare(p).unit)}" for p, v in params.items())
