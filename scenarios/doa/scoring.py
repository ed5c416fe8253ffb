"""Errors of the angles, and their bound."""

import math

import numpy as np

from subnyq._numeric import FloatArray
from subnyq.estimators import doa
from subnyq.scenarios.doa.receiver import Bearings
from subnyq.scenarios.doa.settings import DoaSettings
from subnyq.scenarios.framework.metrics import Metric, Score, Share

OUTLIER_DEGREES = 5.0
BOUND = "Cramér-Rao bound"
_NOTHING_FOUND = 90.0

METRICS = (
    Metric("rmse_deg", "Rms error of the angles over sources and trials, in degrees.", "rms"),
    Metric("outliers", "Share of estimates that miss a source or err by over 5 degrees.", "rate"),
    Metric("inlier_rmse_deg", "The rms error of the other estimates, in degrees.", "rms"),
)


def angle_errors(found: FloatArray, truth: FloatArray) -> FloatArray:
    """Each source's distance in degrees from its estimate, under the pairing of least squares.

    A source that is left over gets its distance from the nearest estimate.
    """
    from scipy.optimize import linear_sum_assignment

    apart = np.abs((found[~np.isnan(found)] - truth[:, None] + 180) % 360 - 180)
    errors = apart.min(axis=1) if apart.size else np.full(len(truth), _NOTHING_FOUND)
    sources, estimates = linear_sum_assignment(apart**2)
    errors[sources] = apart[sources, estimates]
    return np.asarray(errors)


def score(truth: FloatArray | None, result: Bearings) -> dict[str, Score]:
    """Each window is compared with the angles `truth`, (time or 1, sources), at its middle."""
    if truth is None:
        return {}
    true = np.array([np.interp(result.times, np.arange(len(truth)), path) for path in truth.T]).T
    errors = np.array([angle_errors(*pair) for pair in zip(result.angles, true, strict=True)])
    wild = (errors.max(axis=1) > OUTLIER_DEGREES) | np.isnan(result.angles).any(axis=1)
    return {
        "rmse_deg": math.sqrt(np.mean(errors**2)),
        "outliers": Share(int(wild.sum()), len(wild)),
        "inlier_rmse_deg": math.nan if wild.all() else math.sqrt(np.mean(errors[~wild] ** 2)),
    }


def bound(settings: DoaSettings) -> float | None:
    """The Cramér-Rao bound on ``rmse_deg`` for ideal hardware, if the scene has one."""
    signal = settings.signal
    if signal.kind != "synthetic" or any(signal.travel) or signal.count >= settings.array.count:
        return None
    amplitudes, noise = signal.levels
    power = np.diag(amplitudes**2)
    if signal.coherent:
        power[0, -1] = power[-1, 0] = amplitudes[0] * amplitudes[-1]
    deviations = doa.cramer_rao_bound(
        settings.positions,
        signal.nominal_angles,
        power,
        noise_power=noise**2,
        snapshots=settings.receiver.window or signal.snapshots,
        elevations=signal.elevations,
    )
    return math.sqrt(np.mean(deviations**2)) if np.isfinite(deviations).all() else None
