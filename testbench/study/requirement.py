"""Requirements such as ``nmse_db<=-20``. They are parsed, never evaluated."""

import math
import operator
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from subnyq._checks import check_choice
from subnyq.emulator.parameters.quantities import parse_quantity
from subnyq.errors import InputError
from subnyq.scenarios.framework.metrics import Interval

_RELATIONS = {"<=": operator.le, "<": operator.lt, ">=": operator.ge, ">": operator.gt}
_FORM = re.compile(r"(\w+)\s*(<=|>=|<|>)([^<>=]+)")


@dataclass(frozen=True)
class Requirement:
    """A limit on a metric. It is met only if the whole 95% interval keeps to it."""

    metric: str
    relation: str
    limit: float

    @classmethod
    def parse(cls, text: str, metrics: Iterable[str]) -> "Requirement":
        """Read `text`, whose metric must be one of `metrics`."""
        match = _FORM.fullmatch(text.strip()) if len(text) < 200 else None
        if not match:
            raise InputError(
                "a requirement must be a metric, one of <= < >= >, and a number, as in "
                f"nmse_db<=-20, not {text[:200]!r}"
            )
        metric = check_choice("metric", match[1], list(metrics))
        unit = {"db": "dB", "deg": "deg"}.get(metric.rpartition("_")[2], "")
        return cls(metric, match[2], parse_quantity(f"the limit of {metric}", match[3], unit))

    @property
    def is_ceiling(self) -> bool:
        """Whether the metric must stay below the limit."""
        return self.relation.startswith("<")

    def is_met(self, interval: Interval | None) -> bool:
        """Whether the worse end of `interval` keeps to the limit; False if it is unknown."""
        if interval is None:
            return False
        return bool(self.holds(interval.high if self.is_ceiling else interval.low))

    def is_missed(self, interval: Interval | None) -> bool:
        """Whether even the better end of `interval` is known to break the limit."""
        if interval is None:
            return False
        best = interval.low if self.is_ceiling else interval.high
        return not (math.isnan(best) or self.holds(best))

    def holds(self, values: Any) -> Any:
        """Whether a value, or each in an array, keeps to the limit."""
        return _RELATIONS[self.relation](values, self.limit)

    def __str__(self) -> str:
        return f"{self.metric}{self.relation}{self.limit:.12g}"
