"""Predicted PZD and PWZD of zero-measurement detection, as printed in the thesis and corrected.

PZD is P(declared vacant | vacant) and PWZD is P(occupied | declared vacant). A branch tests as zero
if the rms of its frames is under the threshold c'. The graph is taken to have no short cycles.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from subnyq._checks import check_integer, check_number, check_positive
from subnyq._numeric import FloatArray
from subnyq._scipy import special
from subnyq.estimators.holes.graphs import Ensemble

_WIDEST_MISS = 1e-4  # a threshold that passes all idle branches but these has nothing left to gain


@dataclass(frozen=True)
class Rates:
    """Probabilities of zero-block detection and of wrong zero-block detection, 0 to 1."""

    pzd: float
    pwzd: float


def noiseless_pzd(ensemble: Ensemble, occupancy: float) -> float:
    """PZD without noise, (5.4) and (5.5). PWZD is then 0."""
    occupancy = check_number("occupancy", occupancy, 0, 1)
    return float(_any_edge(ensemble, _other_blocks(ensemble, occupancy)[:1])[0])


def branch_rates(
    ensemble: Ensemble, threshold: float, *, occupancy: float, noise_std: float, signal_std: float
) -> tuple[float, float]:
    """The chances that an idle branch (5.19) and a busy one (5.18) test as zero in one frame."""
    _check(threshold, occupancy, noise_std, signal_std)
    busy = sum(
        share * _binomial(degree, occupancy, max(ensemble.branches) + 1)
        for degree, share in ensemble.branches.items()
    )
    variances = np.arange(max(ensemble.branches) + 1) * signal_std**2 + noise_std**2
    passes = special.erf(threshold / np.sqrt(2 * variances))
    weights = np.asarray(busy)[1:]
    return float(passes[0]), float(weights @ passes[1:] / weights.sum() if occupancy else passes[1])


def printed_rates(
    ensemble: Ensemble, threshold: float, *, occupancy: float, noise_std: float, signal_std: float
) -> Rates:
    """(5.27) and (5.24) as printed, with their irregular forms, for one frame.

    (5.24) overstates PWZD where a block has several edges; `corrected_rates` does not.
    """
    detection, false_alarm = branch_rates(
        ensemble, threshold, occupancy=occupancy, noise_std=noise_std, signal_std=signal_std
    )
    idle = sum(share * (1 - occupancy) ** degree for degree, share in ensemble.branches.items())
    idle_shares = np.array([_other_blocks(ensemble, occupancy)[0], 0, idle])
    pzd, wrong, declared = _any_edge(
        ensemble, false_alarm + (detection - false_alarm) * idle_shares
    )
    return Rates(float(pzd), float(occupancy * wrong / declared) if declared else 0.0)


def corrected_rates(
    ensemble: Ensemble,
    threshold: float,
    *,
    occupancy: float,
    noise_std: float,
    signal_std: float,
    frames: int = 1,
) -> Rates:
    """PZD and PWZD, allowing for the value s that all the edges of a block share.

    Given s, a block's branches are independent, and one of them tests as zero with probability
    D(s). Then PZD = D(0), and an occupied block is missed with the mean of D(s) over Gaussian s.
    """
    _check(threshold, occupancy, noise_std, signal_std)
    frames = check_integer("frames", frames, 1)
    limit, noise = threshold * math.sqrt(frames) / signal_std, noise_std / signal_std
    weights = _other_blocks(ensemble, occupancy)
    spread = np.sqrt(np.arange(len(weights)) + noise**2)[:, None]
    radius, mass = _radius_quadrature(frames, limit - 6 * noise, limit + 6 * noise)
    offset = np.concatenate([[0.0], radius])
    found = _any_edge(ensemble, weights @ _inside_ball(limit / spread, offset / spread, frames))
    wrong = occupancy * float(mass @ found[1:])
    declared = wrong + (1 - occupancy) * float(found[0])
    return Rates(float(found[0]), wrong / declared if declared else 0.0)


def zmd_threshold(
    ensemble: Ensemble,
    max_pwzd: float,
    *,
    occupancy: float,
    noise_std: float,
    signal_std: float,
    frames: int = 1,
) -> float:
    """The largest useful threshold at which the corrected PWZD is at most `max_pwzd`.

    It stops where 99.99% of idle branches pass. It is 0 if no threshold is good enough: PWZD has a
    floor, since an occupied block's value can be smaller than the noise.
    """
    max_pwzd = check_number("max_pwzd", max_pwzd, 0, 1)
    frames = check_integer("frames", frames, 1)

    def excess(threshold: float) -> float:
        rates = corrected_rates(
            ensemble,
            threshold,
            occupancy=occupancy,
            noise_std=noise_std,
            signal_std=signal_std,
            frames=frames,
        )
        return rates.pwzd - max_pwzd

    passing = np.array([_WIDEST_MISS, 1 - _WIDEST_MISS])
    high, low = check_positive("noise_std", noise_std) * np.sqrt(
        special.chdtri(frames, passing) / frames
    )
    if excess(high) <= 0:
        return float(high)
    if excess(low) >= 0:
        return 0.0
    from scipy.optimize import brentq

    return float(brentq(excess, low, high, xtol=1e-6 * noise_std))


def _check(threshold: float, occupancy: float, noise_std: float, signal_std: float) -> None:
    check_number("threshold", threshold, 0)
    check_number("occupancy", occupancy, 0, 1)
    check_positive("noise_std", noise_std)
    check_positive("signal_std", signal_std)


def _binomial(trials: int, chance: float, length: int) -> FloatArray:
    count = np.arange(length)
    misses = np.maximum(trials - count, 0)
    return np.asarray(special.binom(trials, count) * chance**count * (1 - chance) ** misses)


def _other_blocks(ensemble: Ensemble, occupancy: float) -> FloatArray:
    """Distribution of the number of other occupied blocks in the branch at the end of an edge."""
    weights = np.zeros(max(ensemble.branches))
    for degree, share in ensemble.branches.items():
        weights += degree * share * _binomial(degree - 1, occupancy, len(weights))
    return weights / ensemble.branch_degree


def _any_edge(ensemble: Ensemble, chance: FloatArray) -> FloatArray:
    """The chance that one of a block's edges passes, if each does with `chance`."""
    log_fail = np.log1p(-np.minimum(chance, 1 - 1e-16))
    degrees = np.array(list(ensemble.blocks))[:, None]
    return np.asarray(np.array(list(ensemble.blocks.values())) @ -np.expm1(degrees * log_fail))


def _inside_ball(radius: FloatArray, offset: FloatArray, dimensions: int) -> FloatArray:
    """P(|x| < radius) for Gaussian x of unit variance whose mean has length `offset`."""
    if dimensions == 1:
        return np.asarray(special.ndtr(radius - offset) - special.ndtr(-radius - offset))
    # The series is slow far from the ball's surface, where the answer is 0 or 1 anyway.
    radius, offset = np.broadcast_arrays(radius, offset)
    near = np.abs(radius - offset) < 10 + math.sqrt(dimensions)
    chance = (radius > offset).astype(np.float64)
    chance[near] = special.chndtr(radius[near] ** 2, dimensions, offset[near] ** 2)
    return np.asarray(chance)


def _radius_quadrature(dimensions: int, *corners: float) -> tuple[FloatArray, FloatArray]:
    """Nodes and weights for a mean over the length of a unit Gaussian vector."""
    reach = math.sqrt(special.chdtri(dimensions, 1e-14))
    borders = np.unique(np.clip([0, *corners, math.sqrt(dimensions), reach], 0, reach))
    nodes, weights = _legendre()
    radii, masses = [], []
    for low, high in pairwise(borders):
        radius = low + (high - low) * (nodes + 1) / 2
        log_density = (dimensions - 1) * np.log(radius) - radius**2 / 2
        shape = weights * np.exp(log_density - log_density.max())
        radii.append(radius)
        masses.append(
            shape
            / shape.sum()
            * (special.chdtr(dimensions, high**2) - special.chdtr(dimensions, low**2))
        )
    return np.concatenate(radii), np.concatenate(masses)


@cache
def _legendre() -> tuple[FloatArray, FloatArray]:
    return np.polynomial.legendre.leggauss(32)
