"""NB-VB's time and memory against the graph's size, and beside detectors that reconstruct."""

import _measure  # isort: skip

import tracemalloc
from functools import partial

import numpy as np

from subnyq.estimators import holes, recovery

ENSEMBLE = holes.Ensemble.regular(4, 8)
OCCUPANCY = 0.15
BLOCK = 16  # real unknowns in a sub-channel: the thesis's 8 complex bins


def peak_bytes(job):
    """Most memory held at once. The kernel allocates nothing, so NumPy's arrays are all of it."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def scaling():
    rows = []
    for subchannels in (10**4, 10**5, 10**6):
        graph = holes.sensing_graph(subchannels, ENSEMBLE, seed=1)
        drawn = holes.measure(graph, 0.2, seed=1)
        job = partial(holes.nbvb, graph, drawn.y, 0, 0.2, 1)
        seconds = _measure.cpu_seconds(job, repeats=max(3, 10**5 // subchannels))
        exact = np.array_equal(job().vacant, ~drawn.occupied)
        per_edge = (1e9 * seconds / graph.nnz, peak_bytes(job) / graph.nnz)
        rows.append((subchannels, graph.nnz, 1e3 * seconds, *per_edge, exact))
    _measure.print_table(
        "NB-VB, (4,8) graph, 20% occupied, no noise, argument checks included",
        ("sub-channels", "edges", "ms", "ns per edge", "bytes per edge", "all holes found"),
        rows,
    )


def by_verification(subchannels, x, random):
    graph = holes.sensing_graph(subchannels, ENSEMBLE, seed=int(random.integers(2**32)))
    y = graph @ (x @ random.standard_normal(BLOCK))
    return lambda: holes.nbvb(graph, y, noise_std=0).vacant


def by_reconstruction(recover, measurements, x, random):
    A = random.standard_normal((measurements, x.size)) / np.sqrt(measurements)
    y = A @ x.ravel()

    def detect():
        estimate = recover(A, y, blocks=BLOCK).x.reshape(x.shape)
        return np.linalg.norm(estimate, axis=1) < np.sqrt(BLOCK) / 4

    return detect


def same_job(subchannels=128, trials=5):
    few, many = subchannels // 2, subchannels * BLOCK // 2
    methods = [("nbvb", few, partial(by_verification, subchannels))]
    for count in (few, many):
        for recover in (recovery.amp_js, recovery.ir1):
            methods.append((recover.__name__, count, partial(by_reconstruction, recover, count)))
    rows = []
    for name, count, prepare in methods:
        seconds, found, truth = 0.0, [], []
        for trial in range(trials):
            random = np.random.default_rng(trial)
            truth.append(random.random(subchannels) >= OCCUPANCY)
            x = random.standard_normal((subchannels, BLOCK)) * ~truth[-1][:, None]
            detect = prepare(x, random)
            found.append(detect())
            seconds += _measure.cpu_seconds(detect, repeats=1, warm_up=False) / trials
        vacant, declared = np.concatenate(truth), np.concatenate(found)
        pwzd = np.sum(declared & ~vacant) / max(declared.sum(), 1)
        rows.append([name, count, declared[vacant].mean(), pwzd, 1e3 * seconds])
    _measure.print_table(
        f"Finding the holes among {subchannels} sub-channels, {OCCUPANCY:.0%} occupied, no noise",
        ("detector", "measurements", "PZD", "PWZD", "ms", "times nbvb"),
        [[*row, row[-1] / rows[0][-1]] for row in rows],
    )


def main():
    scaling()
    same_job()


if __name__ == "__main__":
    main()
