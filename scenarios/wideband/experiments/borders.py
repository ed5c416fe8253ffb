"""Recovery when the block borders are unknown (section 4.4.2)."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from subnyq.scenarios.claims import Claim, Effort
from subnyq.scenarios.wideband.experiments._trials import Ensemble, at_least, plot_success, ranking

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MIXED = Ensemble(((10, 24, 3), (15, 24, 3), (20, 20, 3)))  # N = 1000, K = 135


def unknown_borders(effort: Effort, figure: "Figure") -> list[Claim]:
    """Edge detection against its rivals."""
    axes = figure.subplots()
    run = partial(_MIXED.successes, effort, effort.trials(quick=1, full=10))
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
            "our pc_sbl is scale-free and has no floor under its variances",
        ),
        at_least(
            "Not in the thesis's text: ed_amp_js reaches 0.85 at M = 280",
            "success",
            many("ed_amp_js", 280),
            0.85,
        ),
        at_least(
            "Not in the thesis: vamp_markov reaches 0.90 at M = 180",
            "success",
            many("vamp_markov", 180),
            0.9,
        ),
    ]
