"""Synthesizable MyHDL blocks. Each takes its model's parameter object first, then its signals.

MyHDL converts some ordinary expressions to wrong HDL without a word: mixed signed and unsigned
operands, a carry out of an intermediate result, constants from 2**30 up in signed comparisons.
So arithmetic here is one operation a statement, into a signed variable that is wide enough.
"""

from subnyq.hdl.blocks.agc import gain_control
from subnyq.hdl.blocks.chips import gold, lfsr, pattern_rom
from subnyq.hdl.blocks.link import admission, crc, fifo, framer
from subnyq.hdl.blocks.mixer import digital_mixer
from subnyq.hdl.blocks.power import pn_filter, power_accumulator, power_detector
from subnyq.hdl.blocks.timing import adc_capture, sample_gate, sequencer

__all__ = [
    "adc_capture",
    "admission",
    "crc",
    "digital_mixer",
    "fifo",
    "framer",
    "gain_control",
    "gold",
    "lfsr",
    "pattern_rom",
    "pn_filter",
    "power_accumulator",
    "power_detector",
    "sample_gate",
    "sequencer",
]
