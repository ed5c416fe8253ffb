"""The UART bridge in MyHDL: it answers requests and clocks the core."""

from itertools import accumulate

from myhdl import ConcatSignal, concat, instances

from subnyq.emulator.core.design import CoreDesign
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
from subnyq.hdl.device._framing import frame_receiver, frame_sender, ram
from subnyq.hdl.device._uart import receiver, transmitter
from subnyq.hdl.device.protocol import (
    DAMAGED,
    HEADER_BYTES,
    HELLO,
    IDENTITY,
    OUTPUTS,
    OVERHEAD,
    REFUSED,
    STEP,
    Identity,
    record_bytes,
)

IDLE, FETCH, LOAD, APPLY, SAMPLE, RISE, FALL, STORE, NEXT = range(9)


@block
def bridge(
    design: CoreDesign,
    divider: int,
    block_cycles: int,
    clk: Wire,
    rst: Wire,
    uart_rx: Wire,
    uart_tx: Wire,
    core_clk: Wire,
    **core: Wire,
) -> Instances:
    """Checks a whole request, runs it, and keeps the reply in case it is asked for again."""
    in_bytes, out_bytes = record_bytes(design.inputs), record_bytes(design.outputs)
    longest, most_results = OVERHEAD + block_cycles * in_bytes, block_cycles * out_bytes
    identity = tuple(Identity.of(design, block_cycles).encode())

    rx_valid, rx_data, tx_valid, tx_data, tx_busy = flag(), unsigned(8), flag(), unsigned(8), flag()
    rx = receiver(divider, clk, rst, uart_rx, rx_valid, rx_data)
    tx = transmitter(divider, clk, rst, tx_valid, tx_data, tx_busy, uart_tx)

    listening, arrived, intact, whole = flag(), flag(), flag(), flag()
    kind, number, request = unsigned(8), unsigned(16), unsigned(8)
    payload_end, request_address = counter(longest), counter(longest)
    requests = frame_receiver(
        longest, in_bytes, clk, rst, listening, rx_valid, rx_data,
        arrived, intact, whole, kind, number, payload_end, request_address, request,
    )  # fmt: skip

    greet, run, ran, answer, answered = flag(), flag(), flag(), flag(), flag()
    reply_kind, reply_number = unsigned(8), unsigned(16)
    control = _control(
        clk, rst, arrived, intact, whole, kind, number, ran, answered,
        listening, greet, run, answer, reply_kind, reply_number,
    )  # fmt: skip

    driven = unsigned(8 * in_bytes)
    lows = accumulate((port.width for port in design.inputs), initial=0)
    drivers = [
        _tap(driven, low, core[f"core_{port.name}"])
        for port, low in zip(design.inputs, lows, strict=False)
    ]
    observed = ConcatSignal(*(core[f"core_{port.name}"] for port in reversed(design.outputs)))
    largest = max(most_results, len(identity))
    write, result, results = flag(), unsigned(8), counter(largest)
    stepper = _stepper(
        clk, rst, greet, run, payload_end, request_address, request,
        core_clk, driven, observed, write, results, result, ran,
    )  # fmt: skip

    reply_size, reply_address = counter(largest), counter(largest)
    kept, payload = unsigned(8), unsigned(8)
    outputs = ram(largest + 1, clk, write, results, result, reply_address, kept)
    source = _payload(identity, clk, reply_kind, results, kept, reply_address, reply_size, payload)
    replies = frame_sender(
        clk, rst, answer, reply_kind, reply_number, reply_size, reply_address, payload,
        tx_busy, tx_valid, tx_data, answered,
    )  # fmt: skip
    return rx, tx, requests, control, drivers, stepper, outputs, source, replies


@block
def _control(
    clk: Wire,
    rst: Wire,
    arrived: Wire,
    intact: Wire,
    whole: Wire,
    kind: Wire,
    number: Wire,
    ran: Wire,
    answered: Wire,
    listening: Wire,
    greet: Wire,
    run: Wire,
    answer: Wire,
    reply_kind: Wire,
    reply_number: Wire,
) -> Instances:
    """Runs only the block that follows the last one; the last one gets its kept reply."""
    greeted, repeatable, working = flag(), flag(), flag()
    last, following = unsigned(16), unsigned(17)

    @always_comb
    def listen() -> None:
        listening.next = not working

    @always_seq(clk.posedge, reset=rst)
    def decide() -> None:
        following.next = last + 1
        greet.next = False
        run.next = False
        answer.next = ran
        if answered:
            working.next = False
        elif arrived:
            working.next = True
            reply_number.next = number
            if not intact:
                reply_kind.next = DAMAGED
                reply_number.next = 0
                answer.next = True
            elif kind == HELLO:
                reply_kind.next = IDENTITY
                greet.next = True
                greeted.next = True
                repeatable.next = False
                last.next = number
            elif kind == STEP and whole and greeted and number == following[16:0]:
                reply_kind.next = OUTPUTS
                run.next = True
                repeatable.next = True
                last.next = number
            elif kind == STEP and whole and repeatable and number == last:
                reply_kind.next = OUTPUTS
                answer.next = True
            else:
                reply_kind.next = REFUSED
                answer.next = True

    return instances()


@block
def _stepper(
    clk: Wire,
    rst: Wire,
    greet: Wire,
    run: Wire,
    payload_end: Wire,
    address: Wire,
    request: Wire,
    core_clk: Wire,
    driven: Wire,
    observed: Wire,
    write: Wire,
    results: Wire,
    result: Wire,
    done: Wire,
) -> Instances:
    """Gives the core one clock pulse for each record on `run`, and one in reset on `greet`.

    The pulse comes from a register, so it cannot glitch. The core's ports are set and read at
    least one clock away from its edge, so that skew between the two clocks does no harm.
    """
    IN_BITS, LAST_IN, LAST_OUT = len(driven), len(driven) // 8 - 1, (len(observed) - 1) // 8
    state, lane = counter(NEXT), counter(max(LAST_IN, LAST_OUT))
    word, sampled = unsigned(IN_BITS), unsigned(8 * (LAST_OUT + 1))

    @always_comb
    def store() -> None:
        write.next = state == STORE
        result.next = sampled[8:0]

    @always_seq(clk.posedge, reset=rst)
    def advance() -> None:
        done.next = False
        core_clk.next = state == RISE
        if state == IDLE:
            if greet:
                word.next = 1  # rst is the first port
                address.next = payload_end
                results.next = 0
                state.next = APPLY
            elif run:
                address.next = HEADER_BYTES
                results.next = 0
                state.next = NEXT
        elif state == NEXT:
            if address == payload_end:
                done.next = True
                state.next = IDLE
            else:
                state.next = LOAD
        elif state == FETCH:
            state.next = LOAD
        elif state == LOAD:
            word.next = concat(request, word[IN_BITS:8])
            address.next = address + 1
            if lane == LAST_IN:
                lane.next = 0
                state.next = APPLY
            else:
                lane.next = lane + 1
                state.next = FETCH
        elif state == APPLY:
            driven.next = word
            state.next = SAMPLE
        elif state == SAMPLE:
            sampled.next = observed
            state.next = RISE
        elif state == RISE:
            state.next = FALL
        elif state == FALL:
            state.next = STORE
        else:
            sampled.next = sampled >> 8
            results.next = results + 1
            if lane == LAST_OUT:
                lane.next = 0
                state.next = NEXT
            else:
                lane.next = lane + 1

    return instances()


@block
def _payload(
    identity: tuple[int, ...],
    clk: Wire,
    kind: Wire,
    results: Wire,
    kept: Wire,
    address: Wire,
    size: Wire,
    payload: Wire,
) -> Instances:
    """The size and the bytes of a reply of this `kind`."""
    TEXT, SIZE = identity, len(identity)
    letter = unsigned(8)

    @always(clk.posedge)
    def select() -> None:
        if address < SIZE:
            letter.next = TEXT[int(address)]
        if kind == IDENTITY:
            size.next = SIZE
            payload.next = letter
        elif kind == OUTPUTS:
            size.next = results
            payload.next = kept
        else:
            size.next = 0

    return instances()


@block
def _tap(word: Wire, low: int, port: Wire) -> Instances:
    """`port` follows the bits of `word` from `low` up."""
    LOW, HIGH = low, low + len(port)

    @always_comb
    def bit() -> None:
        port.next = word[LOW]

    @always_comb
    def bits() -> None:
        port.next = word[HIGH:LOW]

    return bit if len(port) == 1 else bits
