"""The top level that composes the blocks into the core of any design."""

from collections.abc import Callable

from subnyq.emulator.core.agc import GainControl
from subnyq.emulator.core.design import CoreDesign, LfsrDrive, PatternDrive, Processor
from subnyq.emulator.core.mixer import DigitalMixer
from subnyq.emulator.core.power import PowerDetector
from subnyq.errors import InputError
from subnyq.hdl import blocks
from subnyq.hdl._myhdl import (
    Instances,
    Wire,
    always_comb,
    always_seq,
    block,
    flag,
    preset,
    unsigned,
)
from subnyq.hdl.conversion.unit import Unit

__all__ = ["PROCESSOR_BLOCKS", "core_unit"]

PROCESSOR_BLOCKS: dict[type[Processor], Callable[..., Instances]] = {
    DigitalMixer: blocks.digital_mixer,
    GainControl: blocks.gain_control,
    PowerDetector: blocks.power_detector,
}
"""Each takes (processor, clk, rst, in_valid, in_data, out_valid, out_data), then its own ports."""


def core_unit(design: CoreDesign) -> Unit:
    """The MyHDL description of `design`, ready to simulate or convert."""
    if design.processor and type(design.processor) not in PROCESSOR_BLOCKS:
        name = type(design.processor).__name__
        raise InputError(f"processor {name} has no MyHDL block: add it to PROCESSOR_BLOCKS")
    return Unit(f"{design.name}_core", design.ports, core, (design,))


@block
def core(
    design: CoreDesign,
    clk: Wire,
    rst: Wire,
    enable: Wire,
    source: Wire,
    adc_valid: Wire,
    adc_data: Wire,
    tx_ready: Wire,
    chips: Wire,
    strobe: Wire,
    tx_valid: Wire,
    tx_data: Wire,
    overflow: Wire,
    **processor_ports: Wire,
) -> Instances:
    """Chips and strobes out; ADC codes in, through the processor and FIFOs to the framer."""
    if isinstance(design.drive, LfsrDrive):
        drive = blocks.lfsr(design.drive.lfsr, clk, rst, enable, chips)
    elif isinstance(design.drive, PatternDrive):
        drive = blocks.pattern_rom(design.drive, clk, rst, enable, chips)
    else:
        drive = _no_chips(clk, rst, chips)
    last_chip = flag()
    sequencer = blocks.sequencer(design, clk, rst, enable, last_chip)
    gate = blocks.sample_gate(design, last_chip, chips, strobe)

    sample_valid, sample = flag(), unsigned(design.adc_bits)
    capture = blocks.adc_capture(clk, rst, adc_valid, adc_data, sample_valid, sample)
    parts = [drive, sequencer, gate, capture]
    for port in design.controls:
        parts.append(_constant(port.initial, clk, rst, processor_ports.pop(port.name)))
    valid, code = sample_valid, sample
    if design.processor:
        processor_ports |= {"enable": enable} if design.processor.counts_chips else {}
        valid, code = flag(), unsigned(design.code_bits)
        processor = PROCESSOR_BLOCKS[type(design.processor)](
            design.processor, clk, rst, sample_valid, sample, valid, code, **processor_ports
        )
        parts.append(processor)

    link = _link(design, clk, rst, source, valid, code, tx_valid, tx_ready, tx_data, overflow)
    return [*parts, link]


@block
def _link(
    design: CoreDesign,
    clk: Wire,
    rst: Wire,
    source: Wire,
    valid: Wire,
    code: Wire,
    tx_valid: Wire,
    tx_ready: Wire,
    tx_data: Wire,
    overflow: Wire,
) -> Instances:
    """A packet's number is queued with its last code, so the framer sends it without a pause."""
    push, commit, freed, number = flag(), flag(), flag(), unsigned(16)
    admission = blocks.admission(design, clk, rst, valid, freed, push, commit, number, overflow)

    # Admission has reserved the room, so nothing reads the FIFOs' ready outputs.
    code_room, code_valid, code_ready, next_code = flag(), flag(), flag(), unsigned(len(code))
    depth = design.fifo_packets * design.packet_codes
    codes = blocks.fifo(depth, clk, rst, push, code_room, code, code_valid, code_ready, next_code)
    number_room, number_valid, number_ready, next_number = flag(), flag(), flag(), unsigned(16)
    numbers = blocks.fifo(
        design.fifo_packets, clk, rst, commit, number_room, number,
        number_valid, number_ready, next_number,
    )  # fmt: skip
    framer = blocks.framer(
        design, clk, rst, source, number_valid, number_ready, next_number,
        code_valid, code_ready, next_code, tx_valid, tx_ready, tx_data, freed,
    )  # fmt: skip
    return admission, codes, numbers, framer


@block
def _no_chips(clk: Wire, rst: Wire, chips: Wire) -> Instances:
    """A design without mixers holds its `chips` low."""

    @always_seq(clk.posedge, reset=rst)
    def hold() -> None:
        chips.next = False

    return hold


@block
def _constant(value: int, clk: Wire, rst: Wire, output: Wire) -> Instances:
    """Holds a control output at its initial value."""
    VALUE, register = value, preset(len(output), value)

    @always_seq(clk.posedge, reset=rst)
    def hold() -> None:
        register.next = VALUE

    @always_comb
    def vector() -> None:
        output.next = register

    @always_comb
    def bit() -> None:
        output.next = register[0]

    return hold, vector if len(output) > 1 else bit
