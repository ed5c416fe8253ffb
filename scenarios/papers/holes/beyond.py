"""What the thesis does not measure: several frames, leakage and tones near an edge."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from subnyq.estimators import holes
from subnyq.estimators.holes import Ensemble
from subnyq.scenarios.framework.claims import (
    Claim,
    Effort,
    all_of,
    difference,
    exceeds,
    stays_under,
)
from subnyq.scenarios.framework.metrics import Score
from subnyq.scenarios.framework.pipeline import Point, Trial
from subnyq.scenarios.framework.plotting import plot_intervals
from subnyq.scenarios.holes import SCENARIO
from subnyq.scenarios.papers.holes._trials import (
    Pooled,
    plot_rates,
    pooled,
    rate_panels,
    simulate,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _pair(rate: Pooled) -> str:
    return f"PZD {rate['pzd'].value:.3f} at PWZD {rate['pwzd'].value:.2%}"


def _reaches(rate: Pooled, pzd: float, pwzd: float) -> bool | None:
    return all_of(exceeds(rate["pzd"], pzd), stays_under(rate["pwzd"], pwzd))


def frames(effort: Effort, figure: "Figure") -> list[Claim]:
    """EP against NB-VB at 30% occupied and 25 dB, at equal numbers of measurements."""
    trials, counts = effort.trials(quick=12, full=150), (1, 2, 3, 4)
    (panels,) = rate_panels(figure, "Measurements (L = 500, 30% occupied, 25 dB)")
    sparse, totals = Ensemble.regular(2, 4), [250 * count for count in counts]

    def run(name: str, ensemble: Ensemble, count: int) -> Pooled:
        detect = holes.ESTIMATORS[name]
        told = name == "nbvb"
        return simulate(detect, effort, trials, ensemble, 0.3, told=told, snr_db=25, frames=count)

    posterior = [run("ep", sparse, count) for count in counts]
    verified = [run("nbvb", sparse, count) for count in counts]
    wider = [run("nbvb", Ensemble.regular(2 * count, 4), 1) for count in counts]
    plot_rates(panels, totals, posterior, label="ep, (2,4), 1 to 4 frames, told nothing")
    plot_rates(panels, totals, verified, label="nbvb, (2,4), 1 to 4 frames")
    plot_rates(panels, totals, wider, label="nbvb, one frame, (2,4) to (8,4)")
    best = posterior[-1]
    return [
        Claim(
            "With four frames and nothing told, ep reaches PZD 0.96 at PWZD 1.5%.",
            "PZD", best["pzd"], trials, _reaches(best, 0.96, 0.015),
            f"ep: {_pair(best)}. NB-VB with one frame: {_pair(verified[0])}. With the same "
            f"1000 measurements, as four frames: {_pair(verified[-1])}; as one frame of an (8,4) "
            f"graph: {_pair(wider[-1])}.",
            published=False,
        )
    ]  # fmt: skip


def _through_chain(
    effort: Effort, trials: int, values: Mapping[str, Any], names: Sequence[str]
) -> dict[str, Pooled]:
    """Each estimator's rates behind the emulated receiver, with a new PN and graph each trial."""
    scores: dict[str, list[Mapping[str, Score]]] = {name: [] for name in names}
    for trial in range(trials):
        rngs = effort.rngs(trial)
        lfsr_seed, graph_seed = rngs.fixed("seeds").integers(1, 2**31, 2).tolist()
        seeds = {"lfsr.seed": lfsr_seed, "graph.seed": graph_seed}
        settings = SCENARIO.settings.with_values({**values, **seeds})
        run = Trial(Point(SCENARIO, settings, seed=effort.seed), trial)
        for name in names:
            scores[name].append(SCENARIO.score(settings, run.truth, run.back_end().result(name)))
    return {name: pooled(trial_scores) for name, trial_scores in scores.items()}


def leakage(effort: Effort, figure: "Figure") -> list[Claim]:
    """The whole chain: 20% occupied, 40 dB, 1% gain mismatch, 12 bits and four frames."""
    trials, plain = effort.trials(quick=8, full=80), {"waveform.design": "plain"}
    designs: dict[str, dict[str, Any]] = {
        "thesis's\nassumptions": {**plain, "filter.kind": "ideal", "signal.periodic": True},
        "plain": plain,
        "guard bins\nalone": {**plain, "filter.cutoff": 0.25},
        "window\nalone": {"filter.cutoff": 0.5},
        "windowed": {},
    }
    results = [
        _through_chain(effort, trials, {"waveform.gain_mismatch": 0.01, **values}, ("nbvb", "ep"))
        for values in designs.values()
    ]
    (panels,) = rate_panels(figure, "")
    for axes, metric in zip(panels, ("pzd", "pwzd"), strict=True):
        for shift, name in ((-0.2, "nbvb"), (0.2, "ep")):
            rates = [result[name][metric] for result in results]
            errors = [[r.value - r.low for r in rates], [r.high - r.value for r in rates]]
            places = [index + shift for index in range(len(rates))]
            axes.bar(places, [r.value for r in rates], 0.4, yerr=errors, label=name)
        axes.set_xticks(range(len(designs)), list(designs), fontsize="small")
    panels[1].legend()
    assumed, real, *_, windowed = results
    best = windowed["ep"]
    return [
        Claim(
            "The front end of section 5.2 gives the graph model.",
            "PWZD of NB-VB with a real filter and a signal that is not periodic",
            real["nbvb"]["pwzd"], trials,
            stays_under(difference(real["nbvb"]["pwzd"], assumed["nbvb"]["pwzd"]), 0.005),
            f"Only with an ideal filter and periodic signals: {_pair(assumed['nbvb'])}. Otherwise "
            f"each sub-channel leaks into its neighbours: {_pair(real['nbvb'])}.",
        ),
        Claim(
            "Through the windowed front end, ep reaches PZD 0.98 at PWZD 0.5%.",
            "PZD", best["pzd"], trials, _reaches(best, 0.98, 0.005),
            f"Windowed: {_pair(best)}. Plain: {_pair(real['ep'])}.",
            published=False,
        ),
    ]  # fmt: skip


def edge_tone(effort: Effort, figure: "Figure") -> list[Claim]:
    """Ten of the occupied sub-channels hold a tone of the same power as the others' noise."""
    trials, axes = effort.trials(quick=3, full=20), figure.subplots()
    offsets, curves = (0.0, 0.2, 0.4, 0.45, 0.5), {}
    for design in ("windowed", "plain"):
        values = {"waveform.design": design, "waveform.gain_mismatch": 0.01, "signal.tones": 10}
        curves[design] = [
            _through_chain(effort, trials, {**values, "signal.tone_offset": offset}, ("ep",))["ep"]
            for offset in offsets
        ]
        plot_intervals(axes, offsets, [rate["tone_miss"] for rate in curves[design]], label=design)
    axes.set(xlabel="Tone's distance from the centre, in sub-channels", ylabel="Tones missed by ep")
    axes.legend()
    centre, inside, *_, edge = (rate["tone_miss"] for rate in curves["windowed"])
    return [
        Claim(
            "The guard bins' price is that a tone at a sub-channel's edge can be missed.",
            "share of such tones missed", edge, trials, exceeds(difference(edge, inside)),
            f"At 0.2 from the centre it is {inside.value:.1%}, and on the carrier itself "
            f"{centre.value:.1%}. The plain design misses "
            f"{curves['plain'][-1]['tone_miss'].value:.1%} at the edge.",
            published=False,
        )
    ]  # fmt: skip
