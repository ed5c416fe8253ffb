"""NMSE of each estimator on frugal's preset ``field``, against the number of sensors.

Each trial emulates the largest network once, through the bitstream. A smaller network is the first
sensors of it, at the threshold to which the large one adapted.
"""

import argparse
from dataclasses import replace

import numpy as np

from subnyq.scenarios.frugal import SCENARIO, fusion
from subnyq.testbench.config.setup import prepare
from subnyq.testbench.trial import Point, Trial

SENSORS = (100, 200, 400, 800, 1600)
RELEASED = {"fusion.choose_order": False, "fusion.weigh_bits": False}
METHODS = {
    "probit": ("probit", {}),
    "probit, order 12": ("probit", {"fusion.choose_order": False}),
    "probit, order 12, even trust": ("probit", RELEASED),
    **{name: (name, {}) for name in ("lp", "lp_ma", "sdr", "spca", "exact")},
}


def trial_errors(trial: Trial) -> list[list[float]]:
    back_end, settings = trial.back_end(), trial.point.settings
    every, errors = back_end.observation, []
    for name, values in METHODS.values():
        design, row = back_end.nominal.with_values(values), []
        for count in SENSORS:
            kept = {key: getattr(every, key)[:count] for key in ("filters", "bits", "thresholds")}
            result = fusion.fuse(design, replace(every, **kept), SCENARIO.estimators[name])
            row.append(SCENARIO.score(settings, trial.truth, result)["nmse"])
        errors.append(row)
    return errors


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=12)
    trials = parser.parse_args().trials
    point = Point(prepare("frugal", preset="field", seed=23, set={"network.sensors": SENSORS[-1]}))
    found = np.array([trial_errors(Trial(point, index)) for index in range(trials)])
    print(f"| Mean NMSE (standard error), {trials} trials |", *(f"{n} |" for n in SENSORS))
    for label, errors in zip(METHODS, found.transpose(1, 2, 0), strict=True):
        cells = (f"{e.mean():.3f} ({e.std(ddof=1) / np.sqrt(trials):.3f}) |" for e in errors)
        print(f"| {label} |", *cells)
