"""The rows of a study with their setup and plan: all that its figures and costs need."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from subnyq._checks import check_choice
from subnyq.emulator.parameters.quantities import format_quantity
from subnyq.errors import InputError
from subnyq.scenarios.framework.metrics import Metric
from subnyq.testbench.config.setup import Setup
from subnyq.testbench.study.plan import Plan
from subnyq.testbench.study.rows import Row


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

    def params_text(self, params: Mapping[str, Any]) -> str:
        """``adc.bits = 8 bits, clock.jitter = 2 ps``."""
        declare = self.setup.scenario.settings.declaration
        return ", ".join(f"{p} = {format_quantity(v, declare(p).unit)}" for p, v in params.items())
