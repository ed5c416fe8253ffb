"""The parallel core as files, with a bench that checks it against the serial model."""

import math
from pathlib import Path

import numpy as np

from subnyq._numeric import IntArray
from subnyq.emulator.core.design import CoreDesign, Signals
from subnyq.emulator.core.model import ModelCore
from subnyq.hdl._tools import render
from subnyq.hdl.fpga.export import output_folder
from subnyq.hdl.fpga.parallel import ParallelCore
from subnyq.hdl.fpga.timing import constraints

_SOURCE = 0xA53C
_FULL_RATE_PACKETS = 300  # enough to carry into the high byte of the sequence number
_STALLED_PACKETS = 20
_DROPPED_PACKETS = 3
_PIPELINE_CLOCKS = 4

_Cycle = tuple[int, int, int, int]
"""``enable``, ``adc_valid``, ``adc_data`` and ``m_axis_tready``."""


def export_parallel(
    core: ParallelCore,
    folder: str | Path,
    *,
    inputs: Signals | None = None,
    seed: int = 0,
    chip_rate: float | None = None,
) -> list[Path]:
    """Write the Verilog, a port table, and a bench with its vectors. Returns the files.

    Args:
        inputs: Those of the serial core in a closed loop. Their ADC codes come first in the bench.
        chip_rate: In Hz; adds constraints for the clock that it needs.
    """
    design, rng = core.design, np.random.default_rng(seed)
    # The output register takes a packet of one beat out of the FIFO.
    held = core.fifo_packets + (core.beats == 1)
    kept = _FULL_RATE_PACKETS + _STALLED_PACKETS + held
    codes = rng.integers(
        1 << design.adc_bits, size=(kept + _DROPPED_PACKETS + 1, design.packet_codes)
    )
    if inputs is not None:
        looped = inputs["adc_data"][inputs["adc_valid"] != 0][: codes.size // 2]
        codes.ravel()[: looped.size] = looped
    cycles, blocked_from = _stimulus(core, codes, rng)
    packets = np.delete(_model_packets(design, codes), np.s_[kept:-1], axis=0)

    chips, strobes = core.model_words(len(cycles) + 1)
    lines, step = ["1 0 0 0 0 0 0"], 0
    for cycle in cycles:
        lines.append(" ".join(f"{value:x}" for value in (0, *cycle, chips[step], strobes[step])))
        step += cycle[0]
    counts = {"cycles": len(lines), "bytes": packets.size, "blocked_from": blocked_from}
    texts = {
        f"tb_{core.top}.v": render("parallel_bench.v", core=core, source=_SOURCE, **counts),
        "parallel_vectors.hex": "\n".join(lines) + "\n",
        "parallel_bytes.hex": "".join(f"{bytes(row.tolist()).hex(' ')}\n" for row in packets),
        "parallel_ports.md": render("parallel_ports.md", core=core),
    }
    if chip_rate is not None:
        texts |= constraints(core.top, chip_rate, core.chips_per_clock)
    folder = output_folder(folder)
    for name, text in texts.items():
        (folder / name).write_text(text)
    return [core.write(folder), *(folder / name for name in texts)]


def _stimulus(
    core: ParallelCore, codes: IntArray, rng: np.random.Generator
) -> tuple[list[_Cycle], int]:
    """The cycles that feed `codes`, a row to a packet; and the first with a blocked link."""
    bits, cycles = core.design.adc_bits, list[_Cycle]()
    packets = [
        [sum(code << bits * lane for lane, code in enumerate(word)) for word in packet]
        for packet in codes.reshape(len(codes), -1, core.lanes).tolist()
    ]

    def coin() -> int:
        return int(rng.integers(2))

    def drain(count: int) -> None:
        for _ in range(count * core.beats + _PIPELINE_CLOCKS):
            cycles.extend([(coin(), 0, 0, 0)] * coin() + [(coin(), 0, 0, 1)])

    for number, packet in enumerate(packets[:_FULL_RATE_PACKETS]):
        cycles += [(1, 0, 0, 1)] * (math.floor(number * core.clocks_per_packet) - len(cycles))
        cycles += [(1, 1, word, 1) for word in packet]
    drain(core.fifo_packets)
    for packet in packets[_FULL_RATE_PACKETS:][:_STALLED_PACKETS]:
        for word in packet:
            cycles += [(coin(), 0, word >> 1, coin())] * coin() + [(coin(), 1, word, coin())]
        drain(1)
    blocked_from = len(cycles)
    for packet in packets[_FULL_RATE_PACKETS + _STALLED_PACKETS : -1]:
        cycles += [(1, 1, word, 0) for word in packet]
    cycles += [(1, 0, 0, 0)] * _PIPELINE_CLOCKS
    drain(core.fifo_packets + 1)
    cycles += [(1, 1, word, 1) for word in packets[-1]]
    drain(1)
    return cycles, blocked_from


def _model_packets(design: CoreDesign, codes: IntArray) -> IntArray:
    """The serial model's bytes for `codes`, a row to a packet."""
    shape = (len(codes) + 2, design.packet_codes + design.packet_cycles)
    inputs = {port.name: np.zeros(shape, np.uint64) for port in design.inputs}
    inputs["rst"][0], inputs["tx_ready"][:], inputs["source"][:] = 1, 1, _SOURCE
    inputs["adc_valid"][1:-1, : design.packet_codes] = 1
    inputs["adc_data"][1:-1, : design.packet_codes] = codes
    outputs = ModelCore(design).step({name: array.ravel() for name, array in inputs.items()})
    sent = outputs["tx_data"][outputs["tx_valid"] != 0]
    return np.asarray(sent, np.int64).reshape(len(codes), -1)
