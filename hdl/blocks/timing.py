"""When samples are taken, and the register that receives them."""

from myhdl import instances, intbv

from subnyq.emulator.core.design import CoreDesign
from subnyq.hdl._myhdl import Instances, Wire, always_comb, always_seq, block, counter


@block
def sequencer(design: CoreDesign, clk: Wire, rst: Wire, enable: Wire, last: Wire) -> Instances:
    """Counts chips; `last` is high during the last of each window."""
    LAST_CHIP = design.window - 1
    position = counter(LAST_CHIP)

    @always_seq(clk.posedge, reset=rst)
    def count() -> None:
        if enable:
            if last:
                position.next = 0
            else:
                position.next = position + 1

    @always_comb
    def compare() -> None:
        last.next = position == LAST_CHIP

    return instances()


@block
def sample_gate(design: CoreDesign, last: Wire, chips: Wire, strobe: Wire) -> Instances:
    """Passes `last` on as `strobe` while the `chips` word is below the design's gate."""
    WIDTH = len(chips)
    HIGHEST = (design.gate or 1 << WIDTH) - 1

    @always_comb
    def gate() -> None:
        word = intbv(0)[WIDTH:]
        highest = intbv(0)[WIDTH:]
        word[:] = chips
        highest[:] = HIGHEST
        strobe.next = last and word <= highest

    return instances()


@block
def adc_capture(
    clk: Wire, rst: Wire, adc_valid: Wire, adc_data: Wire, valid: Wire, code: Wire
) -> Instances:
    """Registers the ADC's pins. `code` holds the last valid code."""

    @always_seq(clk.posedge, reset=rst)
    def capture() -> None:
        valid.next = adc_valid
        if adc_valid:
            code.next = adc_data

    return instances()
