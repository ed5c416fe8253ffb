"""Errors of the angles, and their bound."""

import math
import warnings

import numpy as np

from subnyq._numeric import FloatArray
from subnyq.errors import SubnyqWarning
from subnyq.estimators import doa
from subnyq.scenarios.doa.receiver import Bearings
from subnyq.scenarios.doa.settings import DoaSettings
from subnyq.scenarios.doa.stimulus import Scene, Waves
from subnyq.scenarios.framework.metrics import Metric, Score, Share

OUTLIER_DEGREES = 5.0
BOUND = "Cramér-Rao bound"
_NOTHING_FOUND = 90.0

METRICS = (
    Metric("rmse_deg", "Rms error of the angles over sources and trials, in degrees.", "rms"),
    Metric("outliers", "Share of estimates that miss a source or err by over 5 degrees.", "rate"),
    Metric("inlier_rmse_deg", "The rms error of the other estimates, in degrees.", "rms"),
    Metric("count_right", "Share of estimates with the true number of sources.", "rate", "higher"),
    Metric("range_error", "Rms relative error of 1 / range, for near sources.", "rms"),
)


def angle_errors(found: FloatArray, truth: FloatArray) -> FloatArray:
    """Each source's distance in degrees from its estimate, under the pairing of least squares.

    A source that is left over gets its distance from the nearest estimate.
    """
    apart = np.abs((found[~np.isnan(found)] - truth[:, None] + 180) % 360 - 180)
    if not apart.size:
        return np.full(len(truth), _NOTHING_FOUND)
    errors: FloatArray = apart.min(axis=1)
    if len(set(apart.argmin(axis=1).tolist())) < len(truth):
        from scipy.optimize import linear_sum_assignment

        sources, estimates = linear_sum_assignment(apart**2)
        errors[sources] = apart[sources, estimates]
    return errors


def score(settings: DoaSettings, scene: Scene, result: Bearings) -> dict[str, Score]:
    """Each window is compared with the scene's angles at its middle, if they are known."""
    if result.ambiguous:
        warnings.warn(
            "this array cannot tell a source's direction from another one (aliasing), so a "
            "bearing may have flipped; move the elements closer than half a wavelength",
            SubnyqWarning,
            stacklevel=2,
        )
    if (truth := scene.angles) is None:
        return {}
    true = np.array([np.interp(result.times, np.arange(len(truth)), path) for path in truth.T]).T
    errors = np.array([angle_errors(*pair) for pair in zip(result.angles, true, strict=True)])
    counts = (~np.isnan(result.angles)).sum(axis=1)
    wild = (errors.max(axis=1) > OUTLIER_DEGREES) | (counts < truth.shape[1])
    squares = errors**2
    scores: dict[str, Score] = {
        "rmse_deg": math.sqrt(squares.mean()),
        "outliers": Share(int(wild.sum()), len(wild)),
        "inlier_rmse_deg": math.nan if wild.all() else math.sqrt(squares[~wild].mean()),
    }
    if not settings.receiver.count_known:
        scores["count_right"] = Share(int(np.sum(counts == truth.shape[1])), len(counts))
    if settings.receiver.near_field and isinstance(scene, Waves) and scene.ranges and not wild[-1]:
        found = result.latest
        nearest = np.abs((found.angles - true[-1, :, None] + 180) % 360 - 180).argmin(axis=1)
        ratios = np.array(scene.ranges) / np.asarray(found.ranges)[nearest]
        scores["range_error"] = math.sqrt(np.mean((ratios - 1) ** 2))
    return scores


def bound(settings: DoaSettings) -> float | None:
    """The Cramér-Rao bound on ``rmse_deg`` for ideal hardware, if the scene has one."""
    signal = settings.signal
    if signal.kind != "synthetic" or any(signal.travel) or signal.count >= settings.array.count:
        return None
    if signal.ranges or (signal.separation is not None and signal.angles is None):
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
