"""What every scenario does with a recording."""

import math
from typing import Any

import numpy as np

from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.signals.recording import Recording
from subnyq.emulator.signals.waveform import Source
from subnyq.errors import InputError

__all__ = ["agc_gain", "frequency_unit", "rate_values", "sampled"]

_READ_SAMPLES = 1 << 18


def rate_values(recording: Recording) -> dict[str, Any]:
    """The clock for `recording`. An unknown rate becomes 1, so that Hz are cycles per sample."""
    return {"clock.rate": recording.sample_rate or 1.0}


def frequency_unit(clock: ClockSettings) -> str:
    """The unit of frequencies that have been multiplied by ``clock.rate``."""
    return "cycles/sample" if clock.rate == 1 else "Hz"


def agc_gain(recording: Recording, frame: int) -> float:
    """The gain that brings the strongest `frame` samples of `recording` to 1 V rms."""
    step = max(_READ_SAMPLES // frame, 1) * frame
    end = max(recording.samples // frame, 1) * frame
    strongest = 0.0
    for start in range(0, end, step):
        frames = recording.read(start, min(start + step, end)).reshape(
            -1, frame * recording.channels
        )
        strongest = max(strongest, float(np.max(np.mean(np.abs(frames) ** 2, axis=1))))
    if strongest == 0:
        raise InputError(
            f"{recording.name} must hold a signal, but it is silent: every sample is 0"
        )
    return 1 / math.sqrt(strongest)


def sampled(source: Source, clock: ClockSettings, samples: int) -> Recording:
    """The first `samples` chips of `source`, which lies on the oversampled grid, as a recording."""
    step, opening = clock.oversampling, source(0, 1)
    return Recording(
        name="stimulus",
        format="array",
        samples=samples,
        channels=opening.shape[1],
        is_complex=np.iscomplexobj(opening),
        sample_rate=clock.rate if frequency_unit(clock) == "Hz" else None,
        center_frequency=None,
        reader=lambda start, stop: source(start * step, stop * step)[::step],
    )
