"""Noiseless recovery against the block length, with a quarter of the blocks occupied."""

from typing import TYPE_CHECKING

import numpy as np

from subnyq.scenarios.framework.claims import Claim, Effort, ranking
from subnyq.scenarios.papers.wideband._trials import (
    ALMOST_ONE,
    Ensemble,
    at_least,
    plot_success,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# An occupied block costs all its 32 measurements, and an empty one the risk of the shrinkage at 0.
_EVOLUTION = "state evolution asks for M = K + 1.14 for each empty block: 1416 at N = 5120"


def _quarter_full(unknowns: int, length: int) -> Ensemble:
    return Ensemble(((length, unknowns // length, unknowns // length // 4),))


def block_length(effort: Effort, figure: "Figure") -> list[Claim]:
    """N = 1024 and K = 256, in blocks of 4, 8 and 32."""
    trials = effort.trials(quick=2, full=12)
    lengths = (4, 8, 32) if effort.full else (4, 32)
    grid = (264, 280, 304, 336, 384, 520) if effort.full else (280, 384)
    success = {}
    figure.set_size_inches(11, 4)
    for axes, length in zip(figure.subplots(1, len(lengths), sharey=True), lengths, strict=True):
        ensemble = _quarter_full(1024, length)
        for name in ("ir1", "ramp", "amp_js", "amp_bst"):
            curve = [ensemble.successes(effort, trials, name, rows) for rows in grid]
            plot_success(axes, grid, curve, name)
            success[name, length] = np.mean(curve, axis=0)
        axes.set(title=f"Blocks of {length}", xlabel="Measurements M")
        axes.label_outer()
    quantity = f"lead in success, M = {grid[0]} to {grid[-1]}"
    return [
        ranking(
            "amp_js does better with blocks of 32 than of 4",
            quantity,
            success["amp_js", 32] - success["amp_js", 4],
        ),
        *(
            ranking(
                f"With N = 1024 and blocks of {length}, {name} beats amp_js",
                quantity,
                success[name, length] - success["amp_js", length],
            )
            for name, length in (("ir1", 32), ("ramp", 4), ("ramp", 32))
        ),
    ]


def near_the_limit(effort: Effort, figure: "Figure") -> list[Claim]:
    """N = 5120 and K = 1280 in blocks of 32; quick mode takes a tenth of each."""
    trials, unknowns = effort.trials(quick=2, full=6), 5120 if effort.full else 512
    grid = [rows * unknowns // 5120 for rows in (1290, 1330, 1400)]
    axes, ensemble, success = figure.subplots(), _quarter_full(unknowns, 32), {}
    for name in ("ir1", "amp_js"):
        success[name] = [ensemble.successes(effort, trials, name, M, rounds=10) for M in grid]
        plot_success(axes, grid, success[name], name)
    axes.set(xlabel="Measurements M", title=f"N = {unknowns}, K = {unknowns // 4}, blocks of 32")
    return [
        at_least(
            f"With N = {unknowns} and blocks of 32, {name} almost always succeeds at M = {grid[1]}",
            "success",
            curve[1],
            ALMOST_ONE,
            _EVOLUTION * (name == "amp_js"),
            published=effort.full,
        )
        for name, curve in success.items()
    ]
