"""From codes to bytes. A word moves on an edge at which its valid and ready are both high."""

from myhdl import concat, instances, intbv

from subnyq.emulator.core.crc import CRC_INITIAL, CRC_POLYNOMIAL
from subnyq.emulator.core.design import SYNC, CoreDesign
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

SYNC_HIGH, SYNC_LOW = SYNC
(
    AT_SYNC_HIGH, AT_SYNC_LOW, AT_SOURCE_HIGH, AT_SOURCE_LOW, AT_NUMBER_HIGH, AT_NUMBER_LOW,
    AT_PAYLOAD, AT_CRC_HIGH, AT_CRC_LOW,
) = range(9)  # fmt: skip


@block
def fifo(
    depth: int,
    clk: Wire,
    rst: Wire,
    in_valid: Wire,
    in_ready: Wire,
    in_data: Wire,
    out_valid: Wire,
    out_ready: Wire,
    out_data: Wire,
) -> Instances:
    """`depth` words of block RAM and its output register. A word takes two edges to pass."""
    DEPTH, LAST = depth, depth - 1
    memory = [unsigned(len(in_data)) for _ in range(depth)]
    head, tail, stored = counter(LAST), counter(LAST), counter(depth)
    push, pop = flag(), flag()

    @always_comb
    def handshake() -> None:
        in_ready.next = stored != DEPTH
        push.next = in_valid and stored != DEPTH
        pop.next = stored != 0 and (out_ready or not out_valid)

    @always(clk.posedge)
    def ram() -> None:
        if push:
            memory[tail].next = in_data
        if pop:
            out_data.next = memory[head]

    @always_seq(clk.posedge, reset=rst)
    def count() -> None:
        if push:
            if tail == LAST:
                tail.next = 0
            else:
                tail.next = tail + 1
        if pop:
            out_valid.next = True
            if head == LAST:
                head.next = 0
            else:
                head.next = head + 1
        elif out_ready:
            out_valid.next = False
        if push and not pop:
            stored.next = stored + 1
        elif pop and not push:
            stored.next = stored - 1

    return instances()


@block
def admission(
    design: CoreDesign,
    clk: Wire,
    rst: Wire,
    valid: Wire,
    freed: Wire,
    push: Wire,
    commit: Wire,
    number: Wire,
    overflow: Wire,
) -> Instances:
    """Keeps or drops whole packets, deciding at their first code.

    `push` marks each kept code and `commit` the last of a kept packet, whose sequence `number`
    is then shown. `freed` returns a packet's room.
    """
    CAPACITY, LAST_CODE = design.fifo_packets, design.packet_codes - 1
    filled, taken = counter(LAST_CODE), counter(CAPACITY)
    keeping, admit = flag(), flag()

    @always_comb
    def decide() -> None:
        keep = bool(keeping)
        if filled == 0:
            keep = taken != CAPACITY
        admit.next = valid and keep and filled == 0
        push.next = valid and keep
        commit.next = valid and keep and filled == LAST_CODE

    @always_seq(clk.posedge, reset=rst)
    def count() -> None:
        if valid:
            keeping.next = push
            if not push:
                overflow.next = True
            if filled == LAST_CODE:
                filled.next = 0
                if number == 0xFFFF:
                    number.next = 0
                else:
                    number.next = number + 1
            else:
                filled.next = filled + 1
        if admit and not freed:
            taken.next = taken + 1
        elif freed and not admit:
            taken.next = taken - 1

    return instances()


@block
def crc(clk: Wire, clear: Wire, enable: Wire, data: Wire, remainder: Wire) -> Instances:
    """CRC-16/CCITT-FALSE of the bytes taken, one a clock, since the last `clear`."""

    @always(clk.posedge)
    def divide() -> None:
        value = intbv(0)[16:]
        polynomial = intbv(0)[16:]
        if clear:
            remainder.next = CRC_INITIAL
        elif enable:
            value[:] = remainder
            polynomial[:] = CRC_POLYNOMIAL
            for i in range(8):
                feedback = value[15] != data[7 - i]
                value[:] = concat(value[15:0], False)
                if feedback:
                    value[:] = value ^ polynomial
            remainder.next = value

    return instances()


@block
def framer(
    design: CoreDesign,
    clk: Wire,
    rst: Wire,
    source: Wire,
    number_valid: Wire,
    number_ready: Wire,
    number: Wire,
    code_valid: Wire,
    code_ready: Wire,
    code: Wire,
    tx_valid: Wire,
    tx_ready: Wire,
    tx_data: Wire,
    freed: Wire,
) -> Instances:
    """Sends a packet for each sequence `number`, a byte a clock; `freed` follows its last code."""
    LANES, LAST_LANE, LAST_CODE = design.code_bytes, design.code_bytes - 1, design.packet_codes - 1
    field, lane, index = counter(AT_CRC_LOW), counter(LAST_LANE), counter(LAST_CODE)
    extended, octet, remainder = signed(8 * LANES), unsigned(8), unsigned(16)
    available, moving, between_packets, checked = flag(), flag(), flag(), flag()
    checksum = crc(clk, between_packets, checked, octet, remainder)

    @always_comb
    def extend() -> None:
        extended.next = code.signed()

    @always_comb
    def choose() -> None:
        chosen = intbv(0)[8:]
        if field == AT_SYNC_HIGH:
            chosen[:] = SYNC_HIGH
        elif field == AT_SYNC_LOW:
            chosen[:] = SYNC_LOW
        elif field == AT_SOURCE_HIGH:
            chosen[:] = source[16:8]
        elif field == AT_SOURCE_LOW:
            chosen[:] = source[8:0]
        elif field == AT_NUMBER_HIGH:
            chosen[:] = number[16:8]
        elif field == AT_NUMBER_LOW:
            chosen[:] = number[8:0]
        elif field == AT_CRC_HIGH:
            chosen[:] = remainder[16:8]
        elif field == AT_CRC_LOW:
            chosen[:] = remainder[8:0]
        else:
            for k in range(LANES):
                if lane == k:
                    for i in range(8):
                        chosen[i] = extended[8 * (LAST_LANE - k) + i]
        octet.next = chosen

    @always_comb
    def wait_for_data() -> None:
        between_packets.next = field == AT_SYNC_HIGH
        if field == AT_SYNC_HIGH:
            available.next = number_valid
        elif field == AT_PAYLOAD:
            available.next = code_valid
        else:
            available.next = True

    @always_comb
    def handshake() -> None:
        move = bool(available and (tx_ready or not tx_valid))
        moving.next = move
        checked.next = move and field >= AT_SOURCE_HIGH and field <= AT_PAYLOAD
        number_ready.next = move and field == AT_NUMBER_LOW
        code_ready.next = move and field == AT_PAYLOAD and lane == LAST_LANE
        freed.next = move and field == AT_CRC_HIGH

    @always_seq(clk.posedge, reset=rst)
    def send() -> None:
        if moving:
            tx_valid.next = True
            tx_data.next = octet
            if field == AT_CRC_LOW:
                field.next = AT_SYNC_HIGH
            elif field != AT_PAYLOAD:
                field.next = field + 1
            elif lane != LAST_LANE:
                lane.next = lane + 1
            else:
                lane.next = 0
                if index == LAST_CODE:
                    index.next = 0
                    field.next = AT_CRC_HIGH
                else:
                    index.next = index + 1
        elif tx_ready:
            tx_valid.next = False

    return checksum, extend, choose, wait_for_data, handshake, send
