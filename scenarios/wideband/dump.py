"""Frames from the middle of a run, and the check that the rebuilt chips are the real ones."""

import numpy as np

from subnyq.emulator.core.capture import Capture
from subnyq.estimators.recovery import block_sbl
from subnyq.scenarios.framework.excerpt import (
    Excerpt,
    continued,
    predicts,
    refuse_second_record,
    whole_units,
)
from subnyq.scenarios.wideband import receiver
from subnyq.scenarios.wideband.settings import WidebandSettings

_FOLDS = 8
_MOST_FRAMES = 8


def excerpt(nominal: WidebandSettings, packets: range) -> Excerpt:
    """The whole frames among `packets`, which hold a window each."""
    refuse_second_record("calibration.enabled", nominal.calibration.enabled)
    size, aic = nominal.frame_windows, nominal.aic
    frames = whole_units(packets, size, "frames", slack=size // 4)
    return Excerpt(
        packets=range(frames.start * size, frames.stop * size),
        values={
            "signal.frames": len(frames),
            **continued(nominal.lfsr, frames.start * aic.frame * aic.branches),
        },
        confirm=chips_fit,
    )


def chips_fit(nominal: WidebandSettings, capture: Capture) -> bool | None:
    """Whether spectra from some measurements predict the others, in the strongest frames.

    Any matrix fits the rows that it is given, but only the true one predicts rows held back.
    """
    measured, blocks = receiver.decode(nominal, capture), receiver.block_sizes(nominal)
    powers = np.sum(np.abs(measured.values * measured.arrived) ** 2, axis=1)
    actual, predicted, verdict = [], [], None
    for frame in np.argsort(-powers)[:_MOST_FRAMES].tolist():
        arrived = measured.arrived[frame]
        if arrived.sum() < _FOLDS:
            continue
        A, y = receiver.sensing_matrix(nominal, frame)[arrived], measured.values[frame, arrived]
        for fold in range(_FOLDS):
            held = np.arange(len(y)) % _FOLDS == fold
            actual.append(y[held])
            predicted.append(A[held] @ block_sbl(A[~held], y[~held], blocks).x)
        if verdict := predicts(np.concatenate(actual), np.concatenate(predicted)):
            break
    return verdict
