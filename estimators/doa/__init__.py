"""Directions of arrival from an array's snapshots: the SPICE family and its baselines.

Every estimator is called as ``NAME(snapshots, array, sources=3)`` and returns `Directions`.
Snapshots are elements by time, or a `Covariance`; ``sources=None`` counts the sources. Positions
are in wavelengths, or come from `calibrate_array`. Element n of ``ula(N)`` sees a source at an
angle from broadside with the phase exp(+j pi n sin(angle)).
"""

from collections.abc import Callable

from subnyq.estimators.doa._calibration import calibrate_array
from subnyq.estimators.doa._classical import iaa, music, periodogram
from subnyq.estimators.doa._correction import arcsine_correction, calibrate, live_elements
from subnyq.estimators.doa._covariance import Covariance
from subnyq.estimators.doa._geometry import CalibratedArray, is_line, steering, uca, ula, ura
from subnyq.estimators.doa._likelihood import cramer_rao_bound, spice_ml
from subnyq.estimators.doa._problem import Directions
from subnyq.estimators.doa._spice import SpiceOptions, spice, spice_nonuniform, spice_plus
from subnyq.estimators.doa._tracking import Track, track
from subnyq.estimators.doa._wideband import SPEED_OF_SOUND, wideband

__all__ = [
    "ESTIMATORS",
    "SPEED_OF_SOUND",
    "CalibratedArray",
    "Covariance",
    "Directions",
    "SpiceOptions",
    "Track",
    "arcsine_correction",
    "calibrate",
    "calibrate_array",
    "cramer_rao_bound",
    "iaa",
    "is_line",
    "live_elements",
    "music",
    "periodogram",
    "spice",
    "spice_ml",
    "spice_nonuniform",
    "spice_plus",
    "steering",
    "track",
    "uca",
    "ula",
    "ura",
    "wideband",
]

ESTIMATORS: dict[str, Callable[..., Directions]] = {
    "periodogram": periodogram,
    "iaa": iaa,
    "music": music,
    "spice": spice,
    "spice_nonuniform": spice_nonuniform,
    "spice_plus": spice_plus,
    "spice_ml": spice_ml,
}
