"""Fills the pattern ROM. A design is made once in each process and shared by all its trials."""

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from subnyq._numeric import Array, FloatArray, IntArray
from subnyq.emulator.core.design import CoreDesign, PatternDrive
from subnyq.errors import InputError
from subnyq.estimators import sequences
from subnyq.estimators.sequences import Design
from subnyq.scenarios.blocker.settings import BlockerSettings, SequenceSettings
from subnyq.scenarios.framework.scenario import Estimator, call_with

RAILS = 2


def given(
    length: int, message: Iterable[int], interferer: Iterable[int], *, chips: str = ""
) -> Design:
    """The chips in ``sequence.chips``, such as those that ``subnyq design`` wrote."""
    if not chips:
        raise InputError(f"the designer 'given' needs {length} chips in sequence.chips")
    return sequences.evaluate(from_text(chips), message, interferer)


def to_text(chips: Array) -> str:
    """A + or - for each chip."""
    return "".join("+" if chip > 0 else "-" for chip in chips)


def from_text(text: str) -> IntArray:
    """The inverse of `to_text`."""
    return np.array([1 if sign == "+" else -1 for sign in text], np.int64)


@lru_cache(maxsize=256)
def designed(designer: Estimator, sequence: SequenceSettings) -> Design:
    """What `designer` makes of `sequence`."""
    options = {
        name: value
        for name in ("notch_width", "seed", "steps", "draws", "chips")
        if (value := getattr(sequence, name)) is not None
    }
    design: Design = call_with(
        designer, sequence.length, sequence.message, sequence.interferer, **options
    )
    if np.shape(design.chips) != (sequence.length,) or not np.isin(design.chips, (1, -1)).all():
        raise InputError(
            f"the designer {sequence.designer!r} must give {sequence.length} chips of +1 or -1"
        )
    return design


def core_design(settings: BlockerSettings, chips: Array) -> CoreDesign:
    """The ROM holds `chips`. Each period ends in a strobe, whose I and Q codes make a packet."""
    return CoreDesign(
        name="blocker",
        drive=PatternDrive(tuple(int(chip < 0) for chip in chips)),
        window=len(chips),
        adc_bits=settings.adc.bits,
        channels=RAILS,
        packet_codes=RAILS,
    )


def signed(bins: IntArray, length: int) -> IntArray:
    """`bins` as frequencies of an I/Q signal: those above the middle are negative."""
    return np.where(2 * bins > length, bins - length, bins)


def pulse_gains(chips: Array, bins: Array, rise: float = 0.0) -> FloatArray:
    """Power gain at signed, fractional `bins` for rectangular chips with ramps of `rise` chips."""
    cycles = bins / len(chips)
    pulse = np.sinc(cycles) * np.sinc(cycles * rise)
    return np.asarray(np.abs(sequences.spectrum(chips, bins) * pulse) ** 2)


def held_db(value: float) -> float:
    """`value` without rounding dust, and an exact null as +-300 dB so that it stays a number."""
    return round(value, 9) + 0.0 if math.isfinite(value) else math.copysign(300, value)
