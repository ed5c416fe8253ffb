"""Noiseless recovery with known borders (sections 3.4.1 and 4.4.1)."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from subnyq.scenarios.framework.claims import Claim, Effort, ranking, stays_under
from subnyq.scenarios.framework.metrics import summarise
from subnyq.scenarios.framework.plotting import plot_intervals
from subnyq.scenarios.papers.wideband._trials import (
    ALMOST_ONE,
    Ensemble,
    at_least,
    plot_success,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MODEL_I = Ensemble()
_TRANSITIONS = {
    "l1": (136, 152, 168),
    "ir_l1": (112, 128, 144),
    "isd": (112, 128, 144),
    "irls": (100, 116, 132),
    "l2l1": (104, 112, 120, 128, 136),
    "amp_js": (80, 90, 100),
    "ramp": (66, 74, 82, 90),
    "ir1": (64, 72, 80, 92),
    "ir2": (64, 72, 80, 96),
    "block_sbl": (60, 64, 68, 76, 84),
}
_BLIND_RHO = "rho starts at 0.2 of the largest estimated block; the thesis takes it from the truth"


def success(effort: Effort, figure: "Figure") -> list[Claim]:
    """Each method's phase transition at N = 256 with 8 of 32 blocks occupied."""
    axes = figure.subplots()
    curve = partial(_MODEL_I.successes, effort, effort.trials(quick=2, full=20))
    for name, grid in _TRANSITIONS.items():
        plot_success(axes, grid, [curve(name, rows) for rows in grid], name)
    axes.set_xlabel("Measurements M")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))

    run = partial(_MODEL_I.successes, effort, effort.trials(quick=10, full=200))

    def needs_more(name: str, remark: str = "") -> Claim:
        successes = run(name, 110)
        rate = summarise("rate", successes)
        statement = f"{name} needs M > 110 to succeed almost always"
        quantity = "success at M = 110"
        return Claim(
            statement, quantity, rate, len(successes), stays_under(rate, ALMOST_ONE), remark
        )

    return [
        at_least("ir1 almost always succeeds at M = 92", "success", run("ir1", 92), ALMOST_ONE),
        at_least("ir2 almost always succeeds at M = 96", "success", run("ir2", 96), ALMOST_ONE),
        needs_more("l2l1"),
        needs_more("amp_js", "ours is damped, which removes most failures"),
        at_least(
            "ramp does practically as well as ir1, so succeeds at M = 90",
            "success",
            run("ramp", 90),
            0.93,
            "with the Onsager term over M and scale-free weights",
        ),
        at_least(
            "l2l1 reaches 0.95 at M = 136", "success", run("l2l1", 136), 0.95, published=False
        ),
        at_least(
            "block_sbl reaches 0.93 at M = 76",
            "success",
            run("block_sbl", 76),
            0.93,
            published=False,
        ),
    ]


def iterations(effort: Effort, figure: "Figure") -> list[Claim]:
    """Success against rounds of reweighting, and near M = K with long blocks."""
    axes, rounds = figure.subplots(), (1, 2, 3, 5)
    trials = effort.trials(quick=6, full=100)
    results = {}
    for active, rows in ((8, 80), (3, 30)):
        run = partial(Ensemble(((8, 32, active),)).successes, effort, trials)
        for name in ("ir1", "ir2"):
            results[name, rows] = {count: run(name, rows, rounds=count) for count in rounds}
            label = f"{name}, {active} blocks, M = {rows}"
            plot_success(axes, rounds, list(results[name, rows].values()), label)
    axes.set(xlabel="Rounds", xticks=rounds)

    long = partial(Ensemble(((32, 32, 8),)).successes, effort, effort.trials(quick=2, full=40))
    return [
        *(
            at_least(
                f"{name} reaches {rate} in {count} rounds with {active} blocks and M = {rows}",
                "success",
                results[name, rows][count],
                rate,
                _BLIND_RHO if name == "ir1" else "",
            )
            for name, active, rows, count, rate in (
                ("ir1", 8, 80, 5, 0.9),
                ("ir1", 3, 30, 5, 0.6),
                ("ir2", 8, 80, 2, 0.65),
                ("ir2", 3, 30, 2, 0.3),
            )
        ),
        at_least(
            "With N = 1024 and blocks of 32, ir1 almost always succeeds at M = 266 in 8 rounds",
            "success",
            long("ir1", 266, rounds=8),
            ALMOST_ONE,
        ),
        at_least(
            "With N = 1024 and blocks of 32, ir1 reaches 0.97 at M = K = 256 in 8 rounds",
            "success",
            long("ir1", 256, rounds=8),
            0.97,
            _BLIND_RHO,
        ),
    ]


def models(effort: Effort, figure: "Figure") -> list[Claim]:
    """Model II, whose block norms decay, and approximately sparse signals."""
    left, right = figure.subplots(1, 2)
    trials, grid = effort.trials(quick=4, full=40), (72, 80, 92)
    decaying, errors = {}, {}
    for name in ("ir1", "ir2", "ir3"):
        run = partial(Ensemble(model="decaying").successes, effort, trials, name, rounds=5)
        decaying[name] = [run(rows) for rows in grid]
        plot_success(left, grid, decaying[name], name)
    for name in ("l2l1", "ir1", "ir2"):
        run = partial(Ensemble(model="approximate").errors, effort, trials, name)
        errors[name] = [20 * np.log10(run(rows)) for rows in grid]
        plot_intervals(right, grid, [summarise("mean", each) for each in errors[name]], label=name)
    left.set(title="Model II", xlabel="Measurements M", xticks=grid)
    right.set(title="Approximately sparse", xlabel="Measurements M", ylabel="Error (dB)")
    right.set_xticks(grid)
    right.legend()

    ir1, ir2, ir3 = (np.mean(decaying[name], axis=0) for name in decaying)
    return [
        ranking(
            "On Model II ir2 beats ir1", "lead in success, M = 72 to 92", ir2 - ir1, _BLIND_RHO
        ),
        ranking("On Model II ir3 beats ir2", "lead in success, M = 72 to 92", ir3 - ir2),
        ranking(
            "On approximately sparse signals ir1 has less error than l2l1",
            "lead at M = 92 (dB)",
            errors["l2l1"][-1] - errors["ir1"][-1],
        ),
    ]


def prior(effort: Effort, figure: "Figure") -> list[Claim]:
    """What knowing some occupied blocks is worth."""
    trials, grid = effort.trials(quick=4, full=100), (66, 72, 80)
    claims = []
    for axes, name in zip(figure.subplots(1, 2, sharey=True), ("ir1", "ir2"), strict=True):
        results = {}
        for size, right in ((0, 0), (4, 1), (4, 4), (8, 8)):
            run = partial(Ensemble(prior=(size, right / max(size, 1))).successes, effort, trials)
            results[right] = [run(name, rows) for rows in grid]
            plot_success(axes, grid, results[right], f"{right} of {size} right" if size else "none")
        axes.set(title=name, xlabel="Measurements M")
        gains = {
            right: np.mean(np.subtract(results[right], results[0]), axis=0) for right in (1, 4)
        }
        quantity = "gain in success, M = 66 to 80"
        claims += [
            at_least(
                f"Told all 8 blocks, {name} almost always succeeds once M > K = 64",
                "success at M = 66",
                results[8][0],
                ALMOST_ONE,
            ),
            ranking(f"Four right blocks help {name}", quantity, gains[4]),
            ranking(
                f"Any prior helps {name}, even with 1 of 4 blocks right",
                quantity,
                gains[1],
                "1 in 4 is what guessing gives",
            ),
        ]
    return claims
