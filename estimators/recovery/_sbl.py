"""Sparse Bayesian learning: x is Gaussian with variances that are fitted to y."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from subnyq._checks import check_integer
from subnyq._numeric import Array, FloatArray
from subnyq.estimators.recovery._problem import (
    Blocks,
    Problem,
    Recovery,
    block_sums,
    power,
    recover,
)

_NOISE_FLOOR = 1e-12  # of y's power; keeps the covariance positive definite
_SETTLED = 1e-4
_PRUNE = 1e-3


def block_sbl(
    A: ArrayLike,
    y: ArrayLike,
    blocks: Blocks = 8,
    noise_std: float | None = None,
    *,
    max_iterations: int = 300,
) -> Recovery:
    """Block sparse Bayesian learning: one variance per block, by MacKay's fixed-point rule.

    Args:
        noise_std: None learns the noise level too.
    """
    check_integer("max_iterations", max_iterations, 1)
    return recover(lambda problem: _learn_blocks(problem, max_iterations), A, y, blocks, noise_std)


def _learn_blocks(problem: Problem, max_iterations: int) -> Recovery:
    rows, columns = problem.A.shape
    A, sizes, borders = np.asfortranarray(problem.A), problem.sizes, problem.borders
    kept = np.arange(columns)
    variances = np.full(len(sizes), rows / columns)
    noise = 0.01 if problem.noise_std is None else max(problem.noise_std**2, _NOISE_FLOOR)
    x = np.zeros(columns, A.dtype)
    for iteration in range(1, max_iterations + 1):
        spread = np.repeat(variances, sizes)
        match, resolution, residual = _posterior(A, problem.y, spread, noise)
        previous, x = x, np.zeros_like(x)
        x[kept] = spread * match
        determined = spread * resolution
        uncertainty = max(spread @ (1 - determined), _NOISE_FLOOR)
        if power(x - previous).sum() < _SETTLED * uncertainty:
            return Recovery(x=x, converged=True, iterations=iteration)

        if problem.noise_std is None:
            freedom = max(rows - determined.sum(), 1e-6)
            noise = max(noise**2 * residual / freedom, _NOISE_FLOOR)
        growth = block_sums(power(match), borders) / (block_sums(resolution, borders) + 1e-300)
        variances *= growth
        alive = (growth > 1) | (block_sums(determined, borders) * growth > _PRUNE * sizes)
        if not alive.any():
            return Recovery(x=np.zeros_like(x), converged=True, iterations=iteration)
        if not alive.all():
            keep = np.repeat(alive, sizes)
            A, kept, sizes, variances = A[:, keep], kept[keep], sizes[alive], variances[alive]
            borders = np.concatenate([[0], np.cumsum(sizes)])
    return Recovery(
        x=x, converged=False, iterations=max_iterations, message="stopped at max_iterations"
    )


def _posterior(
    A: Array, y: Array, variances: FloatArray, noise: float
) -> tuple[Array, FloatArray, float]:
    """A' h, the diagonal of A' inv(C) A and |h|^2, where C = cov(y) and h = inv(C) y.

    The posterior of x has mean variances * A' h and variance variances - variances^2 * diagonal.
    """
    gram, multiply = get_blas_funcs(("herk" if np.iscomplexobj(A) else "syrk", "trmm"), (A,))
    cholesky, invert = get_lapack_funcs(("potrf", "trtri"), (A,))
    covariance = gram(1.0, A * np.sqrt(variances), lower=1)
    diagonal = np.einsum("ii->i", covariance)
    diagonal += max(noise, 1e-13 * diagonal.real.max())
    whitener = invert(cholesky(covariance, lower=1, overwrite_a=1)[0], lower=1, overwrite_c=1)[0]
    white, data = multiply(1.0, whitener, A, lower=1), (whitener @ y).conj()
    parts = white.T.view(np.float64)
    resolution = np.einsum("ij,ij->i", parts, parts)
    return (data @ white).conj(), resolution, float(power(data @ whitener).sum())
