"""Our writer of Verilog against MyHDL's simulator, which computes with unbounded integers."""

import re

import numpy as np
import pytest
from hdl_tools import require
from lint_tools import lint
from myhdl import always, always_comb, block, concat, intbv, modbv

from subnyq.emulator.core.design import Port
from subnyq.hdl.conversion.convert import convert
from subnyq.hdl.conversion.rtl import Rtl
from subnyq.hdl.conversion.unit import Unit
from subnyq.hdl.conversion.verilog import UnsupportedError, verilog_modules
from subnyq.hdl.core import core_unit
from subnyq.hdl.simulators.external import start_simulator
from subnyq.hdl.simulators.myhdl import MyhdlSimulator
from subnyq.scenarios.framework.registry import get_scenario, scenario_names

PORTS = (
    Port("a", "input", 5, ""),
    Port("u", "input", 4, ""),
    *(Port(name, "output", 12, "") for name in ("mixed", "product", "shifted", "flags")),
)


@block
def pitfalls(clk, a, u, mixed, product, shifted, flags):
    """Expressions that Verilog's own rules for signs and widths get wrong."""
    OFFSET, TABLE = -7, (3, -9, 0, 12)

    @always(clk.posedge)
    def compute():
        s = intbv(0, min=-16, max=16)
        wide = modbv(0, min=-2048, max=2048)
        s[:] = a.signed()
        # The obvious mixer.
        wide[:] = s * (2 * u[0] - 1) + OFFSET
        mixed.next = wide[12:]
        wide[:] = s * u + (u << 4) + TABLE[u[2:]]
        product.next = wide[12:]
        wide[:] = (s >> 2) - (u >> 1) + (~u) - (~s) + ((a + a) >> u)
        shifted.next = wide[12:]
        flags.next = concat(s + s > s, u - a < 0, -s >= 16, s == -u, u + u > 20, s < OFFSET)

    return compute


def test_signs_and_carries_survive(tmp_path):
    require("icarus")
    unit = Unit("pitfalls_core", PORTS, pitfalls)
    (verilog := tmp_path / "pitfalls_core.v").write_text(verilog_modules(unit))
    every = np.arange(513, dtype=np.uint64)
    inputs = {"a": every & 31, "u": every >> 5 & 15}
    with MyhdlSimulator.of(unit) as reference:
        expected = reference.step(inputs)
    with start_simulator("icarus", Rtl([verilog], unit.name, PORTS)) as simulator:
        outputs = simulator.step(inputs)
    for name, values in expected.items():
        assert outputs[name][1:].tolist() == values[1:].tolist(), name
    assert "// The obvious mixer." in verilog.read_text()
    assert lint(verilog) == ""


def test_what_is_not_understood_is_refused_and_never_guessed():
    @block
    def divides(clk, a, u, **outputs):
        mixed = outputs["mixed"]

        @always_comb
        def compute():
            mixed.next = a // (u + 1)

        return compute

    with pytest.raises(UnsupportedError, match=re.escape("a // (u + 1)")):
        verilog_modules(Unit("divides_core", PORTS, divides))


@pytest.mark.parametrize(
    ("name", "values"),
    [*((name, {}) for name in scenario_names()), ("monitor", {"agc.loop": True})],
)
def test_each_core_has_a_commented_module_for_each_block_and_passes_lint(name, values, tmp_path):
    scenario = get_scenario(name)
    design = scenario.core_design(scenario.settings.with_values(values))
    (verilog,) = convert(core_unit(design), "verilog", tmp_path).files
    text = verilog.read_text()
    assert len(re.findall(r"(?m)^//.*\nmodule ", text)) == text.count("endmodule") >= 8
    assert re.findall(r"lint_off (\w+)", text) == ["DECLFILENAME"]
    assert lint(verilog) == ""
