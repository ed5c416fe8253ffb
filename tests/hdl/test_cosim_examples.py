import runpy
from pathlib import Path

import pytest
from hdl_tools import require

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize(
    ("script", "needs", "verdict"),
    [
        ("cosim_scenario.py", "myhdl", "the same as the model's"),
        ("cosim_custom_core.py", "myhdl", "32 sums match NumPy"),
        ("cosim_own_verilog.py", "icarus", "for 300 chips"),
        ("sigma_delta.py", "myhdl", "dB for each doubling"),
        ("agc.py", "verilator", "Verilator gives the same 672 bytes"),
    ],
)
def test_example(script, needs, verdict, tmp_path, monkeypatch, capsys):
    require(needs)
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLES / script), run_name="__main__")
    assert verdict in capsys.readouterr().out
