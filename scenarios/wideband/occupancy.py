"""Which sub-channels are in use (3.37-3.40), and the ROC of that decision."""

from typing import NamedTuple

import numpy as np

from subnyq._numeric import BoolArray, FloatArray
from subnyq.scenarios.framework.metrics import Share
from subnyq.scenarios.wideband.receiver import Spectra
from subnyq.scenarios.wideband.settings import WidebandSettings
from subnyq.scenarios.wideband.spectrum import subchannel_powers


class Roc(NamedTuple):
    """The rates of deciding "occupied" above each threshold, from (0, 0) to (1, 1)."""

    thresholds: FloatArray
    pfa: FloatArray
    pd: FloatArray


def relative_powers(nominal: WidebandSettings, result: Spectra) -> FloatArray:
    """Each sub-channel's power in a bin (3.38) over the mean bin's, across the record."""
    powers = subchannel_powers(nominal, result.spectra).sum(axis=0)
    if result.mean_spectrum is not None:
        # A window leaks into the neighbours and a bare frame further, so the lesser is nearer.
        windowed = subchannel_powers(nominal, np.sqrt(result.mean_spectrum + 0j))
        powers = np.minimum(powers, len(result.spectra) * windowed)
    measured = np.nansum(result.frame_powers)
    return np.asarray(powers / measured if measured else powers)


def decide(nominal: WidebandSettings, result: Spectra) -> BoolArray:
    """Which sub-channels reach ``detector.threshold_db`` (3.37)."""
    threshold: float = 10 ** (nominal.detector.threshold_db / 10)
    return relative_powers(nominal, result) >= threshold


def share_found(found: BoolArray, among: BoolArray) -> Share:
    """(3.39) among the occupied sub-channels, (3.40) among the vacant ones."""
    return Share(int(np.sum(found & among)), int(np.sum(among)))


def roc(powers: FloatArray, occupied: BoolArray) -> Roc:
    """The ROC of `powers`, of any shape. `occupied` must hold both kinds of sub-channel."""
    thresholds = np.append(np.unique(powers)[::-1], -np.inf)

    def above(values: FloatArray) -> FloatArray:
        return 1 - np.searchsorted(np.sort(values), thresholds, side="right") / len(values)

    return Roc(thresholds, above(powers[~occupied]), above(powers[occupied]))


def detected_at(pfa: float, powers: FloatArray, occupied: BoolArray) -> FloatArray:
    """Each trial's pd at the lowest threshold that keeps the false alarms of all to `pfa`.

    `powers` and `occupied` have the shape (trials, sub-channels).
    """
    curve = roc(powers, occupied)
    found = powers > curve.thresholds[curve.pfa <= pfa + 1e-12][-1]
    return np.asarray(np.sum(found & occupied, axis=1) / np.sum(occupied, axis=1))
