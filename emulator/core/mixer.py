"""A random demodulator after the ADC: a digital ±1 mixer with saturating integrate-and-dump."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from subnyq._numeric import IntArray, kernel
from subnyq.emulator.core.design import Port, Processor, Signals, store_integer
from subnyq.emulator.core.lfsr import Lfsr

__all__ = ["DigitalMixer"]

_Words = NDArray[np.uint64]


@dataclass(frozen=True, kw_only=True)
class DigitalMixer(Processor):
    """Passes on the sum of each `length` codes, code k negated if bit k of `lfsr` is 1.

    Attributes:
        lfsr: Source of the chips. It steps once a code and runs on from sum to sum.
        adc_bits: Width of a code.
        length: Codes in a sum.
        sum_bits: Width of the two's-complement sum, which saturates at every addition.
    """

    lfsr: Lfsr
    adc_bits: int
    length: int
    sum_bits: int

    def __post_init__(self) -> None:
        store_integer(self, "adc_bits", 1, 32)
        store_integer(self, "length", 1, 1 << 30)
        store_integer(self, "sum_bits", max(2, self.adc_bits), 62)

    @property
    def ports(self) -> tuple[Port, ...]:
        return ()

    @property
    def output_bits(self) -> int:
        return self.sum_bits

    @property
    def decimation(self) -> int:
        return self.length

    def hardest_codes(self, count: int, ports: Mapping[str, int]) -> IntArray:
        """Full scale with the sign of the chips, and in every other sum against it."""
        half = 1 << self.adc_bits - 1
        negative = self.lfsr.bits(count) != np.arange(count) // self.length % 2
        return np.where(negative, -half, half - 1)

    def model(self) -> Callable[[Signals], tuple[_Words, _Words]]:
        tables = self.lfsr.step_tables(1)
        registers = np.array([self.lfsr.seed, 0, 0, 0, 0, 0, 0], np.int64)

        def step(inputs: Signals) -> tuple[_Words, _Words]:
            valid, data = np.empty((2, inputs["rst"].size), np.uint64)
            _integrate(
                inputs["rst"], inputs["adc_valid"], inputs["adc_data"], tables, self.lfsr.seed,
                self.adc_bits, self.length, self.sum_bits, registers, valid, data,
            )  # fmt: skip
            return valid, data

        return step


@kernel
def _integrate(
    rst: _Words,
    adc_valid: _Words,
    adc_data: _Words,
    tables: _Words,
    seed: int,
    adc_bits: int,
    length: int,
    sum_bits: int,
    registers: IntArray,
    valid: _Words,
    data: _Words,
) -> None:
    limit, spare = 1 << sum_bits - 1, 64 - adc_bits
    r = registers
    state, held_valid, held, count, total, out_valid, out = r[0], r[1], r[2], r[3], r[4], r[5], r[6]
    for i in range(rst.size):
        valid[i], data[i] = out_valid, out & 2 * limit - 1
        out_valid = 0
        if rst[i]:
            state = seed
            held_valid = count = total = out = 0
            continue
        if held_valid:
            chip = following = np.int64(0)
            for byte in range(4):
                chip ^= np.int64(tables[0, byte, state >> 8 * byte & 255])
                following ^= np.int64(tables[1, byte, state >> 8 * byte & 255])
            total = max(-limit, min(limit - 1, total - held if chip else total + held))
            state, count = following, count + 1
            if count == length:
                out_valid, out, total, count = 1, total, 0, 0
        held_valid, held = np.int64(adc_valid[i]), np.int64(adc_data[i]) << spare >> spare
    r[0], r[1], r[2], r[3], r[4], r[5], r[6] = state, held_valid, held, count, total, out_valid, out
