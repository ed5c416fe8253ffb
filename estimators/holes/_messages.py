"""One sweep of message passing between branches and blocks, for `bp` and `ep`.

A branch tells a block the factor 1 if it is vacant, and ``exp(bias + shift . s - precision |s|^2
/ 2)`` if it is occupied with values s, one per frame. A block tells a branch its log-odds of being
occupied, and the mean and variance of s if it is, from its prior and its other branches.
"""

import math

import numpy as np

from subnyq._numeric import Array, FloatArray, fast_kernel

BIAS, PRECISION, SHIFT = 0, 1, 2
"""Columns of a branch's message; SHIFT is the first of one column per frame."""
LOG_ODDS, VARIANCE, MEAN = 0, 1, 2
"""Columns of a block's belief; MEAN is the first of one column per frame."""

_NEGLIGIBLE = 30.0  # in log weight


@fast_kernel
def believe(
    messages: FloatArray,
    first: int,
    last: int,
    skipped: int,
    prior_log_odds: float,
    signal: float,
    belief: FloatArray,
) -> None:
    """Write to `belief` the product of the prior and messages `first` to `last` but `skipped`."""
    frames = len(belief) - MEAN
    for column in range(len(belief)):
        belief[column] = 0.0
    for edge in range(first, last):
        if edge != skipped:
            for column in range(len(belief)):
                belief[column] += messages[edge, column]
    variance = 1 / (1 / signal + belief[PRECISION])
    evidence = frames * math.log(variance / signal)
    for t in range(frames):
        evidence += variance * belief[SHIFT + t] ** 2
        belief[MEAN + t] *= variance
    belief[LOG_ODDS] += prior_log_odds + evidence / 2
    belief[VARIANCE] = variance


@fast_kernel
def _evidence(belief: FloatArray, message: FloatArray) -> float:
    """What `message` adds to the log-odds of a block with this `belief`."""
    frames = len(belief) - MEAN
    precision = 1 / belief[VARIANCE] + message[PRECISION]
    total = -frames * math.log(precision * belief[VARIANCE])
    for t in range(frames):
        shift = belief[MEAN + t] / belief[VARIANCE]
        total += (shift + message[SHIFT + t]) ** 2 / precision - shift * belief[MEAN + t]
    return float(message[BIAS] + total / 2)


@fast_kernel
def _relax(
    y: FloatArray, noise: float, beliefs: FloatArray, degree: int, replies: FloatArray
) -> tuple[float, float]:
    """Reply to each block as if the sum of the others were Gaussian. Returns as `sweep` does."""
    frames = len(y)
    residual = y.copy()
    spreads = np.empty(degree)
    total = noise
    for k in range(degree):
        chance = 1 / (1 + math.exp(-beliefs[k, LOG_ODDS]))
        power = 0.0
        for t in range(frames):
            power += beliefs[k, MEAN + t] ** 2 / frames
            replies[k, SHIFT + t] = chance * beliefs[k, MEAN + t]
            residual[t] -= replies[k, SHIFT + t]
        spreads[k] = chance * (beliefs[k, VARIANCE] + (1 - chance) * power)
        total += spreads[k]
    for k in range(degree):
        precision = 1 / max(total - spreads[k], noise)
        replies[k, BIAS] = 0.0
        replies[k, PRECISION] = precision
        for t in range(frames):
            replies[k, SHIFT + t] = precision * (residual[t] + replies[k, SHIFT + t])
    power = 0.0
    for t in range(frames):
        power += residual[t] ** 2 / frames
    return power / total**2, 1 / total


@fast_kernel
def _enumerate(
    y: FloatArray,
    noise: float,
    beliefs: FloatArray,
    degree: int,
    replies: FloatArray,
    patterns: FloatArray,
) -> tuple[float, float]:
    """Reply by matching moments over all occupancy patterns. Returns as `sweep` does.

    Row p of the scratch array `patterns` holds the log weight, variance and residuals of the
    pattern in which block k is occupied if bit k of p is set.
    """
    frames, count = len(y), 1 << degree
    patterns[0, 0], patterns[0, 1] = 0.0, noise
    for t in range(frames):
        patterns[0, 2 + t] = y[t]
    for k in range(degree):
        # Bounded odds keep both states of a block open to this branch's evidence.
        beliefs[k, LOG_ODDS] = min(max(beliefs[k, LOG_ODDS], -_NEGLIGIBLE), _NEGLIGIBLE)
        for p in range(1 << k):
            row = p + (1 << k)
            patterns[row, 0] = patterns[p, 0] + beliefs[k, LOG_ODDS]
            patterns[row, 1] = patterns[p, 1] + beliefs[k, VARIANCE]
            for t in range(frames):
                patterns[row, 2 + t] = patterns[p, 2 + t] - beliefs[k, MEAN + t]
    best = -math.inf
    for p in range(count):
        energy = 0.0
        for t in range(frames):
            energy += patterns[p, 2 + t] ** 2
        patterns[p, 0] -= (frames * math.log(patterns[p, 1]) + energy / patterns[p, 1]) / 2
        best = max(best, patterns[p, 0])

    # From here a row holds weight w, w (|r|^2 / (T v^2) - 1 / v) and w r / v: the likelihood and
    # its derivatives, whose sums over the patterns with a block occupied give that block's moments.
    seen = expected = total = 0.0
    for p in range(count):
        weight = math.exp(max(patterns[p, 0] - best, -600.0))
        inverse, power = 1 / patterns[p, 1], 0.0
        for t in range(frames):
            power += (patterns[p, 2 + t] * inverse) ** 2 / frames
            patterns[p, 2 + t] *= weight * inverse
        patterns[p, 0], patterns[p, 1] = weight, weight * (power - inverse)
        total += weight
        seen += weight * power
        expected += weight * inverse

    # Folding the upper half onto the lower sums out one block at a time.
    for k in range(degree - 1, -1, -1):
        half, vacant = 1 << k, 0.0
        for column in range(2 + frames):
            replies[k, column] = 0.0
        for p in range(half):
            vacant += patterns[p, 0]
            for column in range(2 + frames):
                replies[k, column] += patterns[half + p, column]
                patterns[p, column] += patterns[half + p, column]
        occupied, variance = replies[k, 0], beliefs[k, VARIANCE]
        curvature = -replies[k, 1] / occupied
        for t in range(frames):
            curvature += (replies[k, 2 + t] / occupied) ** 2 / frames
        # A reply may not widen the belief: negative precisions make the sweeps diverge.
        matched = variance * min(max(1 - variance * curvature, noise / (noise + variance)), 1.0)
        evidence = frames * math.log(matched / variance)
        for t in range(frames):
            before = beliefs[k, MEAN + t]
            after = before + variance * replies[k, 2 + t] / occupied
            replies[k, SHIFT + t] = after / matched - before / variance
            evidence += after**2 / matched - before**2 / variance
        replies[k, PRECISION] = 1 / matched - 1 / variance
        replies[k, BIAS] = math.log(occupied / vacant) - beliefs[k, LOG_ODDS] - evidence / 2
    return seen / total, expected / total


@fast_kernel
def sweep(
    block_starts: Array,
    edge_blocks: Array,
    branch_starts: Array,
    branch_edges: Array,
    y: FloatArray,
    prior_log_odds: float,
    signal: float,
    noise: float,
    exact_degree: int,
    step: float,
    messages: FloatArray,
    posterior: FloatArray,
) -> tuple[float, float]:
    """Update each branch's `messages` in turn by `step`, then every block's `posterior`.

    Branches with at most `exact_degree` blocks enumerate their patterns and the rest relax.
    Returns the sums over branches of E[r^2 / v^2] and E[1 / v], for residual r of variance v. They
    are equal at the most likely noise.
    """
    widest, columns = 0, messages.shape[1]
    for m in range(len(y)):
        widest = max(widest, branch_starts[m + 1] - branch_starts[m])
    beliefs, replies = np.empty((widest, columns)), np.empty((widest, columns))
    patterns = np.empty((1 << exact_degree, columns))
    seen = expected = 0.0
    for m in range(len(y)):
        degree = branch_starts[m + 1] - branch_starts[m]
        for k in range(degree):
            edge = branch_edges[branch_starts[m] + k]
            first, last = block_starts[edge_blocks[edge]], block_starts[edge_blocks[edge] + 1]
            believe(messages, first, last, edge, prior_log_odds, signal, beliefs[k])
        if degree <= exact_degree:
            sums = _enumerate(y[m], noise, beliefs, degree, replies, patterns)
        else:
            sums = _relax(y[m], noise, beliefs, degree, replies)
        seen, expected = seen + sums[0], expected + sums[1]
        for k in range(degree):
            edge = branch_edges[branch_starts[m] + k]
            old = _evidence(beliefs[k], messages[edge])
            damped = old + step * (_evidence(beliefs[k], replies[k]) - old)
            for column in range(columns):
                messages[edge, column] += step * (replies[k, column] - messages[edge, column])
            messages[edge, BIAS] += damped - _evidence(beliefs[k], messages[edge])
    for block in range(len(posterior)):
        first, last = block_starts[block], block_starts[block + 1]
        believe(messages, first, last, last, prior_log_odds, signal, posterior[block])
    return seen, expected
