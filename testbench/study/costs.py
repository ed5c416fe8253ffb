"""What a receiver costs, and which points of a sweep no other beats on both cost and accuracy."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from subnyq._numeric import BoolArray, FloatArray
from subnyq.scenarios.framework.metrics import Metric
from subnyq.scenarios.framework.power import MERIT, OWN, receiver_power
from subnyq.testbench.config.setup import Setup
from subnyq.testbench.study.plan import point_key
from subnyq.testbench.study.row_set import RowSet

COSTS = {
    "branches": "Analog branches",
    "adc_bit_rate": "ADC bits x rate (bit/s)",
    "link_rate": "Link rate (bit/s)",
    "power_w": "Power (W)",
    "seconds": "Estimator CPU time (s)",
}


def hardware_costs(setup: Setup, values: Mapping[str, Any]) -> dict[str, float]:
    """Branches, bits a second out of all converters and over all links, and watts."""
    scenario, settings = setup.scenario, setup.settings(values)
    core = scenario.core_design(settings)
    windows = scenario.chip_rate(settings) / core.window * scenario.core_count(settings)
    return {
        "branches": scenario.branches(settings),
        "adc_bit_rate": windows * core.strobe_share * core.channels * core.adc_bits,
        "link_rate": windows / core.windows_per_packet * core.packet_bytes * 8,
        "power_w": receiver_power(scenario, settings).watts,
    }


def pareto_records(results: RowSet, metric: Metric) -> list[dict[str, Any]]:
    """See `Results.pareto`. A row with a failed trial is never on a front."""
    rows = [row for row in results.rows if metric.name in row.metrics and not row.level]
    setup, hardware = results.setup, dict[str, dict[str, Any]]()
    for key, params in {point_key(row.params): row.params for row in rows}.items():
        values = results.values_at(params)
        basis = receiver_power(setup.scenario, setup.settings(values)).basis
        hardware[key] = {**hardware_costs(setup, values), "power_basis": basis}
    records: list[dict[str, Any]] = [
        {
            "estimator": row.estimator,
            **row.params,
            metric.name: row.metrics[metric.name].value,
            **hardware[point_key(row.params)],
            "seconds": row.seconds,
        }
        for row in rows
    ]
    sign = 1 if metric.better == "lower" else -1
    errors = np.array([math.inf if r.failed else sign * r.metrics[metric.name].value for r in rows])
    for cost in COSTS:
        front = on_front(np.array([record[cost] for record in records], float), errors)
        for record, is_best in zip(records, front.tolist(), strict=True):
            record[f"best_for_{cost}"] = is_best
    return records


def on_front(costs: FloatArray, errors: FloatArray) -> BoolArray:
    """Which points have less error than all that cost no more; of equal points, the first."""
    order = np.lexsort((errors, costs))
    best_before = np.minimum.accumulate(np.concatenate([[math.inf], errors[order]]))[:-1]
    front = np.zeros(len(order), bool)
    front[order] = errors[order] < best_before
    return front


def cost_label(cost: str, records: Iterable[Mapping[str, Any]]) -> str:
    """The label of an axis. That of the power says where it comes from."""
    if cost != "power_w":
        return COSTS[cost]
    bases = " ".join(record["power_basis"] for record in records)
    sources = {OWN: "parts' own figures", MERIT: "figures of merit"}
    return f"{COSTS[cost]}, from\n" + " and ".join(
        v for k, v in sources.items() if f": {k}" in bases
    )
