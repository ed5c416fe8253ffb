"""Moving sources: an estimator on a sliding window."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from subnyq._checks import check_integer
from subnyq._numeric import FloatArray, IntArray
from subnyq.estimators.doa._covariance import check_snapshots
from subnyq.estimators.doa._problem import Directions
from subnyq.estimators.doa._spice import spice_plus
from subnyq.estimators.result import Result


@dataclass(frozen=True, kw_only=True, eq=False)
class Track(Result):
    """Directions over time. An estimate describes its whole window, so it lags by half of one.

    Attributes:
        stops: The snapshot after the last of each window.
        angles: Degrees, (windows, sources), ascending in each row, so that crossing sources swap
            columns. NaN stands for a source that was not found.
    """

    stops: IntArray
    angles: FloatArray


def track(
    snapshots: object,
    array: object,
    sources: int | None = 2,
    *,
    window: int = 100,
    hop: int = 1,
    estimator: Callable[..., Directions] = spice_plus,
    **options: object,
) -> Track:
    """Estimate from the latest `window` snapshots after every `hop` of them.

    Each window starts afresh, since SPICE must start from a dense spectrum. `options` go to the
    estimator: the paper's section V-B is ``max_iterations=5, accelerate=False, peaks="heights"``.
    """
    Y = check_snapshots(snapshots)
    window = check_integer("window", window, 1, Y.shape[1])
    stops = np.arange(window, Y.shape[1] + 1, check_integer("hop", hop, 1))
    width = 0 if sources is None else check_integer("sources", sources, 1)
    rows = []
    iterations = unfinished = 0
    for stop in stops:
        found = estimator(Y[:, stop - window : stop], array, sources, **options)
        rows.append(found.angles)
        iterations += found.iterations
        unfinished += not found.converged
    angles = np.full((len(stops), width or max(map(len, rows))), np.nan)
    for row, found_angles in zip(angles, rows, strict=True):
        row[: len(found_angles)] = found_angles
    return Track(
        stops=stops,
        angles=angles,
        converged=not unfinished,
        iterations=iterations,
        message=f"{unfinished} of {len(stops)} windows did not converge" if unfinished else "",
    )
