"""Fits the converter's range to the signal at a point, as one would set the gain before it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from subnyq.errors import InputError
from subnyq.scenarios.framework.metrics import Metric
from subnyq.testbench.study.opening import OpenStudy
from subnyq.testbench.study.plan import PILOT_TRIALS, Case, Plan

RANGE = "adc.full_scale"
_PILOTS = 8
_MARGIN = 1.2
_STEP = 2**-0.5
_STEPS = 4


def fit_gain(study: OpenStudy, cases: Sequence[Case], metric: Metric) -> list[Case]:
    """`cases`, once for each estimator, with the range at which `metric` is best.

    It tries a range just over the peak, and 3, 6 and 9 dB less: few bits do better with some
    clipping. The choice rests on trials of its own, which no result includes.
    """
    return [
        _fitted(study, replace(case, estimators=(name,)), metric)
        for case in cases
        for name in study.setup.estimators
    ]


def _fitted(study: OpenStudy, case: Case, metric: Metric) -> Case:
    settings = study.setup.settings(case.values)
    declared, nominal = settings.declaration(RANGE), settings.values()[RANGE]
    # A gain leaves the converter as it is, so its errors in volts keep their share of the range.
    own_errors = {
        path: value
        for path, value in settings.values().items()
        if path.startswith("adc.") and path != RANGE and path not in case.params
        if value and settings.declaration(path).unit == "V"
    }

    def at(full_scale: float) -> Case:
        held = min(max(float(f"{full_scale:.3g}"), declared.low), declared.high)
        scaled = {path: np.multiply(volts, held / nominal) for path, volts in own_errors.items()}
        scaled = {
            path: settings.declaration(path).check(path, v.tolist()) for path, v in scaled.items()
        }
        return replace(case, fitted={RANGE: held, **scaled})

    def pilot(candidate: Case) -> tuple[tuple[int, float], float | None]:
        cases = (replace(candidate, first=PILOT_TRIALS, trials=_PILOTS),)
        plan = Plan(kind="sweep", estimators=study.setup.estimators, cases=cases)
        (row,) = study.rows(plan, cases, "fitting the gain")
        sign, interval = 1 if metric.better == "lower" else -1, row.metrics.get(metric.name)
        return (row.failed, sign * interval.value if interval else math.inf), row.range_used

    best = at(nominal)
    least, used = pilot(best)
    if used is None:
        raise InputError(f"--fit-gain needs an ADC, but {study.setup.name} converts nothing here")
    for step in range(_STEPS if used else 0):
        candidate = at(nominal * used * _MARGIN * _STEP**step)
        loss = pilot(candidate)[0]
        if loss < least or (loss == least and step == 0):
            best, least = candidate, loss
    return best
