"""The posterior of x under Gaussian priors with one variance for each block."""

from functools import lru_cache

import numpy as np

from subnyq._numeric import Array, BoolArray, FloatArray, IntArray
from subnyq._scipy import blas, lapack
from subnyq.estimators.recovery._problem import NOISE_FLOOR, Problem, power

_LEAST_COLUMNS_A_BLOCK = 4  # for a block's own covariance to be cheaper than its columns
_MOST_COVARIANCE_ENTRIES = 1 << 21
# Above this product of a block's variance and tr inv(C), the inverse has too few digits for it.
_STRONG = 1e6


class GaussianModel:
    """The posterior on the blocks that are still kept.

    Attributes:
        x: Posterior mean of all N elements.
        sizes: The columns in each kept block.
        energies: The squared norm of each kept block of `x`.
        determined: For each kept block, the shares of its elements' prior variance that y removes.
        uncertainty: The sum of the posterior variances.
    """

    def __init__(self, problem: Problem) -> None:
        rows, columns = problem.A.shape
        self._A, self._y = np.asfortranarray(problem.A), problem.y
        self.sizes, self._starts = problem.sizes, problem.borders[:-1]
        self._columns, self._blocks = np.arange(columns), np.arange(len(self.sizes))
        self._learns_noise = problem.noise_std is None
        self._noise = 0.01 if problem.noise_std is None else max(problem.noise_std**2, NOISE_FLOOR)
        self.flat_variance = rows / columns
        self.x = np.zeros(columns, problem.A.dtype)
        self.energies = self.determined = np.zeros(len(self.sizes))
        self.uncertainty = float(rows)
        kind = "z" if problem.parts == 2 else "d"
        self._trtri, self._lauum = (getattr(lapack, kind + name) for name in ("trtri", "lauum"))
        self._trmm, self._parts = getattr(blas, kind + "trmm"), None
        count = len(self.sizes)
        if columns >= _LEAST_COLUMNS_A_BLOCK * count and count * rows**2 < _MOST_COVARIANCE_ENTRIES:
            self._parts = _covariances(problem.A.tobytes(), problem.A.dtype.str, *problem.borders)

    def keep(self, blocks: BoolArray) -> None:
        """Fix at zero the kept blocks where the mask `blocks` is false."""
        if not blocks.all():
            columns = blocks.repeat(self.sizes)
            self._A, self._columns = self._A.T[columns].T, self._columns[columns]
            self.sizes, self._blocks = self.sizes[blocks], self._blocks[blocks]
            self._starts = self.sizes.cumsum() - self.sizes

    def update(self, variances: FloatArray) -> float:
        """Adopt new prior variances. Returns how far x moved, in posterior standard deviations."""
        each = variances.repeat(self.sizes)
        if self._parts:
            covariance = self._parts.weighted_sum(self._blocks, variances)
        else:
            covariance = column_covariance(self._A, each)
        whitener = self._trtri(noisy_factor(covariance, self._noise), lower=1, overwrite_c=1)[0]
        dual = (whitener @ self._y).conj() @ whitener
        mean = each * (dual @ self._A).conj()
        self.energies = np.add.reduceat(power(mean), self._starts)
        self.determined = variances * self._seen(whitener, variances)
        if self._learns_noise:
            freedom = max(len(dual) - self.determined.sum(), 1e-6)
            self._noise = max(self._noise**2 * np.vdot(dual, dual).real / freedom, NOISE_FLOOR)

        change, self.x = self.x, np.zeros(len(self.x), self.x.dtype)
        self.x[self._columns] = mean
        change = change - self.x
        self.uncertainty = max(float(variances @ (self.sizes - self.determined)), NOISE_FLOOR)
        return float(np.sqrt(np.vdot(change, change).real / self.uncertainty))

    def _seen(self, whitener: Array, variances: FloatArray) -> FloatArray:
        """tr(A_b' inv(C) A_b) for each kept block b."""
        if not self._parts:
            return np.add.reduceat(self._whitened(whitener, self._A), self._starts)
        inverse = self._lauum(whitener, lower=1)[0]
        seen = self._parts.traces(inverse)[self._blocks]
        strong = variances > _STRONG / inverse.trace().real
        if len(sizes := self.sizes[strong]):
            energies = self._whitened(whitener, self._A.T[strong.repeat(self.sizes)].T)
            seen[strong] = np.add.reduceat(energies, sizes.cumsum() - sizes)
        return seen

    def _whitened(self, whitener: Array, columns: Array) -> FloatArray:
        parts = self._trmm(1.0, whitener, columns, lower=1).T.view(np.float64)
        return np.asarray(np.vecdot(parts, parts))


class _Covariances:
    """A_b A_b' of every block b, as the real numbers of its lower triangle."""

    def __init__(self, A: Array, borders: tuple[int, ...]) -> None:
        self._rows, self._dtype = len(A), A.dtype
        column, row = np.triu_indices(len(A))
        self._places = column * len(A) + row  # in Fortran order
        self._counts = np.where(row == column, 1.0, 2.0).repeat(A.itemsize // 8)
        blocks = np.split(np.asfortranarray(A), borders[1:-1], axis=1)
        self._table = np.array([self._packed(_outer(block)) for block in blocks])

    def weighted_sum(self, blocks: IntArray, weights: FloatArray) -> Array:
        """The lower triangle of the sum over `blocks`."""
        every, total = np.zeros(len(self._table)), np.zeros(self._rows**2, self._dtype)
        every[blocks] = weights
        total[self._places] = (every @ self._table).view(self._dtype)
        return total.reshape(self._rows, -1).T

    def traces(self, lower: Array) -> FloatArray:
        """tr(H A_b A_b') of every block, for the Hermitian H with this lower triangle."""
        return np.asarray(self._table @ (self._counts * self._packed(lower)))

    def _packed(self, lower: Array) -> FloatArray:
        return lower.T.take(self._places).view(np.float64)


@lru_cache(maxsize=1)
def _covariances(matrix: bytes, dtype: str, *borders: int) -> _Covariances:
    """The trials of a study mostly share one matrix."""
    return _Covariances(np.frombuffer(matrix, dtype).reshape(-1, borders[-1]), borders)


def _outer(A: Array) -> Array:
    lower: Array = (blas.zherk if A.dtype.kind == "c" else blas.dsyrk)(1.0, A, lower=1)
    return lower


def column_covariance(A: Array, variances: FloatArray) -> Array:
    """The lower triangle of A diag(variances) A', for A in Fortran order."""
    return _outer(A * np.sqrt(variances))


def noisy_factor(covariance: Array, noise: float) -> Array:
    """Lower Cholesky factor of `covariance` + noise I, in its place. It is in Fortran order."""
    diagonal = covariance.T.reshape(-1)[:: len(covariance) + 1].real
    # The second bound stays above rounding error, so the factor exists at any rank.
    diagonal += max(noise, 1e-14 * diagonal.sum())
    potrf = lapack.zpotrf if covariance.dtype.kind == "c" else lapack.dpotrf
    factor: Array = potrf(covariance, lower=1, overwrite_a=1, clean=0)[0]
    return factor
