import numpy as np
import pytest


def _snapshots(
    seed, snr_db=20.0, *, angles=(10, 40, 55), moduli=(3, 10, 10), coherent=False, count=200, n=10
):
    """Section V-A of the paper, written out from its equation (54)."""
    rng = np.random.default_rng(seed)
    A = np.exp(1j * np.pi * np.outer(np.arange(1, n + 1), np.sin(np.radians(angles))))
    signals = np.exp(2j * np.pi * rng.random((len(angles), count)))
    if coherent:
        signals[-1] = signals[0]
    noise = rng.normal(size=(n, count)) + 1j * rng.normal(size=(n, count))
    return A * np.array(moduli[: len(angles)]) @ signals + np.sqrt(50 / 10 ** (snr_db / 10)) * noise


def _plane_waves(positions, azimuths, elevations, *, noise=0.01, count=200, seed=0):
    rng = np.random.default_rng(seed)
    azimuth, elevation = np.radians(azimuths), np.radians(elevations)
    towards = np.array(
        [
            np.cos(azimuth) * np.cos(elevation),
            np.sin(azimuth) * np.cos(elevation),
            np.sin(elevation),
        ]
    )
    A = np.exp(2j * np.pi * positions @ towards[: positions.shape[1]])
    draws = rng.normal(size=(sum(A.shape), count, 2)) @ [1, 1j] / np.sqrt(2)
    return A @ draws[len(A) :] + noise * draws[: len(A)]


@pytest.fixture
def paper_snapshots():
    return _snapshots


@pytest.fixture
def plane_waves():
    """Gaussian sources of unit power at a planar or solid array."""
    return _plane_waves
