"""The automatic gain control."""

from myhdl import intbv

from subnyq.emulator.core.agc import LEVEL_BITS, LOG_TABLE, MANTISSA_BITS, GainControl
from subnyq.hdl._myhdl import (
    Instances,
    Wire,
    always_comb,
    always_seq,
    block,
    counter,
    flag,
    preset,
    signed,
    unsigned,
)

_ERROR_BITS = LEVEL_BITS + 8  # levels lie within 64 octaves


@block
def gain_control(
    agc: GainControl,
    clk: Wire,
    rst: Wire,
    in_valid: Wire,
    in_data: Wire,
    out_valid: Wire,
    out_data: Wire,
    enable: Wire,
    gain: Wire,
) -> Instances:
    """Steers `gain` by the codes, and passes each on above the word that it was taken with."""
    BITS, GAIN_BITS, SHIFT = agc.adc_bits, agc.gain_bits, agc.word_shift
    LAST_CHIP, LAST_CODE = agc.control_period - 1, agc.period_codes - 1
    SUM_BITS = BITS + agc.period_codes.bit_length()
    state = preset(GAIN_BITS + SHIFT, agc.constants[3])
    word, earlier_word = preset(GAIN_BITS, agc.initial), preset(GAIN_BITS, agc.initial)
    chip, count = counter(LAST_CHIP), counter(LAST_CODE)
    chip_parity, code_parity, complete = flag(), flag(), flag()
    total, summed, error = unsigned(SUM_BITS), unsigned(SUM_BITS), signed(_ERROR_BITS)
    detector = _level_error(agc, clk, rst, complete, summed, error)
    loop = _loop_filter(agc, clk, rst, error, state)

    @always_seq(clk.posedge, reset=rst)
    def switch() -> None:
        if enable:
            if chip == LAST_CHIP:
                chip.next = 0
                chip_parity.next = not chip_parity
                earlier_word.next = word
                word.next = state[GAIN_BITS + SHIFT : SHIFT]
            else:
                chip.next = chip + 1

    @always_seq(clk.posedge, reset=rst)
    def measure() -> None:
        tagged = intbv(0)[BITS + GAIN_BITS :]
        magnitude = intbv(0)[SUM_BITS:]
        added = intbv(0)[SUM_BITS:]
        out_valid.next = in_valid
        complete.next = False
        if in_valid:
            tagged[BITS + GAIN_BITS : GAIN_BITS] = in_data
            if chip_parity == code_parity:
                tagged[GAIN_BITS:] = word
            else:
                tagged[GAIN_BITS:] = earlier_word
            out_data.next = tagged
            magnitude[:] = 1  # |2 code + 1|: a mid-rise code's size in half LSBs
            for i in range(BITS - 1):
                magnitude[i + 1] = in_data[i] != in_data[BITS - 1]
            added[:] = total + magnitude
            if count == LAST_CODE:
                summed.next = added
                complete.next = True
                code_parity.next = not code_parity
                total.next = 0
                count.next = 0
            else:
                total.next = added
                count.next = count + 1

    @always_comb
    def drive() -> None:
        gain.next = word

    return detector, loop, switch, measure, drive


@block
def _level_error(
    agc: GainControl, clk: Wire, rst: Wire, complete: Wire, summed: Wire, error: Wire
) -> Instances:
    """For one cycle after `complete`, the target less log2(`summed`); otherwise 0."""
    SUM_BITS, LIMIT = len(summed), 1 << _ERROR_BITS - 1
    TARGET, DEAD_BAND = agc.constants[:2]

    @always_seq(clk.posedge, reset=rst)
    def compare() -> None:
        top = intbv(0)[6:]
        scaled = intbv(0)[SUM_BITS + MANTISSA_BITS :]
        mantissa = intbv(0)[MANTISSA_BITS:]
        fraction = intbv(0)[LEVEL_BITS:]
        level = intbv(0)[_ERROR_BITS - 1 :]
        difference = intbv(0, min=-LIMIT, max=LIMIT)
        size = intbv(0, min=-LIMIT, max=LIMIT)
        error.next = 0
        if complete:
            top[:] = 0
            for i in range(SUM_BITS):
                if summed[i]:
                    top[:] = i
            scaled[:] = 0
            scaled[SUM_BITS + MANTISSA_BITS : MANTISSA_BITS] = summed
            scaled[:] = scaled >> top
            mantissa[:] = scaled[MANTISSA_BITS:]
            fraction[:] = LOG_TABLE[int(mantissa)]
            level[:] = 0
            level[LEVEL_BITS + 6 : LEVEL_BITS] = top
            level[LEVEL_BITS:] = fraction
            size[:] = level
            difference[:] = TARGET
            difference[:] = difference - size
            size[:] = difference
            if difference < 0:
                size[:] = -difference
            if size > DEAD_BAND:
                error.next = difference

    return compare


@block
def _loop_filter(agc: GainControl, clk: Wire, rst: Wire, error: Wire, state: Wire) -> Instances:
    """Adds the loop gain times `error` to `state`, which saturates."""
    BITS, LOOP_GAIN = len(state), agc.constants[2]
    HIGHEST, LIMIT = (1 << BITS) - 1, 1 << 28

    @always_seq(clk.posedge, reset=rst)
    def integrate() -> None:
        change = intbv(0, min=-LIMIT, max=LIMIT)
        wide = intbv(0, min=-LIMIT, max=LIMIT)
        change[:] = error
        change[:] = change * LOOP_GAIN
        wide[:] = state
        wide[:] = wide + change
        if wide < 0:
            state.next = 0
        elif wide > HIGHEST:
            state.next = HIGHEST
        else:
            state.next = wide[BITS:]

    return integrate
