"""The three covariance-fitting criteria of SPICE, and their solution on a grid."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from subnyq._numeric import ComplexArray, FloatArray
from subnyq.estimators.doa._active_set import finish
from subnyq.estimators.doa._grid import Manifold

_SINGULAR = 1e-11
_UPDATES_BEFORE_NEWTON = 300
_NEWTON_STEPS = 100


class Variant(NamedTuple):
    """Whether a variant fits criterion (13) rather than (15), and has one noise power."""

    whitened: bool
    equal_noise: bool


VARIANTS = {
    "spice": Variant(whitened=False, equal_noise=False),
    "spice_nonuniform": Variant(whitened=True, equal_noise=False),
    "spice_plus": Variant(whitened=True, equal_noise=True),
}


@dataclass(frozen=True, eq=False)
class Criterion:
    """Minimise tr(R^-1 F F^H) subject to weights . p = 1; p has K cells, then N noise powers.

    Attributes:
        factor: F, the square root of the sample covariance if `whitened`, else that covariance.
        whitened: Whether this is criterion (13) of the paper, not (15).
    """

    factor: ComplexArray
    weights: FloatArray
    equal_noise: bool
    whitened: bool

    @classmethod
    def of(
        cls,
        variant: str,
        covariance: ComplexArray,
        manifold: Manifold,
        eigen: tuple[FloatArray, ComplexArray] | None = None,
    ) -> "Criterion":
        """The variant's criterion; (15) in place of (13) if the covariance has no inverse."""
        whitened, equal_noise = VARIANTS[variant]
        n = len(covariance)
        values, vectors = eigen or np.linalg.eigh(covariance)
        kept = values > _SINGULAR * values[-1]
        if whitened and kept.all():
            inverse = (vectors / (n * values)) @ vectors.conj().T
            factor = vectors * np.sqrt(values)
            cells, noise = manifold.quadratic_form(inverse), inverse.diagonal().real
        else:
            whitened, factor = False, (vectors * values)[:, kept]
            noise = np.full(n, 1 / values.sum())
            cells = np.full(len(manifold.grid.directions), noise.sum())
        weights = np.concatenate([cells, np.full(n, noise.mean()) if equal_noise else noise])
        return cls(np.ascontiguousarray(factor), weights, equal_noise, whitened)


@dataclass(frozen=True, eq=False)
class Fit:
    """Powers of the cells and the noise, the criterion's value there and its relative gap."""

    powers: FloatArray
    noise: FloatArray
    objective: float
    gap: float
    iterations: int


def minimise(
    criterion: Criterion,
    covariance: ComplexArray,
    manifold: Manifold,
    *,
    tolerance: float,
    max_iterations: int,
    accelerate: bool = True,
) -> Fit:
    """Iterate from the periodogram, equations (35) and (47)."""
    from subnyq.estimators.doa._spice_kernel import iterate

    n, w = len(covariance), criterion.weights
    cells = manifold.quadratic_form(covariance) / n**2
    noise = covariance.diagonal().real
    if criterion.equal_noise:
        fewest = min(n, len(cells) - 1)
        noise = np.full(n, n * np.partition(cells, fewest)[:fewest].mean())
    p = np.maximum(np.concatenate([cells, noise]), 1e-9 * cells.max())
    p /= w @ p
    lags = manifold.basis, manifold.lag_index, manifold.lag_sign
    problem = (*lags, criterion.factor, w, criterion.equal_noise)
    updates = min(max_iterations, _UPDATES_BEFORE_NEWTON) if accelerate else max_iterations
    objective, gap, iterations = iterate(p, problem, tolerance, updates, accelerate)
    if gap > tolerance and iterations < max_iterations and np.isfinite(objective):
        p, objective, gap, steps = finish(
            p,
            criterion.factor,
            w,
            manifold,
            equal_noise=criterion.equal_noise,
            tolerance=tolerance,
            limit=min(max_iterations - iterations, _NEWTON_STEPS),
        )
        iterations += steps
    return Fit(p[:-n], p[-n:], objective, gap, iterations)


def minimise_socp(criterion: Criterion, manifold: Manifold) -> Fit:
    """Solve the cone program (48) or (53) with CVXPY."""
    import cvxpy as cp

    A = manifold.geometry.steering(manifold.grid.directions)
    (n, cells), F, w = A.shape, criterion.factor, criterion.weights
    real_A = np.block([[A.real, -A.imag], [A.imag, A.real]])
    C, E = cp.Variable((2 * cells, F.shape[1])), cp.Variable((2 * n, F.shape[1]))
    cell_norms = cp.norm(cp.hstack([C[:cells], C[cells:]]), 2, axis=1)
    if criterion.equal_noise:
        noise_norms = cp.norm(E, "fro") / np.sqrt(n) * np.ones(n)
    else:
        noise_norms = cp.norm(cp.hstack([E[:n], E[n:]]), 2, axis=1)
    norms = cp.hstack([cell_norms, noise_norms])
    problem = cp.Problem(
        cp.Minimize(np.sqrt(w) @ norms), [real_A @ C + E == np.vstack([F.real, F.imag])]
    )
    problem.solve(solver=cp.CLARABEL)
    if problem.value is None or norms.value is None:
        return Fit(np.zeros(cells), np.zeros(n), np.inf, 1.0, 0)
    p = norms.value / (np.sqrt(w) * problem.value)
    gap = 0.0 if problem.status == cp.OPTIMAL else 1.0
    return Fit(p[:-n], p[-n:], float(problem.value) ** 2, gap, problem.solver_stats.num_iters)
