"""Speed and error of the frugal estimators, and the cost of emulating the network."""

import time
from itertools import product

from _measure import cpu_seconds, print_table  # isort: skip

import numpy as np

from subnyq.estimators import frugal
from subnyq.scenarios.frugal import SCENARIO
from subnyq.testbench.config.setup import prepare
from subnyq.testbench.trial import Point, Trial

TRIALS = 60
TURN = 10


def estimate(name, votes):
    return frugal.ESTIMATORS[name](votes.filters, votes.bits, votes.thresholds, real=True)


def estimators() -> None:
    """Every estimator on the same bits, each call whole: checks, set-up, solving, factorising."""
    point = Point(prepare("frugal", preset="paper", seed=1))
    trials = [Trial(point, index) for index in range(TRIALS)]
    cases = [SCENARIO.decode(point.settings, trial.capture()) for trial in trials]
    truths = [frugal.power_spectrum(trial.truth.reference) for trial in trials]
    seconds = {name: [] for name in frugal.ESTIMATORS}
    errors = {name: [] for name in frugal.ESTIMATORS}
    for name in frugal.ESTIMATORS:
        estimate(name, cases[0])  # imports and compiles
    # They take turns, so that a change in the machine's speed touches all alike.
    for first, name in product(range(0, TRIALS, TURN), frugal.ESTIMATORS):
        for index in range(first, first + TURN):
            start = time.process_time()
            result = estimate(name, cases[index])
            seconds[name].append(time.process_time() - start)
            errors[name].append(frugal.nmse(result.spectrum(), truths[index]))
    print_table(
        f"Real MA(9), K = 34, 30 ones of 100, exact powers, {TRIALS} trials",
        ["estimator", "NMSE", "mean ms", "median ms", "spca / it, means", "spca / it, medians"],
        [
            [
                name,
                np.mean(errors[name]),
                1e3 * np.mean(times),
                1e3 * np.median(times),
                np.mean(seconds["spca"]) / np.mean(times),
                np.median(seconds["spca"]) / np.median(times),
            ]
            for name, times in seconds.items()
        ],
    )


def network() -> None:
    """One round, from the source's samples to the delivered bytes, on the model core."""
    rows = []
    for label, values in (
        ("exact powers", {"network.exact": True}),
        ("N = 1024", {}),
        ("N = 1024, jitter and IP3", {"clock.jitter": "typical", "amplifier.ip3": "typical"}),
    ):
        points = [
            Point(prepare("frugal", set={**values, "network.sensors": M})) for M in (100, 1000)
        ]
        few, many = (cpu_seconds(lambda point=point: Trial(point).capture()) for point in points)
        rows.append([label, few, many, many / few])
    print_table("Network emulation", ["powers", "100 sensors, s", "1000 sensors, s", "ratio"], rows)


def main() -> None:
    estimators()
    network()


if __name__ == "__main__":
    main()
