"""The 1-bit power sensor."""

from myhdl import instances, intbv

from subnyq.emulator.core.power import PowerDetector
from subnyq.hdl._myhdl import (
    Instances,
    Wire,
    always,
    always_comb,
    always_seq,
    block,
    counter,
    flag,
    signed,
    unsigned,
)
from subnyq.hdl.blocks.chips import lfsr


@block
def power_detector(
    detector: PowerDetector,
    clk: Wire,
    rst: Wire,
    in_valid: Wire,
    in_data: Wire,
    out_valid: Wire,
    out_data: Wire,
    tap_seed: Wire,
    threshold: Wire,
) -> Instances:
    """The PN filter into the power accumulator."""
    bits = detector.adc_bits + detector.length.bit_length() + 1
    y_valid, y_last, y_real, y_imag = flag(), flag(), signed(bits), signed(bits)
    fir = pn_filter(
        detector, clk, rst, tap_seed, in_valid, in_data, y_valid, y_last, y_real, y_imag
    )
    meter = power_accumulator(
        detector, clk, rst, threshold, y_valid, y_last, y_real, y_imag, out_valid, out_data
    )
    return fir, meter


@block
def pn_filter(
    detector: PowerDetector,
    clk: Wire,
    rst: Wire,
    tap_seed: Wire,
    in_valid: Wire,
    in_data: Wire,
    y_valid: Wire,
    y_last: Wire,
    y_real: Wire,
    y_imag: Wire,
) -> Instances:
    """A transposed FIR filter whose taps, each ±1 ± j, shift in from an LFSR after reset.

    A tap times I + jQ is made of ±(I + Q) and ±(I - Q), so a tap costs two adders. `y_valid`
    marks the outputs at which the filter is full, and `y_last` the last of a round.
    """
    TAPS, LOADED, LAST_SAMPLE = detector.length, detector.length + 1, detector.round_samples - 1
    LAST_TAP, LIMIT = TAPS - 1, 1 << len(y_real) - 1
    age, sample = counter(LOADED), counter(LAST_SAMPLE)
    starting, loading, expect_q, paired = flag(), flag(), flag(), flag()
    signs, negate_real, negate_imag = unsigned(2), unsigned(TAPS), unsigned(TAPS)
    held_i, both, apart = (signed(detector.adc_bits + 2) for _ in range(3))
    sums_real = [signed(len(y_real)) for _ in range(TAPS)]
    sums_imag = [signed(len(y_real)) for _ in range(TAPS)]
    tap_source = lfsr(detector.lfsr, clk, rst, loading, signs, starting, tap_seed)

    @always_comb
    def phases() -> None:
        starting.next = age == 0
        loading.next = age != LOADED

    @always_seq(clk.posedge, reset=rst)
    def control() -> None:
        code = intbv(0, min=-LIMIT, max=LIMIT)
        paired.next = False
        if loading:
            age.next = age + 1
        elif in_valid:
            code[:] = in_data.signed()
            expect_q.next = not expect_q
            if expect_q:
                both.next = held_i + code
                apart.next = held_i - code
                paired.next = True
            else:
                held_i.next = code
        y_valid.next = paired and sample >= LAST_TAP
        y_last.next = paired and sample == LAST_SAMPLE
        if paired:
            if sample == LAST_SAMPLE:
                sample.next = 0
            else:
                sample.next = sample + 1

    @always(clk.posedge)
    def load_taps() -> None:
        if loading:
            for k in range(LAST_TAP):
                negate_real.next[k] = negate_real[k + 1]
                negate_imag.next[k] = negate_imag[k + 1]
            negate_real.next[LAST_TAP] = signs[0]
            negate_imag.next[LAST_TAP] = signs[1]

    # No reset: sum k never holds more than TAPS - k products, and a round starts by flushing them.
    @always(clk.posedge)
    def convolve() -> None:
        plus_both = intbv(0, min=-LIMIT, max=LIMIT)
        plus_apart = intbv(0, min=-LIMIT, max=LIMIT)
        minus_both = intbv(0, min=-LIMIT, max=LIMIT)
        minus_apart = intbv(0, min=-LIMIT, max=LIMIT)
        product_real = intbv(0, min=-LIMIT, max=LIMIT)
        product_imag = intbv(0, min=-LIMIT, max=LIMIT)
        if paired:
            plus_both[:] = both
            plus_apart[:] = apart
            minus_both[:] = -plus_both
            minus_apart[:] = -plus_apart
            for k in range(TAPS):
                if negate_real[k]:
                    if negate_imag[k]:
                        product_real[:] = minus_apart
                        product_imag[:] = minus_both
                    else:
                        product_real[:] = minus_both
                        product_imag[:] = plus_apart
                elif negate_imag[k]:
                    product_real[:] = plus_both
                    product_imag[:] = minus_apart
                else:
                    product_real[:] = plus_apart
                    product_imag[:] = plus_both
                if k == LAST_TAP:
                    sums_real[k].next = product_real
                    sums_imag[k].next = product_imag
                else:
                    sums_real[k].next = sums_real[k + 1] + product_real
                    sums_imag[k].next = sums_imag[k + 1] + product_imag

    @always_comb
    def first_sum() -> None:
        y_real.next = sums_real[0]
        y_imag.next = sums_imag[0]

    return tap_source, phases, control, load_taps, convolve, first_sum


@block
def power_accumulator(
    detector: PowerDetector,
    clk: Wire,
    rst: Wire,
    threshold: Wire,
    y_valid: Wire,
    y_last: Wire,
    y_real: Wire,
    y_imag: Wire,
    out_valid: Wire,
    out_data: Wire,
) -> Instances:
    """Sums ``|y|**2`` with saturation, and compares it with `threshold` after `y_last`.

    One squarer serves both parts, so y must hold for the cycle after `y_valid`.
    """
    BITS, DROPPED, SQUARE_BITS = detector.power_bits, detector.dropped_bits, 2 * len(y_real)
    WIDE = max(BITS, SQUARE_BITS) + 1
    operand, square, power = signed(len(y_real)), signed(SQUARE_BITS), unsigned(BITS)
    imag_due, operand_valid, square_valid = flag(), flag(), flag()
    imag_last, operand_last, square_last, complete = flag(), flag(), flag(), flag()

    @always_seq(clk.posedge, reset=rst)
    def squarer() -> None:
        if y_valid:
            operand.next = y_real
        elif imag_due:
            operand.next = y_imag
        square.next = operand * operand
        imag_due.next = y_valid
        operand_valid.next = y_valid or imag_due
        square_valid.next = operand_valid
        imag_last.next = y_last
        operand_last.next = imag_last
        square_last.next = operand_last

    @always_seq(clk.posedge, reset=rst)
    def accumulate() -> None:
        term = intbv(0)[WIDE:]
        wide = intbv(0)[WIDE:]
        result = intbv(0)[BITS:]
        if square_valid:
            term[:] = square[SQUARE_BITS:DROPPED]
        if not complete:
            wide[:] = power
        wide[:] = wide + term
        result[:] = wide[BITS:]
        if wide[WIDE:BITS] != 0:
            for i in range(BITS):
                result[i] = True
        power.next = result
        complete.next = square_last
        out_valid.next = complete
        if complete:
            out_data.next[0] = power >= threshold

    return instances()
