"""Hop instants and tones of frequency-hopping signals, from one channel of complex samples.

After Angelosante, Giannakis and Sidiropoulos, "Estimating Multiple Frequency-Hopping Signal
Parameters via Sparse Linear Regression", IEEE Transactions on Signal Processing, 2010.

`find_dwells` measures long, modulated dwells. Every other estimator fits tones, is called as
``NAME(y, carriers=32, hops=None)`` and shares these arguments:

y:
    Evenly spaced samples at any scale. Masked entries of a masked array are missing.
carriers:
    A count for `carrier_grid`, or the carriers in radians per sample. Tones less than half a
    step of the grid apart count as one carrier.
hops:
    The number of hop instants of all emitters together, if known.
present:
    Booleans, False where a sample is missing. `y` may hold anything there, even NaN.
chirps:
    Chirp rates in radians per sample squared. The dictionary has every carrier at every rate.
guard:
    Samples blanked on each side of a peak of the statistic, so the least distance between hops.
window:
    A longer record is worked through in overlapping windows of this many samples.
progress:
    Called with the steps done and the steps in all.
"""

from collections.abc import Callable

from subnyq.estimators.hopping._dictionary import carrier_grid
from subnyq.estimators.hopping._dwells import Dwell, DwellEstimate, find_dwells
from subnyq.estimators.hopping._result import HopEstimate, SlrEstimate, Tone
from subnyq.estimators.hopping._slr import slr, slr_exact, slr_polish
from subnyq.estimators.hopping._spectrogram import entropy, gradient

__all__ = [
    "ESTIMATORS",
    "Dwell",
    "DwellEstimate",
    "HopEstimate",
    "SlrEstimate",
    "Tone",
    "carrier_grid",
    "entropy",
    "find_dwells",
    "gradient",
    "slr",
    "slr_exact",
    "slr_polish",
]

ESTIMATORS: dict[str, Callable[..., HopEstimate]] = {
    "entropy": entropy,
    "gradient": gradient,
    "slr": slr,
    "slr_exact": slr_exact,
    "slr_polish": slr_polish,
}
