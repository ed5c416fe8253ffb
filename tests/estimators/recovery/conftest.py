from typing import NamedTuple

import numpy as np
import pytest


class Case(NamedTuple):
    A: np.ndarray
    y: np.ndarray
    x: np.ndarray
    noise_std: float

    def error(self, result):
        return np.linalg.norm(result.x - self.x) / np.linalg.norm(self.x)


@pytest.fixture(scope="session")
def make_case():
    """Builds y = A x + noise, with Gaussian entries in `active` of the blocks `sizes`."""

    def make(seed, rows, sizes=(8,) * 12, active=2, *, kind=float, snr_db=None, A=None):
        rng = np.random.default_rng(seed)

        def normal(*shape):
            if kind is float:
                return rng.standard_normal(shape)
            return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)

        occupied = rng.permutation(len(sizes)) < active
        x = np.repeat(occupied, sizes) * normal(sum(sizes))
        A = normal(rows, len(x)) if A is None else A
        noise_std = 0.0
        if snr_db is not None:
            noise_std = np.linalg.norm(A @ x) / np.sqrt(rows) * 10 ** (-snr_db / 20)
        return Case(A, A @ x + noise_std * normal(rows), x, noise_std)

    return make
