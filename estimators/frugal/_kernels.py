"""Compiled loops: damped Newton ascent and a Metropolis chain on the bits' likelihood."""

import math

import numpy as np

from subnyq._numeric import ComplexArray, FloatArray, fast_kernel

ROOT_HALF = math.sqrt(0.5)
DENSITY_AT_ZERO = 1 / math.sqrt(2 * math.pi)


@fast_kernel
def _likelihood(z: float, flip_rate: float) -> float:
    """Probability of a bit whose power is `z` standard deviations on its side of the threshold."""
    if z > 8.0:
        return 1 - flip_rate
    return flip_rate + (1 - 2 * flip_rate) * 0.5 * math.erfc(-z * ROOT_HALF)


@fast_kernel
def _log_likelihood(z: float, flip_rate: float) -> tuple[float, float, float]:
    """Its logarithm, slope and downward curvature, the last clipped at 0."""
    if z < -30.0 and flip_rate == 0:  # erfc underflows: use its asymptote
        return -0.5 * z * z + math.log(-DENSITY_AT_ZERO / z), -z - 1 / z, 1.0
    p = _likelihood(z, flip_rate)
    slope = (1 - 2 * flip_rate) * DENSITY_AT_ZERO * math.exp(-0.5 * z * z) / p
    return math.log(p), slope, max(slope * (slope + z), 0.0)


@fast_kernel
def score(
    u: FloatArray,
    weights: FloatArray,
    soft: int,
    flip_rate: float,
    slopes: FloatArray,
    curvatures: FloatArray,
) -> float:
    """The objective of `ascend` at rows `u`; fills in each row's derivatives."""
    total = 0.0
    for m in range(len(u)):
        if m < soft:
            value, slope, curvature = _log_likelihood(u[m], flip_rate)
        elif u[m] > 0:
            value, slope, curvature = math.log(u[m]), 1 / u[m], 1 / (u[m] * u[m])
        else:
            return -math.inf
        total += weights[m] * value
        slopes[m] = weights[m] * slope
        curvatures[m] = weights[m] * curvature
    return total


@fast_kernel
def _solve(H: FloatArray, b: FloatArray) -> None:
    """Overwrite `b` with the solution of H x = b, by Cholesky in the lower triangle of `H`."""
    n = len(b)
    for i in range(n):
        floor = 1e-14 * H[i, i] + 1e-300
        for j in range(i + 1):
            rest = H[i, j]
            for k in range(j):
                rest -= H[i, k] * H[j, k]
            H[i, j] = rest / H[j, j] if j < i else math.sqrt(max(rest, floor))
        for k in range(i):
            b[i] -= H[i, k] * b[k]
        b[i] /= H[i, i]
    for i in range(n - 1, -1, -1):
        for k in range(i + 1, n):
            b[i] -= H[k, i] * b[k]
        b[i] /= H[i, i]


@fast_kernel
def ascend(
    columns: FloatArray,
    floors: FloatArray,
    weights: FloatArray,
    soft: int,
    flip_rate: float,
    precisions: FloatArray,
    x: FloatArray,
    tolerance: float,
    limit: int,
) -> tuple[int, bool]:
    """Move `x` to a maximum of ``sum(weights * f(x @ columns - floors)) - precisions @ x^2 / 2``.

    f is the log-likelihood of a bit for the first `soft` rows and the logarithm for the others,
    which must start positive. Returns the steps taken and whether the gain fell below `tolerance`.
    """
    n, rows = columns.shape
    u, slopes, curvatures = np.empty(rows), np.empty(rows), np.empty(rows)
    step, H = np.zeros(n), np.empty((n, n))
    best, gain = -math.inf, 0.0
    for iteration in range(limit + 1):
        length = 1.0
        while True:
            for m in range(rows):
                u[m] = -floors[m]
            for i in range(n):
                moved = x[i] + length * step[i]
                for m in range(rows):
                    u[m] += moved * columns[i, m]
            trial = score(u, weights, soft, flip_rate, slopes, curvatures)
            for i in range(n):
                trial -= precisions[i] * (x[i] + length * step[i]) ** 2 / 2
            if trial > best + 1e-4 * length * gain:
                break
            length *= 0.5
            if length < 1e-12:
                return iteration, False
        best = trial
        for i in range(n):
            x[i] += length * step[i]
            total = 0.0
            for m in range(rows):
                total += slopes[m] * columns[i, m]
            step[i] = total - precisions[i] * x[i]
            for j in range(i + 1):
                total = 0.0
                for m in range(rows):
                    total += curvatures[m] * columns[i, m] * columns[j, m]
                H[i, j] = total
            H[i, i] += precisions[i]
        gradient = step.copy()
        _solve(H, step)
        gain = 0.0
        for i in range(n):
            gain += gradient[i] * step[i]
        if gain < tolerance:
            return iteration, True
    return limit, False


@fast_kernel
def metropolis(
    columns: FloatArray,
    floors: FloatArray,
    flip_rate: float,
    taps: ComplexArray,
    precision: float,
    moves: ComplexArray,
    log_uniform: FloatArray,
    burn_in: int,
    chain: FloatArray,
) -> int:
    """Walk from `taps` under the prior exp(-`precision` |taps|^2), writing lags to `chain`.

    The step size adapts during `burn_in`. Returns the moves accepted after it.
    """
    n, sensors = columns.shape
    size = len(taps)
    proposal, lags, z = taps.copy(), np.empty(2 * size), np.empty(sensors)
    current, stride, accepted = -math.inf, 0.02, 0
    for t in range(len(moves)):
        for i in range(size):
            proposal[i] = taps[i] + stride * moves[t, i]
        for k in range(size - 1, -1, -1):
            lag = 0j
            for i in range(size - k):
                lag += proposal[i].conjugate() * proposal[i + k]
            if k > 0:
                lags[size - 1 + k] = lag.imag
            lags[k] = lag.real
        for m in range(sensors):
            z[m] = -floors[m]
        for i in range(n):
            for m in range(sensors):
                z[m] += lags[i] * columns[i, m]
        # One logarithm of a running product is far cheaper than one for each sensor.
        trial, product = -precision * lags[0], 1.0
        for m in range(sensors):
            product *= max(_likelihood(z[m], flip_rate), 1e-150)
            if product < 1e-150:
                trial, product = trial + math.log(product), 1.0
        trial += math.log(product)
        accept = trial - current > log_uniform[t]
        for i in range(n):
            chain[t, i] = lags[i] if accept else chain[t - 1, i]
        if accept:
            current = trial
            for i in range(size):
                taps[i] = proposal[i]
        if t < burn_in:
            stride *= 1.015 if accept else 0.995  # balances at one move in four
        elif accept:
            accepted += 1
    return accepted
