"""The digital ±1 mixer with saturating integrate-and-dump."""

from myhdl import intbv

from subnyq.emulator.core.mixer import DigitalMixer
from subnyq.hdl._myhdl import Instances, Wire, always_seq, block, counter, flag, signed
from subnyq.hdl.blocks.chips import lfsr


@block
def digital_mixer(
    mixer: DigitalMixer,
    clk: Wire,
    rst: Wire,
    in_valid: Wire,
    in_data: Wire,
    out_valid: Wire,
    out_data: Wire,
) -> Instances:
    """Adds or subtracts each code, and puts out the sum of every ``mixer.length``."""
    BITS, LAST, LIMIT = mixer.sum_bits, mixer.length - 1, 1 << mixer.sum_bits
    total, count, chip = signed(BITS), counter(LAST), flag()
    chip_source = lfsr(mixer.lfsr, clk, rst, in_valid, chip)

    @always_seq(clk.posedge, reset=rst)
    def integrate() -> None:
        operand = intbv(0, min=-LIMIT, max=LIMIT)
        wide = intbv(0, min=-LIMIT, max=LIMIT)
        result = intbv(0)[BITS:]
        out_valid.next = False
        if in_valid:
            operand[:] = in_data.signed()
            if chip:
                wide[:] = total - operand
            else:
                wide[:] = total + operand
            result[:] = wide[BITS:]
            if wide[BITS] != wide[BITS - 1]:
                for i in range(BITS - 1):
                    result[i] = not wide[BITS]
                result[BITS - 1] = wide[BITS]
            if count == LAST:
                out_valid.next = True
                out_data.next = result
                total.next = 0
                count.next = 0
            else:
                total.next = result.signed()
                count.next = count + 1

    return chip_source, integrate
