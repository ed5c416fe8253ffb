"""RTL that is right only if its codes come after its own strobes."""

import pytest
from hdl_tools import require

from subnyq.hdl.conversion.convert import convert
from subnyq.hdl.core import core_unit
from subnyq.testbench.config.setup import prepare
from subnyq.testbench.trial import Point, Trial


def test_a_core_that_its_strobe_arms_gives_the_models_bitstream(shared_data, tmp_path):
    require("icarus")
    armed = shared_data.parent / "rtl" / "armed.v"
    if not armed.exists():
        pytest.skip("armed.v is not beside the real recordings")
    model = Point(prepare("wideband"))
    unit = core_unit(model.scenario.core_design(model.settings))
    (inner,) = convert(unit, "verilog", tmp_path).files
    table = {"files": [str(armed), str(inner)], "top": "armed", "simulator": "icarus"}
    captured = Trial(Point(prepare("wideband", table))).capture().streams
    assert captured == Trial(model).capture().streams
