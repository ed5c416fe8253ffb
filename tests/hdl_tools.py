"""Tests that need an external tool skip without it, or fail if SUBNYQ_REQUIRE_HDL=1."""

import os
import re
from pathlib import Path

import pytest

from subnyq.errors import ToolError
from subnyq.hdl._tools import find_tool
from subnyq.hdl.simulators.verilator import Installation
from subnyq.scenarios.framework.registry import get_scenario
from subnyq.testbench.config.setup import value_text

# Keep the builds of test designs out of the user's own cache.
os.environ.setdefault("SUBNYQ_CACHE", str(Path(__file__).parents[1] / ".pytest_cache" / "hdl"))

PROGRAMS = {
    "model": [],
    "myhdl": [],
    "icarus": ["iverilog", "vvp"],
    "icarus-vpi": ["iverilog", "vvp", "iverilog-vpi", "c++"],
    "verilator": [],
    "ghdl": ["ghdl"],
    "synthesis": ["yosys", "nextpnr-ice40"],
    "ecp5": ["yosys", "nextpnr-ecp5"],
}


def require(*needs):
    """Call first in a test, with names of cores, ``synthesis`` or ``ecp5``."""
    try:
        for need in needs:
            for program in PROGRAMS[need]:
                find_tool(program)
            if need == "verilator":
                Installation.find()
    except ToolError as error:
        if os.environ.get("SUBNYQ_REQUIRE_HDL") == "1":
            pytest.fail(f"SUBNYQ_REQUIRE_HDL=1, but {error}", pytrace=False)
        pytest.skip(str(error))


def short(scenario):
    """Command-line arguments for the scenario's short record."""
    values = get_scenario(scenario).small
    return [scenario, *(f"--set={path}={value_text(value)}" for path, value in values.items())]


FAULTS = {
    "wrong tap": (r"('d3: STATE_COLUMNS = )(.*);", r"\1\2 ^ 2;"),
    "window one chip short": (r"position == LAST_CHIP", r"\g<0> - 1"),
    "no sign extension": (r"extended = .*;", "extended = code;"),
    "mixer wraps": (r"if \(wide\[\d+\] != wide\[\d+\]\) begin", "if (0) begin"),
    "power wraps": (r"if \(wide\[[\d:]+\] != \d+'[bd]0\) begin", "if (0) begin"),
}


def plant(fault, verilog):
    """Edit one of `FAULTS` into an exported Verilog file."""
    text, count = re.subn(*FAULTS[fault], verilog.read_text(), count=1)
    assert count == 1, f"the exported Verilog has no place for the fault {fault!r}"
    verilog.write_text(text)
