"""Every scenario in the registry, on every target."""

import pytest
from cli_tools import subnyq
from hdl_tools import require, short

from subnyq.hdl.backends import CORES
from subnyq.scenarios.framework.registry import scenario_names


def captured(scenario, core, file):
    done = subnyq("capture", *short(scenario), "--seed=3", "--core", core, "--out", file)
    assert done.status == 0, done.err
    return file.read_bytes()


@pytest.mark.parametrize("core", CORES[1:])
@pytest.mark.parametrize("scenario", scenario_names())
def test_capture_is_byte_identical(scenario, core, tmp_path):
    require(core)
    assert captured(scenario, core, tmp_path / "rtl") == captured(scenario, "model", tmp_path / "m")


@pytest.mark.parametrize("scenario", scenario_names())
def test_cosim_with_stress(scenario):
    require("verilator")
    document = subnyq("cosim", *short(scenario), "--core=verilator", "--json").json
    assert document["match"]
    assert document["loop_cycles"] > 0
    assert document["stress_cycles"] >= 2000
