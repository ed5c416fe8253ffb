"""Zero-measurement detection (thesis section 5.3)."""

import numpy as np

from subnyq._checks import check_number
from subnyq.estimators.holes._problem import NO_FLOOR, ROUNDING, fit_levels, pose
from subnyq.estimators.holes.analysis import zmd_threshold
from subnyq.estimators.holes.graphs import Ensemble
from subnyq.estimators.holes.result import ZmdResult


def zmd(
    graph: object,
    y: object,
    noise_std: float | None = None,
    occupancy: float | None = None,
    signal_std: float | None = None,
    *,
    max_pwzd: float = 0.02,
    threshold: float | None = None,
) -> ZmdResult:
    """Declare vacant every sub-channel that feeds a branch which measures zero.

    Args:
        graph: Sparse or dense M x L matrix of zeros and ones.
        y: M measurements, or M x frames over which the occupancy stays the same.
        noise_std: Noise of one measurement; 0 for none. Fitted to y if None, as are the next two.
        occupancy: Probability that a sub-channel is occupied.
        signal_std: Standard deviation of one occupied sub-channel's contribution to y.
        max_pwzd: The threshold is the largest at which the corrected analysis predicts no more
            than this share of occupied sub-channels among those declared vacant.
        threshold: c' in the units of y, to use in place of that choice.
    """
    max_pwzd = check_number("max_pwzd", max_pwzd, 0, 1)
    problem = pose(graph, y, noise_std, occupancy, signal_std)
    levels = fit_levels(problem)
    message = ""
    if threshold is not None:
        limit = check_number("threshold", threshold, 0) / problem.scale
    elif levels.noise_std < ROUNDING or not levels.floor_found:
        limit = ROUNDING
        message = "" if levels.floor_found else NO_FLOOR
    else:
        limit = zmd_threshold(
            Ensemble.of(problem.graph),
            max_pwzd,
            occupancy=levels.occupancy,
            noise_std=levels.noise_std,
            signal_std=levels.signal_std,
            frames=problem.y.shape[1],
        )
        if limit == 0:
            message = f"no threshold keeps PWZD within {max_pwzd:g}; more frames would"
    zero = np.sqrt(np.mean(problem.y**2, axis=1)) < (0 if message else limit)
    return ZmdResult(
        vacant=problem.graph.T @ zero.astype(np.float64) > 0,
        threshold=0.0 if message else limit * problem.scale,
        noise_std=levels.noise_std * problem.scale,
        occupancy=levels.occupancy,
        signal_std=levels.signal_std * problem.scale,
        converged=message != NO_FLOOR,
        iterations=0,
        message=message,
    )
