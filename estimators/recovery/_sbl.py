"""Methods that treat x as Gaussian and fit its variances to y: sparse Bayesian learning, IRLS."""

import numpy as np
from numpy.typing import ArrayLike

from subnyq._checks import check_integer, check_number, check_positive
from subnyq._numeric import FloatArray
from subnyq._scipy import lapack
from subnyq.estimators.recovery._gaussian import GaussianModel, column_covariance, noisy_factor
from subnyq.estimators.recovery._problem import (
    NOISE_FLOOR,
    Blocks,
    Problem,
    Recovery,
    at_limit,
    power,
    recover,
)

# A column leaves the model once y accounts for less than this share of its variance.
_PRUNE = 1e-5


def block_sbl(
    A: ArrayLike,
    y: ArrayLike,
    blocks: Blocks = 8,
    noise_std: float | None = None,
    *,
    tolerance: float = 0.03,
    max_iterations: int = 300,
) -> Recovery:
    """Block sparse Bayesian learning: one variance per block, by MacKay's fixed-point rule.

    Args:
        A: The sensing matrix, shape (M, N), real or complex, at any scale.
        y: The measurements, shape (M,).
        blocks: The size of every block, or a list of sizes that adds up to N.
        noise_std: The rms noise in one entry of `y`, in its unit; None learns it.
        tolerance: Stop when x moves by less than this share of its posterior standard deviation.
        max_iterations: Where it stops unconverged.

    Returns:
        A `Recovery`, whose `x` has shape (N,).

    Raises:
        InputError: The shapes or block sizes do not fit together, or a number is not finite.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> A, x = rng.normal(size=(40, 64)), np.repeat(np.arange(8) == 2, 8) * rng.normal(size=64)
        >>> np.allclose(block_sbl(A, A @ x, blocks=8).x, x, atol=1e-3)
        True
    """
    check_positive("tolerance", tolerance)
    check_integer("max_iterations", max_iterations, 1)

    def solve(problem: Problem) -> Recovery:
        model = GaussianModel(problem)
        variances = np.full(len(model.sizes), model.flat_variance)
        for iteration in range(1, max_iterations + 1):
            if model.update(variances) < tolerance:
                return Recovery(x=model.x, converged=True, iterations=iteration)
            growth = model.energies / (variances * model.determined + 1e-300)
            # Overshooting small changes saves a quarter of the iterations.
            variances = variances * growth * np.sqrt(np.minimum(np.maximum(growth, 0.5), 2))
            alive = (growth > 1) | (model.determined * growth > _PRUNE * model.sizes)
            if not alive.any():
                return Recovery(x=np.zeros_like(model.x), converged=True, iterations=iteration)
            model.keep(alive)
            variances = variances[alive]
        return at_limit(model.x, max_iterations)

    return recover(solve, A, y, blocks, noise_std)


def pc_sbl(
    A: ArrayLike,
    y: ArrayLike,
    noise_std: float | None = None,
    *,
    coupling: float = 1.0,
    tolerance: float = 0.003,
    max_iterations: int = 300,
) -> Recovery:
    """Pattern-coupled sparse Bayesian learning (Fang, Shen, Li and Wang), which needs no borders.

    Args:
        coupling: How far an element's precision depends on its two neighbours', 0 to 1.
        noise_std, tolerance: As for `block_sbl`.
    """
    check_number("coupling", coupling, 0, 1)
    check_positive("tolerance", tolerance)
    check_integer("max_iterations", max_iterations, 1)

    def couple(values: FloatArray) -> FloatArray:
        return np.convolve(values, [coupling, 1, coupling])[1:-1]

    def solve(problem: Problem) -> Recovery:
        model = GaussianModel(problem)
        variances = np.full(len(model.x), model.flat_variance)
        for iteration in range(1, max_iterations + 1):
            before = model.uncertainty
            # On clean data x comes to rest long before the variances of its zeros do.
            if model.update(variances) < tolerance and model.uncertainty > 0.95 * before:
                return Recovery(x=model.x, converged=True, iterations=iteration)
            energy = model.energies + variances * np.maximum(1 - model.determined, 0)
            refitted = 1 / couple(1 / (couple(energy) + NOISE_FLOOR))
            variances = (
                refitted * np.clip(refitted / variances, 0.5, 2) ** 0.8
            )  # overshoot, for speed
        return at_limit(model.x, max_iterations)

    return recover(solve, A, y, 1, noise_std)


def irls(
    A: ArrayLike,
    y: ArrayLike,
    noise_std: float | None = None,
    *,
    p: float = 0.0,
    max_iterations: int = 1000,
) -> Recovery:
    """Iteratively reweighted least squares for the least sum of |x|^p (Chartrand and Yin).

    Args:
        noise_std: None or 0 asks for A x = y.
        p: 0 to 1.
    """
    check_number("p", p, 0, 1)
    check_integer("max_iterations", max_iterations, 1)

    def solve(problem: Problem) -> Recovery:
        matrix, noise = np.asfortranarray(problem.A), (problem.noise_std or 0.0) ** 2
        x = np.zeros(matrix.shape[1], matrix.dtype)
        smoothing, potrs = 1.0, lapack.zpotrs if problem.parts == 2 else lapack.dpotrs
        for iteration in range(1, max_iterations + 1):
            variances = (power(x) + smoothing) ** (1 - p / 2)
            factor = noisy_factor(column_covariance(matrix, variances), noise)
            dual = potrs(factor, problem.y, lower=1)[0]
            previous, x = x, variances * (dual.conj() @ matrix).conj()
            if power(x - previous).sum() <= 1e-4 * smoothing * power(x).sum():
                if smoothing < max(1e-10, 0.1 * noise):
                    return Recovery(x=x, converged=True, iterations=iteration)
                smoothing /= 10
        return at_limit(x, max_iterations)

    return recover(solve, A, y, 1, noise_std)
