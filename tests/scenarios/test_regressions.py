"""Our own hardware regressions, written with the pytest plugin as a user would."""

import pytest

from subnyq.scenarios.framework.registry import get_scenario, scenario_names


@pytest.mark.subnyq_cores("myhdl")
@pytest.mark.subnyq_corners("typical")
@pytest.mark.parametrize("name", scenario_names())
def test_the_rtl_equals_the_model(subnyq_bench, name):
    assert subnyq_bench.assert_bit_exact(name, set=get_scenario(name).small).loop_cycles > 0


@pytest.mark.subnyq_corners("off", "typical")
def test_wideband_recovery(subnyq_bench):
    results = subnyq_bench.run("wideband", estimators=["l2l1", "block_sbl"], trials=12)
    subnyq_bench.assert_meets(results, "nmse_db<=-25")
    subnyq_bench.assert_baseline(results, "nmse_db")
