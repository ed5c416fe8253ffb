"""The posterior behind sparse Bayesian learning, against its textbook form."""

import numpy as np
import pytest

from subnyq.estimators.recovery._gaussian import GaussianModel
from subnyq.estimators.recovery._problem import Problem


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("sizes", [[1] * 40, [4, 8, 5, 7, 4, 4, 8]])
@pytest.mark.parametrize("noise", [1e-2, 1e-10])
def test_the_posterior_holds_for_strong_and_weak_blocks(is_complex, sizes, noise):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((16, 40 * (1 + is_complex))).view(complex if is_complex else float) / 4
    variances = np.where(np.arange(len(sizes)) == 1, 3.0, noise)
    y = A @ (rng.standard_normal(40) * np.sqrt(variances).repeat(sizes))
    kept = np.arange(len(sizes)) != 2
    model = GaussianModel(Problem(A, y, np.cumsum([0, *sizes]), noise**0.5))
    model.keep(kept)
    model.update(variances[kept])

    # With the prior folded into the columns, the posterior covariance is inv(I + B'B).
    columns, each = kept.repeat(sizes), variances[kept].repeat(model.sizes)
    B = A[:, columns] * np.sqrt(each / noise)
    inverse = np.linalg.inv(np.linalg.qr(np.vstack([B, np.eye(len(each))])).R)
    left = np.sum(np.abs(inverse) ** 2, axis=1)
    x = np.sqrt(each / noise) * (inverse @ (inverse.conj().T @ (B.conj().T @ y)))
    starts = model.sizes.cumsum() - model.sizes
    assert model.determined == pytest.approx(np.add.reduceat(1 - left, starts), rel=1e-4)
    assert model.uncertainty == pytest.approx(each @ left, rel=1e-4, abs=0)
    assert model.x[columns] == pytest.approx(x, abs=1e-5)
    assert not model.x[~columns].any()
