"""Section 6.4: NB-VB without and with noise."""

import math
from typing import TYPE_CHECKING

import numpy as np

from subnyq.estimators import holes
from subnyq.estimators.holes import THESIS_ENSEMBLES, Ensemble
from subnyq.scenarios.framework.claims import (
    Claim,
    Effort,
    all_of,
    any_of,
    difference,
    exceeds,
    stays_under,
    within,
)
from subnyq.scenarios.framework.metrics import Interval, summarise
from subnyq.scenarios.framework.plotting import plot_intervals
from subnyq.scenarios.holes.scoring import rates
from subnyq.scenarios.papers.holes._trials import (
    Pooled,
    draws,
    plot_rates,
    point,
    pooled,
    rate_panels,
    simulate,
    simulate_amp,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PUBLISHED_THRESHOLDS = dict(zip(THESIS_ENSEMBLES, (0.24, 0.28, 0.42, 0.58), strict=True))
_RESOLUTION = 0.00125  # of the search for a threshold
_OCCUPANCIES = (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5)


def _threshold(effort: Effort, trial: int, ensemble: Ensemble, subchannels: int) -> float:
    """The occupancy at which one graph and one order of filling it stop being decoded."""
    random = effort.rngs(trial).rng("threshold")
    graph = holes.sensing_graph(subchannels, ensemble, seed=int(random.integers(2**32)))
    turn, values = random.permutation(subchannels) / subchannels, random.normal(size=subchannels)
    low, high = 0.1, 0.74
    while high - low > 1.5 * _RESOLUTION:
        middle = (low + high) / 2
        result = holes.nbvb(graph, graph @ (values * (turn < middle)), 0, middle, 1)
        # A few blocks can stay behind in a short cycle, at any occupancy.
        decoded = np.mean(result.vacant | result.occupied) > 0.999
        low, high = (middle, high) if decoded else (low, middle)
    return (low + high) / 2


def thresholds(effort: Effort, figure: "Figure") -> list[Claim]:
    """Figures 6.1 and 6.2."""
    figure.set_size_inches(11, 4)
    waterfall, histogram = figure.subplots(1, 2, width_ratios=(2, 1))
    trials, searches = effort.trials(quick=6, full=24), 4 if effort.full else 3
    size, claims = 100_000 if effort.full else 20_000, []
    for index, (name, published) in enumerate(PUBLISHED_THRESHOLDS.items()):
        ensemble = THESIS_ENSEMBLES[name]
        occupancies = published + np.array([-0.06, -0.03, -0.01, 0.01, 0.03, 0.06])
        for subchannels, style in ((1000, "--"), (10_000, "-")):
            curve = [
                summarise(
                    "rate",
                    [
                        holes.nbvb(graph, drawn.y, 0, share, 1).complete
                        for graph, drawn in draws(
                            effort, trials, ensemble, share, subchannels=subchannels
                        )
                    ],
                )
                for share in occupancies
            ]
            label = name if style == "-" else None
            plot_intervals(
                waterfall, occupancies, curve, color=f"C{index}", linestyle=style, label=label
            )
        waterfall.axvline(published, color=f"C{index}", linestyle=":")
        found = summarise("mean", [_threshold(effort, n, ensemble, size) for n in range(searches)])
        found = Interval(found.value, found.low - _RESOLUTION / 2, found.high + _RESOLUTION / 2)
        claims.append(
            Claim(
                f"The {name} graph has the threshold {published}.",
                f"occupancy at which decoding stops, L = {size}",
                found, searches, within(found, published, 0.015),
            )
        )  # fmt: skip
    waterfall.set(xlabel="Occupancy (dashed: L = 1000, solid: L = 10000)", ylabel="P(all verified)")
    waterfall.legend(fontsize="small")

    runs, rounds = effort.trials(quick=40, full=300), {}
    for subchannels in (1000, 10_000):
        trial_draws = draws(effort, runs, Ensemble.regular(4, 8), 0.23, subchannels=subchannels)
        results = (holes.nbvb(graph, drawn.y, 0, 0.23, 1) for graph, drawn in trial_draws)
        rounds[subchannels] = [result.iterations for result in results if result.complete]
        histogram.hist(
            rounds[subchannels], np.arange(0.5, 31), alpha=0.6, label=f"L = {subchannels}"
        )
    histogram.set(xlabel="Iterations, (4,8) graph, 23% occupied", ylabel="Successful trials")
    histogram.legend()
    counts = [*rounds[1000], *rounds[10_000]]
    quick = summarise("rate", [count < 20 for count in counts])
    return [
        *claims,
        Claim(
            "On the (4,8) graph at 23% occupied, success takes fewer than 20 iterations.",
            "share of successes that do", quick, len(counts), exceeds(quick, 0.95),
            f"It is typical, not a bound; the most here was {max(counts, default=0)}.",
        ),
    ]  # fmt: skip


def partial(effort: Effort, figure: "Figure") -> list[Claim]:
    """Figure 6.3."""
    trials, amp_trials = effort.trials(quick=16, full=100), effort.trials(quick=3, full=20)
    occupancies = (0.1, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.6, 0.7)
    (panels,) = rate_panels(figure, "Occupancy")
    curves = {}
    for name, ensemble in THESIS_ENSEMBLES.items():
        curves[name] = [simulate(holes.nbvb, effort, trials, ensemble, a) for a in occupancies]
        plot_rates(panels, occupancies, curves[name], label=name)
    amp = {}
    for ratio in (0.5, 8.0):
        amp[ratio] = [
            simulate_amp(effort, amp_trials, share, bins=8, measurements_per_subchannel=ratio)
            for share in occupancies[:6]
        ]
        plot_rates(
            panels, occupancies[:6], amp[ratio], linestyle="--", label=f"AMP-JS, M = {ratio:g} L"
        )
    worst = max(np.nan_to_num(rate["pwzd"].value) for curve in curves.values() for rate in curve)
    sparse, beyond = curves["regular-1/2"][0]["pwzd"], curves["regular-1/2"][3]["pzd"]
    lead = difference(curves["irregular-4/5"][7]["pzd"], curves["regular-4/5"][7]["pzd"])
    return [
        Claim(
            "Without noise, no occupied sub-channel is declared vacant.",
            "PWZD of the (4,8) graph at 10% occupied", sparse, trials,
            all_of(not worst, stays_under(sparse, 0.001)),
            f"The largest PWZD of all 40 points is {worst:g}.",
        ),
        Claim(
            "Beyond its threshold NB-VB still finds many holes.",
            "PZD of the (4,8) graph at 30% occupied", beyond, trials, exceeds(beyond, 0.25),
        ),
        Claim(
            "Irregular graphs find more holes than regular ones.",
            "gain in PZD at M / L = 4/5 and 50% occupied", lead, trials, exceeds(lead),
        ),
        Claim(
            "AMP-JS fails with NB-VB's measurements, and beats it with 16 times as many.",
            "PWZD of AMP-JS at M = L / 2 and 30% occupied", amp[0.5][3]["pwzd"], amp_trials,
            all_of(
                exceeds(amp[0.5][3]["pwzd"], 0.05), exceeds(difference(amp[8.0][3]["pzd"], beyond))
            ),
            f"With M = 8 L its PZD is {amp[8.0][3]['pzd'].value:.3f}. It runs on 40 sub-channels.",
        ),
    ]  # fmt: skip


def _noisy_curve(effort: Effort, trials: int, ensemble: Ensemble, snr_db: float) -> list[Pooled]:
    return [simulate(holes.nbvb, effort, trials, ensemble, a, snr_db=snr_db) for a in _OCCUPANCIES]


def degree_one(effort: Effort, figure: "Figure") -> list[Claim]:
    """Figure 6.4."""
    trials, curves = effort.trials(quick=16, full=100), {}
    (panels,) = rate_panels(figure, "Occupancy (solid: 40 dB, dashed: 25 dB)")
    for degree in (2, 3, 4, 5):
        for snr_db, style in ((40, "-"), (25, "--")):
            curves[degree, snr_db] = _noisy_curve(
                effort, trials, Ensemble.regular(1, degree), snr_db
            )
            plot_rates(
                panels, _OCCUPANCIES, curves[degree, snr_db], color=f"C{degree - 2}",
                linestyle=style, label=f"(1,{degree})" if snr_db == 40 else None,
            )  # fmt: skip
    runs = effort.trials(quick=200, full=4000)
    example = simulate(holes.nbvb, effort, runs, Ensemble.regular(1, 2), 0.4, snr_db=40)
    quiet, noisy = curves[2, 40][3], curves[2, 25][3]
    rise = difference(noisy["pwzd"], quiet["pwzd"])
    return [
        Claim(
            "At 40 dB and 40% occupied, the (1,2) graph finds 60% of the holes with PWZD under 2%.",
            "PWZD", example["pwzd"], runs,
            all_of(exceeds(example["pzd"], 0.6), stays_under(example["pwzd"], 0.02)),
            f"PZD is {example['pzd'].value:.3f}.",
        ),
        Claim(
            "From 40 to 25 dB, PZD stays the same and PWZD rises.",
            "rise in PWZD of the (1,2) graph at 20% occupied", rise, trials,
            all_of(exceeds(rise), within(difference(noisy["pzd"], quiet["pzd"]), 0, 0.03)),
            "The same means within 0.03.",
        ),
    ]  # fmt: skip


def _flat_blocks(effort: Effort, trials: int, occupancy: float) -> Pooled:
    """The non-Gaussian spectrum of section 6.4.2 on the (4,8) graph at 25 dB."""
    scores, bins = [], np.arange(8)
    for trial, (graph, drawn) in enumerate(
        draws(effort, trials, Ensemble.regular(4, 8), occupancy)
    ):
        random = effort.rngs(trial).rng("flat blocks")
        row = random.standard_normal(16).view(np.complex128)
        slopes = random.uniform(-np.pi / 2, 0, (500, 1))
        blocks = random.uniform(0.1, 1.1, (500, 1)) * np.exp(1j * slopes * bins)
        y = graph @ (2 * (blocks @ row).real / np.linalg.norm(row) * drawn.occupied)
        noise_std = math.sqrt(np.mean(y**2)) * 10 ** (-25 / 20)
        y += noise_std * random.standard_normal(len(y))
        result = holes.nbvb(graph, y, noise_std, occupancy, 2 / math.sqrt(24))
        scores.append(rates(drawn.occupied, result.vacant))
    return pooled(scores)


def irregular(effort: Effort, figure: "Figure") -> list[Claim]:
    """Figure 6.5."""
    trials, curves = effort.trials(quick=16, full=100), {}
    rows = rate_panels(figure, "Occupancy (solid: 40 dB, dashed: 25 dB)", rows=2)
    for index, (name, ensemble) in enumerate(THESIS_ENSEMBLES.items()):
        for snr_db, style in ((40, "-"), (25, "--")):
            curves[name, snr_db] = _noisy_curve(effort, trials, ensemble, snr_db)
            plot_rates(
                rows[index // 2], _OCCUPANCIES, curves[name, snr_db], color=f"C{index % 2}",
                linestyle=style, label=name if snr_db == 40 else None,
            )  # fmt: skip
    flat = [_flat_blocks(effort, trials, share) for share in _OCCUPANCIES]
    plot_rates(rows[0], _OCCUPANCIES, flat, color="C2", linestyle="--", label="(4,8), not Gaussian")

    # Both claims are judged at 10% occupied: the thesis counts only points with PWZD under 5%.
    def loss(name: str) -> Interval:
        noiseless = simulate(holes.nbvb, effort, trials, THESIS_ENSEMBLES[name], 0.1)
        return difference(noiseless["pzd"], curves[name, 25][1]["pzd"])

    extra = difference(loss("irregular-4/5"), loss("regular-4/5"))
    gaussian = curves["regular-1/2", 25][1]
    gap, wrong = (difference(flat[1][name], gaussian[name]) for name in ("pzd", "pwzd"))
    return [
        Claim(
            "Noise costs irregular graphs more than regular ones.",
            "extra loss of PZD at 25 dB, M / L = 4/5, 10% occupied", extra, trials, exceeds(extra),
        ),
        Claim(
            "A spectrum that is not Gaussian gives almost the same result.",
            "change in PZD at 10% occupied", gap, trials,
            all_of(within(gap, 0, 0.03), within(wrong, 0, 0.015)),
            f"PWZD is {flat[1]['pwzd'].value:.3f} against {gaussian['pwzd'].value:.3f}.",
        ),
    ]  # fmt: skip


def _is_best(curves: dict[int, list[Pooled]], degree: int, place: int) -> bool | None:
    """Whether a graph is usable at an occupancy, and no other that is leads it by 0.01."""
    ours = curves[degree][place]
    others = (curve[place] for other, curve in curves.items() if other != degree)
    return all_of(
        stays_under(ours["pwzd"], 0.05),
        *(
            any_of(
                exceeds(rate["pwzd"], 0.05), exceeds(difference(ours["pzd"], rate["pzd"]), -0.01)
            )
            for rate in others
        ),
    )


def regular(effort: Effort, figure: "Figure") -> list[Claim]:
    """Figure 6.6."""
    trials, amp_trials = effort.trials(quick=16, full=100), effort.trials(quick=2, full=20)
    claims = []
    for panels, snr_db in zip(rate_panels(figure, "Occupancy", rows=2), (40, 25), strict=True):
        panels[0].set_title(f"{snr_db} dB")
        curves = {}
        for degree in (1, 2, 3, 4):
            curves[degree] = _noisy_curve(
                effort, trials, Ensemble.regular(degree, 2 * degree), snr_db
            )
            plot_rates(panels, _OCCUPANCIES, curves[degree], label=f"({degree},{2 * degree})")
        amp = [
            simulate_amp(
                effort, amp_trials, a, bins=8, measurements_per_subchannel=8, snr_db=snr_db
            )
            for a in _OCCUPANCIES[:5]
        ]
        plot_rates(panels, _OCCUPANCIES[:5], amp, linestyle="--", label="AMP-JS, 16 times the M")
        # The thesis counts only points with PWZD under 5%.
        usable = np.array(
            [[r["pzd"].value * (r["pwzd"].value < 0.05) for r in curves[d]] for d in curves]
        )
        crossing = np.flatnonzero(usable[0] > usable[1:].max(axis=0))
        busy = int(crossing[0]) if len(crossing) else -1
        claims.append(
            Claim(
                f"At {snr_db} dB the (2,4) graph is best in a sparse band, (1,2) in a busy one.",
                "lowest occupancy at which (1,2) leads",
                point(_OCCUPANCIES[crossing[0]] if len(crossing) else math.nan), trials,
                all_of(_is_best(curves, 2, 0), _is_best(curves, 1, busy)),
                "Best means within 0.01 of the highest PZD among graphs with PWZD under 5%.",
            )
        )  # fmt: skip
    return claims
