"""How often a reported limit is wrong, and how often each kind of interval holds the truth.

    python benchmarks/budgets.py [SEEDS FOR EACH STUDY [NUMBERS OF THE STUDIES ...]]

The studies are real calls of `subnyq.budget`, on a scenario whose scores follow known laws. The
long run that judges a limit draws a million trials of its own, and shares no code with the budget.
"""

import sys
import warnings
from functools import cache
from pathlib import Path

from _measure import print_table  # isort: skip

import numpy as np

import subnyq
from subnyq.scenarios.framework.metrics import Metric
from subnyq.testbench.study.compliance import binomial_interval

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from dice_plugin import EVENTS, LAWS

LONG_RUN = np.random.default_rng(2718).random((2, 10**6))
# Law, limit, range and yield. A continuous range lets the search run right up to the true limit.
STUDIES = {
    "Gaussian in dB": ("smooth_db", -25, "0.01..0.3:log", None),
    "Collapses by 60 dB": ("collapsing_db", -25, "1e-4..0.3:log", None),
    "Rms with rare outliers": ("outlying", 1, "1e-5..0.1:log", None),
    "Log-normal tail": ("lognormal", 0.05, "1e-4..0.3:log", None),
    "Pareto tail": ("pareto", 0.05, "1e-3..0.3:log", None),
    "Rate with clustered events": ("misses", 0.05, "0.003..0.3:log", None),
    "Gaussian in dB, yield 0.95": ("smooth_db", -25, "0.01..0.3:log", 0.95),
    "Collapses, yield 0.95": ("collapsing_db", -25, "1e-4..0.3:log", 0.95),
}


def long_run(name, x):
    kind, law = LAWS[name]
    if kind == "rate":  # the law's own quantile function is slow
        return np.random.default_rng(3).binomial(EVENTS, 3 * x * LONG_RUN[1] ** 2) / EVENTS
    return law(x, *LONG_RUN)


def true_value(name, scores):
    kind = LAWS[name][0]
    if kind == "median":
        return np.median(scores)
    return np.sqrt(np.mean(scores**2)) if kind == "rms" else np.mean(scores)


@cache
def holds(name, limit, min_yield, x):
    """Whether the long run meets the requirement: in dB, as a mean power too."""
    scores = long_run(name, x)
    if true_value(name, scores) > limit:
        return False
    if min_yield:
        return np.mean(scores <= limit) >= min_yield
    return not name.endswith("_db") or np.mean(10 ** (scores / 10)) <= 10 ** (limit / 10)


def true_limit(name, limit, min_yield):
    low, high = 1e-6, 0.3
    for _ in range(14):
        middle = np.sqrt(low * high)
        low, high = (middle, high) if holds(name, limit, min_yield, middle) else (low, middle)
    return low


def limits(seeds=100, *only):
    rows = []
    for number, (title, (name, limit, values, min_yield)) in enumerate(STUDIES.items(), 1):
        if only and number not in only:
            continue
        found, unconfirmed, trials = [], [], []
        for seed in range(number * 100_000, number * 100_000 + seeds):
            options = {"set": {"law.name": name}, "seed": seed, "workers": 1}
            results = subnyq.budget(
                "dice", {"part.error": values}, f"{name}<={limit}", min_yield=min_yield, **options
            )
            found += results.passing("throw", "part.error")[:1]
            unconfirmed += results.bracket("throw", "part.error")[0][:1]
            trials.append(sum(row.trials for row in (*results.rows, *results.confirmations)))
        wrong, early = (
            sum(not holds(name, limit, min_yield, x) for x in each) for each in (found, unconfirmed)
        )
        ratio = float(np.median(found)) / true_limit(name, limit, min_yield)
        rows.append([title, len(found), wrong, early, ratio, round(np.mean(trials))])
        print(*rows[-1], file=sys.stderr)
    header = ["study", "limits reported", "wrong", "wrong before confirmation"]
    print_table(
        f"Budgets over {seeds} seeds each", [*header, "median over true limit", "trials"], rows
    )


def intervals(repeats=2000, counts=(20, 600, 1800)):
    rng, rows = np.random.default_rng(31), []
    for name, (kind, _) in LAWS.items():
        x = 0.005 if name in ("collapsing_db", "outlying") else 0.05
        scores, metric = long_run(name, x), Metric(name, "", kind)
        truth, covered = true_value(name, scores), []
        for count in counts:
            weights = np.full(count, EVENTS if kind == "rate" else 1.0)
            found = [metric.summarise(rng.choice(scores, count), weights) for _ in range(repeats)]
            covered.append(f"{np.mean([i.low <= truth <= i.high for i in found]):.1%}")
        rows.append([kind, name, *covered])
    covered = []
    for count in counts:
        found = [binomial_interval(hits, count) for hits in rng.binomial(count, 0.95, repeats)]
        covered.append(f"{np.mean([i.low <= 0.95 <= i.high for i in found]):.1%}")
    rows.append(["yield", "0.95", *covered])
    header = ["interval", "law", *(f"{count} trials" for count in counts)]
    print_table(f"Share of {repeats} 95% intervals that hold the true value", header, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", subnyq.SubnyqWarning)
    arguments = [int(word) for word in sys.argv[1:]]
    if len(arguments) < 2:
        intervals()
    limits(*arguments)
