"""The checked and scaled inputs of a detector, and levels fitted to the branches' powers alone."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from subnyq._checks import check_array, check_number, check_positive
from subnyq._numeric import FloatArray, IntArray
from subnyq._scipy import special
from subnyq.errors import InputError
from subnyq.estimators.holes.graphs import check_graph

ROUNDING = 1e-12
"""Measurements this close, relative to their rms, are equal but for floating-point rounding."""

NO_FLOOR = "no noise floor stands out in y, so nothing is declared vacant; give noise_std"

_FIT_BRANCHES = 4000
_FIT_STEPS = 60
_FLOOR_EVIDENCE = 5.0  # log-likelihood ratio by which idle branches must stand out


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """A detector's inputs. `y` (branches x frames) and the two levels are divided by `scale`."""

    graph: csc_array
    degrees: IntArray
    y: FloatArray
    scale: float
    noise_std: float | None
    occupancy: float | None
    signal_std: float | None


@dataclass(frozen=True)
class Levels:
    """The prior and the noise, in the units of `Problem.y`."""

    noise_std: float
    occupancy: float
    signal_std: float
    floor_found: bool = True


def pose(
    graph: object,
    y: object,
    noise_std: float | None,
    occupancy: float | None,
    signal_std: float | None,
) -> Problem:
    """Check a detector's arguments and bring y to unit rms."""
    matrix = check_graph(graph)
    values = check_array("y", y, ndim=(1, 2))
    if values.dtype.kind == "c":
        raise InputError("y must be real, not complex; pass I and Q as separate frames")
    if len(values) != matrix.shape[0]:
        raise InputError(
            f"y must have one row for each of the graph's {matrix.shape[0]} branches, "
            f"not shape {values.shape}"
        )
    if occupancy is not None and not 0 < check_number("occupancy", occupancy) < 1:
        raise InputError(f"occupancy must be above 0 and below 1, not {occupancy}")
    peak = float(np.abs(values).max())
    scale = peak * math.sqrt(np.mean((values / peak) ** 2)) if peak else 1.0
    return Problem(
        graph=matrix,
        degrees=np.bincount(matrix.indices, minlength=len(values)),
        y=np.ascontiguousarray(values.reshape(len(values), -1) / scale),
        scale=scale,
        noise_std=None if noise_std is None else check_number("noise_std", noise_std, 0) / scale,
        occupancy=None if occupancy is None else float(occupancy),
        signal_std=None if signal_std is None else check_positive("signal_std", signal_std) / scale,
    )


def quantisation_std(y: FloatArray) -> float:
    """The rounding noise of `y` if it lies on the grid of a converter, and otherwise 0."""
    gaps = np.diff(np.unique(y[:_FIT_BRANCHES]))
    gaps = gaps[gaps > ROUNDING]
    if len(gaps) < 2:
        return 0.0
    steps = gaps / gaps.min()
    on_grid = np.abs(steps - np.rint(steps)).max() < 1e-4
    return float(gaps.min()) / math.sqrt(12) if on_grid else 0.0


def looks_noiseless(problem: Problem) -> bool:
    """Whether y has exact zeros that a converter's rounding does not explain."""
    zero = np.abs(problem.y).max(axis=1) < ROUNDING
    if not zero[problem.degrees > 0].any() or quantisation_std(problem.y):
        return False
    # Subtracted offsets hide the grid, but codes still repeat more often than a block's value can.
    values = np.round(problem.y[:_FIT_BRANCHES], 10)
    repeats = np.unique(values[values != 0], return_counts=True)[1].max(initial=0)
    return bool(repeats <= np.diff(problem.graph.indptr).max() + 2)


def fit_levels(problem: Problem) -> Levels:
    """Fill in the levels that were not given, by maximum likelihood on each branch alone.

    A branch with j occupied blocks has variance j V + noise, and j is binomial (5.7, 5.10).
    """
    noise_std, occupancy, signal_std = problem.noise_std, problem.occupancy, problem.signal_std
    if noise_std is not None and occupancy is not None and signal_std is not None:
        return Levels(noise_std, occupancy, signal_std)
    if noise_std is None and looks_noiseless(problem):
        noise_std = 0.0
    wired = np.flatnonzero(problem.degrees)
    sample = wired[:: -(-len(wired) // _FIT_BRANCHES)]
    mixture = _Mixture(problem.y[sample], problem.degrees[sample])
    lowest = max(quantisation_std(problem.y), ROUNDING) ** 2
    share = 0.2 if occupancy is None else occupancy
    signal = 1 / (share * mixture.degrees.mean()) if signal_std is None else signal_std**2
    noise = max(0.01 if noise_std is None else noise_std**2, lowest if noise_std else ROUNDING**2)
    for _ in range(_FIT_STEPS):
        before = np.array([share, signal, noise])
        weights = mixture.responsibilities(share, signal, noise)
        variance = mixture.counts * signal + noise
        seen, expected = mixture.power @ weights / variance**2, weights.sum(axis=0) / variance
        if occupancy is None:
            share = float(weights.sum(axis=0) @ mixture.counts / mixture.degrees.sum())
            share = min(max(share, 1e-6), 0.999)
        if signal_std is None and expected @ mixture.counts > 0:
            signal = max(signal * (seen @ mixture.counts) / (expected @ mixture.counts), noise)
        if noise_std is None:
            noise = max(noise * seen.sum() / expected.sum(), lowest)
        if np.abs(np.array([share, signal, noise]) / before - 1).max() < 1e-3:
            break
    if noise_std is not None:
        return Levels(noise_std, share, math.sqrt(signal))
    found = mixture.floor_evidence(share, signal, noise) > _FLOOR_EVIDENCE
    return Levels(math.sqrt(noise), share, math.sqrt(signal), found)


class _Mixture:
    """The likelihood of each branch's power, for each count of occupied blocks."""

    def __init__(self, y: FloatArray, degrees: IntArray) -> None:
        self.power = np.mean(y**2, axis=1)
        self.frames = y.shape[1]
        self.degrees = degrees
        self.counts = np.arange(degrees.max() + 1)
        self.idle = degrees[:, None] - self.counts
        # gammaln is infinite where the count exceeds the degree, which rules those out.
        self.ways = (
            special.gammaln(degrees[:, None] + 1)
            - special.gammaln(self.counts + 1)
            - special.gammaln(self.idle + 1)
        )

    def _log_prior(self, share: float) -> FloatArray:
        return np.asarray(
            self.ways + self.counts * math.log(share) + self.idle * math.log1p(-share)
        )

    def _log_density(self, variance: FloatArray) -> FloatArray:
        return np.asarray(-self.frames / 2 * (np.log(variance) + self.power[:, None] / variance))

    def responsibilities(self, share: float, signal: float, noise: float) -> FloatArray:
        joint = self._log_prior(share) + self._log_density(self.counts * signal + noise)
        weights = np.exp(joint - joint.max(axis=1, keepdims=True))
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    def floor_evidence(self, share: float, signal: float, noise: float) -> float:
        """How much better the fit is than the best of several bands with no idle branch.

        Without this test, a full band would pass for an empty one with more noise.
        """
        total = np.logaddexp.reduce
        fit = total(self._log_prior(share) + self._log_density(self.counts * signal + noise), 1)
        rivals = []
        for busy_share in (0.3, 0.5, 0.7, 0.999):
            prior = self._log_prior(busy_share)[:, 1:]
            prior = prior - total(prior, 1, keepdims=True)
            each = self.power.mean() / np.mean(np.exp(prior) @ self.counts[1:])
            rivals.append(total(prior + self._log_density(self.counts[1:] * each), 1).sum())
        return float(fit.sum() - max(rivals))
