"""The bridge's frames: requests from the UART into a RAM, and replies out to it."""

from myhdl import instances, intbv

from subnyq.hdl._myhdl import (
    Instances,
    Wire,
    always,
    always_comb,
    always_seq,
    block,
    counter,
    flag,
    unsigned,
)
from subnyq.hdl.device._uart import CRC_RESIDUE, crc32
from subnyq.hdl.device.protocol import (
    CRC_BYTES,
    END,
    ESCAPE,
    ESCAPED_END,
    ESCAPED_ESCAPE,
    OVERHEAD,
)

(
    AT_REST, AT_OPENING, AT_KIND, AT_NUMBER_LOW, AT_NUMBER_HIGH, AT_PAYLOAD,
    AT_CRC_0, AT_CRC_1, AT_CRC_2, AT_CRC_3, AT_CLOSING,
) = range(11)  # fmt: skip


@block
def ram(
    depth: int, clk: Wire, write: Wire, tail: Wire, in_data: Wire, head: Wire, out_data: Wire
) -> Instances:
    """Bytes of block RAM, written at `tail` and read at `head`."""
    memory = [unsigned(8) for _ in range(depth)]

    @always(clk.posedge)
    def access() -> None:
        if write:
            memory[tail].next = in_data
        out_data.next = memory[head]

    return instances()


@block
def frame_receiver(
    longest: int,
    record: int,
    clk: Wire,
    rst: Wire,
    listening: Wire,
    valid: Wire,
    data: Wire,
    arrived: Wire,
    intact: Wire,
    whole: Wire,
    kind: Wire,
    number: Wire,
    payload_end: Wire,
    address: Wire,
    stored: Wire,
) -> Instances:
    """Stores a frame of up to `longest` bytes, then raises `arrived` for one clock.

    `intact` says that its CRC held, and `whole` that `record` bytes divide its payload.
    """
    LONGEST, LAST_LANE, FINAL_LANE = longest, record - 1, OVERHEAD % record
    length, lane, octet, remainder = counter(longest), counter(LAST_LANE), unsigned(8), unsigned(32)
    escaped, overrun, taken, closing, clear = flag(), flag(), flag(), flag(), flag()
    checksum = crc32(clk, clear, taken, octet, remainder)
    memory = ram(longest + 1, clk, taken, length, octet, address, stored)

    @always_comb
    def restart() -> None:
        clear.next = rst or closing

    @always_seq(clk.posedge, reset=rst)
    def unescape() -> None:
        taken.next = False
        closing.next = False
        if valid and listening:
            escaped.next = data == ESCAPE
            closing.next = data == END
            taken.next = data != ESCAPE and data != END
            if escaped and data == ESCAPED_END:
                octet.next = END
            elif escaped and data == ESCAPED_ESCAPE:
                octet.next = ESCAPE
            else:
                octet.next = data

    @always_seq(clk.posedge, reset=rst)
    def collect() -> None:
        residue = intbv(0)[32:]
        residue[:] = CRC_RESIDUE
        arrived.next = closing and length != 0
        if closing:
            intact.next = remainder == residue and length >= OVERHEAD and not overrun
            whole.next = lane == FINAL_LANE
            if length >= OVERHEAD:
                payload_end.next = length - CRC_BYTES
            length.next = 0
            lane.next = 0
            overrun.next = False
        elif taken:
            if length == 0:
                kind.next = octet
            if length == 1:
                number.next[8:0] = octet
            if length == 2:
                number.next[16:8] = octet
            if length == LONGEST:
                overrun.next = True
            else:
                length.next = length + 1
            if lane == LAST_LANE:
                lane.next = 0
            else:
                lane.next = lane + 1

    return checksum, memory, restart, unescape, collect


@block
def frame_sender(
    clk: Wire,
    rst: Wire,
    start: Wire,
    kind: Wire,
    number: Wire,
    size: Wire,
    address: Wire,
    payload: Wire,
    busy: Wire,
    valid: Wire,
    data: Wire,
    done: Wire,
) -> Instances:
    """Sends a frame with `size` bytes of `payload`, which has a byte's time to follow `address`."""
    field, octet, remainder = counter(AT_CLOSING), unsigned(8), unsigned(32)
    escaping, checked, resting, latest = flag(), flag(), flag(), unsigned(8)
    checksum = crc32(clk, resting, checked, latest, remainder)

    @always_comb
    def choose() -> None:
        resting.next = field == AT_REST
        if field == AT_KIND:
            octet.next = kind
        elif field == AT_NUMBER_LOW:
            octet.next = number[8:0]
        elif field == AT_NUMBER_HIGH:
            octet.next = number[16:8]
        elif field == AT_CRC_0:
            octet.next = ~remainder[8:0]
        elif field == AT_CRC_1:
            octet.next = ~remainder[16:8]
        elif field == AT_CRC_2:
            octet.next = ~remainder[24:16]
        elif field == AT_CRC_3:
            octet.next = ~remainder[32:24]
        else:
            octet.next = payload

    @always_seq(clk.posedge, reset=rst)
    def send() -> None:
        latest.next = octet
        valid.next = False
        checked.next = False
        done.next = False
        if resting:
            address.next = 0
            if start:
                field.next = AT_OPENING
        elif field == AT_PAYLOAD and address == size:
            field.next = AT_CRC_0
        elif not busy and not valid:
            valid.next = True
            if field == AT_OPENING:
                data.next = END
                field.next = AT_KIND
            elif field == AT_CLOSING:
                data.next = END
                field.next = AT_REST
                done.next = True
            elif not escaping and (latest == END or latest == ESCAPE):  # noqa: SIM109
                data.next = ESCAPE
                escaping.next = True
            else:
                if not escaping:
                    data.next = latest
                elif latest == END:
                    data.next = ESCAPED_END
                else:
                    data.next = ESCAPED_ESCAPE
                escaping.next = False
                checked.next = field <= AT_PAYLOAD
                if field == AT_PAYLOAD:
                    address.next = address + 1
                else:
                    field.next = field + 1

    return checksum, choose, send
