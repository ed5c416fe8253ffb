"""The whole receiver, from the antenna through the Verilog to the estimator."""

import pytest

from testbench import RECEIVER, error_by_adc_bits


@pytest.mark.subnyq_corners("off", "typical", jittery={"clock.jitter": "5ps"})
def test_recovery_meets_the_specification(subnyq_bench):
    results = subnyq_bench.run(RECEIVER, trials=10)
    subnyq_bench.assert_meets(results, "nmse_db<=-25")


def test_recovery_has_not_regressed(subnyq_bench):
    results = subnyq_bench.run(RECEIVER, trials=20)
    subnyq_bench.assert_baseline(results, "nmse_db")


def test_a_wider_adc_lowers_the_error():
    narrow, wide = (row.metrics["nmse_db"] for row in error_by_adc_bits([4, 10], trials=6).rows)
    assert wide.high < narrow.low
