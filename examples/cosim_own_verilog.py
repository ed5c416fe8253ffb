"""Check a Verilog module of your own against a subnyq model. Needs Icarus Verilog."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from subnyq.emulator.core.design import Port
from subnyq.emulator.lfsr import Lfsr
from subnyq.hdl.backends import start_simulator
from subnyq.hdl.rtl import Rtl

VERILOG = """
module prbs7 #(parameter SEED = 1) (input clock, input clear, output out);
    reg [6:0] state;
    assign out = state[0];
    always @(posedge clock) state <= clear ? SEED : {state[1] ^ state[0], state[6:1]};
endmodule
"""
model = Lfsr(polynomial=(7, 1, 0), seed=0x5A)
reset = np.zeros(301, np.uint64)
reset[0] = 1

with TemporaryDirectory() as folder:
    source = Path(folder) / "prbs7.v"
    source.write_text(VERILOG)
    rtl = Rtl(
        files=[source],
        top="prbs7",
        ports=[Port("rst", "input", 1, "Reset."), Port("chip", "output", 1, "The sequence.")],
        names={"clk": "clock", "rst": "clear", "chip": "out"},
        parameters={"SEED": model.seed},
    )
    with start_simulator("icarus", rtl) as simulator:
        chips = simulator.step({"rst": reset})["chip"][1:]

assert np.array_equal(chips, model.bits(chips.size))
print(f"prbs7 matches {model} for {chips.size} chips")
