"""Parameters of the swept receiver."""

from typing import Literal

from subnyq.emulator.parameters import Block, nonideality, parameter

_SWEPT = {"receiver.kind": "swept"}


class TunerSettings(Block):
    """The swept receiver: a tuner, a low-pass filter and one I/Q converter."""

    decimation: Literal[2, 4, 8, 16, 32, 64, 128, 256] = parameter(
        4, "The band over the converter's rate. A step covers two thirds of that rate."
    )
    settling: float | None = parameter(
        None, "Time for the oscillator to come within a millionth of a step; if none, 64 chips.",
        unit="s", low=0, high=1e6,
    )  # fmt: skip
    dwell: float | None = parameter(
        None,
        "Time that counts in each step. If none, what makes a sweep last detector.decision or a "
        "shorter record, but at least one FFT.",
        unit="s", low=0, high=1e6,
    )  # fmt: skip
    iq_gain_db: float = nonideality(
        "Gain of the tuner's Q over its I.",
        unit="dB", off=0, typical=0.05, severe=1, low=-20, high=20, given=_SWEPT,
        model="As amplifier.iq_gain_db, but the image lies across the tuner's frequency.",
    )  # fmt: skip
    iq_phase: float = nonideality(
        "Departure of the tuner's I and Q from quadrature.",
        unit="deg", off=0, typical=0.3, severe=6, low=-60, high=60, given=_SWEPT,
        model="As amplifier.iq_phase, but the image lies across the tuner's frequency.",
    )  # fmt: skip
    dc_offset: float = nonideality(
        "Offset that the oscillator's leakage leaves at the converter.",
        unit="V", off=0, typical=3e-3, severe=0.2, low=-100, high=100, given=_SWEPT,
        model="Added to I and Q, so a spur stands in the middle of every step.",
    )  # fmt: skip
    corner_error: float = nonideality(
        "Relative error of the corner of the tuner's filter; positive is high.",
        off=0, typical=0.005, severe=0.05, low=-0.5, high=0.5, given=_SWEPT,
        model="Every pole and zero moves by this share. The corner has a margin of 4%.",
    )  # fmt: skip
