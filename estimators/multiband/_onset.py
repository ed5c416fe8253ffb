"""Keeping a burst out of the samples before its start.

A spectrum holds for a whole frame, so what starts in a frame's middle echoes into the time before.
A decoder takes that echo for the burst's first pulse.
"""

import math

import numpy as np

from subnyq._numeric import BoolArray, ComplexArray, FloatArray
from subnyq.estimators.multiband._fit import Fit, Pool

_PLACES = 8  # in a frame, at which a burst may start


def with_onset(throughout: Fit, steady: FloatArray) -> ComplexArray:
    """The samples of one frame, in which the power over `steady` starts where that is likeliest."""
    pool, frames = throughout.pool, throughout.pool.frames
    grid, new = frames.grid, throughout.powers - steady
    covariance = frames.covariances(new)
    hop = math.ceil(grid.frame / _PLACES / frames.response.step) * frames.response.step
    # Each place is as likely as the others, and all together as likely as no start at all.
    best, found = throughout.log_likelihood + math.log(_PLACES), None
    for onset in range(hop, grid.frame + 1, hop):
        late = _rows_from(pool, onset)
        fit = Fit(pool, steady, throughout.noise, covariance * np.outer(late, late))
        if fit.log_likelihood > best:
            best, found = fit.log_likelihood, (onset, late, fit)
        elif fit.log_likelihood < best - 3 * _PLACES:  # the burst is on, and later is worse still
            break
    if found is None:
        return grid.synthesise(throughout.powers * throughout.matches[0])
    onset, late, fit = found
    burst = grid.synthesise(new * frames.correlate(fit.whitened * late)[0])
    burst[:onset] = 0
    return grid.synthesise(steady * fit.matches[0]) + burst


def _rows_from(pool: Pool, onset: int) -> BoolArray:
    """Which of the frame's measurements are taken from the sample `onset` on."""
    frames = pool.frames
    return ~np.isin(frames.rows[0], frames.response.rows(frames.starts, onset)[0])
