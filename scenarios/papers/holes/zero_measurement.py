"""Section 5.4: zero-measurement detection, simulated under its analysis."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from subnyq.estimators import holes
from subnyq.estimators.holes import Ensemble
from subnyq.scenarios.framework.claims import (
    Claim,
    Effort,
    all_of,
    difference,
    exceeds,
    stays_under,
    within,
)
from subnyq.scenarios.framework.metrics import Interval, Share
from subnyq.scenarios.framework.plotting import plot_intervals
from subnyq.scenarios.papers.holes._trials import (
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

_PZD_MATCH, _PWZD_MATCH = 0.005, 0.05  # absolute, and as a share of the prediction


def _levels(ensemble: Ensemble, occupancy: float, snr_db: float) -> dict[str, float]:
    noise_std = holes.noise_std_at(
        snr_db, occupancy=occupancy, branch_degree=ensemble.branch_degree
    )
    return {"occupancy": occupancy, "noise_std": noise_std, "signal_std": 1.0}


def degree(effort: Effort, figure: "Figure") -> list[Claim]:
    """Figure 5.3."""
    trials, axes = effort.trials(quick=16, full=160), figure.subplots()
    degrees, occupancies = (2, 4, 6, 8, 12, 16), (0.05, 0.1, 0.2, 0.3, 0.4)
    ensembles = [Ensemble.regular(d // 2, d) for d in degrees]
    gaps: list[Interval] = []
    best, curves = [], []
    for index, occupancy in enumerate(occupancies):
        curve = [
            simulate(holes.zmd, effort, trials, ensemble, occupancy, subchannels=1000)["pzd"]
            for ensemble in ensembles
        ]
        analysis = [holes.noiseless_pzd(ensemble, occupancy) for ensemble in ensembles]
        plot_intervals(axes, degrees, curve, color=f"C{index}", label=f"{occupancy:.0%} occupied")
        axes.plot(degrees, analysis, "k--", linewidth=0.8, label="(5.4)" if index == 4 else None)
        gaps += (difference(r, Interval(p, p, p)) for r, p in zip(curve, analysis, strict=True))
        curves.append(curve)
        best.append(degrees[int(np.argmax([rate.value for rate in curve]))])
    axes.set(xlabel="Branch degree dM (L = 1000, M = 500)", ylabel="PZD")
    axes.legend()
    return [
        Claim(
            "Without noise, (5.4) matches simulation.",
            "largest gap in PZD of 30 points, to within 0.02",
            max(gaps, key=lambda gap: abs(gap.value)), trials,
            all_of(*(within(gap, 0, 0.02) for gap in gaps)),
            "(5.4) ignores short cycles, which cost the denser graphs a little at L = 1000.",
        ),
        Claim(
            "The best dM falls as the band fills, down to the (1,2) graph.",
            "best dM at 40% occupied",
            point(best[-1]), trials,
            all_of(
                exceeds(difference(curves[0][3], curves[0][0])),
                *(exceeds(difference(curves[-1][0], rate)) for rate in curves[-1][1:]),
            ),
            f"From 5% to 40% occupied the best dM is {', '.join(map(str, best))}. We ask that "
            "8 beat 2 at 5%, and that 2 beat all others at 40%.",
        ),
    ]  # fmt: skip


def branches(effort: Effort, figure: "Figure") -> list[Claim]:
    """Figure 5.4."""
    trials, axes = effort.trials(quick=16, full=160), figure.subplots()
    counts = (25, 50, 100, 125, 250, 500)
    families = {
        "dV = 1": [Ensemble.regular(1, 500 / count) for count in counts],
        "dM = 4": [Ensemble.regular(4 * count / 500, 4) for count in counts],
        "one to one": [Ensemble.regular(count / 500, 1) for count in counts],
    }
    curves = {}
    for name, ensembles in families.items():
        curves[name] = [simulate(holes.zmd, effort, trials, e, 0.25)["pzd"] for e in ensembles]
        plot_intervals(axes, counts, curves[name], label=name)
        axes.plot(counts, [holes.noiseless_pzd(e, 0.25) for e in ensembles], "k--", linewidth=0.8)
    needed, wrong, amp_counts = {}, {}, (500, 1000, 1500, 2000, 2500, 3000)
    amp_trials = effort.trials(quick=4, full=20)
    for bins in (3, 5):
        curve = [
            simulate_amp(
                effort,
                amp_trials,
                0.25,
                bins=bins,
                measurements_per_subchannel=m / 500,
                largest_norm=0.3,
            )
            for m in amp_counts
        ]
        good = [
            (count, rate["pzd"])
            for count, rate in zip(amp_counts, curve, strict=True)
            if rate["pwzd"].value < 0.001
        ]
        if good:
            plot_intervals(
                axes, [m for m, _ in good], [r for _, r in good], label=f"AMP-JS, B = {bins}"
            )
        wrong[bins] = [rate["pwzd"] for rate in curve]
        needed[bins] = good[0][0] if good else np.nan
    axes.set(xscale="log", xlabel="Measurements M (L = 500, 25% occupied)", ylabel="PZD")
    axes.legend()
    lead = difference(curves["dV = 1"][4], curves["dM = 4"][4])
    few = difference(curves["one to one"][0], curves["dV = 1"][0])
    return [
        Claim(
            "Graphs with dV = 1 do best.", "PZD over that of dM = 4, at M = 250",
            lead, trials, exceeds(lead),
        ),
        Claim(
            "With very few measurements, one sub-channel a branch beats dV = 1.",
            "PZD over that of dV = 1, at M = 25", few, trials, exceeds(few),
            "dM = 4 with most sub-channels unobserved does better still.",
        ),
        Claim(
            "AMP-JS needs more measurements than ZMD, and more for longer blocks.",
            "M at which AMP-JS first has PWZD under 0.1%, B = 3",
            point(needed[3]), amp_trials,
            all_of(exceeds(wrong[3][0], 0.001), exceeds(difference(wrong[5][1], wrong[3][1]))),
            f"B = 5 takes {needed[5]:g}. AMP-JS runs on 40 sub-channels at the same M / L. We "
            "ask that B = 3 miss that mark at M = 500, and that B = 5 do worse at M = 1000.",
        ),
    ]  # fmt: skip


def threshold(effort: Effort, figure: "Figure") -> list[Claim]:
    """Figure 5.5, and the same for the graphs on which (5.24) fails.

    L is ten times the thesis's, so that short cycles do not blur the comparison.
    """
    cases = ((1, 2, 0.25), (2, 4, 0.1), (4, 8, 0.1))
    sigmas = (0.5, 1.0, 2.0, 3.0, 4.0)
    rows = rate_panels(figure, "Threshold c' over the noise's rms", rows=len(cases))
    trials, claims = effort.trials(quick=20, full=200), []
    for panels, (block_degree, branch_degree, occupancy) in zip(rows, cases, strict=True):
        ensemble, name = (
            Ensemble.regular(block_degree, branch_degree),
            f"({block_degree},{branch_degree})",
        )
        levels = _levels(ensemble, occupancy, 25)
        limits = [sigma * levels["noise_std"] for sigma in sigmas]
        curve = [
            simulate(
                partial(holes.zmd, threshold=limit),
                effort, trials, ensemble, occupancy, subchannels=10_000, snr_db=25,
            )
            for limit in limits
        ]  # fmt: skip
        plot_rates(
            panels, sigmas, curve, linestyle="none", label=f"{name}, {occupancy:.0%} occupied"
        )
        printed = [holes.printed_rates(ensemble, limit, **levels) for limit in limits]
        corrected = [holes.corrected_rates(ensemble, limit, frames=1, **levels) for limit in limits]
        for label, predicted, style in (
            ("printed", printed, "C3--"),
            ("corrected", corrected, "k-"),
        ):
            panels[0].plot(sigmas, [p.pzd for p in predicted], style, linewidth=1, label=label)
            panels[1].plot(sigmas, [p.pwzd for p in predicted], style, linewidth=1)
            pairs = list(zip(curve, predicted, strict=True))
            matches = all_of(
                *(within(rate["pzd"], p.pzd, _PZD_MATCH) for rate, p in pairs),
                *(within(rate["pwzd"], p.pwzd, _PWZD_MATCH * p.pwzd) for rate, p in pairs),
            )
            claims.append(
                Claim(
                    f"On the {name} graph at 25 dB, the {label} analysis matches simulation.",
                    "PWZD at a threshold of twice the noise", curve[2]["pwzd"], trials,
                    matches,
                    f"It predicts {predicted[2].pwzd:.4f}. A match is within {_PZD_MATCH} in PZD "
                    f"and {_PWZD_MATCH:.0%} of PWZD, at five thresholds."
                    + " (5.24) takes a block's edges for independent." * (label == "printed"),
                    published=label == "printed",
                )
            )  # fmt: skip
        panels[0].legend(fontsize="small")
    return [_branch_claim(effort, trials), *claims]


def _branch_claim(effort: Effort, trials: int) -> Claim:
    ensemble, scores = Ensemble.regular(1, 2), []
    levels = _levels(ensemble, 0.25, 25)
    limit = 2 * levels["noise_std"]
    for graph, drawn in draws(effort, trials, ensemble, 0.25, subchannels=10_000, snr_db=25):
        zero, busy = np.abs(drawn.y[:, 0]) < limit, graph @ drawn.occupied > 0
        idle_share = Share(int(zero[~busy].sum()), int((~busy).sum()))
        scores.append({"idle": idle_share, "busy": Share(int(zero[busy].sum()), int(busy.sum()))})
    measured = pooled(scores)
    detection, false_alarm = holes.branch_rates(ensemble, limit, **levels)
    matches = all_of(
        within(measured["idle"], detection, 0.002), within(measured["busy"], false_alarm, 0.002)
    )
    return Claim(
        "(5.18) and (5.19) give the chances that a busy and an idle branch test as zero.",
        "busy branches that test as zero", measured["busy"], trials, matches,
        f"(5.18) gives {false_alarm:.4f}. A match is within 0.002.",
    )  # fmt: skip


def noise(effort: Effort, figure: "Figure") -> list[Claim]:
    """Figure 5.6."""
    trials, ensemble = effort.trials(quick=16, full=160), Ensemble.regular(1, 2)
    occupancies = (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6)
    (panels,) = rate_panels(figure, "Occupancy")
    noiseless = np.array([holes.noiseless_pzd(ensemble, share) for share in occupancies])
    panels[0].plot(occupancies, noiseless, "k:", label="noiseless")
    knees, curves = [], []
    for snr_db in (20, 25, 30, 40):
        curve, predicted = [], []
        for occupancy in occupancies:
            levels = _levels(ensemble, occupancy, snr_db)
            limit = holes.zmd_threshold(ensemble, 0.02, frames=1, **levels)
            predicted.append(holes.corrected_rates(ensemble, limit, frames=1, **levels).pzd)
            detect = partial(holes.zmd, threshold=limit)
            curve.append(
                simulate(
                    detect, effort, trials, ensemble, occupancy, subchannels=1000, snr_db=snr_db
                )
            )
        plot_rates(panels, occupancies, curve, label=f"{snr_db} dB")
        panels[0].plot(occupancies, predicted, "k--", linewidth=0.8)
        pzd = np.array([rate["pzd"].value for rate in curve])
        knees.append(max(np.array(occupancies)[pzd > 0.9 * noiseless], default=0.0))
        curves.append([rate["pzd"] for rate in curve])
    knee = occupancies.index(knees[-1]) if knees[-1] else 0
    follows = all_of(
        *(exceeds(pzds[0], 0.9 * noiseless[0]) for pzds in curves),
        *(stays_under(pzds[-1], 0.05) for pzds in curves),
        exceeds(difference(curves[-1][knee], curves[0][knee])),
    )
    return [
        Claim(
            "PZD follows the noiseless curve up to an occupancy that rises with SNR, then drops "
            "to 0.",
            "highest occupancy with 90% of the noiseless PZD, at 40 dB", point(knees[-1]), trials,
            follows,
            f"At 20, 25 and 30 dB it is {', '.join(f'{knee:g}' for knee in knees[:3])}.",
        )
    ]  # fmt: skip
