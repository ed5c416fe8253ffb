"""8N1 bytes on a wire, `divider` clocks a bit, and the CRC-32 of the frames that they make."""

from myhdl import concat, instances, intbv

from subnyq.hdl._myhdl import Instances, Wire, always, always_seq, block, counter, flag, unsigned

CRC_ONES = 0xFFFFFFFF
CRC_POLYNOMIAL = 0xEDB88320
CRC_RESIDUE = 0xDEBB20E3  # what a frame followed by its own CRC leaves in the register


@block
def receiver(divider: int, clk: Wire, rst: Wire, line: Wire, valid: Wire, data: Wire) -> Instances:
    """Samples each bit in its middle. A byte without its stop bit is dropped."""
    LAST, HALF = divider - 1, divider // 2 - 1
    metastable, level, previous, busy = flag(), flag(), flag(), flag()
    timer, position = counter(LAST), counter(9)

    @always_seq(clk.posedge, reset=rst)
    def sample() -> None:
        metastable.next = line
        level.next = metastable
        previous.next = level
        valid.next = False
        if not busy:
            busy.next = previous and not level
            timer.next = HALF
            position.next = 0
        elif timer != 0:
            timer.next = timer - 1
        else:
            timer.next = LAST
            if position == 9:
                valid.next = level
                busy.next = False
            elif position == 0 and level:
                busy.next = False
            else:
                data.next = concat(level, data[8:1])
                position.next = position + 1

    return instances()


@block
def transmitter(
    divider: int, clk: Wire, rst: Wire, valid: Wire, data: Wire, busy: Wire, line: Wire
) -> Instances:
    """Takes `data` on an edge with `valid` and without `busy`."""
    LAST = divider - 1
    timer, left, bits = counter(LAST), counter(9), unsigned(8)

    @always(clk.posedge)
    def shift() -> None:
        if rst:
            busy.next = False
            line.next = True
        elif not busy:
            busy.next = valid
            line.next = not valid
            bits.next = data
            timer.next = LAST
            left.next = 9
        elif timer != 0:
            timer.next = timer - 1
        elif left == 0:
            busy.next = False
        else:
            line.next = bits[0]
            bits.next = concat(True, bits[8:1])
            timer.next = LAST
            left.next = left - 1

    return instances()


@block
def crc32(clk: Wire, clear: Wire, enable: Wire, data: Wire, remainder: Wire) -> Instances:
    """The register of zlib's CRC-32, before its final inversion."""

    @always(clk.posedge)
    def divide() -> None:
        value = intbv(0)[32:]
        polynomial = intbv(0)[32:]
        if clear:
            remainder.next = CRC_ONES
        elif enable:
            polynomial[:] = CRC_POLYNOMIAL
            value[:] = remainder
            for i in range(8):
                if value[0] != data[i]:
                    value[:] = concat(False, value[32:1]) ^ polynomial
                else:
                    value[:] = concat(False, value[32:1])
            remainder.next = value

    return instances()
