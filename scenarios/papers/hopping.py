"""Sections V-A to V-D of the paper. All but the noiseless case go through the bitstream."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from subnyq._numeric import ComplexArray, FloatArray
from subnyq.estimators import hopping
from subnyq.estimators.hopping import SlrEstimate, Tone
from subnyq.scenarios.framework.claims import (
    Claim,
    Effort,
    Experiment,
    exceeds,
    ranking,
    stays_under,
)
from subnyq.scenarios.framework.metrics import Interval, summarise
from subnyq.scenarios.framework.pipeline import Point, Trial
from subnyq.scenarios.framework.plotting import plot_intervals
from subnyq.scenarios.hopping import SCENARIO
from subnyq.scenarios.hopping.patterns import draw_tones
from subnyq.scenarios.hopping.receiver import Received
from subnyq.scenarios.hopping.scoring import is_acquired
from subnyq.scenarios.hopping.settings import HoppingSettings
from subnyq.scenarios.hopping.stimulus import Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Values = Mapping[str, Any]

_SNRS_DB = (0, 5, 10, 15)
_THREE: Values = {"signal.emitters": 3}
_PATTERN_BAR = 0.9
_EXACT_BAR = 1e-12
_GAMMAS = (0.5, 0.7, 0.8, 0.9)
_ITERATIONS = (3, 10, 30, 100, 200, 400, 700, 1000)
_VARYING = {
    "varying": (
        "SLR follows several hops and a tone that stops (Fig. 5).",
        {"signal.pattern": "varying"},
    ),
}
_CHIRPS = {
    "chirps": ("SLR recovers tones and hopping chirps (Fig. 11).", SCENARIO.presets["chirps"]),
}
_MISMATCHES: dict[str, tuple[str, Values]] = {
    "between carriers": (
        "For tones halfway between carriers, SLR picks the nearest two (Fig. 6).",
        {**_THREE, "signal.carrier_offset": -0.5},
    ),
    "FSK": (
        "SLR ignores FSK of a tenth of the carrier spacing (Fig. 7).",
        {**_THREE, "signal.fsk_deviation": 0.1},
    ),
    "fading": (
        "SLR recovers the pattern under Gauss-Markov fading (Fig. 8).",
        {**_THREE, "signal.fading": 0.99},
    ),
}


def lambda2_bound(y: ComplexArray, carriers: int) -> float:
    """The lambda2 from which x has no hop when lambda1 is 0: the paper's Proposition 2."""
    basis = np.exp(1j * np.outer(np.arange(len(y)), hopping.carrier_grid(carriers)))
    residual = y - basis @ np.linalg.lstsq(basis, y)[0]
    return float(np.abs(np.cumsum((basis.conj() * residual[:, None])[:0:-1], axis=0)).max())


def _records(
    settings: HoppingSettings, effort: Effort, trials: int
) -> Iterator[tuple[Scene, Received]]:
    point = Point(SCENARIO, settings, seed=effort.seed)
    for index in range(trials):
        trial = Trial(point, index)
        yield trial.truth, trial.back_end().observation


def _ideal(values: Values) -> HoppingSettings:
    return HoppingSettings().at_level("off").with_values(values)


def _papers_slr(settings: HoppingSettings, received: Received) -> SlrEstimate:
    """`slr` with the paper's weights rather than its own."""
    search, y = settings.search, received.y
    return hopping.slr(
        y,
        search.carriers,
        received.hops,
        chirps=search.chirps,
        lambda1=search.lambda1,
        lambda2=search.lambda2 or lambda2_bound(y, search.carriers) / 10,
    )


def _misses(values: Values, effort: Effort, figure: "Figure") -> dict[str, FloatArray]:
    """Plot the curves. For each method, 1 where it missed, shape (SNRs, trials)."""
    trials = effort.trials(quick=50, full=500)
    names = ("entropy", "gradient", "slr", "slr_polish")
    misses = {name: np.zeros((len(_SNRS_DB), trials)) for name in names}
    for row, snr_db in enumerate(_SNRS_DB):
        settings = _ideal({**values, "signal.snr_db": snr_db})
        for trial, (scene, received) in enumerate(_records(settings, effort, trials)):
            for name in names:
                if name == "slr":
                    hops = _papers_slr(settings, received).hops
                else:
                    hops = hopping.ESTIMATORS[name](received.y, hops=received.hops).hops
                misses[name][row, trial] = not is_acquired(scene, hops)
    axes = figure.subplots()
    for name, missed in misses.items():
        plot_intervals(axes, _SNRS_DB, [summarise("rate", row) for row in missed], label=name)
    axes.set(xlabel="SNR (dB)", ylabel="Missed acquisition", ylim=(0, 1))
    axes.legend()
    return misses


def _advantage(statement: str, misses: dict[str, FloatArray], better: str, worse: str) -> Claim:
    at_ten = {name: misses[name][_SNRS_DB.index(10)].mean() for name in (better, worse)}
    return ranking(
        statement,
        f"missed acquisition of {worse} less that of {better}, mean over 0 to 15 dB",
        # A trial has the same noise at every SNR, so the trial is the independent unit.
        (misses[worse] - misses[better]).mean(axis=0),
        "At 10 dB: " + ", ".join(f"{name} {rate:.3f}" for name, rate in at_ten.items()) + ".",
    )


def _slr_wins(figure_number: int, misses: dict[str, FloatArray]) -> Claim:
    rival = min(("entropy", "gradient"), key=lambda name: misses[name].mean())
    statement = f"SLR misses less often than either spectrogram method (Fig. {figure_number})."
    return _advantage(statement, misses, "slr", rival)


def _two_tones(effort: Effort, figure: "Figure") -> list[Claim]:
    misses = _misses({}, effort, figure)
    statement = "With two tones, entropy misses less often than the gradient (Fig. 2)."
    return [_slr_wins(2, misses), _advantage(statement, misses, "entropy", "gradient")]


def _three_tones(effort: Effort, figure: "Figure") -> list[Claim]:
    misses = _misses(_THREE, effort, figure)
    statement = "A third tone degrades entropy (Fig. 4); we ask that it fall behind the gradient."
    return [_slr_wins(4, misses), _advantage(statement, misses, "gradient", "entropy")]


def _true_cells(settings: HoppingSettings, tones: tuple[Tone, ...]) -> FloatArray:
    """For each tone, 1 in the cells of x that are nearest to it: (tones, samples, columns)."""
    search = settings.search
    carriers = np.tile(hopping.carrier_grid(search.carriers), len(search.chirps))
    chirps = np.repeat(search.chirps, search.carriers)
    cells = np.zeros((len(tones), settings.signal.samples, len(carriers)))
    for k, tone in enumerate(tones):
        near = np.cos(carriers - tone.carrier) > np.cos(1.001 * np.pi / search.carriers)
        cells[k, tone.start : tone.stop] = near & np.isclose(chirps, tone.chirp)
    return cells


def _share_right(x: ComplexArray, cells: FloatArray) -> float:
    """The share of true cells among each sample's strongest, as many as it has tones."""
    counts = cells.any(axis=2).sum(axis=0)
    ranks = np.argsort(np.argsort(-np.abs(x), axis=1), axis=1)
    return float(((ranks < counts[:, None]) & (x != 0) & cells.any(axis=0)).sum() / counts.sum())


def _patterns(
    cases: Mapping[str, tuple[str, Values]], effort: Effort, figure: "Figure"
) -> list[Claim]:
    """The paper shows one picture for each case. We draw one too, and score many."""
    trials, claims = effort.trials(quick=30, full=300), []
    panels = figure.subplots(2, len(cases), squeeze=False, sharex=True, sharey=True).T
    for (title, (statement, values)), (above, below) in zip(cases.items(), panels, strict=True):
        settings, missed = _ideal(values), []
        shares: list[float] = []
        for scene, received in _records(settings, effort, trials):
            result, cells = _papers_slr(settings, received), _true_cells(settings, scene.tones)
            assert result.x is not None
            if not shares:
                _show(above, cells.max(axis=0), f"{title}: true")
                _show(below, np.abs(result.x), "|x| from SLR")
                below.set_xlabel("Sample")
            shares.append(_share_right(result.x, cells))
            missed.append(not is_acquired(scene, result.hops))
        right = summarise("mean", shares)
        remark = (
            f"The paper shows one record; we ask for {_PATTERN_BAR:.0%} on average."
            f" Missed acquisition is {np.mean(missed):.2f}."
        )
        quantity = "share of each sample's strongest cells of x that are on a true tone, at 10 dB"
        claims.append(
            Claim(statement, quantity, right, trials, exceeds(right, _PATTERN_BAR), remark)
        )
    panels[0, 0].set_ylabel("Column")
    panels[0, 1].set_ylabel("Column")
    return claims


def _show(axes: "Axes", cells: FloatArray, title: str) -> None:
    extent = (-0.5, len(cells) - 0.5, 0.5, cells.shape[1] + 0.5)
    axes.imshow(cells.T, origin="lower", aspect="auto", extent=extent, interpolation="nearest")
    axes.set_title(title)
    axes.grid(False)


def _noiseless(effort: Effort, figure: "Figure") -> list[Claim]:
    """On the samples themselves, because an ADC would add noise."""
    cases = {
        10: "With a good gamma, the noiseless scene is recovered exactly (Fig. 9).",
        18: "That holds with the first hop at sample 18 (Fig. 10).",
        19: "That holds where a dwell has one sample (Fig. 10).",
    }
    remarks = {18: " This leaves a dwell of two samples, not one.", 19: " The first hop is at 19."}
    others = [(25, 0, 30), (5, 30, 48), (15, 0, 20), (30, 20, 48)]
    panels, claims = figure.subplots(1, len(cases), sharey=True), []
    for (hop, statement), axes in zip(cases.items(), panels, strict=True):
        settings = _ideal({"signal.dwells": [(10, 0, hop), (20, hop, 48), *others]})
        tones = tuple(draw_tones(settings.signal, effort.rngs(0)))
        y = np.sum([tone.waveform(np.arange(48)) for tone in tones], axis=0)
        truth, final = _true_cells(settings, tones).sum(axis=0), {}
        for gamma in _GAMMAS:
            runs = (hopping.slr_exact(y, gamma=gamma, max_iterations=k) for k in _ITERATIONS)
            errors = [float(np.sum(np.abs(np.asarray(run.x) - truth) ** 2)) for run in runs]
            axes.semilogy(_ITERATIONS, errors, marker=".", label=f"gamma {gamma}")
            final[gamma] = errors[-1]
        axes.set(xlabel="Iterations", title=f"First hop at {hop}")
        best = min(final.values())
        exact = ", ".join(str(gamma) for gamma in _GAMMAS if final[gamma] < _EXACT_BAR)
        claims.append(
            Claim(
                statement,
                f"least squared error of x after {_ITERATIONS[-1]} iterations",
                Interval(best, best, best),
                1,
                stays_under(Interval(best, best, best), _EXACT_BAR),
                f"Of gamma in {list(_GAMMAS)}, exact for: {exact or 'none'}.{remarks.get(hop, '')}",
            )
        )
    panels[0].set_ylabel("Squared error")
    panels[0].legend()
    return claims


EXPERIMENTS = (
    Experiment("two-tones", "V-A: hop timing with two tones", _two_tones, "bitstream"),
    Experiment("three-tones", "V-A: hop timing with three tones", _three_tones, "bitstream"),
    Experiment(
        "varying", "V-A: a varying number of tones", partial(_patterns, _VARYING), "bitstream"
    ),
    Experiment("mismatch", "V-B: model mismatch", partial(_patterns, _MISMATCHES), "bitstream"),
    Experiment("noiseless", "V-C: the noiseless case", _noiseless),
    Experiment("chirps", "V-D: polynomial-phase hops", partial(_patterns, _CHIRPS), "bitstream"),
)
