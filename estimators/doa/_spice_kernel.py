"""The SPICE iteration, compiled.

It minimises f = tr(R^-1 F F^H) over powers p >= 0 with w . p = 1. The K grid powers come first in
p, then the N noise powers. With d_k = |a_k^H R^-1 F|^2 the update is p_k <- p_k sqrt(d_k / w_k),
and 1 - f / max(d_k / w_k) bounds the relative distance of f from its minimum.
"""

import numpy as np

from subnyq._numeric import ComplexArray, FloatArray, IntArray, bare_kernel

_SMALLEST_SHARE = 1e-40  # a power that reached 0 could never return, and denormals are slow
_RIDGE = 1e-13
_Problem = tuple[FloatArray, IntArray, FloatArray, ComplexArray, FloatArray, bool]


@bare_kernel
def _inner(x: FloatArray, y: FloatArray, i: int, j: int, count: int) -> complex:
    """Row i times the conjugate of row j of x + jy, over the first `count` columns."""
    real, imaginary = 0.0, 0.0
    for c in range(count):
        real += x[i, c] * x[j, c] + y[i, c] * y[j, c]
        imaginary += y[i, c] * x[j, c] - x[i, c] * y[j, c]
    return complex(real, imaginary)


@bare_kernel
def _subtract(x: FloatArray, y: FloatArray, i: int, j: int, factor: complex) -> None:
    """Take `factor` times row j from row i of x + jy."""
    for c in range(x.shape[1]):
        real, imaginary = x[j, c], y[j, c]
        x[i, c] -= factor.real * real - factor.imag * imaginary
        y[i, c] -= factor.real * imaginary + factor.imag * real


@bare_kernel
def _solve(Rx: FloatArray, Ry: FloatArray, x: FloatArray, y: FloatArray) -> float:
    """Overwrite X = x + jy by R^-1 X and return tr(X^H R^-1 X), or inf.

    It uses up the lower triangle of R = Rx + jRy. Separate parts vectorise; complex arrays do not.
    """
    n, columns = x.shape
    total = 0.0
    for i in range(n):
        for j in range(i):
            entry = (complex(Rx[i, j], Ry[i, j]) - _inner(Rx, Ry, i, j, j)) * Rx[j, j]
            Rx[i, j], Ry[i, j] = entry.real, entry.imag
            _subtract(x, y, i, j, entry)
        pivot = Rx[i, i] - _inner(Rx, Ry, i, i, i).real
        if not pivot > 0:
            return np.inf
        Rx[i, i] = 1 / np.sqrt(pivot)  # the Cholesky diagonal is kept inverted
        for c in range(columns):
            x[i, c] *= Rx[i, i]
            y[i, c] *= Rx[i, i]
        total += _inner(x, y, i, i, columns).real
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            _subtract(x, y, i, j, complex(Rx[j, i], -Ry[j, i]))
        for c in range(columns):
            x[i, c] *= Rx[i, i]
            y[i, c] *= Rx[i, i]
    return total


@bare_kernel
def _gains(
    p: FloatArray,
    gain: FloatArray,
    problem: _Problem,
    room: tuple[FloatArray, FloatArray, FloatArray],
) -> float:
    """Return f at p, and fill `gain` with sqrt(d / (w f)), which is at most 1 at the minimum."""
    basis, lag_index, lag_sign, F, w, equal_noise = problem
    rows, cells = basis.shape
    n, lags = len(F), rows // 2
    moments, Rx, Ry, x, y = room[0], room[1][0], room[1][1], room[2][0], room[2][1]
    for first in range(0, lags, 2):  # four sums at once, as each waits for its last addition
        second = min(first + 1, lags - 1)
        cosine = sine = next_cosine = next_sine = 0.0
        for k in range(cells):
            cosine += basis[first, k] * p[k]
            sine += basis[lags + first, k] * p[k]
            next_cosine += basis[second, k] * p[k]
            next_sine += basis[lags + second, k] * p[k]
        moments[first], moments[lags + first] = cosine, sine
        moments[second], moments[lags + second] = next_cosine, next_sine
    for i in range(n):
        for j in range(i + 1):
            lag = lag_index[i, j]
            Rx[i, j], Ry[i, j] = moments[lag], lag_sign[i, j] * moments[lags + lag]
        Rx[i, i] += p[cells + i] + _RIDGE * Rx[i, i]
        for c in range(F.shape[1]):
            x[i, c], y[i, c] = F[i, c].real, F[i, c].imag
    f = _solve(Rx, Ry, x, y)

    for row in range(rows):
        moments[row] = 0.0
    noise = 0.0
    for i in range(n):
        for j in range(i + 1):
            q = _inner(x, y, i, j, F.shape[1])
            lag = lag_index[i, j]
            moments[lag] += q.real if i == j else 2 * q.real
            moments[lags + lag] += 2 * lag_sign[i, j] * q.imag
        gain[cells + i] = q.real
        noise += q.real / n
    if equal_noise:
        for i in range(n):
            gain[cells + i] = noise
    for k in range(cells):
        gain[k] = 0.0
    for row in range(lags):
        cosine, sine = moments[row], moments[lags + row]
        for k in range(cells):
            gain[k] += cosine * basis[row, k] + sine * basis[lags + row, k]
    for k in range(len(p)):
        gain[k] = np.sqrt(max(gain[k], 0.0) / (w[k] * f))
    return f


@bare_kernel
def _multiply(p: FloatArray, gain: FloatArray, w: FloatArray, out: FloatArray) -> None:
    """out = p gain, scaled to w . out = 1."""
    total = 0.0
    for k in range(len(p)):
        total += w[k] * p[k] * gain[k]
    for k in range(len(p)):
        out[k] = max(p[k] * gain[k] / total, _SMALLEST_SHARE)


@bare_kernel
def _extrapolate(
    p: FloatArray,
    w: FloatArray,
    first: FloatArray,
    second: FloatArray,
    longest: float,
    out: FloatArray,
) -> float:
    """The SQUAREM gain on log p from two successive gains; returns its step length.

    The caller checks the step, so rational stand-ins for log and exp do, and those vectorise.
    """
    speed, bend = 0.0, 1e-300
    for k in range(len(p)):
        r = 2 * (first[k] - 1) / (first[k] + 1)
        v = 2 * (second[k] - 1) / (second[k] + 1) - r
        speed += w[k] * p[k] * r * r
        bend += w[k] * p[k] * v * v
    alpha = max(1.0, min(np.sqrt(speed / bend), longest))
    for k in range(len(p)):
        r = 2 * (first[k] - 1) / (first[k] + 1)
        v = 2 * (second[k] - 1) / (second[k] + 1) - r
        x = min(max(2 * alpha * r + alpha * alpha * v, -8.0), 8.0) / 16
        y = (12 + x * (6 + x)) / (12 - x * (6 - x))
        y *= y
        y *= y
        y *= y
        out[k] = y * y
    return alpha


def iterate(
    p: FloatArray,
    problem: _Problem,
    tolerance: float,
    limit: int,
    accelerate: bool,
) -> tuple[float, float, int]:
    """Improve p in place for at most `limit` updates; return f, its gap and the updates spent."""
    basis, F = problem[0], problem[3]
    room = np.empty(len(basis)), np.empty((2, len(F), len(F))), np.empty((2, *F.shape))
    return _iterate(p, problem, tolerance, limit, accelerate, np.empty((5, len(p))), room)


@bare_kernel
def _iterate(
    p: FloatArray,
    problem: _Problem,
    tolerance: float,
    limit: int,
    accelerate: bool,
    rows: FloatArray,
    room: tuple[FloatArray, FloatArray, FloatArray],
) -> tuple[float, float, int]:
    w = problem[4]
    gain, next_gain, trial_gain, plain, trial = rows[0], rows[1], rows[2], rows[3], rows[4]
    f = _gains(p, gain, problem, room)
    spent, longest = 0, 4.0
    while True:
        largest = 1.0
        for k in range(len(p)):
            largest = max(largest, gain[k])
        gap = 1 - 1 / largest**2 if np.isfinite(f) else 1.0
        if gap <= tolerance or spent >= limit or not np.isfinite(f):
            return f, gap, spent
        if not accelerate or spent + 3 > limit:
            _multiply(p, gain, w, p)
            f = _gains(p, gain, problem, room)
            spent += 1
            continue
        _multiply(p, gain, w, plain)
        plain_f = _gains(plain, next_gain, problem, room)
        alpha = _extrapolate(p, w, gain, next_gain, longest, trial_gain)
        _multiply(p, trial_gain, w, trial)
        _gains(trial, trial_gain, problem, room)
        _multiply(trial, trial_gain, w, p)
        f = _gains(p, gain, problem, room)
        spent += 3
        if f <= plain_f:
            longest = max(longest, 2 * alpha)
        else:
            f, longest = plain_f, max(1.0, alpha / 4)
            for k in range(len(p)):
                p[k], gain[k] = plain[k], next_gain[k]
