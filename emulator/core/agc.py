"""An automatic gain control: an integrating loop on the logarithm of the codes' mean magnitude."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from subnyq._checks import check_number
from subnyq._numeric import IntArray, kernel
from subnyq.emulator.core.design import Port, Processor, Signals, store_integer
from subnyq.errors import InputError

_Words = NDArray[np.uint64]

OCTAVE_DB = 20 * math.log10(2)
LEVEL_BITS = 8  # fraction bits of a level in octaves, and of the loop gain
MANTISSA_BITS = 6
LOG_TABLE = tuple(
    round(math.log2(1 + (m + 0.5) / 2**MANTISSA_BITS) * 2**LEVEL_BITS)
    for m in range(2**MANTISSA_BITS)
)


@dataclass(frozen=True, kw_only=True)
class GainControl(Processor):
    """Sets the output ``gain`` once a period, and tags each code with the word that it had.

    With e[p] the dB by which period p lies above the target, ``e[p + 2] = e[p + 1] - loop_gain
    e[p]``: a period's last codes come in after the next has begun. A word that acts D periods
    later still is stable while ``loop_gain < 2 sin(pi / (4 D + 6))``.

    A code in a packet is ``adc_code << gain_bits | word``. The tag holds while the converter's
    latency is under a period and the word acts at once.

    Args:
        adc_bits: Width of a code.
        channels: Codes for each strobe.
        window: Chips from one strobe to the next.
        windows: Windows in a period.
        gain_bits: Width of the gain word.
        fine_bits: A step of the word is an octave over ``2**fine_bits``; see `step_db`.
        target: The rms that a Gaussian signal settles at, in dB below the ADC's full scale.
        loop_gain: Share of the error that one period corrects, in steps of 1/256.
        dead_band: Errors of up to this many dB are left alone, so that the word does not hunt.
        initial: The word after reset.

    Raises:
        InputError: A value is out of range.

    Example:
        >>> agc = GainControl(adc_bits=12, channels=2, window=16)
        >>> agc.split(np.array([-3 << 4 | 9]))
        (array([-3]), array([9]))
    """

    adc_bits: int
    channels: int
    window: int
    windows: int = 4
    gain_bits: int = 4
    fine_bits: int = 0
    target: float = -16.0
    loop_gain: float = 0.25
    dead_band: float = 0.0
    initial: int = 0

    counts_chips = True

    def __post_init__(self) -> None:
        store_integer(self, "adc_bits", 2, 24)
        store_integer(self, "channels", 1, 1 << 12)
        store_integer(self, "window", 1, 1 << 18)
        store_integer(self, "windows", 2, 1 << 10)
        store_integer(self, "gain_bits", 2, 10)
        store_integer(self, "fine_bits", 0, 6)
        store_integer(self, "initial", 0, (1 << self.gain_bits) - 1, label="initial gain word")
        check_number("target", self.target, OCTAVE_DB * (1 - self.adc_bits), 0)
        check_number("loop_gain", self.loop_gain, 2**-LEVEL_BITS, 1)
        check_number("dead_band", self.dead_band, 0, 60)
        if self.control_period < 8:
            raise InputError(f"an AGC's period must be at least 8 chips, not {self.control_period}")

    @property
    def step_db(self) -> float:
        """The step that the amplifier behind ``gain`` must have."""
        return OCTAVE_DB / (1 << self.fine_bits)

    def split(self, codes: IntArray) -> tuple[IntArray, IntArray]:
        """The ADC codes and the gain words in the `codes` of packets."""
        return codes >> self.gain_bits, codes & (1 << self.gain_bits) - 1

    @property
    def ports(self) -> tuple[Port, ...]:
        return (Port("gain", "output", self.gain_bits, "Word for the amplifier.", self.initial),)

    @property
    def output_bits(self) -> int:
        return self.adc_bits + self.gain_bits

    @property
    def control_period(self) -> int:
        return self.window * self.windows

    @property
    def period_codes(self) -> int:
        """Codes in a period."""
        return self.channels * self.windows

    @property
    def word_shift(self) -> int:
        """Bits of the loop's integrator below the gain word."""
        return 2 * LEVEL_BITS - self.fine_bits

    @property
    def constants(self) -> tuple[int, int, int, int]:
        """As the hardware has them: target level, dead band, loop gain, integrator after reset."""
        one = 1 << LEVEL_BITS
        mean = 2**self.adc_bits * 10 ** (self.target / 20) * math.sqrt(2 / math.pi)  # half LSBs
        target = max(round(one * math.log2(mean * self.period_codes)), 0)
        start = (2 * self.initial + 1) << self.word_shift - 1
        return target, round(one * self.dead_band / OCTAVE_DB), round(one * self.loop_gain), start

    def model(self) -> Callable[[Signals], tuple[_Words, ...]]:
        sizes = (self.adc_bits, self.gain_bits, self.word_shift)
        periods, constants = (self.control_period, self.period_codes), self.constants
        registers, table = np.zeros(13, np.int64), np.array(LOG_TABLE)

        def step(inputs: Signals) -> tuple[_Words, ...]:
            valid, data, gain = np.empty((3, inputs["rst"].size), np.uint64)
            _control(
                inputs["rst"], inputs["enable"], inputs["adc_valid"], inputs["adc_data"], sizes,
                periods, constants, table, registers, valid, data, gain,
            )  # fmt: skip
            return valid, data, gain

        return step


@kernel
def _control(
    rst: _Words,
    enable: _Words,
    adc_valid: _Words,
    adc_data: _Words,
    sizes: tuple[int, int, int],
    periods: tuple[int, int],
    constants: tuple[int, int, int, int],
    table: IntArray,
    registers: IntArray,
    valid: _Words,
    data: _Words,
    gain: _Words,
) -> None:
    """The stages go from last to first, so each sees what the one before held before the edge."""
    (adc_bits, gain_bits, shift), (chips, codes) = sizes, periods
    target, dead_band, loop_gain, start = constants
    r = registers
    held_valid, held, count, total, out_valid, out = r[0], r[1], r[2], r[3], r[4], r[5]
    summed, error, state, chip, word, before, lag = r[6], r[7], r[8], r[9], r[10], r[11], r[12]
    for i in range(rst.size):
        valid[i], data[i], gain[i] = out_valid, out, word
        if rst[i]:
            held_valid = count = total = out_valid = out = summed = error = chip = lag = 0
            state, word, before = start, start >> shift, start >> shift
            continue
        tag = before if lag else word
        if enable[i]:
            chip += 1
            if chip == chips:
                chip, before, word, lag = 0, word, state >> shift, lag ^ 1
        state = min(max(state + loop_gain * error, 0), (1 << gain_bits + shift) - 1)
        error = 0
        if summed:
            top = 0
            while summed >> top + 1:
                top += 1
            mantissa = (summed << MANTISSA_BITS >> top) - (1 << MANTISSA_BITS)
            error = target - (top << LEVEL_BITS) - table[mantissa]
            error, summed = error if abs(error) > dead_band else 0, 0
        out_valid = held_valid
        if held_valid:
            out = held << gain_bits | tag
            total += abs(2 * (held << 64 - adc_bits >> 64 - adc_bits) + 1)
            count += 1
            if count == codes:
                summed, total, count, lag = total, 0, 0, lag ^ 1
        held_valid, held = np.int64(adc_valid[i]), np.int64(adc_data[i])
    r[0], r[1], r[2], r[3], r[4], r[5] = held_valid, held, count, total, out_valid, out
    r[6], r[7], r[8], r[9], r[10], r[11], r[12] = summed, error, state, chip, word, before, lag
