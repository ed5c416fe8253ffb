"""One sweep of message passing between branches and blocks, for `bp` and `ep`.

A branch tells a block the factor 1 if it is vacant, and ``exp(bias + shift . s - precision |s|^2
/ 2)`` if it is occupied with values s, one per frame. A block tells a branch its log-odds of being
occupied, and the mean and variance of s if it is, from its prior and its other branches.

Frames that arrived from the same branches form a group, and share a precision or variance. Group g
has the frames ``groups[g]`` to ``groups[g + 1]``; with nothing lost there is one. A row of messages
or beliefs holds the bias or log-odds, a precision or variance for each group, and then a shift or
mean for each frame.
"""

import math

from subnyq._numeric import Array, BoolArray, FloatArray, IntArray, bare_kernel

BIAS = LOG_ODDS = 0
PRECISION = VARIANCE = 1
"""The column of group 0."""

_NEGLIGIBLE = 30.0  # in log weight


@bare_kernel
def _energy(row: FloatArray, groups: IntArray, g: int) -> float:
    total = 0.0
    for column in range(len(groups) + groups[g], len(groups) + groups[g + 1]):
        total += row[column] ** 2
    return total


@bare_kernel
def _believe(
    messages: FloatArray,
    span: tuple[int, int, int],
    groups: IntArray,
    prior: FloatArray,
    belief: FloatArray,
    chances: FloatArray,
) -> None:
    """Write to `belief` the product of the prior and the messages (first, last, but one).

    `prior` has a row for each level: its log-odds against a vacant block, and its variance.
    `chances` receives each level's probability if the block is occupied.
    """
    first, last, skipped = span
    for column in range(len(belief)):
        belief[column] = 0.0
    for edge in range(first, last):
        if edge != skipped:
            for column in range(len(belief)):
                belief[column] += messages[edge, column]
    best = -math.inf
    for level in range(len(prior)):
        chances[level] = prior[level, LOG_ODDS]
        for g in range(len(groups) - 1):
            shrunk = 1 / (1 + prior[level, VARIANCE] * belief[PRECISION + g])
            chances[level] += (groups[g + 1] - groups[g]) * math.log(shrunk) / 2
            chances[level] += shrunk * prior[level, VARIANCE] * _energy(belief, groups, g) / 2
        best = max(best, chances[level])
    total = 0.0
    for level in range(len(prior)):
        chances[level] = 1.0 if chances[level] == best else math.exp(chances[level] - best)
        total += chances[level]
    for level in range(len(prior)):
        chances[level] /= total
    belief[LOG_ODDS] += best + math.log(total)
    for g in range(len(groups) - 1):
        mean = square = 0.0
        for level in range(len(prior)):
            variance = 1 / (1 / prior[level, VARIANCE] + belief[PRECISION + g])
            mean += chances[level] * variance
            square += chances[level] * variance**2
        doubt = max(square - mean**2, 0.0) if len(prior) > 1 else 0.0
        power = _energy(belief, groups, g) / (groups[g + 1] - groups[g])
        belief[VARIANCE + g] = mean + doubt * power
        for column in range(len(groups) + groups[g], len(groups) + groups[g + 1]):
            belief[column] *= mean


@bare_kernel
def _evidence(belief: FloatArray, message: FloatArray, groups: IntArray) -> float:
    """What `message` adds to the log-odds of a block with this `belief`."""
    total = 0.0
    for g in range(len(groups) - 1):
        own = 1 / belief[VARIANCE + g]
        variance = 1 / (own + message[PRECISION + g])
        total += (groups[g + 1] - groups[g]) * math.log(variance * own)
        for column in range(len(groups) + groups[g], len(groups) + groups[g + 1]):
            shift = belief[column] * own
            total += (shift + message[column]) ** 2 * variance - shift * belief[column]
    return float(message[BIAS] + total / 2)


@bare_kernel
def _relax(
    y: FloatArray,
    heard: BoolArray,
    groups: IntArray,
    noise: float,
    beliefs: FloatArray,
    replies: FloatArray,
    residual: FloatArray,
) -> tuple[float, float]:
    """Reply to each block as if the sum of the others were Gaussian. Returns as `sweep` does."""
    means, seen, expected = len(groups), 0.0, 0.0
    for k in range(len(replies)):
        for column in range(replies.shape[1]):
            replies[k, column] = 0.0
    for g in range(len(heard)):
        if not heard[g]:
            continue
        first, last, total = means + groups[g], means + groups[g + 1], noise
        for column in range(first, last):
            residual[column] = y[column - means]
        for k in range(len(replies)):
            chance = 1 / (1 + math.exp(-beliefs[k, LOG_ODDS]))
            for column in range(first, last):
                replies[k, column] = chance * beliefs[k, column]
                residual[column] -= replies[k, column]
            power = _energy(beliefs[k], groups, g) / (last - first)
            replies[k, PRECISION + g] = chance * (beliefs[k, VARIANCE + g] + (1 - chance) * power)
            total += replies[k, PRECISION + g]
        for k in range(len(replies)):
            precision = 1 / max(total - replies[k, PRECISION + g], noise)
            replies[k, PRECISION + g] = precision
            for column in range(first, last):
                replies[k, column] = precision * (residual[column] + replies[k, column])
        seen += _energy(residual, groups, g) / total**2
        expected += (last - first) / total
    return seen, expected


@bare_kernel
def _weigh(
    y: FloatArray,
    heard: BoolArray,
    groups: IntArray,
    noise: float,
    beliefs: FloatArray,
    patterns: FloatArray,
) -> tuple[float, float]:
    """Fill row p of `patterns` for the case that block k is occupied if bit k of p is set.

    A row ends up with the weight w, w (|r|^2 / (T v^2) - 1 / v) for each group and w r / v for each
    frame: the likelihood of the residuals r of variance v, and its derivatives. Returns as `sweep`.
    """
    means, count = len(groups), 1 << len(beliefs)
    patterns[0, 0] = 0.0
    for column in range(1, patterns.shape[1]):
        patterns[0, column] = noise if column < means else y[column - means]
    for k in range(len(beliefs)):
        # Bounded odds keep both states of a block open to this branch's evidence.
        beliefs[k, LOG_ODDS] = min(max(beliefs[k, LOG_ODDS], -_NEGLIGIBLE), _NEGLIGIBLE)
        for p in range(1 << k):
            for column in range(means):
                patterns[p + (1 << k), column] = patterns[p, column] + beliefs[k, column]
            for column in range(means, patterns.shape[1]):
                patterns[p + (1 << k), column] = patterns[p, column] - beliefs[k, column]
    best = -math.inf
    for p in range(count):
        for g in range(len(heard)):
            if heard[g]:
                variance = patterns[p, VARIANCE + g]
                patterns[p, 0] -= (groups[g + 1] - groups[g]) * math.log(variance) / 2
                patterns[p, 0] -= _energy(patterns[p], groups, g) / variance / 2
        best = max(best, patterns[p, 0])
    seen = expected = total = 0.0
    for p in range(count):
        patterns[p, 0] = weight = math.exp(max(patterns[p, 0] - best, -600.0))
        total += weight
        for g in range(len(heard)):
            frames = groups[g + 1] - groups[g]
            inverse = 1 / patterns[p, VARIANCE + g] if heard[g] else 0.0
            energy = _energy(patterns[p], groups, g) * inverse**2
            for column in range(means + groups[g], means + groups[g + 1]):
                patterns[p, column] *= weight * inverse
            patterns[p, VARIANCE + g] = weight * (energy / frames - inverse)
            seen += weight * energy
            expected += weight * inverse * frames
    return seen / total, expected / total


@bare_kernel
def _match(
    groups: IntArray, noise: float, beliefs: FloatArray, patterns: FloatArray, replies: FloatArray
) -> None:
    """Reply by matching moments, which are sums over the `patterns` with a block occupied."""
    # Folding the upper half onto the lower sums out one block at a time.
    for k in range(len(beliefs) - 1, -1, -1):
        half, vacant, reply = 1 << k, 0.0, replies[k]
        for column in range(len(reply)):
            reply[column] = 0.0
        for p in range(half):
            vacant += patterns[p, 0]
            for column in range(len(reply)):
                reply[column] += patterns[half + p, column]
                patterns[p, column] += patterns[half + p, column]
        occupied, evidence = reply[0], 0.0
        for column in range(1, len(reply)):
            reply[column] /= occupied
        for g in range(len(groups) - 1):
            frames, variance = groups[g + 1] - groups[g], beliefs[k, VARIANCE + g]
            curvature = _energy(reply, groups, g) / frames - reply[PRECISION + g]
            # A reply may not widen the belief: negative precisions make the sweeps diverge.
            kept = min(max(1 - variance * curvature, noise / (noise + variance)), 1.0)
            own, matched = 1 / variance, 1 / (variance * kept)
            evidence += frames * math.log(kept)
            for column in range(len(groups) + groups[g], len(groups) + groups[g + 1]):
                before = beliefs[k, column]
                after = before + variance * reply[column]
                reply[column] = after * matched - before * own
                evidence += after**2 * matched - before**2 * own
            reply[PRECISION + g] = matched - own
        reply[BIAS] = math.log(occupied / vacant) - beliefs[k, LOG_ODDS] - evidence / 2


@bare_kernel
def sweep(
    wiring: tuple[Array, Array, Array, Array],
    y: FloatArray,
    heard: BoolArray,
    groups: IntArray,
    prior: FloatArray,
    noise: float,
    step: float,
    scratch: tuple[FloatArray, FloatArray, FloatArray],
    messages: FloatArray,
    posterior: FloatArray,
    chances: FloatArray,
) -> tuple[float, float]:
    """Update each branch's `messages` in turn by `step`, then every block's `posterior`.

    `heard` tells which groups of frames each branch has. A branch enumerates its patterns if
    `scratch` has rows for them all, and otherwise relaxes. Returns the sums over measurements of
    E[r^2 / v^2] and E[1 / v], for residual r of variance v, which agree at the most likely noise.
    """
    block_starts, edge_blocks, branch_starts, branch_edges = wiring
    seen, expected, patterns = 0.0, 0.0, scratch[2]
    for m in range(len(y)):
        degree = branch_starts[m + 1] - branch_starts[m]
        beliefs, replies = scratch[0][:degree], scratch[1][:degree]
        for k in range(degree):
            edge = branch_edges[branch_starts[m] + k]
            span = block_starts[edge_blocks[edge]], block_starts[edge_blocks[edge] + 1], edge
            _believe(messages, span, groups, prior, beliefs[k], chances[0])
        if degree < 32 and 1 << degree <= len(patterns):
            sums = _weigh(y[m], heard[m], groups, noise, beliefs, patterns)
            _match(groups, noise, beliefs, patterns, replies)
        else:
            sums = _relax(y[m], heard[m], groups, noise, beliefs, replies, patterns[0])
        seen, expected = seen + sums[0], expected + sums[1]
        for k in range(degree):
            message = messages[branch_edges[branch_starts[m] + k]]
            old = _evidence(beliefs[k], message, groups)
            damped = old + step * (_evidence(beliefs[k], replies[k], groups) - old)
            for column in range(len(message)):
                message[column] += step * (replies[k, column] - message[column])
            message[BIAS] += damped - _evidence(beliefs[k], message, groups)
    for block in range(len(posterior)):
        span = block_starts[block], block_starts[block + 1], block_starts[block + 1]
        _believe(messages, span, groups, prior, posterior[block], chances[block])
    return seen, expected
