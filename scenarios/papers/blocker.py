"""The experiments of sections 4.2 and 5 of Mo and Duarte, with bins counted from 0."""

import itertools
import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import astuple
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from subnyq._numeric import FloatArray
from subnyq.estimators import sequences
from subnyq.estimators.sequences import Bands, ShapedSequence
from subnyq.scenarios.blocker.pattern import held_db
from subnyq.scenarios.blocker.settings import PAPER_INTERFERER, PAPER_MESSAGE
from subnyq.scenarios.framework.claims import (
    Claim,
    Effort,
    Experiment,
    all_of,
    difference,
    exceeds,
    stays_under,
)
from subnyq.scenarios.framework.metrics import Interval, Share, summarise
from subnyq.scenarios.framework.plotting import plot_intervals

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LENGTH = 128
_TOLERANCE = 5.0
_BATCH = 2000
_FIGURE_OF_SCORE: dict[str, Callable[[ShapedSequence], float]] = {
    "power": lambda shaped: shaped.message_power,
    "rejection": lambda shaped: 10 ** (held_db(shaped.rejection_db) / 20),
    "flatness": lambda shaped: shaped.flatness,
}


def _share(hits: Iterable[object]) -> Interval:
    flags = np.asarray(hits, bool)
    return summarise("rate", [Share(int(flags.sum()), flags.size)])


def _candidates(bands: Bands, effort: Effort, draws: int, *, uniform: bool) -> FloatArray:
    """Message power of each candidate in row 0, then its power on each interferer bin."""
    rng, relaxation = effort.rngs(0).rng("candidates"), sequences.relax(bands)
    columns = []
    for start in range(0, draws, _BATCH):
        count = min(_BATCH, draws - start)
        if uniform:
            chips = 1.0 - 2.0 * rng.integers(2, size=(count, bands.length))
        else:
            chips = relaxation.draw(count, rng)
        passed, leaked = bands.powers(chips)
        columns.append(np.vstack([passed.sum(axis=0), leaked]))
    return np.hstack(columns)


def _draws(effort: Effort) -> int:
    # One "trial" is one candidate here, so a user's count of trials would be far too few.
    return 1_000_000 if effort.full else 50_000


def beta(effort: Effort, figure: "Figure") -> list[Claim]:
    """Figure 2, and the bound of Theorem 1."""
    trials, axes = effort.trials(quick=100, full=1000), figure.subplots()
    ratios = []
    for length, width, rank in ((64, 5, 4), (128, 10, 2), (128, 10, 16), (128, 20, 64)):
        found = []
        for trial in range(trials):
            rng = effort.rngs(trial).rng(f"beta {length} {width} {rank}")
            vectors = rng.standard_normal((length, rank))
            vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
            bins = rng.choice(np.arange(1, length // 2), width, replace=False)
            rows = np.exp(-2j * np.pi * np.outer(bins, np.arange(length)) / length)
            S = np.clip(vectors @ vectors.T, -1, 1)
            rounded, relaxed = (np.vdot(rows, rows @ each).real for each in (np.arcsin(S), S))
            found.append(rounded / relaxed)
        axes.ecdf(found, label=f"N = {length}, K = {width}, rank {rank}")
        ratios += found
    axes.axvline(math.pi - 1, color="C3", linestyle=":", label="pi - 1")
    axes.set(xlabel="beta (26)", ylabel="Share of random matrices below")
    axes.legend()
    below = _share(np.array(ratios) < math.pi - 1)

    bands = Bands(_LENGTH, PAPER_MESSAGE, PAPER_INTERFERER)
    leaked = _candidates(bands, effort, _draws(effort), uniform=False)[1:].sum(axis=0)
    infeasible = _share(leaked >= _TOLERANCE)
    exponent = (_TOLERANCE / bands.interferer.size / math.pi) ** 2 / (8 * _LENGTH)
    return [
        Claim(
            "Figure 2: beta is below pi - 1 for virtually all random matrices.",
            "share below",
            below,
            len(ratios),
            exceeds(below, 0.99),
            "The paper does not say how it draws them; these are Gram matrices of random unit "
            "vectors. At the relaxation's own optimum beta is infinite.",
        ),
        Claim(
            "Theorem 1 bounds the chance that a candidate is infeasible.",
            "share infeasible at tolerance 5",
            infeasible,
            leaked.size,
            stays_under(infeasible, math.exp(-exponent)),
            f"The bound is {math.exp(-exponent):.5f}, which says nothing, and its proof takes the "
            "chips for independent.",
        ),
    ]


def feasibility(effort: Effort, figure: "Figure") -> list[Claim]:
    """Figure 4."""
    draws, (left, right) = _draws(effort), figure.subplots(1, 2, sharey=True)
    tolerances, widths = np.arange(0.5, 10.5, 0.5), np.arange(1, 21)
    fixed = Bands(_LENGTH, PAPER_MESSAGE, PAPER_INTERFERER)
    widening = Bands(_LENGTH, (*range(1, 11), *range(50, 61)), 19 + widths)
    by_tolerance, by_width = {}, {}
    for label, uniform in (("Algorithm 1", False), ("uniform", True)):
        leaked = _candidates(fixed, effort, draws, uniform=uniform)[1:].sum(axis=0)
        by_tolerance[label] = [_share(leaked <= tolerance) for tolerance in tolerances]
        # The relaxation ignores the interferer, so one set of candidates serves every width.
        bins = _candidates(widening, effort, draws, uniform=uniform)[1:]
        by_width[label] = [_share(power <= 3) for power in itertools.accumulate(bins)]
        plot_intervals(left, tolerances, by_tolerance[label], label=label)
        plot_intervals(right, widths, by_width[label], label=label)
    left.set(xlabel="Tolerance", ylabel="Share of feasible candidates")
    right.set(xlabel="Interferer bins, at tolerance 3")
    left.legend()
    at_five = int(np.searchsorted(tolerances, _TOLERANCE))
    shaped, chance = (curve[at_five] for curve in by_tolerance.values())
    one, ten, twenty = (by_width["Algorithm 1"][width - 1] for width in (1, 10, 20))
    return [
        Claim(
            "Figure 4: candidates are feasible far more often than uniform sequences.",
            "share feasible at tolerance 5",
            shaped,
            draws,
            exceeds(difference(shaped, Interval(*(10 * end for end in astuple(chance))))),
            f"Uniform sequences: {chance.value:.4f}.",
        ),
        Claim(
            "Figure 4: a wider interferer band leaves fewer candidates feasible.",
            "share feasible with 10 bins at tolerance 3",
            ten,
            draws,
            all_of(exceeds(difference(one, ten)), exceeds(difference(ten, twenty))),
            f"With 1 bin {one.value:.3f}, with 20 bins {twenty.value:.4f}.",
        ),
    ]


def approximation(effort: Effort, figure: "Figure") -> list[Claim]:
    """Figure 5 and Conjecture 1."""
    bands, axes = Bands(_LENGTH, PAPER_MESSAGE, PAPER_INTERFERER), figure.subplots()
    objective, bound = sequences.relax(bands).objective, math.pi / 2 - 1
    ratios = {}
    for label, uniform in (("Algorithm 1", False), ("uniform", True)):
        powers = _candidates(bands, effort, _draws(effort), uniform=uniform)
        ratios[label] = powers[0, powers[1:].sum(axis=0) <= _TOLERANCE] / objective
        axes.hist(ratios[label], np.linspace(0, 1, 101).tolist(), density=True, label=label)
    principal = sequences.eigenvector(_LENGTH, PAPER_MESSAGE, PAPER_INTERFERER)
    axes.axvline(bound, color="C3", linestyle=":", label="pi / 2 - 1")
    axes.axvline(
        principal.message_power / objective, color="k", linestyle="--", label="eigenvector"
    )
    axes.set(xlabel="Approximation ratio of feasible candidates", ylabel="Density")
    axes.legend()
    shaped, chance = ratios.values()
    median, searched = summarise("median", shaped), _least_ratio(bands, effort)
    least = min(float(shaped.min()), searched)
    better = _share(shaped > principal.message_power / objective)
    return [
        Claim(
            "Conjecture 1: every feasible candidate has at least pi / 2 - 1 of the optimal power.",
            "least ratio found",
            Interval(least, math.nan, math.nan),
            shaped.size,
            False if least < bound else None,  # a search can refute it, but never prove it
            f"It is typical, but no bound. Against {bound:.3f}, the least ratio drawn is "
            f"{shaped.min():.3f}, and a search among the projections finds {searched:.3f}.",
        ),
        Claim(
            "Figure 5: candidates have more message power than uniform sequences.",
            "median approximation ratio",
            median,
            shaped.size,
            exceeds(difference(median, summarise("median", chance))),
            f"Uniform sequences: {np.median(chance):.3f}.",
        ),
        Claim(
            "Figure 5: some candidates beat the rounded principal eigenvector.",
            "share that do",
            better,
            shaped.size,
            exceeds(better),
            "The top eigenvalue is repeated, so that eigenvector is an arbitrary choice.",
        ),
    ]


def _least_ratio(bands: Bands, effort: Effort) -> float:
    """Steer the Gaussian vector of Algorithm 1 towards a feasible candidate of little power."""
    rng, relaxation = effort.rngs(0).rng("counterexample"), sequences.relax(bands)
    vector, least = np.zeros(len(relaxation.factor)), math.inf
    for _ in range(40):
        vectors = vector + rng.standard_normal((_BATCH, vector.size))
        passed, leaked = bands.powers(np.sign(vectors @ relaxation.factor))
        powers = np.where(leaked.sum(axis=0) <= _TOLERANCE, passed.sum(axis=0), np.inf)
        if powers.min() < least:
            vector, least = vectors[powers.argmin()], float(powers.min())
            vector *= 4 / vector.std()
    return least / relaxation.objective


def optimality(effort: Effort, figure: "Figure") -> list[Claim]:
    """Figure 6, with the share of layouts on which the optimum is reached."""
    everything = [
        (message, interferer)
        for message in itertools.combinations(range(1, 9), 2)
        for interferer in itertools.combinations(sorted({*range(1, 9)} - {*message}), 2)
    ]
    order = effort.rngs(0).rng("layouts").permutation(len(everything))
    layouts = [everything[index] for index in order[: effort.trials(quick=140, full=420)]]
    sizes = (4, 16, 64, 256, 1024, 65536 if effort.full else 4096)

    optima: dict[str, FloatArray] = {}

    def ratios(designer: Callable[..., ShapedSequence], score: str) -> FloatArray:
        found = [designer(16, *layout, seed=effort.seed) for layout in layouts]
        return np.asarray([_FIGURE_OF_SCORE[score](shaped) for shaped in found] / optima[score])

    curves = {}
    left, right = figure.subplots(1, 2, sharex=True)
    for score, value in _FIGURE_OF_SCORE.items():
        exact = partial(sequences.exhaustive, 16, score=score, tolerance=_TOLERANCE)
        optima[score] = np.array([value(exact(*layout)) for layout in layouts])
        rounding = partial(sequences.sdr, score=score, tolerance=_TOLERANCE)
        curves[score] = {size: ratios(partial(rounding, draws=size), score) for size in sizes}
        medians = [summarise("median", each) for each in curves[score].values()]
        plot_intervals(left, sizes, medians, label=score)
        plot_intervals(right, sizes, [_matched(each) for each in curves[score].values()])
    left.set(xscale="log", xlabel="Draws", ylabel="Median ratio to the optimum")
    right.set(xlabel="Draws", ylabel="Share of layouts at the optimum")
    left.legend()
    power = _matched(curves["power"][1024])
    rejection, flatness = (curves[score][sizes[-1]] for score in ("rejection", "flatness"))
    search = partial(sequences.tabu, steps=None if effort.full else 10_000)
    searched = _matched(ratios(search, "rejection"))
    return [
        Claim(
            "Figure 6: at 16 chips, few draws match the exhaustive optimum of message power.",
            "share of layouts matched with 1024 draws",
            power,
            len(layouts),
            exceeds(power, 0.95),
        ),
        Claim(
            "Figure 6: Algorithm 1 approximates the optimum of rejection well.",
            f"median ratio with {sizes[-1]} draws",
            summarise("median", rejection),
            len(layouts),
            exceeds(summarise("median", rejection), 0.8),
            f"'Well' is taken as 0.8. It matches the optimum on {_matched(rejection).value:.0%} of "
            f"layouts, and that of flatness on {_matched(flatness).value:.0%}.",
        ),
        Claim(
            "tabu matches the exhaustive optimum of rejection.",
            "share of layouts matched",
            searched,
            len(layouts),
            exceeds(searched, 0.95),
            published=False,
        ),
    ]


def _matched(ratios: FloatArray) -> Interval:
    return _share(ratios >= 1 - 1e-6)


def comparison(effort: Effort, figure: "Figure") -> list[Claim]:
    """Figure 7."""
    designers: dict[str, Callable[..., ShapedSequence]] = {
        "sdr": partial(sequences.sdr, tolerance=_TOLERANCE),
        "eigenvector": lambda *problem, seed: sequences.eigenvector(*problem),
        "shape, binary": sequences.shape,
        "lpnn, binary": sequences.lpnn,
        "shape, unimodular": partial(sequences.shape, binary=False),
        "lpnn, unimodular": partial(sequences.lpnn, binary=False),
        "tabu, 20000 steps": partial(sequences.tabu, steps=20_000),
    }
    trials = effort.trials(quick=6, full=30)
    widths = (1, 2, 3, 5, 7, 10) if effort.full else (1, 10)
    left, right = figure.subplots(1, 2)
    last, nulls = {}, 0
    for label, designer in designers.items():
        runs = np.array([_runs(designer, width, effort, trials) for width in widths])
        medians = [summarise("median", row.clip(-60, 120)) for row in runs[..., 0]]
        plot_intervals(left, widths, medians, label=label)
        right.semilogy(widths, np.median(runs[..., 1], axis=1), marker="o", markersize=4)
        last[label] = runs[-1, :, 0]
        nulls += int(np.sum(runs[0, :, 0] == held_db(math.inf))) * (label == "sdr")
    left.set(xlabel="Interferer bins", ylabel="Median rejection (dB), held within -60 and 120")
    right.set(xlabel="Interferer bins", ylabel="CPU time (s)")
    figure.legend(loc="outside lower center", ncols=4)

    def lead(rivals: Sequence[str]) -> Interval:
        return summarise("median", last["sdr"] - np.max([last[name] for name in rivals], axis=0))

    binary, rounded = lead(["shape, binary", "lpnn, binary"]), lead(["eigenvector"])
    unimodular = lead(["lpnn, unimodular"])
    searched = summarise("median", last["tabu, 20000 steps"] - last["sdr"])
    quantity = "median lead in dB with 10 interferer bins"
    return [
        Claim(
            "Figure 7: Algorithm 1 beats the binary forms of SHAPE and LPNN.",
            quantity,
            binary,
            trials,
            exceeds(binary),
            f"It reaches {np.median(last['sdr']):.1f} dB. With 1 bin it found an exact null in "
            f"{nulls} of {trials} layouts; any such null makes the paper's mean infinite.",
        ),
        Claim(
            "Figure 7: Algorithm 1 beats the rounded principal eigenvector.",
            quantity,
            rounded,
            trials,
            exceeds(rounded),
            "A null message bin counts as -300 dB.",
        ),
        Claim(
            "Figure 7: Algorithm 1 does about as well as the unimodular designs.",
            f"{quantity}, over unimodular LPNN",
            unimodular,
            trials,
            exceeds(unimodular, -3),
            f"Unimodular SHAPE reaches {np.median(last['shape, unimodular']):.0f} dB, where 300 is "
            "an exact null. Both depend on bounds and weights that the paper does not give.",
        ),
        Claim(
            "20000 steps of tabu beat Algorithm 1.",
            quantity,
            searched,
            trials,
            exceeds(searched),
            published=False,
        ),
    ]


def _runs(
    designer: Callable[..., ShapedSequence], width: int, effort: Effort, trials: int
) -> list[tuple[float, float]]:
    """Rejection in dB and CPU seconds on random layouts, which are the same for every designer."""
    runs = []
    for trial in range(trials):
        rng = effort.rngs(trial).rng("layout")
        bins, start = rng.permutation(np.arange(1, _LENGTH // 2)), time.process_time()
        shaped = designer(_LENGTH, bins[:10], bins[10 : 10 + width], seed=int(rng.integers(2**32)))
        runs.append((held_db(shaped.rejection_db), time.process_time() - start))
    return runs


EXPERIMENTS = (
    Experiment("beta", "The ratio beta and Theorem 1 (Figure 2)", beta),
    Experiment("feasibility", "How often a candidate is feasible (Figure 4)", feasibility),
    Experiment("approximation", "Approximation ratio of candidates (Figure 5)", approximation),
    Experiment("optimality", "Against exhaustive search at 16 chips (Figure 6)", optimality),
    Experiment("comparison", "Rejection and time of each designer (Figure 7)", comparison),
)
