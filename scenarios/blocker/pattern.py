"""Fills the pattern ROM. A sequence is made once in each process and shared by all its trials."""

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from subnyq._numeric import Array, FloatArray, IntArray
from subnyq.emulator.core.capture import Capture
from subnyq.emulator.core.design import CoreDesign, PatternDrive
from subnyq.errors import InputError
from subnyq.estimators import sequences
from subnyq.estimators.sequences import Hardware, ShapedSequence
from subnyq.scenarios.blocker.settings import BlockerSettings, SequenceSettings
from subnyq.scenarios.framework.scenario import Estimator, call_with

RAILS = 2


def given(
    length: int, message: Iterable[int], interferer: Iterable[int], *, chips: str = ""
) -> ShapedSequence:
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


def captured_chips(nominal: BlockerSettings, capture: Capture) -> IntArray:
    """The chips that the ROM held."""
    text = capture.known.get("chips")
    if not isinstance(text, str) or len(text) != nominal.sequence.length:
        raise InputError(f"the capture must list the {nominal.sequence.length} chips of its ROM")
    return from_text(text)


@lru_cache(maxsize=256)
def designed(designer: Estimator, sequence: SequenceSettings, hardware: Hardware) -> ShapedSequence:
    """What `designer` makes of `sequence`, for `hardware` if it takes that."""
    options = {
        name: value
        for name in ("notch_width", "message_width", "seed", "steps", "draws", "chips")
        if (value := getattr(sequence, name)) is not None
    }
    shaped: ShapedSequence = call_with(
        designer,
        sequence.length,
        sequence.message,
        sequence.interferer,
        hardware=hardware,
        **options,
    )
    if np.shape(shaped.chips) != (sequence.length,) or not np.isin(shaped.chips, (1, -1)).all():
        raise InputError(
            f"the designer {sequence.designer!r} must give {sequence.length} chips of +1 or -1"
        )
    return shaped


def core_design(settings: BlockerSettings, chips: Array) -> CoreDesign:
    """The ROM holds `chips`. Each period ends in a strobe, whose I and Q codes make a packet."""
    return CoreDesign(
        name="blocker",
        drive=PatternDrive(tuple((chips < 0).astype(int).tolist())),
        window=len(chips),
        adc_bits=settings.adc.bits,
        channels=RAILS,
        packet_codes=RAILS,
    )


def signed(bins: IntArray, length: int) -> IntArray:
    """`bins` as frequencies of an I/Q signal: those above the middle are negative."""
    return np.where(2 * bins > length, bins - length, bins)


def pulse_gains(settings: BlockerSettings, chips: Array, bins: Array) -> FloatArray:
    """Nominal power gain at signed, fractional `bins`, with the chips' droop and their ramps."""
    cycles, rise = bins / len(chips), settings.mixer.rise_time * settings.clock.rate
    pulse = np.sinc(cycles) * np.sinc(cycles * rise)
    if settings.analog_filter:
        return np.asarray(settings.low_pass().gains(chips, bins) * pulse**2)
    return np.asarray(np.abs(sequences.spectrum(chips, bins) * pulse) ** 2)


def designed_db(settings: BlockerSettings, chips: Array) -> float:
    """The rejection of `chips` behind the nominal low-pass, across any widths of the bands."""
    sequence = settings.sequence
    if not settings.analog_filter and not sequence.message_width:
        return held_db(sequence.bands().judge(chips).rejection_db)
    judged = sequences.evaluate(
        chips, sequence.message, sequence.interferer, notch_width=sequence.notch_width,
        message_width=sequence.message_width, hardware=settings.low_pass(),
    )  # fmt: skip
    return held_db(judged.rejection_db)


def held_db(value: float) -> float:
    """`value` without rounding dust, and an exact null as +-300 dB so that it stays a number."""
    return round(value, 9) + 0.0 if math.isfinite(value) else math.copysign(300, value)
