"""A stored calibration, as parameters and as a matrix."""

from typing import Any

import numpy as np

from subnyq._numeric import ComplexArray
from subnyq.estimators import doa
from subnyq.scenarios.doa.settings import DoaSettings


def of(nominal: DoaSettings) -> ComplexArray | None:
    """What the real elements make of ideal ones, if ``calibration`` states it."""
    stored, count = nominal.calibration, nominal.array.count
    if not stored.is_stored:
        return None
    gains = np.ones(count) * 10 ** (np.array(stored.gains_db or 0) / 20)
    gains = gains * np.exp(1j * np.radians(stored.phases or 0))
    coupling = np.array(stored.coupling).view(complex) if stored.coupling else np.eye(count)
    return np.asarray(gains[:, None] * coupling, np.complex128)


def as_values(array: doa.CalibratedArray) -> dict[str, Any]:
    """The parameters that store `array`."""
    values = {"calibration.phases": np.degrees(np.angle(array.gains)).round(3)}
    if array.model != "phases":
        values["calibration.gains_db"] = (20 * np.log10(np.abs(array.gains))).round(4)
    if array.model == "coupling":
        values["calibration.coupling"] = (
            (array.response / array.gains[:, None]).view(float).round(5)
        )
    return {path: value.tolist() for path, value in values.items()}


def wavelength(nominal: DoaSettings) -> float:
    """In metres; NaN if the carrier is not known."""
    return nominal.signal.speed / (nominal.signal.frequency or np.nan)
