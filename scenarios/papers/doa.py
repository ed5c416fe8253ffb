"""Figures 2 and 3 of Stoica, Babu and Li, through the emulated receiver with ideal parts."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np

from subnyq._numeric import FloatArray
from subnyq.estimators import doa
from subnyq.scenarios.doa import SCENARIO, receiver, scoring
from subnyq.scenarios.doa.settings import DoaSettings
from subnyq.scenarios.doa.stimulus import Waves
from subnyq.scenarios.framework.claims import (
    Claim,
    Effort,
    Experiment,
    difference,
    exceeds,
    stays_under,
    within,
)
from subnyq.scenarios.framework.metrics import Interval, Share, summarise
from subnyq.scenarios.framework.pipeline import Point, Trial
from subnyq.scenarios.framework.plotting import plot_intervals

if TYPE_CHECKING:
    from collections.abc import Callable

    from matplotlib.figure import Figure

PAPER, TRACKING = SCENARIO.presets["paper"], SCENARIO.presets["tracking"]

_SNRS = (-10, -7, -4, -1, 2, 10, 20)
_METHODS = ("periodogram", "iaa", "music", "spice", "spice_plus", "spice_ml")
_THRESHOLD_RATE = 0.1
_HALF_BAND = 1.75  # half of the 3 degrees that a source moves in a window, and half a beam


def _observe(
    settings: DoaSettings, effort: Effort, index: int
) -> tuple[Waves, DoaSettings, receiver.Snapshots]:
    trial = Trial(Point(SCENARIO, settings, seed=effort.seed), index)
    back_end = trial.back_end()
    return trial.truth, cast(DoaSettings, back_end.nominal), back_end.observation


def _resampled(statistic: "Callable[[Any], float]", trials: int) -> Interval:
    """`statistic` of a choice of trials, with a percentile bootstrap interval."""
    choices = np.random.default_rng(0).integers(trials, size=(400, trials))
    spread = np.quantile([statistic(chosen) for chosen in choices], [0.025, 0.975])
    low, high = spread if trials > 1 else (np.nan, np.nan)
    return Interval(statistic(np.arange(trials)), float(low), float(high))


def _threshold(outliers: FloatArray) -> float:
    """The SNR above which at most a tenth of the trials, (SNRs, trials), are outliers."""
    rates = outliers.mean(axis=1)
    last = max(np.flatnonzero(rates > _THRESHOLD_RATE), default=-1)
    if last in (-1, len(rates) - 1):
        return float(_SNRS[max(last, 0)])
    share = (rates[last] - _THRESHOLD_RATE) / (rates[last] - rates[last + 1])
    return float(_SNRS[last] + share * (_SNRS[last + 1] - _SNRS[last]))


def _fixed_sources(effort: Effort, figure: "Figure") -> list[Claim]:
    trials = effort.trials(quick=20, full=300)
    # By method: (error, outlier, iterations), then coherence, SNR and trial.
    found = {name: np.zeros((3, 2, len(_SNRS), trials)) for name in _METHODS}
    bounds = np.full((2, len(_SNRS)), np.nan)
    for coherent, level in np.ndindex(bounds.shape):
        scene_values = {"signal.coherent": bool(coherent), "signal.snr_db": _SNRS[level]}
        settings = DoaSettings().with_values({**PAPER, **scene_values})
        bounds[coherent, level] = scoring.bound(settings)
        for trial in range(trials):
            scene, nominal, snapshots = _observe(settings, effort, trial)
            for name in _METHODS:
                result = receiver.locate(nominal, snapshots, name, doa.ESTIMATORS[name])
                errors = scoring.angle_errors(result.angles[0], scene.angles[0])
                found[name][:, coherent, level, trial] = (
                    np.sqrt(np.mean(errors**2)),
                    errors.max() > scoring.OUTLIER_DEGREES,
                    result.iterations,
                )

    for coherent, axes in enumerate(figure.subplots(1, 2, sharey=True)):
        for name, (errors, _, _) in found.items():
            plot_intervals(axes, _SNRS, [summarise("rms", e) for e in errors[coherent]], label=name)
        axes.plot(_SNRS, bounds[coherent], "k--", label=scoring.BOUND)
        title = ("Uncorrelated sources", "Coherent sources")[coherent]
        axes.set(title=title, xlabel="SNR (dB)", yscale="log", ylim=(0.01, 100))
    figure.axes[0].set_ylabel("RMSE (degrees)")
    figure.axes[0].legend(fontsize="small", loc="lower left")
    return _threshold_claims(found, trials) + _accuracy_claims(found, bounds, trials)


def _threshold_claims(found: dict[str, FloatArray], trials: int) -> list[Claim]:
    def claim(ours: str, other: str, coherent: int) -> Claim:
        lower, upper = found[ours][1, coherent], found[other][1, coherent]
        gain = _resampled(lambda k: _threshold(upper[:, k]) - _threshold(lower[:, k]), trials)
        return Claim(
            f"For {('uncorrelated', 'coherent')[coherent]} sources the threshold SNR of {ours} is "
            f"some 10 dB below that of {other}.",
            "difference of the SNRs at which 10% of trials are outliers (dB)",
            gain,
            trials,
            exceeds(gain, 8),
            "The paper defines no threshold. 8 dB would count as agreement.",
        )

    return [
        claim("spice_plus", "music", 0),
        claim("spice_plus", "iaa", 0),
        claim("spice", "iaa", 1),
    ]


def _accuracy_claims(found: dict[str, FloatArray], bounds: FloatArray, trials: int) -> list[Claim]:
    ten, twenty = _SNRS.index(10), _SNRS.index(20)

    def ratio(statement: str, quantity: str, small: FloatArray, large: FloatArray) -> Claim:
        measured = _resampled(
            lambda k: float(np.linalg.norm(small[k]) / np.linalg.norm(large[k])), trials
        )
        remark = "Both run to convergence; the paper states no iteration count."
        return Claim(statement, quantity, measured, trials, stays_under(measured, 1), remark)

    plain, plus = found["spice"], found["spice_plus"]
    failures = summarise("rate", found["music"][1, 1, twenty])
    bias = summarise("rms", found["periodogram"][0, 0, twenty])
    return [
        Claim(
            "MUSIC fails for coherent sources.",
            "share of outliers at 20 dB",
            failures,
            trials,
            exceeds(failures, 0.5),
        ),
        Claim(
            "The periodogram stays biased at high SNR.",
            "RMSE at 20 dB, uncorrelated (degrees)",
            bias,
            trials,
            exceeds(bias, 10 * bounds[0, twenty]),
        ),
        ratio(
            "For uncorrelated sources SPICE+ is more accurate than SPICE.",
            "RMSE of spice_plus over that of spice at 10 dB",
            plus[0, 0, ten],
            plain[0, 0, ten],
        ),
        ratio(
            "For coherent sources SPICE is more accurate than SPICE+.",
            "RMSE of spice over that of spice_plus at 20 dB",
            plain[0, 1, twenty],
            plus[0, 1, twenty],
        ),
        ratio(
            "SPICE+ converges faster than SPICE.",
            "accelerated updates of spice_plus over those of spice at 10 dB",
            plus[2, 0, ten],
            plain[2, 0, ten],
        ),
    ]


def _moving_sources(effort: Effort, figure: "Figure") -> list[Claim]:
    trials = effort.trials(quick=1, full=4)
    array = {"array.geometry": "nula", "array.elements": 100, "receiver.hop": 10}
    settings = DoaSettings().with_values({**PAPER, **TRACKING, **array})
    paper = {"accelerate": False, "peaks": "heights"}
    panels: dict[str, tuple[str, dict[str, object]]] = {
        "Periodogram": ("periodogram", {}),
        "SPICE, 5 iterations": ("spice", {**paper, "max_iterations": 5}),
        "SPICE+, 5 iterations": ("spice_plus", {**paper, "max_iterations": 5}),
        "SPICE+, 20 iterations": ("spice_plus", {**paper, "max_iterations": 20}),
    }
    grid = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
    inside: dict[str, list[Share]] = {title: [] for title in panels}
    lower: dict[str, list[Share]] = {title: [] for title in panels}
    for trial in range(trials):
        scene, nominal, snapshots = _observe(settings, effort, trial)
        for axes, (title, (name, options)) in zip(grid, panels.items(), strict=True):
            result = receiver.locate(nominal, snapshots, name, doa.ESTIMATORS[name], **options)
            middles = np.sort(scene.angles[result.times.astype(int)], axis=1)
            # By window, estimate and source. Any place that a source passed in the window is right.
            on_path = np.abs(result.angles[:, :, None] - middles[:, None]) <= _HALF_BAND
            inside[title].append(Share(int(on_path.any(axis=2).sum()), result.angles.size))
            apart = on_path[np.ptp(middles, axis=1) > 2 * _HALF_BAND, :, 0]
            lower[title].append(Share(int(apart.sum()), apart.size))
            axes.plot(result.times + 50, result.angles, ".", color="tab:blue", markersize=3)
            if trial == 0:
                axes.plot(scene.angles, color="0.2", linewidth=0.8)
                axes.set(title=title, xlabel="Snapshot", ylabel="Angle (degrees)", ylim=(25, 65))
                axes.label_outer()
    return _tracking_claims(list(inside.values()), list(lower.values()), trials)


def _tracking_claims(
    inside: list[list[Share]], lower: list[list[Share]], trials: int
) -> list[Claim]:
    periodogram, plain, plus, _ = (summarise("rate", shares) for shares in lower)
    five, twenty = (summarise("rate", shares) for shares in inside[2:])
    balance = "share of estimates on the source at the smaller angle; 0.35 to 0.65 is even"
    on_path = "share of estimates within the 3 degrees that a source passed"
    spacing = "The paper's element spacings are not available; ours are 1 to 3 half wavelengths."
    pairs = f"In many windows both peaks belong to one source. {spacing}"

    def is_even(share: Interval) -> bool | None:
        return within(share, 0.5, 0.15)

    rows = (
        (
            "The periodogram loses the source at the smaller angle.",
            balance,
            periodogram,
            stays_under(periodogram, 0.25),
            spacing,
        ),
        ("SPICE with 5 iterations follows both sources.", balance, plain, is_even(plain), pairs),
        ("SPICE+ with 5 iterations follows both sources.", balance, plus, is_even(plus), pairs),
        (
            "The estimates of SPICE+ form bands 3 degrees wide.",
            on_path,
            five,
            exceeds(five, 0.98),
            spacing,
        ),
        (
            "20 iterations do no better than 5.",
            on_path,
            twenty,
            stays_under(difference(twenty, five), 0.02),
            spacing,
        ),
    )
    return [Claim(text, what, share, trials, holds, why) for text, what, share, holds, why in rows]


EXPERIMENTS = (
    Experiment(
        "figure2",
        "Figure 2: error against SNR for three fixed sources",
        _fixed_sources,
        "bitstream",
    ),
    Experiment(
        "figure3", "Figure 3: tracking two sources that cross", _moving_sources, "bitstream"
    ),
)
