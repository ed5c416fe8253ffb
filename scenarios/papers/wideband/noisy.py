"""Recovery and occupancy decisions in noise (sections 3.4.2, 3.4.3 and 4.4.1)."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from subnyq._numeric import FloatArray
from subnyq.scenarios.framework.claims import Claim, Effort, ranking
from subnyq.scenarios.framework.metrics import summarise
from subnyq.scenarios.framework.plotting import plot_intervals
from subnyq.scenarios.papers.wideband._trials import (
    Ensemble,
    at_least,
)
from subnyq.scenarios.wideband.occupancy import detected_at

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# 16 sub-channels of 8 complex bins. A real signal makes each 16 real unknowns.
_SPECTRUM = Ensemble(((16, 16, 4),), "flat")
_ROUNDS = {"ir1": 3, "ir2": 2}  # the thesis's choice in noise
_FALSE_ALARMS = 0.01


def noise(effort: Effort, figure: "Figure") -> list[Claim]:
    """Error against M at a low and a high noise level."""
    trials, grid = effort.trials(quick=2, full=80), (90, 120, 170)
    errors = {}
    for axes, std in zip(figure.subplots(1, 2), (0.01, 0.1), strict=True):
        for name in ("l2l1", "ir1", "ir2", "amp_js", "ramp", "vamp"):
            run = partial(Ensemble(noise_std=std).errors, effort, trials, name)
            rounds = {"rounds": _ROUNDS[name]} if std > 0.01 and name in _ROUNDS else {}
            curve = errors[name, std] = [20 * np.log10(run(rows, **rounds)) for rows in grid]
            plot_intervals(axes, grid, [summarise("mean", each) for each in curve], label=name)
        axes.set(title=f"Noise deviation {std}", xlabel="Measurements M", ylabel="Error (dB)")
    axes.legend()

    def lead(winner: str, loser: str, std: float, point: int) -> Claim:
        return ranking(
            f"At noise deviation {std} {winner} has less error than {loser}",
            f"lead at M = {grid[point]} (dB)",
            errors[loser, std][point] - errors[winner, std][point],
        )

    # A measurement has power K / N = 1/4, so this noise is 24 dB under it.
    short = Ensemble(((4, 256, 64),), noise_std=0.5 * 10 ** (-24 / 20))
    run_short = partial(short.errors, effort, effort.trials(quick=2, full=10))
    return [
        lead("ir1", "l2l1", 0.01, 1),
        lead("ir1", "l2l1", 0.1, 1),
        lead("ir1", "amp_js", 0.01, 0),
        lead("amp_js", "ir1", 0.1, 2),
        ranking(
            "With N = 1024, blocks of 4 and 24 dB SNR, ramp has less error than amp_js",
            "lead at M = 480 (dB)",
            20 * np.log10(run_short("amp_js", 480) / run_short("ramp", 480)),
        ),
    ]


def sensing(effort: Effort, figure: "Figure") -> list[Claim]:
    """Detection at a fixed false-alarm rate, with 4 of 16 sub-channels occupied."""
    trials, grid = effort.trials(quick=10, full=100), (50, 65, 80)
    claims = [
        at_least(
            f"Without noise {name} recovers the spectrum from 80 real measurements",
            "success",
            _SPECTRUM.successes(effort, trials, name, 80),
            0.9,
            "the thesis shows one draw; we ask for 0.9",
        )
        for name in _ROUNDS
    ]
    for axes, std in zip(figure.subplots(1, 2, sharey=True), (0.05, 0.1), strict=True):
        # The thesis's matrix has twice our variance, and its bins count on both sides of DC.
        ensemble, found = replace(_SPECTRUM, noise_std=std / 2), {}
        for name in ("l2l1", "ir1", "ir2"):
            found[name] = [_detected(ensemble, effort, trials, name, rows) for rows in grid]
            plot_intervals(
                axes, grid, [summarise("mean", each) for each in found[name]], label=name
            )
        axes.set(title=f"Noise deviation {std}", xlabel="Measurements M")
        axes.set_ylabel(f"pd at pfa = {_FALSE_ALARMS}")
        claims += [
            ranking(
                f"At noise deviation {std} {name} detects more than l2l1 at pfa = {_FALSE_ALARMS}",
                "lead in pd, M = 50 to 80",
                np.mean(np.subtract(found[name], found["l2l1"]), axis=0),
                "each threshold is set on the same trials, as in the thesis",
            )
            for name in _ROUNDS
        ]
    axes.legend()
    return claims


def _detected(ensemble: Ensemble, effort: Effort, trials: int, name: str, rows: int) -> FloatArray:
    """Each trial's pd, at the fixed false-alarm rate."""
    pairs = list(ensemble.estimates(effort, trials, name, rows, rounds=_ROUNDS.get(name)))
    occupied = np.array([draw.occupied for draw, _ in pairs])
    powers = np.mean(np.reshape([x for _, x in pairs], (*occupied.shape, -1)) ** 2, axis=2)
    return detected_at(_FALSE_ALARMS, powers, occupied)
