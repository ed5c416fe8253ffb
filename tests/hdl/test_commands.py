import json
import shlex

import pytest
from cli_tools import subnyq
from hdl_tools import plant, require, short

SHORT, FRUGAL = short("wideband"), short("frugal")


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_cosim_needs_no_external_tool(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    done = subnyq("cosim", *SHORT, "--stress=100", "--vcd=waves.vcd")
    assert done.status == 0
    assert done.out.startswith("wideband_core on myhdl matches the model in ")
    assert done.out.endswith(" closed-loop and 100 stress cycles\n")
    assert "$enddefinitions" in (tmp_path / "waves.vcd").read_text()


@pytest.mark.parametrize(
    ("design", "fault", "signal"),
    [
        (SHORT, "wrong tap", "chips"),
        (SHORT, "window one chip short", "strobe"),
        (SHORT, "no sign extension", "tx_data"),
        (FRUGAL, "power wraps", "tx_data"),
    ],
)
def test_a_planted_fault_exits_1_with_a_command_that_repeats_it(design, fault, signal, tmp_path):
    require("icarus")
    verilog = tmp_path / subnyq("hdl", "export", *design, "--out=my rtl", "--json").json["files"][0]
    plant(fault, verilog)
    done = subnyq("cosim", *design, "--seed=4", "--rtl", verilog, "--json")
    mismatch = json.loads(done.out)["mismatch"]
    assert (done.status, mismatch["signal"]) == (1, signal)
    assert (
        "cycle {cycle}: {signal} is {core:#x} in the core and {model:#x}".format(**mismatch)
        in done.err
    )

    again = subnyq(*shlex.split(mismatch["command"])[1:])
    assert (again.status, again.err) == (1, done.err)
    assert (tmp_path / "mismatch.vcd").stat().st_size > 1000


def test_exported_vhdl_picks_ghdl_and_finds_its_package():
    require("ghdl")
    subnyq("hdl", "export", *SHORT, "--out=rtl")
    document = subnyq("cosim", *SHORT, "--rtl=rtl/wideband_core.vhd", "--stress=0", "--json").json
    assert (document["core"], document["match"], document["stress_cycles"]) == ("ghdl", True, 0)


def test_default_wideband_core_reaches_60_mhz_without_a_latch(tmp_path):
    require("synthesis")
    done = subnyq("hdl", "synth", "wideband", "--out=ice40", "--seed=2", "--mhz=400", "--json")
    report = json.loads(done.out)
    assert report["fmax_mhz"] >= 60
    assert (report["device"], report["latches"], report["seed"]) == ("hx8k", 0, 2)
    assert 100 < report["flip_flops"] <= report["logic_cells"]
    assert 100 < report["luts"] <= report["logic_cells"] < report["logic_cells_available"] == 7680
    assert report["yosys"][0].isdigit()
    assert report["nextpnr"]
    assert (tmp_path / "ice40" / "nextpnr.log").is_file()
    assert done.status == 1
    assert "short of 400" in done.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("cosim wideband --core=ikarus", "did you mean icarus?"),
        ("cosim wideband --rtl=absent.v", "absent.v does not exist"),
        ("cosim wideband --rtl=mine.v --core=ghdl", "GHDL needs VHDL files, not mine.v"),
        ("cosim wideband --rtl=mine.v --vcd=mine.v", "would overwrite the input"),
        ("cosim wideband --stress=-1", "--stress must be 0 to"),
        ("hdl export wideband --out=mine.v", "cannot make the folder mine.v"),
        ("hdl synth wideband --device=hx9k", "unknown device 'hx9k'"),
    ],
)
def test_bad_input_exits_2(arguments, message, tmp_path):
    (tmp_path / "mine.v").write_text("module mine; endmodule")
    done = subnyq(*arguments.split())
    assert done.status == 2
    assert message in done.err
    assert (tmp_path / "mine.v").read_text() == "module mine; endmodule"
