"""Detectors that give each sub-channel a posterior probability of being occupied."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from subnyq._checks import check_integer, check_number
from subnyq._numeric import BoolArray, FloatArray
from subnyq.estimators.holes._messages import LOG_ODDS, MEAN, VARIANCE, sweep
from subnyq.estimators.holes._problem import Problem, pose, quantisation_std
from subnyq.estimators.holes.result import PosteriorResult

_EXACT_DEGREE = 8  # 256 patterns; the sum of more blocks is close enough to Gaussian
_STEP = 0.5
_LOWEST_NOISE = 1e-7  # of the power of y: sharper messages gain nothing and can diverge
_SETTLED = 1e-3  # mean change of the probabilities in one sweep


def bp(
    graph: object,
    y: object,
    noise_std: float | None = None,
    occupancy: float | None = None,
    signal_std: float | None = None,
    *,
    max_pwzd: float = 0.01,
    max_iterations: int = 100,
) -> PosteriorResult:
    """Relaxed belief propagation: a branch treats the sum of its other blocks as Gaussian.

    A sweep costs edges x frames. It needs three or more branches per sub-channel; with fewer, use
    `ep`, which takes the same arguments.
    """
    problem = pose(graph, y, noise_std, occupancy, signal_std)
    result = _propagate(problem, 0, max_pwzd, max_iterations)
    if problem.graph.nnz < 3 * problem.graph.shape[1]:
        advice = "bp is unreliable below 3 branches per sub-channel; use ep"
        return replace(result, message="; ".join(filter(None, [result.message, advice])))
    return result


def ep(
    graph: object,
    y: object,
    noise_std: float | None = None,
    occupancy: float | None = None,
    signal_std: float | None = None,
    *,
    max_pwzd: float = 0.01,
    max_iterations: int = 100,
) -> PosteriorResult:
    """Expectation propagation with spike-and-slab messages.

    A branch of up to 8 blocks weighs all their occupancy patterns; a wider one falls back on the
    messages of `bp`.

    Args:
        graph: Sparse or dense M x L matrix of zeros and ones.
        y: M measurements, or M x frames with the same occupancy and independent values.
        noise_std: Noise of one measurement. Learned from y if None, as are the next two.
        occupancy: Prior probability that a sub-channel is occupied.
        signal_std: Standard deviation of one occupied sub-channel's contribution to y.
        max_pwzd: `vacant` is the largest set in which the mean probability of occupancy is at most
            this, and each is under a half.
        max_iterations: Most sweeps over the branches.
    """
    problem = pose(graph, y, noise_std, occupancy, signal_std)
    return _propagate(problem, _EXACT_DEGREE, max_pwzd, max_iterations)


def _propagate(
    problem: Problem, exact_degree: int, max_pwzd: float, max_iterations: int
) -> PosteriorResult:
    max_pwzd = check_number("max_pwzd", max_pwzd, 0, 1)
    max_iterations = check_integer("max_iterations", max_iterations, 1)
    graph, y = problem.graph, problem.y
    block_starts = graph.indptr.astype(np.int64)
    observed = np.diff(block_starts) > 0
    edge_blocks = np.repeat(np.arange(graph.shape[1]), np.diff(block_starts))
    branch_starts = np.concatenate([[0], np.cumsum(problem.degrees)])
    branch_edges = np.argsort(graph.indices, kind="stable")
    messages = np.zeros((graph.nnz, MEAN + y.shape[1]))
    posterior = np.zeros((graph.shape[1], MEAN + y.shape[1]))

    learn_noise = problem.noise_std is None
    lowest = quantisation_std(y) if problem.noise_std is None else problem.noise_std
    lowest = max(lowest**2, _LOWEST_NOISE)
    noise = max(0.01, lowest)
    share = problem.occupancy or 0.2
    signal = (problem.signal_std or math.sqrt(len(y) / (share * graph.nnz))) ** 2
    probability = np.full(graph.shape[1], share)
    converged, iterations = False, 0
    while not converged and iterations < max_iterations:
        iterations += 1
        seen, expected = sweep(
            block_starts, edge_blocks, branch_starts, branch_edges, y,
            float(logit(share)), signal, noise, exact_degree, _STEP, messages, posterior,
        )  # fmt: skip
        previous, probability = probability, expit(posterior[:, LOG_ODDS])
        if iterations <= 2:
            continue
        # A known noise is also approached from above, which avoids early, confident mistakes.
        factor = min(max(seen / expected, 0.5), 2.0 if learn_noise else 0.8)
        last_noise, noise = noise, max(noise * factor, lowest)
        weights = probability[observed]
        if problem.occupancy is None:
            share = min(max(float(weights.mean()), 1e-6), 1 - 1e-6)
        if problem.signal_std is None:
            power = posterior[:, VARIANCE] + np.mean(posterior[:, MEAN:] ** 2, axis=1)
            learned = float(weights @ power[observed]) / max(float(weights.sum()), 1e-300)
            # A signal under the noise could pass an empty band off as full, and one far above
            # what the power of y allows can run away on values that cancel in every branch.
            signal = max(min(learned, 2 * len(y) / (share * graph.nnz)), noise)
        moved = float(np.abs(probability - previous).mean())
        converged = moved < _SETTLED and abs(noise / last_noise - 1) < 0.02

    vacant = _declare(np.where(observed, probability, 1.0), max_pwzd)
    message = ""
    if not converged:
        message = f"the probabilities had not settled after {iterations} sweeps"
    elif problem.signal_std is None and signal < 2 * noise:
        message = "no signal stands clear of the noise; one that is weaker counts as vacant"
    elif not vacant.any() and (probability < 0.5).any():
        message = f"no sub-channel is sure enough for PWZD within {max_pwzd:g}; add frames"
    return PosteriorResult(
        vacant=vacant,
        probability=probability,
        noise_std=math.sqrt(noise) * problem.scale,
        occupancy=share,
        signal_std=math.sqrt(signal) * problem.scale,
        converged=converged,
        iterations=iterations,
        message=message,
    )


def _declare(probability: FloatArray, max_pwzd: float) -> BoolArray:
    """The largest set whose mean probability is at most `max_pwzd`, with each under a half."""
    order = np.argsort(probability, kind="stable")
    ranked = probability[order]
    vacant = np.empty(len(order), dtype=np.bool_)
    vacant[order] = (np.cumsum(ranked) <= max_pwzd * np.arange(1, len(order) + 1)) & (ranked < 0.5)
    return vacant
