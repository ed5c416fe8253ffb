"""This project's own estimator. receiver.toml loads it as a plugin."""

import numpy as np

import subnyq
from subnyq.estimators.recovery import Recovery

WORTHWHILE = 0.7  # a block stays if it cuts the residual to this share


@subnyq.register_estimator("wideband")
def block_omp(A, y, blocks):
    """Block orthogonal matching pursuit. `blocks` holds the size of each sub-channel."""
    owner = np.repeat(np.arange(len(blocks)), blocks)
    energies = np.bincount(owner, np.sum(np.abs(A) ** 2, axis=0))
    chosen, residual = np.zeros(len(blocks), bool), y
    x, error = np.zeros(A.shape[1], A.dtype), np.linalg.norm(y)
    rounds = 0
    while np.sum(chosen[owner]) + max(blocks) <= 0.75 * len(y):
        match = np.bincount(owner, np.abs(A.conj().T @ residual) ** 2) / energies
        chosen[np.argmax(match)] = True
        support = chosen[owner]
        fit = np.linalg.lstsq(A[:, support], y, rcond=None)[0]
        residual, rounds = y - A[:, support] @ fit, rounds + 1
        if np.linalg.norm(residual) < WORTHWHILE * error:
            x[support], error = fit, np.linalg.norm(residual)
    return Recovery(x=x, converged=bool(x.any()), iterations=rounds)
