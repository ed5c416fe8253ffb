"""Chip sources. After reset each shows its first word, and an edge with `enable` the next."""

from myhdl import Constant, instances, intbv

from subnyq.emulator.core.design import PatternDrive
from subnyq.emulator.core.lfsr import Gold, Lfsr
from subnyq.hdl._myhdl import (
    Instances,
    Wire,
    always,
    always_comb,
    always_seq,
    block,
    counter,
    unsigned,
)


@block
def lfsr(
    register: Lfsr,
    clk: Wire,
    rst: Wire,
    enable: Wire,
    chips: Wire,
    load: Wire = None,
    seed: Wire = None,
) -> Instances:
    """An LFSR of either form that steps ``len(chips)`` times a clock.

    An edge with `load` restarts it from `seed`, as reset does from the register's own seed.
    """
    DEGREE, WIDTH, FIRST_STATE = register.degree, len(chips), register.seed
    # All steps as one XOR matrix: a chain of single steps would set the clock rate.
    WORD_COLUMNS, STATE_COLUMNS = register.step_matrices(WIDTH)
    state = unsigned(DEGREE)
    if load is None:
        load, seed = Constant(False), Constant(intbv(0)[DEGREE:])

    @always(clk.posedge)
    def shift() -> None:
        current = intbv(0)[DEGREE:]
        following = intbv(0)[DEGREE:]
        state_column = intbv(0)[DEGREE:]
        word = intbv(0)[WIDTH:]
        word_column = intbv(0)[WIDTH:]
        if rst or load or enable:
            if rst:
                current[:] = FIRST_STATE
            elif load:
                current[:] = seed
            else:
                current[:] = state
            for i in range(DEGREE):
                if current[i]:
                    state_column[:] = STATE_COLUMNS[i]
                    word_column[:] = WORD_COLUMNS[i]
                    following[:] = following ^ state_column
                    word[:] = word ^ word_column
            state.next = following
            chips.next = word

    return instances()


@block
def gold(code: Gold, clk: Wire, rst: Wire, enable: Wire, chips: Wire) -> Instances:
    """A Gold code, ``len(chips)`` chips a clock."""
    first_chips, second_chips = unsigned(len(chips)), unsigned(len(chips))
    first = lfsr(code.first, clk, rst, enable, first_chips)
    second = lfsr(code.second, clk, rst, enable, second_chips)

    @always_comb
    def combine() -> None:
        chips.next = first_chips ^ second_chips

    return first, second, combine


@block
def pattern_rom(drive: PatternDrive, clk: Wire, rst: Wire, enable: Wire, chip: Wire) -> Instances:
    """A pattern that repeats, one chip a clock."""
    PATTERN, LAST = drive.bits, len(drive.bits) - 1
    address = counter(LAST)

    @always_seq(clk.posedge, reset=rst)
    def advance() -> None:
        if enable:
            if address == LAST:
                address.next = 0
            else:
                address.next = address + 1

    @always_comb
    def read() -> None:
        chip.next = PATTERN[int(address)]

    return instances()
