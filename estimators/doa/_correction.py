"""Corrections that are applied to snapshots before any estimator sees them."""

import numpy as np

from subnyq._checks import check_number
from subnyq._numeric import BoolArray, ComplexArray
from subnyq.errors import InputError
from subnyq.estimators.doa._covariance import check_snapshots
from subnyq.estimators.doa._geometry import steering


def calibrate(
    snapshots: object,
    array: object,
    angle: float,
    *,
    elevation: float = 0.0,
    wavelength: float = 1.0,
) -> ComplexArray:
    """Each element's complex gain, from snapshots of one strong source at a known `angle`.

    Divide later snapshots by it, row by row. The gains have a mean square of 1, and that of a dead
    element is near 0. Position errors and coupling change with direction, so they are removed at
    `angle` only.
    """
    expected = steering(
        array, check_number("angle", angle), elevations=elevation, wavelength=wavelength
    )
    Y = check_snapshots(snapshots, len(expected))
    if not Y.any():
        raise InputError("snapshots must hold the calibration source, but all are 0")
    gains = np.linalg.svd(Y, full_matrices=False)[0][:, 0] / expected[:, 0]
    return np.asarray(gains * np.sqrt(len(Y)) * np.exp(-1j * np.angle(gains.sum())))


def live_elements(snapshots: object) -> BoolArray:
    """False for each element that is constant, or shares far less with the others than most do.

    A dead element that still delivers noise is found only when the signals stand out of that noise;
    in doubt an element counts as live.
    """
    Y = check_snapshots(snapshots)
    if Y.shape[1] == 1:
        return np.ones(len(Y), bool)
    varying = np.asarray((Y[:, :1] != Y).any(axis=1) | (Y[:, 0] != 0) & (Y[:, :1] == Y).all())
    if varying.sum() < 3:
        return varying
    rows = Y[varying] / np.abs(Y[varying]).max(axis=1, keepdims=True)
    rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    shared = (np.sum(np.abs(rows @ rows.conj().T) ** 2, axis=1) - 1) / (len(rows) - 1)
    chance = 1 / Y.shape[1]
    typical = np.interp(0.75 * (len(rows) - 1), np.arange(len(rows)), np.sort(shared))
    varying[varying] = (shared > 0.1 * typical) | (shared > 6 * chance) | (typical < 20 * chance)
    return varying


def arcsine_correction(snapshots: object, *, floor: float = 0.05) -> ComplexArray:
    """N snapshots that have the covariance which 1-bit I/Q `snapshots` had before the comparators.

    The arcsine law holds for Gaussian signals, and gives the covariance with a unit diagonal. From
    finitely many samples it is seldom positive definite, so eigenvalues are raised to `floor`.
    """
    Y = check_snapshots(snapshots)
    signs = np.where(Y.real >= 0, 1, -1) + 1j * np.where(Y.imag >= 0, 1, -1)
    C = signs @ signs.conj().T / (2 * Y.shape[1])
    values, vectors = np.linalg.eigh(np.sin(np.pi / 2 * C.real) + 1j * np.sin(np.pi / 2 * C.imag))
    values = np.maximum(values, check_number("floor", floor, 0, 1))
    return np.asarray(vectors * np.sqrt(len(Y) * values))
