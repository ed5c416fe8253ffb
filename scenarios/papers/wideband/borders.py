"""Recovery when the block borders are unknown (section 4.4.2)."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from subnyq.scenarios.framework.claims import Claim, Effort, ranking
from subnyq.scenarios.framework.metrics import summarise
from subnyq.scenarios.framework.plotting import plot_intervals
from subnyq.scenarios.papers.wideband._trials import (
    Ensemble,
    at_least,
    plot_success,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MIXED = Ensemble(((10, 24, 3), (15, 24, 3), (20, 20, 3)))  # N = 1000, K = 135
_OUR_PC_SBL = "our pc_sbl is scale-free and has no floor under its variances"


def unknown_borders(effort: Effort, figure: "Figure") -> list[Claim]:
    """Edge detection against its rivals."""
    axes = figure.subplots()
    run = partial(_MIXED.successes, effort, effort.trials(quick=2, full=40))
    grid = (180, 220, 260)
    curves = {
        "ed_amp_js": [run("ed_amp_js", rows) for rows in grid],
        "ed_amp_js, detection only": [
            run("ed_amp_js", rows, guard_bands=False, edge_correction=False) for rows in grid
        ],
        "pc_sbl": [run("pc_sbl", rows) for rows in grid],
        "vamp_markov": [run("vamp_markov", rows) for rows in grid],
        "amp_js, told the borders": [run("amp_js", rows) for rows in grid],
        "amp": [run("amp", rows) for rows in grid],
    }
    for label, successes in curves.items():
        plot_success(axes, grid, successes, label)
    axes.set_xlabel("Measurements M")

    def lead(statement: str, winner: str, loser: str, remark: str = "") -> Claim:
        difference = np.mean(np.subtract(curves[winner], curves[loser]), axis=0)
        return ranking(statement, "lead in success, M = 180 to 260", difference, remark)

    many = partial(_MIXED.successes, effort, effort.trials(quick=5, full=200))
    return [
        lead("ed_amp_js beats AMP with soft thresholding", "ed_amp_js", "amp"),
        lead(
            "Knowing the borders is better still",
            "amp_js, told the borders",
            "ed_amp_js",
            "detection joins neighbouring empty blocks, and long blocks shrink better",
        ),
        lead("Guard bands and edge correction help", "ed_amp_js", "ed_amp_js, detection only"),
        lead(
            "ed_amp_js beats pc_sbl when measurements are few",
            "ed_amp_js",
            "pc_sbl",
            _OUR_PC_SBL,
        ),
        at_least(
            "ed_amp_js reaches 0.85 at M = 280",
            "success",
            many("ed_amp_js", 280),
            0.85,
            published=False,
        ),
        at_least(
            "vamp_markov reaches 0.90 at M = 180",
            "success",
            many("vamp_markov", 180),
            0.9,
            published=False,
        ),
    ]


def in_noise(effort: Effort, figure: "Figure") -> list[Claim]:
    """The mean error against M, and how the errors are spread at M = 300."""
    mean, spread = figure.subplots(1, 2)
    trials = effort.trials(quick=2, full=30)
    grid = (220, 300, 400) if effort.full else (220, 300)
    claims = []
    for snr_db in (40, 25) if effort.full else (25,):
        # A measurement has the power K / N.
        noisy = replace(_MIXED, noise_std=0.135**0.5 * 10 ** (-snr_db / 20))
        errors = {
            name: 20 * np.log10([noisy.errors(effort, trials, name, rows) for rows in grid])
            for name in ("ed_amp_js", "pc_sbl", "amp_js")
        }
        for name, curve in errors.items():
            label = f"{name}, {snr_db} dB"
            plot_intervals(mean, grid, [summarise("mean", each) for each in curve], label=label)
            spread.ecdf(curve[1], color=mean.lines[-1].get_color())
        claims += [
            ranking(
                f"At {snr_db} dB and few measurements {winner} has less error than {loser}",
                f"lead at M = {grid[0]} (dB)",
                errors[loser][0] - errors[winner][0],
                f"amp_js is told the borders; {_OUR_PC_SBL}" * (winner == "amp_js"),
            )
            for winner, loser in (("pc_sbl", "ed_amp_js"), ("amp_js", "pc_sbl"))
        ]
    mean.set(xlabel="Measurements M", ylabel="Error (dB)", xticks=grid)
    mean.legend(fontsize="small")
    spread.set(xlabel="Error (dB)", ylabel="Share of trials with less error, M = 300")
    return claims
