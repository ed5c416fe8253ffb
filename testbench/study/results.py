"""What a study returns."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from subnyq.testbench.study.caveats import caveats
from subnyq.testbench.study.costs import pareto_records
from subnyq.testbench.study.row_set import RowSet

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

__all__ = ["Results", "strict_json"]


@dataclass(frozen=True, eq=False)
class Results(RowSet):
    """The rows of a study: one for each point and estimator.

    Attributes:
        rows: A `Row` for each point and estimator.

    Example:
        >>> quick = {"estimators": "music", "trials": 2, "workers": 1}
        >>> results = subnyq.sweep("doa", {"adc.bits": [3, 12]}, **quick)
        >>> results.row("music", {"adc.bits": 12}).metrics["outliers"].value
        0.0
    """

    def caveats(self) -> list[str]:
        """Sentences on what the numbers alone would hide, such as a parameter without effect."""
        return caveats(self)

    def records(self) -> list[dict[str, Any]]:
        """The rows as flat dicts: the columns of `frame` and of the CSV."""
        records = []
        for row in self.rows:
            record: dict[str, Any] = {"estimator": row.estimator, **row.params}
            if row.level:
                ((path, value),) = row.params.items()
                record = {"estimator": row.estimator, "parameter": path, "level": row.level}
                record["value"] = value
            record |= {"trials": row.trials, "failed": row.failed, "unconverged": row.unconverged}
            for name, interval in row.metrics.items():
                column = f"{name}_change" if row.level else name
                record[column] = interval.value
                record |= {f"{column}_low": interval.low, f"{column}_high": interval.high}
            record |= {name: interval.value for name, interval in row.absolute.items()}
            record |= {f"{name}_ideal": interval.value for name, interval in row.ideal.items()}
            record |= row.counts
            if boards := row.compliance:
                share = boards.share
                record |= {"yield": share.value, "yield_low": share.low, "yield_high": share.high}
                record["collapsed"] = boards.collapsed
            if row.range_used is not None:
                record["range_used"] = row.range_used
            records.append(record | dict(row.fitted))
        return records

    def frame(self) -> "DataFrame":
        """The rows as a pandas frame. A metric has the columns NAME, NAME_low and NAME_high."""
        import pandas as pd

        return pd.DataFrame(self.records())

    def document(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        rows = [row.document() for row in self.rows]
        return {"scenario": self.setup.name, "seed": self.setup.seed, "rows": rows}

    def plot(self, metric: str | None = None) -> "Figure":
        """A matplotlib figure of `metric`, by default the scenario's leading one."""
        from subnyq.testbench.study.plots.curves import draw_sweep

        return draw_sweep(self, self.metric(metric))

    def pareto(self, metric: str | None = None) -> "DataFrame":
        """Each row's metric and costs, and for each cost whether no other row beats it on both.

        The costs are ``branches``, ``adc_bit_rate`` and ``link_rate`` in bit/s, ``power_w`` and
        ``seconds``. ``power_basis`` says which parts' own figures and which figures of merit count.
        """
        import pandas as pd

        return pd.DataFrame(pareto_records(self, self.ranking_metric(metric)))


def strict_json(document: object) -> str:
    """`document` as JSON, with null for NaN and infinities."""
    return json.dumps(_plain(document), allow_nan=False, indent=1)


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
