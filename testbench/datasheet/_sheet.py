"""The figures of one or more designs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal, NamedTuple

from subnyq.scenarios.framework.metrics import Interval
from subnyq.testbench.config.setup import Setup
from subnyq.testbench.datasheet._conditions import Conditions

VERSION = 1


class Figure(NamedTuple):
    """A line of the datasheet."""

    label: str
    better: Literal["lower", "higher", ""]


FIGURES = {
    "sensitivity_dbm": Figure("Sensitivity (dBm)", "lower"),
    "dynamic_range_db": Figure("Dynamic range (dB)", "higher"),
    "occupancy": Figure("Occupancy at breakdown", "higher"),
    "pulse_pd": Figure("Chance of catching the pulse", "higher"),
    "noise_figure_db": Figure("Effective noise figure (dB)", "lower"),
    "pfa": Figure("Measured false-alarm rate", ""),
    "link_rate": Figure("Link rate (bit/s)", "lower"),
    "power_w": Figure("Power (W)", "lower"),
}


@dataclass(frozen=True, kw_only=True)
class Sheet:
    """The measured figures of one receiver with one estimator.

    Attributes:
        params: The varied values.
        metrics: The `FIGURES` that were measured. An infinity lies beyond the range searched.
        dynamic_range: In dB, by the blocker's offset in Hz.
        terms: The conditions in this receiver's units: time, pulse, band width and false alarms.
        hardware: Its converters' number, rate and bits, and the share of Nyquist that they keep.
        power_basis: What the power counts, and where each part of it comes from.
        notes: What went wrong in some trials, or kept a figure from being measured.
    """

    estimator: str
    params: Mapping[str, Any]
    metrics: Mapping[str, Interval]
    dynamic_range: Mapping[float, Interval]
    terms: Mapping[str, float]
    hardware: Mapping[str, float]
    power_basis: str
    notes: tuple[str, ...]

    def document(self) -> dict[str, Any]:
        """The row as ``--json`` prints it: each figure plain, and with its interval in metrics."""
        curve = [{"offset_hz": f, **asdict(i)} for f, i in self.dynamic_range.items()]
        figures = {name: interval.value for name, interval in self.metrics.items()}
        return {**figures, **asdict(self), "dynamic_range": curve}


@dataclass(frozen=True, eq=False)
class Datasheet:
    """A `Sheet` for each receiver and estimator, measured on the same signals and noise.

    Attributes:
        trials: Trials for each figure that is searched for.
        command: The command that measures it again.
    """

    setup: Setup
    conditions: Conditions
    trials: int
    rows: Sequence[Sheet]
    command: str

    def document(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        return {
            "version": VERSION,
            "scenario": self.setup.name,
            "seed": self.setup.seed,
            "core": self.setup.core,
            "trials": self.trials,
            "conditions": {"pd": self.conditions.pd, "blocker_dbm": self.conditions.blocker},
            "command": self.command,
            "rows": [row.document() for row in self.rows],
        }

    def records(self) -> list[dict[str, Any]]:
        """Flat rows, as for a CSV file or a data frame."""
        return [
            {
                **row.params,
                "estimator": row.estimator,
                **_flat(row.metrics),
                **_flat(
                    {f"dynamic_range_db_at_{f:.6g}_hz": i for f, i in row.dynamic_range.items()}
                ),
                **row.terms,
                **row.hardware,
                "power_basis": row.power_basis,
            }
            for row in self.rows
        ]


def _flat(intervals: Mapping[str, Interval]) -> dict[str, float]:
    flat = {}
    for name, interval in intervals.items():
        flat[name] = interval.value
        if not math.isnan(interval.low):
            flat |= {f"{name}_low": interval.low, f"{name}_high": interval.high}
    return flat
