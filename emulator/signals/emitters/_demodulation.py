"""What an ideal demodulator makes of a keyed emitter in a received record."""

import math
from dataclasses import dataclass

import numpy as np

from subnyq._numeric import ComplexArray
from subnyq.emulator.signals.emitters._emitter import Emitter
from subnyq.emulator.signals.emitters._modulations import MARGIN
from subnyq.emulator.signals.emitters._resampling import STEPS, to_baseband
from subnyq.emulator.signals.waveform import Source

_TRACKED_POINTS = 64
_FEWEST_POINTS = 16
_PIECE = 1 << 13  # baseband samples
_RECORD_EDGE = 8 * STEPS  # baseband samples at each end, where the filters are cut short
_FULLY_ON = 0.99


@dataclass(frozen=True)
class Reception:
    """Errors after demodulation. `evm` is the symbols' rms error over their own rms."""

    evm: float
    bit_errors: int
    bits: int


def demodulate(emitter: Emitter, received: Source, samples: int) -> Reception | None:
    """Compare a record of `samples`, one a chip, with what `emitter` sent, symbol by symbol.

    The demodulator knows the frequency and the symbols' timing, and tracks gain and phase over
    about 64 constellation points.

    Returns:
        None if the emitter is not keyed, or the record holds too little of it.
    """
    baseband, keying = emitter.baseband, emitter.baseband.keying
    if keying is None:
        return None
    ends = (np.array([0, samples]) - emitter.origin) * baseband.rate
    first = math.ceil((ends[0] + _RECORD_EDGE) / keying.step)
    last = math.floor((ends[1] - _RECORD_EDGE - keying.length) / keying.step)
    error, energy, wrong, bits, piece = 0.0, 0.0, 0, 0, _PIECE // keying.step
    for start in range(first, last + 1, piece):
        stop = min(start + piece, last + 1)
        span = start * keying.step - MARGIN, stop * keying.step + MARGIN
        times = np.arange(*span) / baseband.rate + emitter.origin
        gate = (emitter.bursts.gate(times) if emitter.bursts else 1.0) * (
            (times >= 0) & (times < samples)
        )
        within = gate[MARGIN:-MARGIN].reshape(stop - start, -1)
        rows = np.flatnonzero(within[:, : keying.length or 1].min(axis=1) > _FULLY_ON)
        if not len(rows):
            continue
        sent = keying.points(np.asarray(baseband.read(*span) * gate, complex))
        got = keying.points(to_baseband(received, samples, emitter.frequency, times, baseband.rate))
        for burst in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1):
            groups = min(max(len(burst) * sent.shape[1] // _TRACKED_POINTS, 1), len(burst))
            for group in np.array_split(burst, groups):
                ideal = sent[group]
                if ideal.size < _FEWEST_POINTS:
                    continue
                points = _aligned(got[group], ideal)
                # The fitted gain takes up one point's worth of the error.
                error += _energy(points - ideal) * ideal.size / (ideal.size - 1)
                energy += _energy(ideal)
                errors = keying.bits(points) != keying.bits(ideal)
                wrong, bits = wrong + int(errors.sum()), bits + errors.size
    return Reception(math.sqrt(error / energy), wrong, bits) if bits else None


def _energy(points: ComplexArray) -> float:
    return float(np.vdot(points, points).real)


def _aligned(points: ComplexArray, ideal: ComplexArray) -> ComplexArray:
    """`points` at the power and phase of `ideal`."""
    if not (energy := _energy(points)):
        return points
    turn = np.exp(1j * np.angle(np.vdot(points, ideal)))
    return np.asarray(points * (turn * math.sqrt(_energy(ideal) / energy)))
