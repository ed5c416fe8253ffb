"""The back end: rejection and SINAD from the codes of the bitstream."""

import math
from dataclasses import dataclass

import numpy as np

from subnyq._numeric import Array, ComplexArray, FloatArray, IntArray
from subnyq.emulator.core.capture import Capture
from subnyq.emulator.signals.waveform import from_rails
from subnyq.errors import CheckError, InputError
from subnyq.estimators.result import Result
from subnyq.scenarios.blocker import pattern
from subnyq.scenarios.blocker.settings import BlockerSettings
from subnyq.scenarios.blocker.stimulus import AFTER, BEFORE, BOTH, PROBE, QUIET, Schedule
from subnyq.scenarios.framework.metrics import decibels

_NEAR_FLOOR = 4  # a power this close to the noise reads more than 1 dB high
_CLEAR_PROBE_DB = 20
_NOTABLE_DB = 1.0
_SURE_ERRORS = 3


@dataclass(frozen=True, kw_only=True, eq=False)
class Reception(Result):
    """What one sequence did in the receiver. `converged` covers the design and the measurement.

    Attributes:
        chips: What the ROM held.
        message_gains: Power gain on each message bin, in ascending order of bin.
        blocker_gains: Likewise for the blocker, with all the noise that comes with it.
        rejection_db: The least of the former over the greatest of the latter.
        sinad_db: Message over everything else, with the blocker on.
        desense_db: Gain that the blocker takes from the message; the figures above include it.
        measurable_db: The rejection that a perfect null would read, given noise and the ADC's step.
    """

    chips: IntArray
    message_gains: FloatArray
    blocker_gains: FloatArray
    rejection_db: float
    sinad_db: float
    desense_db: float
    measurable_db: float


def measure(nominal: BlockerSettings, capture: Capture) -> Reception:
    """Decode `capture` and measure it."""
    chips, schedule = pattern.captured_chips(nominal, capture), Schedule(nominal)
    outputs = _outputs(nominal, capture, chips, schedule)
    noise = float(np.nanmean(_power(outputs[:, QUIET])))
    # A steady input below the ADC's step can read exactly 0, which proves no more than the step.
    step_noise = pattern.RAILS * (nominal.adc.lsb / nominal.gain) ** 2 / 12
    floor = max(noise, step_noise)

    squeezed = _restore_probe(
        outputs, nominal.signal.volts / nominal.signal.probe_volts, step_noise
    )
    alone = np.concatenate([outputs[:, BEFORE], outputs[:, AFTER]], axis=1)
    probed = np.maximum(_mean_power_by_bin(outputs[:, PROBE], schedule.message) - noise, floor)
    blocked = np.maximum(_mean_power_by_bin(alone, schedule.interferer), floor)
    unblocked = _filled(outputs[:, PROBE]) * nominal.signal.volts / nominal.signal.probe_volts
    kept = _kept_amplitude(outputs, unblocked, step_noise)
    message = kept * unblocked
    unwanted = max(float(np.nanmean(_power(outputs[:, BOTH] - message))), step_noise)
    message_gains = kept**2 * probed / nominal.signal.probe_volts**2
    blocker_gains = blocked / nominal.blocker_volts**2

    remarks, most_db = [str(capture.known.get("remark", ""))], math.inf
    if squeezed > _NOTABLE_DB:
        remarks.append(
            "the probe compresses, so the message gave its own gain and "
            "desense_db is a lower bound; lower signal.probe_level"
        )
    if buried := bool(probed.min() < _NEAR_FLOOR * floor):
        remarks.append("a message bin is lost in the noise or the ADC's step: no rejection shows")
        most_db = 0.0
    elif blocked.max() < _NEAR_FLOOR * floor:
        remarks.append("the blocker is lost in the noise, so rejection_db is a lower bound")
    return Reception(
        chips=chips,
        message_gains=message_gains,
        blocker_gains=blocker_gains,
        rejection_db=min(decibels(message_gains.min(), blocker_gains.max()), most_db),
        sinad_db=decibels(float(_power(message).mean()), unwanted),
        desense_db=decibels(1, kept**2),
        measurable_db=min(decibels(message_gains.min(), floor / nominal.blocker_volts**2), most_db),
        converged=bool(capture.known.get("converged", True)) and not buried,
        iterations=0,
        message="; ".join(filter(None, remarks)),
    )


def follows_schedule(nominal: BlockerSettings, capture: Capture) -> bool:
    """Refuse a logged test whose tones were not switched in step with the core."""
    outputs = _outputs(
        nominal, capture, pattern.from_text(capture.known["chips"]), Schedule(nominal)
    )
    probe, quiet, unrest = (
        float(np.nanmean(_power(part)))
        for part in (outputs[:, PROBE], outputs[:, QUIET], outputs[:, AFTER] - outputs[:, BEFORE])
    )
    if (margin := decibels(probe, max(quiet, unrest))) < _CLEAR_PROBE_DB:
        raise InputError(
            f"the probe must stand {_CLEAR_PROBE_DB} dB over the steps that should be silent or "
            f"alike, not {margin:.1f} dB. Start the stimulus at the core's reset, with the same "
            "parameters (--unchecked goes on regardless)"
        )
    return True


def _outputs(
    nominal: BlockerSettings, capture: Capture, chips: IntArray, schedule: Schedule
) -> ComplexArray:
    """I + jQ less offset and gain, as (rounds, steps, periods) without guards; NaN if lost."""
    packets = capture.packets(pattern.core_design(nominal, chips))
    codes, arrived = packets.gather(pattern.RAILS * schedule.periods)
    volts = from_rails(np.where(arrived, nominal.adc.volts(codes) / nominal.gain, np.nan), True)
    outputs = volts.reshape(schedule.shape)[..., schedule.guard :]
    # Leaving a bin out could only flatter the result.
    if lost := np.count_nonzero(np.isnan(outputs).all(axis=2)):
        raise CheckError(f"the link lost every packet of {lost} of the test's steps")
    return np.asarray(outputs - np.nanmean(outputs[:, QUIET]))


def _restore_probe(outputs: ComplexArray, share: float, step_noise: float) -> float:
    """Undo the probe's compression in place, and return it in dB.

    The message is only `share` of the probe. If it has more gain, even beside the blocker, the
    probe was compressed, and the test would count part of the message as distortion.
    """
    expected = _filled(outputs[:, PROBE]) * share
    overlaps, error = _overlaps(outputs, expected, step_noise)
    energies = _power(expected).sum(axis=1)
    # A probe that the ADC hardly resolves reads low through rounding, not compression.
    resolved = decibels(float(energies.min()) / share**2, step_noise * expected.shape[1])
    if resolved < _CLEAR_PROBE_DB or abs(overlaps.sum()) - _SURE_ERRORS * error <= energies.sum():
        return 0.0
    gains = overlaps / energies
    outputs[:, PROBE] *= np.where(np.abs(gains) > 1, gains, 1)[:, None]
    return decibels(float(_power(gains).max()))


def _kept_amplitude(outputs: ComplexArray, unblocked: ComplexArray, step_noise: float) -> float:
    """The share of the message, `unblocked`, that still comes through with the blocker on.

    Compression shrinks the blocker too, and without this would pass for rejection. The message is
    a small difference between large readings, so it gets the benefit of two standard errors.
    """
    energy = float(_power(unblocked).sum())
    if energy == 0:
        return 1.0
    overlaps, error = _overlaps(outputs, unblocked, step_noise)
    return min(1.0, (float(abs(overlaps.sum())) + 2 * error) / energy)


def _overlaps(
    outputs: ComplexArray, expected: ComplexArray, step_noise: float
) -> tuple[ComplexArray, float]:
    """Each round's product of `expected` with the message beside the blocker.

    Also the standard error of their sum, which the two readings of the blocker alone tell.
    """
    before, both, after = (_filled(outputs[:, step]) for step in (BEFORE, BOTH, AFTER))
    overlaps = np.sum(expected.conj() * (both - (before + after) / 2), axis=1)
    unrest = _power(np.sum(expected.conj() * (after - before), axis=1))
    # A steady reading is rounded the same way in every period, so that error does not average.
    rounding = 2 * step_noise * expected.shape[1] * float(_power(expected).sum())
    return overlaps, math.sqrt(3 / 8 * (float(unrest.sum()) + rounding))


def _filled(step: ComplexArray) -> ComplexArray:
    """`step`, rounds x periods, with lost periods drawn on a line between their neighbours."""
    periods, arrived = np.arange(step.shape[1]), np.isfinite(step)
    if arrived.all():
        return step.copy()
    return np.array(
        [
            np.interp(periods, periods[kept], row[kept])
            for row, kept in zip(step, arrived, strict=True)
        ]
    )


def _power(values: Array) -> FloatArray:
    return np.asarray(np.abs(values) ** 2)


def _mean_power_by_bin(outputs: ComplexArray, bins: IntArray) -> FloatArray:
    return np.array([np.nanmean(_power(outputs[bins == each])) for each in np.unique(bins)])
