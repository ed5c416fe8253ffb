"""Rejection against CPU time for every sequence designer: python benchmarks/sequences.py"""

import time
from functools import partial

from _measure import print_table

# isort: split
import numpy as np

from subnyq.estimators import sequences

BINS = 10  # in each band
LAYOUTS = {128: 9, 1024: 3}
ALGORITHM_1 = "sdr, 100000 draws"


def contenders(length):
    """Each designer at rising effort, by label."""
    yield "m_sequence", sequences.m_sequence
    yield "eigenvector", sequences.eigenvector
    for draws in (1, 1000, 100_000):
        yield f"random, {draws} draws", partial(sequences.random, draws=draws)
    for name in ("shape", "lpnn"):
        yield f"{name}, binary", sequences.ESTIMATORS[name]
        yield f"{name}, unimodular", partial(sequences.ESTIMATORS[name], binary=False)
    for draws in (100, 1000, 10_000, 100_000):
        yield f"sdr, {draws} draws", partial(sequences.sdr, draws=draws)
    if length <= 128:
        yield "sdr on CVXPY, 100000 draws", partial(sequences.sdr, solver="cvxpy", tolerance=5)
    for steps in (100, 1000, 10_000, 100_000):
        yield f"tabu, {steps} steps", partial(sequences.tabu, steps=steps)
    yield "tabu, default", sequences.tabu


def measure(designer, length, layouts):
    """Median rejection in dB, and median CPU seconds."""
    designer(8, [1], [2])  # imports and compiles
    rejections, seconds = [], []
    for message, interferer in layouts:
        start = time.process_time()
        rejections.append(designer(length, message, interferer).rejection_db)
        seconds.append(time.process_time() - start)
    return float(np.median(rejections)), float(np.median(seconds))


def compare(length, bins, count, designers):
    """Print and return the figures of `designers` on the same `count` random layouts."""
    rng = np.random.default_rng(2024)
    layouts = [rng.permutation(np.arange(1, length // 2))[: 2 * bins] for _ in range(count)]
    layouts = [np.split(layout, 2) for layout in layouts]
    results = {label: measure(designer, length, layouts) for label, designer in designers}
    reference = results[ALGORITHM_1][1]
    print_table(
        f"{length} chips, {bins} + {bins} bins, median of {count} layouts",
        ["designer", "rejection, dB", "CPU ms", "time / Algorithm 1"],
        [(label, db, 1e3 * spent, spent / reference) for label, (db, spent) in results.items()],
    )
    return results


def main():
    for length, count in LAYOUTS.items():
        results = compare(length, BINS, count, contenders(length))
        target, budget = results[ALGORITHM_1]
        passing = [
            spent for label, (db, spent) in results.items() if "tabu" in label and db > target
        ]
        verdict = f"in 1/{budget / min(passing):.0f} of its time" if passing else "at no effort"
        print(f"\ntabu passes Algorithm 1 ({target:.1f} dB) {verdict}; the goal is 1/10.")
    short = [
        (ALGORITHM_1, sequences.sdr),
        ("exhaustive", sequences.exhaustive),
        ("tabu, 10000 steps", partial(sequences.tabu, steps=10_000)),
    ]
    compare(23, 3, 5, short)  # exhaustive refuses the lengths above


if __name__ == "__main__":
    main()
