"""The tables and figures of Konar, Sidiropoulos and Mehanna, with exact powers and ideal bits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from subnyq._numeric import FloatArray
from subnyq.estimators import frugal
from subnyq.scenarios.framework.claims import Claim, Effort, Experiment, ranking, within
from subnyq.scenarios.framework.metrics import Share, summarise
from subnyq.scenarios.framework.plotting import plot_intervals
from subnyq.scenarios.framework.scenario import call_with
from subnyq.scenarios.frugal.sensor import pn_filters, serial_numbers
from subnyq.scenarios.frugal.settings import FrugalSettings
from subnyq.scenarios.frugal.stimulus import synthetic_scene
from subnyq.scenarios.frugal.thresholds import ranked_level

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

METHODS = ("lp", "lp_ma", "sdr", "spca", "probit")

_ROWS = ("SDR has rank 1", "randomisation is feasible", "SPCA is feasible", "SPCA restarts")
_ITERATIONS = "SPCA iterations"
_TABLES_1_2 = (
    (1.20, 0.24, 0.04, 0.00),
    (0.98, 0.58, 0.20, 0.08),
    (100, 100, 100, 100),
    (0.00, 0.02, 0.04, 0.02),
    (2.47, 2.63, 2.72, 2.88),
)
_TABLES_3_4 = (
    (6.14, 0.00, 0.00, 0.00),
    (9.22, 0.06, 0.00, 0.00),
    (98.14, 99.78, 100, 100),
    (3.64, 0.66, 0.00, 0.00),
    (2.46, 2.66, 3.11, 3.49),
)
_REMARKS = {
    "SDR has rank 1": "We count a second eigenvalue under 1e-5 of the first as 0.",
    _ITERATIONS: "We start from the best of 1000 random directions. The cause of a gap is unknown.",
    "randomisation is feasible": "We take 5000 draws. The paper does not say how many it took, "
    "and the share rises with them.",
    "SPCA restarts": "Ours also restarts a run that has stalled or slid toward the flat spectrum.",
}
_SHORT_FILTER = "The cause of a gap is unknown."


@dataclass(frozen=True)
class Curves:
    """Errors by method, shape (points, trials), and the tables' rows, shape (5, points, trials)."""

    errors: dict[str, FloatArray]
    table: FloatArray

    def plot(self, axes: "Axes", x: Sequence[float], label: str) -> None:
        for name, errors in self.errors.items():
            intervals = [summarise("positive", point) for point in errors]
            plot_intervals(axes, x, intervals, label=name, color=f"C{METHODS.index(name)}")
        axes.set(xlabel=label, ylabel="NMSE", yscale="log", xticks=x, ylim=(1e-3, 4))
        axes.legend(ncols=2)


def measure(
    effort: Effort,
    trials: int,
    points: Sequence[Mapping[str, Any]],
    methods: Sequence[str] = METHODS,
) -> Curves:
    """Run `methods` at each point. A trial has the same source at every point."""
    errors = {name: np.empty((len(points), trials)) for name in methods}
    table = np.empty((len(_ROWS) + 1, len(points), trials))
    for index, values in enumerate(points):
        settings = FrugalSettings().with_values({"signal.snr_db": 300, **values})
        for trial in range(trials):
            rngs = effort.rngs(trial)
            lags = synthetic_scene(settings, rngs).autocorrelation
            filters = pn_filters(serial_numbers(settings, rngs), settings.network.filter_length)
            powers = frugal.exact_powers(filters, lags)
            level = ranked_level(powers, settings.threshold.share)
            found = {
                name: call_with(
                    frugal.ESTIMATORS[name], filters, powers >= level, level,
                    order=settings.fusion.order, real=True, seed=rngs.rng(name),
                )
                for name in methods
            }  # fmt: skip
            for name, result in found.items():
                errors[name][index, trial] = frugal.nmse(
                    result.spectrum(), frugal.power_spectrum(lags)
                )
            sdr, spca = found["sdr"], found["spca"]
            table[:, index, trial] = (
                sdr.rank_one,
                not sdr.rank_one and sdr.contradicted == 0,
                spca.contradicted == 0,
                spca.restarts > 0,
                spca.iterations,
            )
    return Curves(errors, table)


def _lower(statement: str, quantity: str, low: FloatArray, high: FloatArray) -> Claim:
    """The claim that errors `low` lie under `high`. Points share trials, so they are pooled."""
    return ranking(statement, quantity, np.atleast_2d(high - low).mean(axis=0))


def _beats(curves: Curves, where: str, better: str, worse: str, at: Any = slice(None)) -> Claim:
    return _lower(
        f"{where}: {better} has a lower error than {worse}.",
        f"NMSE of {worse} less that of {better}",
        curves.errors[better][at],
        curves.errors[worse][at],
    )


def _tables(
    axes: "Axes",
    name: str,
    columns: Sequence[str],
    curves: Curves,
    paper: Sequence[Sequence[float]],
) -> list[Claim]:
    """Show each cell beside the paper's, and judge each row by its mean over the columns."""
    from matplotlib.transforms import Bbox

    claims, cells = [], []
    for row, ours, theirs in zip((*_ROWS, _ITERATIONS), curves.table, paper, strict=True):
        is_rate = row != _ITERATIONS
        unit, scale = ("%", 100) if is_rate else ("", 1)
        pairs = zip(scale * ours.mean(axis=1), theirs, strict=True)
        cells.append([row, *(f"{a:.3g} ({b:g})" for a, b in pairs)])
        measured = (
            summarise("rate", [Share(trial.sum(), len(trial)) for trial in ours.T])
            if is_rate
            else summarise("mean", ours.mean(axis=0))
        )
        stated = float(np.mean(theirs))
        claims.append(
            Claim(
                f"{name}: {row}, {stated:.3g}{unit} over the four columns.",
                "share of runs, to within 0.02"
                if is_rate
                else "cone programs since the last start, to within 20%",
                measured,
                ours.shape[1],
                within(measured, stated / scale, 0.02 if is_rate else 0.2 * stated),
                _REMARKS.get(row, ""),
            )
        )
    axes.axis("off")
    axes.set_title(f"{name}: ours (the paper's); shares in %")
    table = axes.table(cells, colLabels=["", *columns], bbox=Bbox.unit(), colWidths=[2, 1, 1, 1, 1])
    table.auto_set_font_size(False)
    table.set_fontsize(9)
    return claims


def _curves_over_table(figure: "Figure") -> "tuple[Axes, Axes]":
    figure.set_size_inches(8, 7)
    curves, table = figure.subplots(2, height_ratios=(2, 1))
    return curves, table


def comparison(effort: Effort, figure: "Figure") -> list[Claim]:
    """Fig. 3 and Tables I and II: real MA(9), K = 34, 100 sensors."""
    ones = (20, 30, 40, 50)
    points = [{"threshold.share": count / 100} for count in ones]
    curves = measure(effort, effort.trials(quick=3, full=100), points)
    plot, table = _curves_over_table(figure)
    curves.plot(plot, ones, "Sensors above the threshold, of 100")
    where = "Fig. 3, 20 to 40 ones"
    return [
        _beats(curves, where, "spca", "sdr", slice(3)),
        _beats(curves, where, "sdr", "lp_ma", slice(3)),
        _beats(curves, where, "lp_ma", "lp", slice(3)),
        *_tables(table, "Tables I and II", [f"{n} ones" for n in ones], curves, _TABLES_1_2),
    ]


def model_order(effort: Effort, figure: "Figure") -> list[Claim]:
    """Fig. 7 and Tables III and IV: real MA(3), K = 24, 40 ones of 100."""
    orders = (3, 6, 9, 12)
    shared = {"signal.order": 3, "network.filter_length": 24, "threshold.share": 0.4}
    points = [{**shared, "fusion.order": order} for order in orders]
    curves = measure(effort, effort.trials(quick=3, full=30), points)
    plot, table = _curves_over_table(figure)
    curves.plot(plot, orders, "Order fitted to an MA(3) source")
    where = "Fig. 7, order overestimated"
    return [
        _beats(curves, where, "spca", "sdr", slice(1, None)),
        _beats(curves, where, "spca", "lp_ma", slice(1, None)),
        *_tables(table, "Tables III and IV", [f"p = {p}" for p in orders], curves, _TABLES_3_4),
    ]


def threshold(effort: Effort, figure: "Figure") -> list[Claim]:
    """Fig. 4: K = 30 and 80 sensors, for four model orders, or two in quick mode."""
    percents, claims, at_best = (10, 30, 50), [], []
    orders = (3, 6, 9, 12) if effort.full else (3, 12)
    figure.set_size_inches(11, 4.2)
    for axes, order in zip(figure.subplots(1, len(orders), sharey=True), orders, strict=True):
        shared = {"signal.order": order, "fusion.order": order}
        shared |= {"network.sensors": 80, "network.filter_length": 30}
        points = [{**shared, "threshold.share": percent / 100} for percent in percents]
        curves = measure(effort, effort.trials(quick=2, full=50), points, METHODS[2:])
        curves.plot(axes, percents, "Sensors above the threshold (%)")
        axes.set_title(f"MA({order})")
        errors = (curves.errors["sdr"] + curves.errors["spca"]) / 2
        others = errors[[0, 2]]
        at_best.append(errors[1])
        claims.append(
            _lower(
                f"Fig. 4, MA({order}): sdr and spca do best with 25 to 35% ones.",
                "their NMSE at the better of 10 and 50%, less that at 30%",
                errors[1],
                others[others.mean(axis=1).argmin()],
            )
        )
    statement = "Fig. 4: the least error grows with the model order."
    quantity = "NMSE at 30% ones, MA(12) less MA(3)"
    return [*claims, _lower(statement, quantity, at_best[0], at_best[-1])]


def sensors(effort: Effort, figure: "Figure") -> list[Claim]:
    """Fig. 5: MA(12) as in its text, K = 30, always 50 ones."""
    counts = (100, 170, 300) if effort.full else (100, 150)
    shared = {"signal.order": 12, "fusion.order": 12, "network.filter_length": 30}
    points = [{**shared, "network.sensors": M, "threshold.share": 50 / M} for M in counts]
    curves = measure(effort, effort.trials(quick=2, full=50), points)
    curves.plot(figure.subplots(), counts, "Sensors, of which 50 are above the threshold")
    claims = [
        _lower(
            f"Fig. 5: {name} improves with more sensors.",
            f"NMSE with 100 sensors less that with {counts[-1]}",
            curves.errors[name][-1],
            curves.errors[name][0],
        )
        for name in METHODS[:4]
    ]
    return [*claims, _beats(curves, f"Fig. 5, {counts[-1]} sensors", "spca", "sdr", -1)]


def filter_length(effort: Effort, figure: "Figure") -> list[Claim]:
    """Fig. 6: MA(6), 20 ones of 100. Filters of 2 taps see one lag, so MA(1) is fitted there."""
    lengths = (2, 7, 14, 28)
    shared = {"signal.order": 6, "threshold.share": 0.2}
    points = [
        {**shared, "network.filter_length": K, "fusion.order": min(6, K - 1)} for K in lengths
    ]
    curves = measure(effort, effort.trials(quick=3, full=80), points)
    curves.plot(figure.subplots(), lengths, "Filter length K")
    return [
        replace(_beats(curves, "Fig. 6, K = 7", "lp_ma", "spca", 1), remark=_SHORT_FILTER),
        _beats(curves, "Fig. 6, K = 28", "spca", "lp_ma", 3),
        _lower(
            "Fig. 6: lp worsens once K passes the order plus 1.",
            "NMSE of lp at K = 28 less that at K = 7",
            curves.errors["lp"][1],
            curves.errors["lp"][3],
        ),
    ]


EXPERIMENTS = (
    Experiment("ranking", "Fig. 3, Tables I and II: the methods compared", comparison),
    Experiment("threshold", "Fig. 4: error against the threshold", threshold),
    Experiment("sensors", "Fig. 5: error against the number of sensors", sensors),
    Experiment("filter-length", "Fig. 6: error against the filter length", filter_length),
    Experiment("model-order", "Fig. 7, Tables III and IV: error against the order", model_order),
)
