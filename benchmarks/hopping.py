"""`slr` against CVXPY and the paper's dense ADMM at equal objective, and its growth with length.

Run it with ``python benchmarks/hopping.py``.
"""

import time
import tracemalloc
from functools import partial

from _measure import cpu_seconds, print_table  # isort: skip

import cvxpy as cp
import numpy as np
from scipy.linalg import inv

from subnyq.estimators import hopping

SAMPLES, CARRIERS, SCENES = 48, 32, 5
GRID = hopping.carrier_grid(CARRIERS)
BASIS = np.exp(1j * np.outer(np.arange(SAMPLES), GRID))
DENSE_PENALTY = 3.0


def noisy(tones, samples, rng):
    """Two unit emitters at 10 dB."""
    y = np.sqrt(0.1) * (rng.standard_normal((samples, 2)) @ [1, 1j])
    for column, start, stop in tones:
        y[start:stop] += np.exp(1j * GRID[column] * np.arange(start, min(stop, samples)))
    return y


def weights(y):
    return np.abs(y).max() / 20, 7 * np.abs(y).max() / 20


def objective(y, x):
    lambda1, lambda2 = weights(y)
    misfit = np.sum(np.abs(y - (BASIS * x).sum(axis=1)) ** 2) / 2
    return misfit + lambda1 * np.abs(x).sum() + lambda2 * np.abs(np.diff(x, axis=0)).sum()


def clarabel(y, tolerance):
    """The solution, and the seconds of Clarabel itself, without CVXPY's compilation."""
    lambda1, lambda2 = weights(y)
    x = cp.Variable(BASIS.shape, complex=True)
    misfit = cp.sum_squares(y - cp.sum(cp.multiply(BASIS, x), axis=1)) / 2
    cost = misfit + lambda1 * cp.sum(cp.abs(x)) + lambda2 * cp.sum(cp.abs(x[1:] - x[:-1]))
    limits = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
    problem = cp.Problem(cp.Minimize(cost))
    data, chain, inverse = problem.get_problem_data("CLARABEL", solver_opts=limits)
    start = time.process_time()
    solution = chain.solve_via_data(problem, data, solver_opts=limits)
    seconds = time.process_time() - start
    problem.unpack_results(solution, chain, inverse)
    return x.value, seconds


def dense_inverse():
    """The matrix of the paper's equation (26). It is computed off line, so it is not timed."""
    W = (np.eye(SAMPLES)[:, :, None] * BASIS).reshape(SAMPLES, -1)
    D = np.diff(np.eye(SAMPLES), axis=0)
    smoothing = np.kron(D.T @ D + np.eye(SAMPLES), np.eye(CARRIERS))
    return inv(W.conj().T @ W + DENSE_PENALTY * smoothing)


def dense_admm(y, inverse):
    """Equations (24) to (31), with the paper's stop rule."""

    def shrink(v, threshold):
        return v * np.maximum(1 - threshold / np.maximum(np.abs(v), 1e-300), 0)

    c, (lambda1, lambda2) = DENSE_PENALTY, weights(y)
    matched = BASIS.conj() * y[:, None]
    x = z = zeta = np.zeros_like(BASIS)
    u = mu = x[1:]
    for _ in range(1000):
        right = matched + c * z - zeta - np.diff(c * u - mu, axis=0, prepend=0, append=0)
        previous, x = x, (inverse @ right.ravel()).reshape(BASIS.shape)
        jumps = np.diff(x, axis=0)
        z, u = shrink(x + zeta / c, lambda1 / c), shrink(jumps + mu / c, lambda2 / c)
        zeta, mu = zeta + c * (x - z), mu + c * (jumps - u)
        if np.sum(np.abs(x - previous) ** 2) < 1e-8 * np.sum(np.abs(x) ** 2):
            break
    return x, np.nan


def race(y, rival, optimum):
    """Time `rival`, and the whole of `slr` at the loosest tolerance that is no worse."""
    goal = objective(y, rival(y)[0])
    for tolerance in np.logspace(-2, -10, 17):
        ours = partial(hopping.slr, y, CARRIERS, 2, tolerance=tolerance)
        if (reached := objective(y, ours().x)) <= goal:
            break
    theirs, mine = cpu_seconds(partial(rival, y), 2, warm_up=False), cpu_seconds(ours, 5)
    ratios = theirs / mine, rival(y)[1] / mine
    return goal / optimum - 1, 1e3 * theirs, reached / optimum - 1, 1e3 * mine, *ratios


def against_rivals():
    rng = np.random.default_rng(0)
    tones = [(9, 0, 10), (19, 10, 48), (24, 0, 30), (4, 30, 48)]
    records = [noisy(tones, SAMPLES, rng) for _ in range(SCENES)]
    optima = [hopping.slr(y, tolerance=1e-11).objective for y in records]
    rivals = {
        "CVXPY, Clarabel at 1e-6": partial(clarabel, tolerance=1e-6),
        "CVXPY, Clarabel at its default 1e-8": partial(clarabel, tolerance=1e-8),
        "dense ADMM, inverse not timed": partial(dense_admm, inverse=dense_inverse()),
    }
    rows = []
    for name, rival in rivals.items():
        races = [race(y, rival, optimum) for y, optimum in zip(records, optima, strict=True)]
        rows.append([name, *np.median(races, axis=0)])
    print_table(
        f"N={SAMPLES}, P={CARRIERS}, two tones at 10 dB: medians of {SCENES} records",
        [
            "rival",
            "its excess objective",
            "its ms",
            "slr's excess",
            "slr's ms",
            "ratio",
            "less compiling",
        ],
        rows,
    )


def long_record(samples):
    rng, tones = np.random.default_rng(samples), []
    for _ in range(2):
        ends = np.append(0, np.cumsum(rng.integers(10, 41, samples // 10)))
        columns = np.cumsum(rng.integers(1, CARRIERS, len(ends) - 1)) % CARRIERS
        tones += [t for t in zip(columns, ends[:-1], ends[1:], strict=True) if t[1] < samples]
    return noisy(tones, samples, rng)


def growth():
    rows = []
    for name in ("slr", "slr_polish"):
        for samples in (10**4, 10**5):
            job = partial(hopping.ESTIMATORS[name], long_record(samples))
            seconds = cpu_seconds(job, 1, warm_up=samples == 10**4)
            rows.append([name, samples, seconds, 1e6 * seconds / samples])
    header = ["estimator", "samples", "CPU s", "us a sample"]
    print_table("Two emitters that hop every 10 to 40 samples, count unknown", header, rows)


def memory():
    rows = []
    for samples in (2000, 20000):
        y = long_record(samples)
        tracemalloc.start()
        result = hopping.slr(y)
        held, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        rows.append([samples, len(result.hops), held / 1e6, (peak - held) / 1e6])
    print_table("Memory of slr", ["samples", "hops", "result, MB", "working, MB"], rows)


def main():
    against_rivals()
    growth()
    memory()


if __name__ == "__main__":
    main()
