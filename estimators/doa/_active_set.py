"""Newton steps on few cells, which finish what the multiplicative update leaves.

That update is slow once a source's lobe is a few cells wide, as at high SNR. The steps here
minimise f + w . p, which has the same minimiser up to scale (Appendix B of the paper).
"""

import numpy as np

from subnyq._numeric import ComplexArray, FloatArray, IntArray
from subnyq.estimators.doa._grid import Manifold

_RIDGE = 1e-13


def _evaluate(
    p: FloatArray, F: ComplexArray, manifold: Manifold
) -> tuple[float, ComplexArray, ComplexArray]:
    """f, R^-1 and R^-1 F."""
    n = len(F)
    R = manifold.covariance(p[:-n]) + np.diag(p[-n:])
    inverse = np.asarray(np.linalg.inv(R + _RIDGE * np.diag(R.diagonal())), np.complex128)
    X = inverse @ F
    f = float(np.vdot(F, X).real)
    return f if f > 0 else np.inf, inverse, X


def _nonnegative_minimum(H: FloatArray, b: FloatArray) -> FloatArray | None:
    """The x >= 0 that minimises x H x / 2 - b x; None if rounding has spoilt H."""
    from scipy.linalg import solve_triangular
    from scipy.optimize import nnls

    scale = 1 / np.sqrt(np.maximum(H.diagonal(), 1e-300))
    try:
        L = np.linalg.cholesky(H * np.outer(scale, scale) + 1e-11 * np.eye(len(b)))
        target = solve_triangular(L, b * scale, lower=True, check_finite=False)
        return np.asarray(scale * nnls(L.T, target, maxiter=20 * len(b))[0])
    except (np.linalg.LinAlgError, RuntimeError):
        return None


def finish(
    p: FloatArray,
    F: ComplexArray,
    w: FloatArray,
    manifold: Manifold,
    *,
    equal_noise: bool,
    tolerance: float,
    limit: int,
) -> tuple[FloatArray, float, float, int]:
    """Take at most `limit` steps from p; return p with w . p = 1, f, its gap and the steps."""
    n, grid = len(F), manifold.grid
    noise_atoms = np.ones((n, 1)) if equal_noise else np.eye(n)
    p = p * np.sqrt(_evaluate(p, F, manifold)[0] / (w @ p))
    f, inverse, X = _evaluate(p, F, manifold)
    support: IntArray = grid.local_maxima(p[:-n])[: 2 * n]
    steps = 0
    while True:
        Q = X @ X.conj().T
        noise_d = np.full(n, Q.trace().real / n) if equal_noise else Q.diagonal().real
        d = np.concatenate([manifold.quadratic_form(Q), noise_d])
        ratio = d / w
        gap = float(1 - f / (ratio.max() * (w @ p)))
        if gap <= tolerance or steps == limit:
            break
        rising = grid.local_maxima(ratio[:-n])
        cells = np.union1d(support, rising[ratio[rising] > 1])
        A = np.hstack([manifold.geometry.steering(grid.directions[cells]), np.eye(n)])
        hessian = 2 * ((A.conj().T @ inverse @ A) * (A.conj().T @ Q @ A).T).real
        merge = np.zeros((A.shape[1], len(cells) + noise_atoms.shape[1]))
        merge[: len(cells), : len(cells)] = np.eye(len(cells))
        merge[len(cells) :, len(cells) :] = noise_atoms
        rows = np.concatenate([cells, np.arange(len(p) - n, len(p))])
        # The present p is one more atom, so that the step never goes uphill.
        cross = 2 * d[rows] @ merge
        H = np.block([[merge.T @ hessian @ merge, cross[:, None]], [cross, 2 * f]])
        x = _nonnegative_minimum(H, np.append((3 * d - w)[rows] @ merge, 3 * f - w @ p))
        if x is None:
            break
        target = x[-1] * p
        target[rows] += merge @ x[:-1]
        for length in 0.5 ** np.arange(20):
            trial = p + length * (target - p)
            outcome = _evaluate(trial, F, manifold) if trial.any() else (np.inf, inverse, X)
            if outcome[0] + w @ trial < f + w @ p:
                break
        else:
            break
        p, (f, inverse, X) = trial, outcome
        largest = np.argpartition(-w[cells] * p[cells], min(4 * len(manifold.lags), len(cells) - 1))
        support = cells[largest[: 4 * len(manifold.lags)]]
        support = support[p[support] > 0]
        steps += 1
    return p / (w @ p), f * float(w @ p), gap, steps
