"""The Verilog of examples/project under cocotb. Run it with ``python test_core.py``."""

from pathlib import Path

import cocotb
from cocotb_tools.runner import get_results, get_runner

import subnyq.cocotb

PROJECT = Path(__file__).resolve().parents[1] / "project"


@cocotb.test()
async def recovers_the_spectrum(dut):
    results = await subnyq.cocotb.run(dut, PROJECT / "receiver.toml", trials=3)
    assert results.row().metrics["nmse_db"].value < -25


if __name__ == "__main__":
    runner = get_runner("icarus")
    build = {"parameters": {"ADC_BITS": 10}, "timescale": ("1ns", "1ps")}
    runner.build(sources=sorted(PROJECT.glob("hdl/*.v")), hdl_toplevel="aic_top", **build)
    quick = {"COCOTB_REWRITE_ASSERTION_FILES": "test_*.py"}  # or else all of SciPy is rewritten
    tests, failed = get_results(runner.test("test_core", "aic_top", extra_env=quick))
    raise SystemExit(failed or not tests)
