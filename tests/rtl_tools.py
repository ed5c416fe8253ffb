"""Projects with RTL of a user's own, in a test's folder."""

import shutil
from pathlib import Path

from hdl_tools import require

EXAMPLES = Path(__file__).parents[1] / "examples"
OWN = "receiver.toml"
QUICK = ["--trials=1", "--workers=1", "--estimator=block_sbl"]


def example_project():
    """The Verilog example's sources and scenario file, here, with a built-in estimator."""
    require("icarus")
    shutil.copytree(EXAMPLES / "project" / "hdl", "hdl")
    shutil.copy(EXAMPLES / "project" / OWN, OWN)
    edit(OWN, 'plugins = ["estimators.py"]\n', "")
    edit(OWN, "block_omp", "block_sbl")


def edit(file, old, new):
    text = Path(file).read_text()
    assert old in text
    Path(file).write_text(text.replace(old, new))


def nmse(done):
    return done.json["rows"][0]["metrics"]["nmse_db"]["value"]


RD_RX = """scenario = "wideband"
[lfsr]
bits = 23
polynomial = [23, 5, 0]
seed = 0x52FB8C
[core]
files = ["FOLDER/rtl/*.sv"]
include = ["FOLDER/include"]
top = "rd_rx"
active_low = ["rst"]
parameters = { N_BR = "aic.branches", WIN = "aic.window", ADC_W = "adc.bits" }
chips = { one = "+1", order = "msb_first", latency = 1 }
adc = { format = "offset_binary" }
frame = { header = "8'hA5 aic.branches:8 sequence:16", payload = "q:16 i:16" }
[core.ports]
clk = "aclk"
rst = "aresetn"
enable = "chip_ce"
chips = "mix_p"
strobe = "int_dump"
adc_valid = "adc_dv"
adc_data = "adc_d"
tx_data = "m_axis_tdata"
tx_valid = "m_axis_tvalid"
tx_ready = "m_axis_tready"
tx_last = "m_axis_tlast"
overflow = "ovf"
"""


def rd_rx_project(shared_rtl):
    """A scenario file, here, for the outside design where it lies."""
    require("icarus")
    Path(OWN).write_text(RD_RX.replace("FOLDER", str(shared_rtl / "rd_rx")))
