"""The 1-bit power sensor: a multiplier-free PN filter, a power accumulator and a threshold."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from subnyq._checks import check_number
from subnyq._numeric import ComplexArray, FloatArray, IntArray, fast_kernel, kernel
from subnyq.emulator.core.design import Port, Processor, Signals, store_integer
from subnyq.emulator.core.lfsr import Lfsr
from subnyq.errors import InputError

__all__ = ["PowerDetector"]

_Words = NDArray[np.uint64]

_WIDEST_ACCUMULATOR = 62
_OUTPUTS = 512  # of the filter, worked out together
_LATENCY = 7  # edges from the one that takes a round's last Q code to the one that decides


@dataclass(frozen=True, kw_only=True)
class PowerDetector(Processor):
    """Passes on one bit a round: 1 if the filter's output power reaches the ``threshold`` port.

    Codes alternate I, Q (Q = 0 for a real source), with any gaps. A round takes `round_samples`
    fresh samples x, and sums ``|y[n]|**2`` for ``y[n] = sum(g[k] * x[n - k])`` over the
    `averages` outputs at which the filter is full. The taps g, each ±1 ± j, come from the
    ``tap_seed`` port, which is read on the first edge after reset. In a payload the bit is
    sign-extended like any code, so a 1 decodes as -1.

    Attributes:
        adc_bits: Width of an I or Q code.
        length: Taps of the filter, K.
        averages: Outputs in one decision, N.
        lfsr: The register that makes the taps. The port takes the place of its seed.
    """

    adc_bits: int
    length: int
    averages: int
    lfsr: Lfsr = field(default_factory=lambda: Lfsr.maximal(32))

    def __post_init__(self) -> None:
        store_integer(self, "adc_bits", 1, 24)
        store_integer(self, "length", 1, 128, label="filter length")
        store_integer(self, "averages", 1, 1 << 29)

    @property
    def round_samples(self) -> int:
        """I, Q pairs for each decision."""
        return self.averages + self.length - 1

    @cached_property
    def power_bits(self) -> int:
        """Width of the threshold and of the accumulator, which saturates.

        It holds the power of a full-scale white input. Saturation never changes a decision.
        """
        return min(self._exact_bits, _WIDEST_ACCUMULATOR)

    @cached_property
    def dropped_bits(self) -> int:
        """Low bits cut from each square: 0 unless the exact sum would pass 62 bits."""
        return self._exact_bits - self.power_bits

    @property
    def _exact_bits(self) -> int:
        return 2 * self.adc_bits + (self.averages * self.length).bit_length()

    def taps(self, seed: int) -> ComplexArray:
        """The taps g for a ``tap_seed``: LFSR bits 2k and 2k + 1 negate Re g[k] and Im g[k]."""
        signs = 1.0 - 2.0 * replace(self.lfsr, seed=seed).bits(2 * self.length)
        return signs.view(np.complex128)

    def threshold(self, mean_power: float) -> int:
        """The ``threshold`` value for a mean ``|y|**2``, in ADC codes squared."""
        scale = self.averages / (1 << self.dropped_bits)
        value = round(check_number("threshold power", mean_power, 0) * scale)
        if value >> self.power_bits:
            highest = (1 << self.power_bits) / scale
            raise InputError(f"threshold power must be below {highest:.4g}, not {mean_power:.4g}")
        return value

    def powers(self, samples: FloatArray, taps: ComplexArray) -> IntArray:
        """The accumulator after one round, for each row of `taps`, without running any cycle.

        `samples` has the codes of the round, shape (`round_samples`, 1 or 2): I, and Q if any.
        """
        rails, signs = np.ascontiguousarray(samples.T, np.float64), taps.view(np.float64)
        return _powers(rails, signs, self.averages, self.power_bits, self.dropped_bits)

    @property
    def ports(self) -> tuple[Port, ...]:
        return (
            Port("tap_seed", "input", self.lfsr.degree, "Seed of the taps, read just after reset."),
            Port("threshold", "input", self.power_bits, "Summed power from which the bit is 1."),
        )

    @property
    def output_bits(self) -> int:
        return 1

    @property
    def decimation(self) -> int:
        return 2 * self.round_samples

    @property
    def setup_cycles(self) -> int:
        return self.length

    def hardest_codes(self, count: int, ports: Mapping[str, int]) -> IntArray:
        """A hard-limited tone at the filter's peak."""
        bins = 8 * self.length
        peak = np.abs(np.fft.fft(self.taps(ports["tap_seed"]), bins)).argmax()
        tone = np.exp(2j * np.pi * peak / bins * np.arange(count // 2 + 1)).view(np.float64)
        half = 1 << self.adc_bits - 1
        return np.where(tone[:count] < 0, -half, half - 1)

    def model(self) -> Callable[[Signals], tuple[_Words, _Words]]:
        tables = self.lfsr.step_tables(2)
        taps = np.zeros((2, 2 * self.length), np.int32)
        history = np.zeros(4 * self.length, np.int32)
        registers, pending = np.zeros(8, np.int64), np.full(_LATENCY + 1, -1, np.int64)

        def step(inputs: Signals) -> tuple[_Words, _Words]:
            valid, data = np.empty((2, inputs["rst"].size), np.uint64)
            _detect(
                inputs["rst"], inputs["adc_valid"], inputs["adc_data"], inputs["tap_seed"],
                inputs["threshold"], self.adc_bits, self.round_samples, self.power_bits,
                self.dropped_bits, tables, taps, history, pending, registers, valid, data,
            )  # fmt: skip
            return valid, data

        return step


@fast_kernel
def _powers(
    rails: FloatArray, signs: FloatArray, averages: int, power_bits: int, dropped_bits: int
) -> IntArray:
    """The sums are whole numbers below 2**53, so floats hold them exactly, and vectorise."""
    length, full = signs.shape[1] // 2, (1 << power_bits) - 1
    powers, y = np.zeros(len(signs), np.int64), np.empty((2, _OUTPUTS))
    real, imaginary = y[0], y[1]
    for sensor in range(len(signs)):
        for start in range(0, averages, _OUTPUTS):
            size = min(_OUTPUTS, averages - start)
            y[:] = 0.0
            for rail in range(len(rails)):
                for k in range(length):
                    a, b = signs[sensor, 2 * k], signs[sensor, 2 * k + 1]
                    a, b = (-b, a) if rail else (a, b)
                    x = rails[rail, start + length - 1 - k :]
                    for n in range(size):
                        real[n] += a * x[n]
                        imaginary[n] += b * x[n]
            power = powers[sensor]
            for n in range(size):
                power = min(full, power + (np.int64(real[n]) ** 2 >> dropped_bits))
                power = min(full, power + (np.int64(imaginary[n]) ** 2 >> dropped_bits))
            powers[sensor] = power
    return powers


@kernel
def _detect(
    rst: _Words,
    adc_valid: _Words,
    adc_data: _Words,
    tap_seed: _Words,
    threshold: _Words,
    adc_bits: int,
    round_samples: int,
    power_bits: int,
    dropped_bits: int,
    tables: _Words,
    taps: NDArray[np.int32],
    history: NDArray[np.int32],
    pending: IntArray,
    registers: IntArray,
    valid: _Words,
    data: _Words,
) -> None:
    """`history` holds the last K pairs twice over, so that a window of it is never split.

    The rows of `taps` give Re y and Im y from such a window.
    `pending` delays each finished power, or -1, by the RTL's pipeline.
    """
    span, full, spare = taps.shape[1], (1 << power_bits) - 1, 64 - adc_bits
    r = registers
    age, at, codes, power, now, out_valid, out = r[0], r[1], r[2], r[3], r[4], r[5], r[6]
    for i in range(rst.size):
        valid[i], data[i] = out_valid, out
        if rst[i]:
            age = at = codes = power = out_valid = out = 0
            for k in range(pending.size):
                pending[k] = -1
            continue

        now = (now + 1) & _LATENCY
        out_valid = 1 if pending[now] >= 0 else 0
        if out_valid:
            out = 1 if pending[now] >= np.int64(threshold[i]) else 0
            pending[now] = -1

        if age == 0:
            state = np.int64(tap_seed[i])
            for k in range(span - 2, -1, -2):
                word = following = np.int64(0)
                for byte in range(4):
                    word ^= np.int64(tables[0, byte, state >> 8 * byte & 255])
                    following ^= np.int64(tables[1, byte, state >> 8 * byte & 255])
                real, imaginary, state = 1 - 2 * (word & 1), 1 - (word & 2), following
                taps[0, k], taps[0, k + 1] = real, -imaginary
                taps[1, k], taps[1, k + 1] = imaginary, real
        if age < span // 2:
            age += 1
        elif adc_valid[i]:
            history[at] = history[at + span] = np.int64(adc_data[i]) << spare >> spare
            at = at + 1 if at + 1 < span else 0
            codes += 1
            if codes >= span and codes & 1 == 0:
                window = history[at:]
                y_real = y_imaginary = 0
                for k in range(span):
                    y_real += taps[0, k] * window[k]
                    y_imaginary += taps[1, k] * window[k]
                power = min(full, power + (np.int64(y_real) ** 2 >> dropped_bits))
                power = min(full, power + (np.int64(y_imaginary) ** 2 >> dropped_bits))
                if codes == 2 * round_samples:
                    pending[(now + _LATENCY) & _LATENCY] = power
                    codes = power = 0
    r[0], r[1], r[2], r[3], r[4], r[5], r[6] = age, at, codes, power, now, out_valid, out
