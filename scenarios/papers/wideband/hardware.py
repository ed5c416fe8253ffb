"""Experiments that run through the emulated converter and its bitstream."""

from typing import TYPE_CHECKING

import numpy as np

from subnyq.scenarios.framework.claims import Claim, Effort, all_of, difference, exceeds, ranking
from subnyq.scenarios.framework.metrics import summarise
from subnyq.scenarios.framework.pipeline import Point, Trial
from subnyq.scenarios.papers.wideband._trials import Ensemble
from subnyq.scenarios.wideband import SCENARIO, occupancy
from subnyq.scenarios.wideband.receiver import Spectra
from subnyq.scenarios.wideband.settings import WidebandSettings
from subnyq.scenarios.wideband.stimulus import Scene

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_AS_WELL = 0.1  # in the rate of success
# A real frame of 256 samples in 32 sub-channels is the thesis's problem: blocks of 8 real unknowns.
_THESIS_PROBLEM = {"signal.real": True, "signal.active": 8}
# For each M, the estimators that a Gaussian matrix has just brought to reliable success.
_MEASUREMENTS = {
    80: ("block_sbl", "vamp"),
    96: ("ir1", "ir2", "ir3", "ramp", "vamp_markov"),
    104: ("amp_js", "pc_sbl"),
    136: ("l2l1", "amp_bst", "irls", "ed_amp_js"),
    144: ("ir_l1", "isd"),
    168: ("l1", "amp"),
}


def success_table(effort: Effort, figure: "Figure") -> list[Claim]:
    """Each estimator's success behind the default AIC, beside that with a Gaussian matrix."""
    trials, claims = effort.trials(quick=3, full=50), []
    labels, rates = [], []
    for rows, names in _MEASUREMENTS.items():
        branches = rows // SCENARIO.settings.frame_windows
        settings = SCENARIO.settings.with_values({**_THESIS_PROBLEM, "aic.branches": branches})
        runs = [_trial(settings, effort, trial, names) for trial in range(trials)]
        for name in names:
            scores = [SCENARIO.score(settings, scene, found[name]) for scene, found in runs]
            emulated = summarise("rate", [score["success"] for score in scores])
            gaussian = summarise("rate", Ensemble().successes(effort, trials, name, rows))
            diverged = sum(found[name].diverged for _, found in runs)
            labels.append(f"{name}, M = {rows}")
            rates.append((gaussian, emulated))
            claims.append(
                Claim(
                    f"{name} comes within {_AS_WELL} of a Gaussian matrix, and never diverges",
                    f"AIC success at M = {rows}",
                    emulated,
                    trials,
                    all_of(exceeds(difference(emulated, gaussian), -_AS_WELL), not diverged),
                    f"Gaussian {gaussian.value:.2f} [{gaussian.low:.2f}, {gaussian.high:.2f}]; "
                    f"{diverged} diverged",
                    published=False,
                )
            )

    figure.set_size_inches(8, 6)
    axes = figure.subplots()
    for side, label in enumerate(("Gaussian matrix", "Emulated AIC")):
        value, low, high = np.array([(r[side].value, r[side].low, r[side].high) for r in rates]).T
        places = np.arange(len(rates)) + 0.3 * side - 0.15
        axes.errorbar(value, places, xerr=[value - low, high - value], fmt="o", label=label)
    axes.set_yticks(range(len(labels)), labels)
    axes.set(xlabel=f"Success ({trials} trials)", xlim=(-0.03, 1.03))
    axes.invert_yaxis()
    axes.legend()
    return claims


def occupancy_roc(effort: Effort, figure: "Figure") -> list[Claim]:
    """The ROC of the ``paper`` preset, at the SNR of the thesis's stronger noise."""
    noisy = {"signal.snr_db": 13.5, "recovery.noise_std": 0.19}
    settings = SCENARIO.settings.with_values({**SCENARIO.presets["paper"], **noisy})
    trials, names = effort.trials(quick=10, full=400), ("l2l1", "ir1", "ir2", "block_sbl", "vamp")
    runs = [_trial(settings, effort, trial, names) for trial in range(trials)]
    occupied = np.array([scene.occupied for scene, _ in runs])
    axes, detected = figure.subplots(), {}
    for name in names:
        powers = np.array([occupancy.relative_powers(settings, found[name]) for _, found in runs])
        curve = occupancy.roc(powers, occupied)
        axes.plot(curve.pfa, curve.pd, label=name)
        detected[name] = occupancy.detected_at(0.01, powers, occupied)
    axes.set_xscale("symlog", linthresh=0.01)
    axes.set(xlabel="pfa", ylabel="pd", xlim=(0, 1), title="80 real measurements, SNR 13.5 dB")
    axes.legend()
    return [
        ranking(
            f"{name} detects more than l2l1 behind an AIC too",
            "lead in pd at pfa = 0.01",
            detected[name] - detected["l2l1"],
            f"pd {detected[name].mean():.2f} against {detected['l2l1'].mean():.2f}",
            published=False,
        )
        for name in ("ir1", "ir2")
    ]


def _trial(
    settings: WidebandSettings, effort: Effort, index: int, names: tuple[str, ...]
) -> tuple[Scene, dict[str, Spectra]]:
    """One scene, and what each estimator makes of its Capture."""
    trial = Trial(Point(SCENARIO, settings, seed=effort.seed), index)
    return trial.truth, {name: trial.back_end().result(name) for name in names}
