"""Weighted l2/l1 against CVXPY, spgl1 and skglm at equal accuracy.

The weights are those of IR(1)'s second round. Each solver runs at the loosest of its tolerances
that brings x within 0.01% of a reference that Clarabel solved tightly; finding it is not timed.
"""

import importlib.util
import tracemalloc
import warnings
from functools import partial
from typing import NamedTuple

from _measure import cpu_seconds, print_table  # isort: skip
import cvxpy as cp
import numpy as np

from subnyq.estimators import recovery

ACCURACY = 1e-4
TOLERANCES = [1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10]
# rows, columns, block size, noise deviation, problems
CASES = [
    (92, 256, 8, 0.0, 5),
    (92, 256, 8, 0.01, 5),
    (300, 1024, 32, 0.0, 1),
    (300, 1024, 32, 0.01, 1),
]


class Problem(NamedTuple):
    A: np.ndarray
    y: np.ndarray
    weights: np.ndarray
    size: int
    noise_std: float

    @property
    def bound(self):
        return self.noise_std * np.sqrt(len(self.y))

    def norms(self, x):
        return np.linalg.norm(x.reshape(-1, self.size), axis=1)


def draw(seed, rows, columns, size, noise_std):
    rng = np.random.default_rng(seed)
    count = columns // size
    x = np.repeat(rng.permutation(count) < count // 4, size) * rng.standard_normal(columns)
    A = rng.standard_normal((rows, columns)) / np.sqrt(columns)
    y = A @ x + noise_std * rng.standard_normal(rows)
    problem = Problem(A, y, np.ones(count), size, noise_std)
    norms = problem.norms(native(problem, 1e-6))
    weights = 1 / (norms + 0.2 * norms.max())
    return problem._replace(weights=weights / weights.mean())


def native(p, tolerance):
    return recovery.l2l1(p.A, p.y, p.size, p.noise_std, weights=p.weights, tolerance=tolerance).x


def clarabel(p, tolerance):
    x = cp.Variable(p.A.shape[1])
    cost = p.weights @ cp.norm(cp.reshape(x, (-1, p.size), order="C"), 2, axis=1)
    fit = cp.norm(p.A @ x - p.y) <= p.bound if p.bound else p.A @ x == p.y
    limits = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], tolerance)
    cp.Problem(cp.Minimize(cost), [fit]).solve(solver=cp.CLARABEL, **limits)
    return x.value


def spgl1(p, tolerance):
    from spgl1 import oneprojector, spgl1

    def project(x, _, radius):
        norms = p.norms(x)
        return x * np.repeat(oneprojector(norms, 1, radius) / np.maximum(norms, 1e-300), p.size)

    scale = np.repeat(p.weights, p.size)
    x = spgl1(
        p.A / scale,
        p.y,
        sigma=p.bound,
        project=project,
        primal_norm=lambda x, _: p.norms(x).sum(),
        dual_norm=lambda x, _: p.norms(x).max(),
        iter_lim=5000,
        **dict.fromkeys(["opt_tol", "bp_tol", "ls_tol"], tolerance),
    )[0]
    return x / scale


def skglm(p, tolerance, reference):
    """skglm solves the penalised form, so it is handed the penalty that gives the same x."""
    from skglm import GroupLasso

    penalty = (p.norms(p.A.T @ (p.y - p.A @ reference)) / p.weights).max() / len(p.y)
    model = GroupLasso(
        p.size, penalty, p.weights, max_iter=200, tol=tolerance * penalty * 100, fit_intercept=False
    )
    return model.fit(np.asfortranarray(p.A), p.y).coef_


def seconds_to_accuracy(solve, problem, reference):
    """CPU time at the loosest tolerance that suffices; infinite if none does."""
    previous = None
    for tolerance in TOLERANCES:
        x = solve(problem, tolerance)
        if np.linalg.norm(x - reference) <= ACCURACY * np.linalg.norm(reference):
            job = partial(solve, problem, tolerance)
            once = cpu_seconds(job, 1, warm_up=False)
            return once if once > 0.3 else min(once, cpu_seconds(job, 2, warm_up=False))
        if solve is spgl1 and np.array_equal(x, previous):  # at its iteration limit
            break
        previous = x
    return np.inf


def peak_megabytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def ratio(times, ours):
    if not times:
        return "n/a"
    ratios = np.array(times) / ours
    reached = np.isfinite(ratios)
    if not reached.any():
        return "missed the accuracy"
    missed = "" if reached.all() else f" ({np.sum(~reached)} missed)"
    return f"{np.median(ratios[reached]):.1f}{missed}"


def main():
    warnings.simplefilter("ignore")
    missing = [name for name in ("spgl1", "skglm") if importlib.util.find_spec(name) is None]
    for name in missing:
        print(f"{name} is not installed, so it is left out")
    table = []
    for rows, columns, size, noise_std, count in CASES:
        times = {"native": [], "clarabel": [], "spgl1": [], "skglm": []}
        for seed in range(count):
            problem = draw(seed, rows, columns, size, noise_std)
            reference = clarabel(problem, 1e-11)
            solvers = {"native": native, "clarabel": clarabel, "spgl1": spgl1}
            if noise_std:
                solvers["skglm"] = partial(skglm, reference=reference)
            for name, solve in solvers.items():
                if name not in missing:
                    times[name].append(seconds_to_accuracy(solve, problem, reference))
        ours = np.array(times.pop("native"))
        memory = peak_megabytes(partial(native, problem, 1e-8))
        ratios = [ratio(theirs, ours) for theirs in times.values()]
        table.append([f"{rows}x{columns}", noise_std, 1e3 * np.median(ours), memory, *ratios])
    header = ["A", "noise", "subnyq ms", "subnyq MB", "CVXPY/Clarabel", "spgl1", "skglm"]
    print_table("Weighted l2/l1: the peers' CPU time over ours (median)", header, table)


if __name__ == "__main__":
    main()
