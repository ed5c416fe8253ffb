"""The Verilog against subnyq's model: chips and strobe in every cycle, and every byte sent."""

import pytest

from testbench import RECEIVER


@pytest.mark.subnyq_cores("icarus", "verilator")
def test_bit_exact(subnyq_bench):
    subnyq_bench.assert_bit_exact(RECEIVER)


@pytest.mark.subnyq_corners(narrow={"adc.bits": 6}, wide={"adc.bits": 18, "aic.branches": 12})
def test_bit_exact_at_other_widths(subnyq_bench):
    subnyq_bench.assert_bit_exact(RECEIVER)
