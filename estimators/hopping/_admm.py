"""ADMM for the fused lasso over a dictionary, at O(NP) an iteration.

With T = c1 I + c2 D'D, tridiagonal in time, Woodbury's identity turns the paper's NP x NP inverse
into two sweeps of T and one N x N system, I + inv(T) * (Omega Omega'), which is banded because
inv(T) decays geometrically. Without the I, the same step projects onto y = W x.

A complex N x P matrix is held as N rows of P real parts followed by P imaginary parts, so that
the loops vectorise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from subnyq._numeric import BoolArray, ComplexArray, FloatArray, IntArray, bare_kernel
from subnyq._scipy import lapack
from subnyq.estimators.hopping._record import Window

_RELAXATION = 1.7
_NEGLIGIBLE = 1e-13
_TEST_EVERY = 5
_SETTLED = 1e-4  # below this tolerance the jumps have found their places, and extrapolation pays
_STRIDE = 20  # iterations between two extrapolations
_MEMORY = 8  # strides that an extrapolation combines


@dataclass(frozen=True, eq=False)
class Solution:
    """The amplitudes `x` of one window, shape (samples, columns)."""

    x: ComplexArray
    objective: float
    iterations: int
    converged: bool


@dataclass(frozen=True)
class FusedLasso:
    """Minimise |y - W x|^2 / 2 + lambda1 |x|_1 + lambda2 |D x|_1.

    Attributes:
        exact: Hold y = W x in place of the first term.
        penalties: ADMM's c for z = x and for u = D x. They set the speed, not the answer.
        tolerance: Stop when an iteration moves the state by less than this share of its norm.
    """

    lambda1: float
    lambda2: float
    exact: bool
    penalties: tuple[float, float]
    tolerance: float
    max_iterations: int

    def solve(self, window: Window) -> Solution:
        """Solve on one window."""
        c1, c2 = self.penalties
        basis = window.basis * window.present[:, None]
        samples, columns = basis.shape
        if window.present.all() and not window.dictionary.chirps.any():
            key = window.dictionary.carriers.tobytes()
            lags, factor = _shared_factor(key, len(basis), c1, c2, self.exact)
        else:
            lags, factor = _factor(basis, window.present, c1, c2, self.exact)
        parts = np.hstack([basis.real, basis.imag])
        rows, (state, shrunk) = np.zeros(parts.shape), np.zeros((2, 2 * samples + 1, 2 * columns))
        thresholds = self.lambda1 / c1, self.lambda2 / c2
        jumps = np.zeros((samples + 1, 2 * columns))
        room = np.empty(samples), np.empty(parts.shape), jumps, np.empty(samples, np.complex128)

        def iterate(tolerance: float, limit: int) -> tuple[int, bool]:
            problem = window.y, parts, lags, factor, c1, c2, *thresholds
            return _iterate(*problem, tolerance, limit, rows, state, shrunk, *room)

        plain = self.tolerance if self.exact else max(self.tolerance, _SETTLED)
        iterations, converged = iterate(plain, self.max_iterations)
        if plain > self.tolerance:
            weights = np.repeat(np.sqrt([c1, c2]), [samples, samples + 1])[:, None]
            more, converged = _extrapolate(
                partial(iterate, self.tolerance), state, weights, self.max_iterations - iterations
            )
            iterations += more
        candidates = [rows]
        if not self.exact:
            candidates.append(np.zeros(rows.shape))
            _snap(rows, shrunk[:samples], shrunk[samples:], candidates[1])
        points = [r[:, :columns] + 1j * r[:, columns:] for r in candidates]
        costs = [self._objective(window.y, basis, x) for x in points]
        return Solution(points[costs.index(min(costs))], min(costs), iterations, converged)

    def _objective(self, y: ComplexArray, basis: ComplexArray, x: ComplexArray) -> float:
        error = y - np.einsum("np,np->n", basis, x)
        misfit = 0.0 if self.exact else np.vdot(error, error).real / 2
        jumps = np.abs(x[1:] - x[:-1]).sum()
        return float(misfit + self.lambda1 * np.abs(x).sum() + self.lambda2 * jumps)


def _extrapolate(
    iterate: Callable[[int], tuple[int, bool]], state: FloatArray, weights: FloatArray, limit: int
) -> tuple[int, bool]:
    """Anderson acceleration of `iterate`, which moves `state` and tells its count and success.

    Each stride starts from the mix of the last strides' ends whose moves cancel best. In the norm
    of `weights` ADMM's moves never grow, so a start that makes them grow is taken back.
    """
    ends, moves = np.empty((2, _MEMORY, state.size))
    gram, flat = np.empty((_MEMORY, _MEMORY)), state.reshape(-1)
    iterations, strides, converged = 0, 0, False
    while iterations < limit and not converged:
        start = state.copy()
        done, converged = iterate(min(_STRIDE, limit - iterations))
        iterations += done
        move, last = ((state - start) * weights).ravel(), (strides - 1) % _MEMORY
        if strides > 1 and not move @ move <= gram[last, last]:
            flat[:], strides = ends[last], 0
            continue
        slot, strides = strides % _MEMORY, strides + 1
        kept = min(strides, _MEMORY)
        ends[slot], moves[slot] = flat, move
        gram[slot, :kept] = gram[:kept, slot] = moves[:kept] @ move
        ridge = (1e-10 * gram[:kept, :kept].trace() + 1e-300) * np.eye(kept)
        shares = np.linalg.solve(gram[:kept, :kept] + ridge, np.ones(kept))
        flat[:] = shares / shares.sum() @ ends[:kept]
    return iterations, converged


@lru_cache(maxsize=4)
def _shared_factor(
    carriers: bytes, samples: int, c1: float, c2: float, exact: bool
) -> tuple[IntArray, ComplexArray]:
    """`_factor` for complete windows without chirps, which all have the same one."""
    basis = np.exp(1j * np.outer(np.arange(samples), np.frombuffer(carriers)))
    return _factor(basis, np.ones(samples, bool), c1, c2, exact)


def _factor(
    basis: ComplexArray, present: BoolArray, c1: float, c2: float, exact: bool
) -> tuple[IntArray, ComplexArray]:
    """Cholesky factor L of the N x N system: entry (n, k) is L[n + lags[k], n].

    Only diagonals that are not zero are kept. On a uniform grid that is one in P.
    """
    samples, columns = basis.shape
    half_trace = 1 + c1 / (2 * c2)
    decay = half_trace - np.sqrt(half_trace**2 - 1)
    width = min(samples, int(np.log(_NEGLIGIBLE) / np.log(decay)) + 1)
    powers = decay ** np.arange(2 * samples + 1)
    gain = 1 / (c2 * (1 / decay - decay) * (1 - powers[-1]))
    band = np.zeros((width, samples), np.complex128)
    conjugate = basis.conj()
    for lag in range(width):
        # inv(T) by the method of images: the direct path and its reflections in both ends.
        mirror = 2 * np.arange(samples - lag) + lag + 1
        inverse = powers[lag] + powers[-1 - lag] + powers[mirror] + powers[-1 - mirror]
        overlap = np.einsum("np,np->n", basis[lag:], conjugate[: samples - lag])
        band[lag, : samples - lag] = gain * inverse * overlap
    band[0] += ~present if exact else 1.0
    factor, failed = lapack.zpbtrf(band, lower=1)
    if failed:
        raise np.linalg.LinAlgError(f"leading minor {failed} is not positive definite")
    lags = np.flatnonzero(np.abs(factor).max(axis=1) > _NEGLIGIBLE * np.sqrt(columns * gain))
    return lags, np.ascontiguousarray(factor[lags].T)


@bare_kernel
def _sweep(rows: FloatArray, pivots: FloatArray, c2: float) -> None:
    """Replace `rows` by inv(T) rows, given the reciprocals of T's pivots."""
    for n in range(1, len(rows)):
        row, before, weight = rows[n], rows[n - 1], c2 * pivots[n - 1]
        for p in range(len(row)):
            row[p] += weight * before[p]
    for p in range(rows.shape[1]):
        rows[-1, p] *= pivots[-1]
    for n in range(len(rows) - 2, -1, -1):
        row, after, pivot = rows[n], rows[n + 1], pivots[n]
        for p in range(len(row)):
            row[p] = (row[p] + c2 * after[p]) * pivot


@bare_kernel
def _substitute(s: ComplexArray, lags: IntArray, factor: ComplexArray) -> None:
    """Replace `s` by inv(L L') s."""
    for n in range(len(s)):
        s[n] *= 1 / factor[n, 0].real
        for k in range(1, len(lags)):
            if n + lags[k] < len(s):
                s[n + lags[k]] -= factor[n, k] * s[n]
    for n in range(len(s) - 1, -1, -1):
        total = s[n]
        for k in range(1, len(lags)):
            if n + lags[k] < len(s):
                total -= factor[n, k].conjugate() * s[n + lags[k]]
        s[n] = total * (1 / factor[n, 0].real)


@bare_kernel
def _shrink(target: FloatArray, state: FloatArray, shrunk: FloatArray, threshold: float) -> None:
    """Update one split variable and its multiplier; `state` is their sum."""
    for n in range(len(state)):
        row, goal, old = state[n], target[n], shrunk[n]
        for p in range(len(row)):
            row[p] += _RELAXATION * (goal[p] - old[p])
    columns = state.shape[1] // 2
    for n in range(len(state)):
        real, imag = state[n, :columns], state[n, columns:]
        out_real, out_imag = shrunk[n, :columns], shrunk[n, columns:]
        for p in range(columns):
            keep = 1 - threshold / np.sqrt(real[p] * real[p] + imag[p] * imag[p] + 1e-300)
            keep = keep if keep > 0 else 0.0
            out_real[p], out_imag[p] = keep * real[p], keep * imag[p]


@bare_kernel
def _excess(
    target: FloatArray, state: FloatArray, shrunk: FloatArray, tolerance: float, sums: FloatArray
) -> float:
    """The squared norm of the step that `_shrink` will take, less what `tolerance` allows."""
    for p in range(len(sums)):
        sums[p] = 0
    for n in range(len(state)):
        for p in range(len(sums)):
            sums[p] += (target[n, p] - shrunk[n, p]) ** 2 - (tolerance * state[n, p]) ** 2
    total = 0.0
    for p in range(len(sums)):
        total += sums[p]
    return total


@bare_kernel
def _snap(x: FloatArray, z: FloatArray, u: FloatArray, snapped: FloatArray) -> None:
    """Fill the zeros `snapped` with `x` made constant between `u`'s jumps, where `z` is active.

    The iterate's small errors cost in proportion to their size under an l1 norm. Without them
    the objective is in error only to second order.
    """
    columns = x.shape[1] // 2
    for p in range(columns):
        start, active, real, imag = 0, 0, 0.0, 0.0
        for n in range(len(x)):
            real, imag = real + x[n, p], imag + x[n, p + columns]
            active += z[n, p] != 0 or z[n, p + columns] != 0
            if n + 1 == len(x) or u[n + 1, p] != 0 or u[n + 1, p + columns] != 0:
                length = n + 1 - start
                for m in range(start, n + 1 if 2 * active > length else start):
                    snapped[m, p], snapped[m, p + columns] = real / length, imag / length
                start, active, real, imag = n + 1, 0, 0.0, 0.0


@bare_kernel
def _iterate(
    y: ComplexArray,
    basis: FloatArray,
    lags: IntArray,
    factor: ComplexArray,
    c1: float,
    c2: float,
    threshold1: float,
    threshold2: float,
    tolerance: float,
    max_iterations: int,
    x: FloatArray,
    state: FloatArray,
    shrunk: FloatArray,
    pivots: FloatArray,
    work: FloatArray,
    jumps: FloatArray,
    s: ComplexArray,
) -> tuple[int, bool]:
    """Go on from `state`, and fill in `x` and `shrunk`. The rows of z come first, then u's.

    The arguments after those are room to work in; the first and last rows of `jumps` are 0.
    """
    samples, width = basis.shape
    columns = width // 2
    pivots[0] = 1 / (c1 + c2)
    for n in range(1, samples):
        pivots[n] = 1 / (c1 + (2 * c2 if n < samples - 1 else c2) - c2 * c2 * pivots[n - 1])
    # Row n of u is x[n] - x[n - 1]; its first and last rows stay zero.
    z, z_state, u, u_state = shrunk[:samples], state[:samples], shrunk[samples:], state[samples:]
    _shrink(z, z_state, z, threshold1)
    _shrink(u, u_state, u, threshold2)
    for iteration in range(max_iterations):
        for n in range(samples):
            for p in range(width):
                pull = 2 * (u[n, p] - u[n + 1, p]) - u_state[n, p] + u_state[n + 1, p]
                x[n, p] = c1 * (2 * z[n, p] - z_state[n, p]) + c2 * pull
        _sweep(x, pivots, c2)
        for n in range(samples):
            real = imag = 0.0
            for p in range(columns):
                q = np.uint64(p + columns)  # unsigned: no test for a negative index in the loop
                real += basis[n, p] * x[n, p] - basis[n, q] * x[n, q]
                imag += basis[n, p] * x[n, q] + basis[n, q] * x[n, p]
            s[n] = y[n] - complex(real, imag)
        _substitute(s, lags, factor)
        for n in range(samples):
            real, imag = s[n].real, s[n].imag
            for p in range(columns):
                q = np.uint64(p + columns)
                work[n, p] = basis[n, p] * real + basis[n, q] * imag
                work[n, q] = basis[n, p] * imag - basis[n, q] * real
        _sweep(work, pivots, c2)
        for n in range(samples):
            for p in range(width):
                x[n, p] += work[n, p]
        for n in range(samples - 1):
            for p in range(width):
                jumps[n + 1, p] = x[n + 1, p] - x[n, p]
        settled = iteration % _TEST_EVERY == _TEST_EVERY - 1 and (
            c1 * _excess(x, z_state, z, tolerance, work[0])
            + c2 * _excess(jumps, u_state, u, tolerance, work[0])
            <= 0
        )
        _shrink(x, z_state, z, threshold1)
        _shrink(jumps, u_state, u, threshold2)
        if settled:
            return iteration + 1, True
    return max_iterations, False
