"""The simulators on HDL written by hand, and what they do when it misbehaves."""

import os
import pickle
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hdl_tools import require

from subnyq.emulator.core.design import CoreDesign, LfsrDrive, Port
from subnyq.emulator.core.lfsr import Lfsr
from subnyq.errors import InputError, ToolError
from subnyq.hdl._tools import cached_build
from subnyq.hdl.backends import CORES, core_factory, start_simulator
from subnyq.hdl.conversion.rtl import Rtl
from subnyq.hdl.verification.stress import stress_inputs

EXTERNAL = CORES[2:]
DESIGN = CoreDesign(
    name="small", drive=LfsrDrive(Lfsr.maximal(9), 7), adc_bits=6, channels=1, packet_codes=2
)
PORTS = (Port("x", "input", 8, ""), Port("y", "output", 8, ""))
STOP, SPIN = 254, 255

VERILOG = """
module adder #(parameter STEP = 0) (input clock, input [7:0] a, output reg [7:0] y);
    `include "limits.vh"
    integer spins;
    always @(posedge clock) begin
        $display("chatter %0d", a);
        y <= a + STEP + EXTRA;
        if (a == 254) begin $display("giving up"); $finish; end
        for (spins = 0; a == 255; spins = spins + 1) if (spins == -1) $write(".");
    end
endmodule
"""
VHDL = """
library ieee;
use ieee.std_logic_1164.all;
use ieee.numeric_std.all;
entity adder is
    generic (STEP : integer := 0);
    port (clock : in std_logic; a : in unsigned(7 downto 0); y : out std_logic_vector(7 downto 0));
end;
architecture rtl of adder is
begin
    process (clock) begin
        if rising_edge(clock) then
            report "chatter";
            y <= std_logic_vector(a + STEP);
            assert a /= 254 report "giving up" severity failure;
            while a = 255 loop end loop;
        end if;
    end process;
end;
"""


def adder(name, tmp_path, *, ports=PORTS, extra=0):
    require(name)
    folder = tmp_path / "my rtl"
    folder.mkdir(exist_ok=True)
    (folder / "limits.vh").write_text(f"localparam EXTRA = {extra};")
    file = folder / ("adder.vhd" if name == "ghdl" else "adder.v")
    file.write_text(VHDL if name == "ghdl" else VERILOG)
    names = {"clk": "clock", "x": "a"}
    return Rtl(
        [file], "adder", ports, names=names, parameters={"STEP": 3}, vhdl_types={"x": "unsigned"}
    )


def feed(simulator, *values):
    return simulator.step({"x": np.array(values, np.uint64)})["y"].tolist()


@pytest.fixture
def no_process_left(name, monkeypatch):
    require(name)
    started, popen = [], subprocess.Popen

    def recorded(*arguments, **options):
        started.append(popen(*arguments, **options))
        return started[-1]

    monkeypatch.setattr(subprocess, "Popen", recorded)
    yield
    assert started
    assert all(process.returncode is not None for process in started)


@pytest.mark.usefixtures("no_process_left")
@pytest.mark.parametrize("name", EXTERNAL)
class TestOwnHdl:
    def test_names_parameters_and_printing(self, name, tmp_path, capfd):
        values = np.arange(9000 if name == "verilator" else 600) % 200
        with start_simulator(name, adder(name, tmp_path)) as simulator:
            assert feed(simulator, *values)[1:] == (values[:-1] + 3).tolist()
            with pytest.raises(InputError, match="input x must fit 8 bits, not be 256"):
                feed(simulator, 256)
        with pytest.raises(ToolError, match="simulation has ended"):
            feed(simulator, 1)
        assert capfd.readouterr() == ("", "")

    def test_death(self, name, tmp_path):
        with (
            start_simulator(name, adder(name, tmp_path)) as simulator,
            pytest.raises(ToolError, match=r"(?s)ended in mid-run.*giving up"),
        ):
            feed(simulator, 1, STOP, 2, 3)

    def test_hang(self, name, tmp_path):
        with (
            pytest.raises(ToolError, match=r"hung: it gave no answer in 0\.5 s"),
            start_simulator(name, adder(name, tmp_path), timeout=0.5) as simulator,
        ):
            feed(simulator, 1, SPIN, 2)


def test_an_edited_include_file_is_rebuilt(tmp_path):
    for extra in (0, 10):
        with start_simulator("icarus", adder("icarus", tmp_path, extra=extra)) as simulator:
            assert feed(simulator, 1, 1)[1] == 4 + extra


@pytest.mark.parametrize("name", ["icarus", "icarus-vpi"])
def test_a_port_of_the_wrong_width_is_refused(name, tmp_path):
    rtl = adder(name, tmp_path, ports=(Port("x", "input", 7, ""), PORTS[1]))
    with (
        pytest.raises(ToolError, match="port a must have 7 bits, not 8"),
        start_simulator(name, rtl) as simulator,
    ):
        feed(simulator, 1)


def test_a_syntax_error_quotes_the_compiler(tmp_path):
    rtl = adder("icarus", tmp_path)
    rtl.files[0].write_text("module adder(;")
    with pytest.raises(ToolError, match=r"(?s)iverilog failed.*adder\.v:1"):
        start_simulator("icarus", rtl)


def values_in_vcd(path, name):
    """Time in ns to value, for the first variable called `name` or ``name[...]``."""
    header, body = path.read_text().split("$enddefinitions")
    variables = [entry.split() for entry in header.split("$var")[1:]]
    code = next(words[2] for words in variables if words[3].split("[")[0] == name)
    scale = "".join(header.split("$timescale")[1].split("$end")[0].split())
    tick, now, changes = {"1ns": 1, "10ps": 1e-2, "1ps": 1e-3, "1fs": 1e-6}[scale], 0, {}
    for words in map(str.split, body.splitlines()):
        if words and words[0].startswith("#"):
            now = round(int(words[0][1:]) * tick)
        elif words[1:] == [code] and set(words[0][1:]) <= {"0", "1"}:
            changes[now] = int(words[0][1:], 2)
    return changes


@pytest.mark.parametrize("name", CORES)
def test_vcd_shows_cycle_n_at_10_n_nanoseconds(name, tmp_path):
    require(name)
    vcd = tmp_path / "new folder" / "waves"
    with core_factory(name, vcd=vcd)(DESIGN) as core:
        chips = core.step(stress_inputs(DESIGN, 200))["chips"]
    changes = values_in_vcd(vcd, "chips")
    traced = [changes[max(t for t in changes if t <= 10 * n + 2)] for n in range(1, 200)]
    assert traced == chips[1:].tolist()


def test_a_second_myhdl_core_is_refused_and_the_first_goes_on():
    inputs = stress_inputs(DESIGN, 16)
    with core_factory("myhdl")(DESIGN) as core:
        before = core.step(inputs)["chips"]
        with pytest.raises(ToolError, match="close the other one first"):
            core_factory("myhdl")(DESIGN)
        np.testing.assert_array_equal(core.step(inputs)["chips"][1:], before[1:])


@pytest.mark.parametrize(
    ("name", "advice"),
    [("icarus", "apt install iverilog"), ("ghdl", "apt install ghdl"), ("verilator", "install")],
)
def test_a_missing_tool_says_what_to_install(name, advice, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CXX", raising=False)
    with pytest.raises(ToolError, match=f"is not on PATH: .*{advice}"):
        core_factory(name)(DESIGN)


@pytest.mark.parametrize(("required", "outcome"), [("1", "fail"), ("", "skip")])
def test_ci_turns_a_skip_into_a_failure(required, outcome, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("SUBNYQ_REQUIRE_HDL", required)
    with pytest.raises((pytest.fail.Exception, pytest.skip.Exception)) as raised:
        require("ghdl")
    assert raised.type is getattr(pytest, outcome).Exception


def test_parallel_runs_build_once_and_a_failed_build_leaves_nothing(monkeypatch, tmp_path):
    monkeypatch.setenv("SUBNYQ_CACHE", str(tmp_path))
    builds = []

    def fail(folder):
        (folder / "half").touch()
        raise ToolError("no")

    def build(folder):
        builds.append(folder)
        time.sleep(0.1)
        (folder / "whole").touch()

    with pytest.raises(ToolError):
        cached_build("kind", ["key"], fail)
    with ThreadPoolExecutor(4) as pool:
        listings = pool.map(lambda _: os.listdir(cached_build("kind", ["key"], build)), range(4))
    assert list(listings) == [["whole"]] * 4
    assert len(builds) == 1


def test_factories_pickle_and_the_model_needs_no_myhdl():
    assert pickle.loads(pickle.dumps(core_factory("ghdl"))) == core_factory("ghdl")
    script = "import sys, subnyq.hdl.backends; sys.exit('myhdl' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: core_factory("verilater"), "did you mean verilator"),
        (lambda: core_factory("myhdl", rtl=["a.v"]), "RTL files need one of the cores icarus"),
        (lambda: core_factory("icarus", top="mine"), "needs RTL files"),
        (lambda: core_factory("icarus", rtl=["absent.v"])(DESIGN), "absent.v does not exist"),
        (lambda: core_factory("icarus", rtl=[__file__])(DESIGN), "unknown RTL file suffix '.py'"),
        (lambda: core_factory("myhdl", vcd=Path(__file__).parent)(DESIGN), "cannot write the VCD"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
