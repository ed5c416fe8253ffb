"""Monte Carlo runs that the experiments share."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csc_array

from subnyq.estimators import holes, recovery
from subnyq.scenarios.framework.claims import Effort
from subnyq.scenarios.framework.metrics import Interval, Share, summarise
from subnyq.scenarios.framework.plotting import plot_intervals
from subnyq.scenarios.holes.scoring import rates

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Pooled = dict[str, Interval]
Detector = Callable[..., holes.HolesResult]

_GRAPHS = 16


def pooled(scores: Iterable[Mapping[str, Any]]) -> Pooled:
    """Each rate over all trials."""
    trials = list(scores)
    return {name: summarise("rate", [trial[name] for trial in trials]) for name in trials[0]}


def point(value: float) -> Interval:
    """A figure that has no interval of its own."""
    return Interval(value, math.nan, math.nan)


@lru_cache(maxsize=2 * _GRAPHS)
def _graph(subchannels: int, ensemble: holes.Ensemble, seed: int) -> csc_array:
    return holes.sensing_graph(subchannels, ensemble, seed=seed)


def draws(
    effort: Effort,
    trials: int,
    ensemble: holes.Ensemble,
    occupancy: float,
    *,
    subchannels: int = 500,
    snr_db: float | None = None,
    frames: int = 1,
) -> Iterator[tuple[csc_array, holes.Measurement]]:
    """Trials of the graph model, which take turns on 16 graphs."""
    for trial in range(trials):
        graph = _graph(subchannels, ensemble, (effort.seed * _GRAPHS + trial % _GRAPHS) % 2**32)
        random = effort.rngs(trial).rng("signal")
        yield graph, holes.measure(graph, occupancy, snr_db=snr_db, frames=frames, seed=random)


def simulate(
    detect: Detector,
    effort: Effort,
    trials: int,
    ensemble: holes.Ensemble,
    occupancy: float,
    *,
    told: bool = True,
    **model: Any,
) -> Pooled:
    """PZD and PWZD on the graph model. If `told`, the levels are known, as in the thesis."""
    scores = []
    for graph, drawn in draws(effort, trials, ensemble, occupancy, **model):
        levels = (drawn.noise_std, occupancy, 1.0) if told else ()
        scores.append(rates(drawn.occupied, detect(graph, drawn.y, *levels).vacant))
    return pooled(scores)


def simulate_amp(
    effort: Effort,
    trials: int,
    occupancy: float,
    *,
    bins: int,
    measurements_per_subchannel: float,
    subchannels: int = 40,
    snr_db: float | None = None,
    largest_norm: float = 2.0,
) -> Pooled:
    """AMP-JS on a dense Gaussian matrix, then an energy detector.

    The default `largest_norm` of a vacant block is section 6.4.1's sqrt(B / 2), for B = 8.
    """
    measurements = round(measurements_per_subchannel * subchannels)
    scores: list[dict[str, Share]] = []
    for trial in range(trials):
        random = effort.rngs(trial).rng("amp")
        occupied = random.random(subchannels) < occupancy
        x = random.standard_normal((subchannels, 2 * bins)) * occupied[:, None]
        A = random.standard_normal((measurements, x.size)) / math.sqrt(measurements)
        y = A @ x.ravel()
        if snr_db is not None:
            power = occupancy * x.size / measurements * 10 ** (-snr_db / 10)
            y += math.sqrt(power) * random.standard_normal(measurements)
        norms = np.linalg.norm(recovery.amp_js(A, y, blocks=2 * bins).x.reshape(x.shape), axis=1)
        scores.append(rates(occupied, norms <= largest_norm))
    return pooled(scores)


def rate_panels(figure: "Figure", xlabel: str, rows: int = 1) -> list[tuple["Axes", "Axes"]]:
    """A PZD and a PWZD panel for each row."""
    figure.set_size_inches(10, 0.6 + 3.6 * rows)
    grid = figure.subplots(rows, 2, squeeze=False)
    for left, right in grid:
        left.set(xlabel=xlabel, ylabel="PZD")
        right.set(xlabel=xlabel, ylabel="PWZD")
    return [(left, right) for left, right in grid]


def plot_rates(
    panels: tuple["Axes", "Axes"], x: Sequence[float], curve: Sequence[Pooled], **style: Any
) -> None:
    """One curve on each of a pair of `rate_panels`."""
    for axes, name in zip(panels, ("pzd", "pwzd"), strict=True):
        plot_intervals(axes, x, [rate[name] for rate in curve], **style)
    panels[0].legend(fontsize="small")
