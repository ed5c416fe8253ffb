"""A user's Verilog, VHDL or MyHDL as the core, through the scenario file's [core] table."""

import json
import os
import pickle
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from cli_tools import subnyq as cli
from hdl_tools import require

import subnyq
from subnyq.emulator.core.model import ModelCore
from subnyq.hdl.verification.lockstep import MismatchError, cosimulate
from subnyq.hdl.verification.pacing import Pacer
from subnyq.scenarios.framework.registry import get_scenario, scenario_names
from subnyq.testbench.config.setup import prepare
from subnyq.testbench.trial import Point, Trial

EXAMPLE = Path(__file__).parents[2] / "examples" / "project"
OWN = "receiver.toml"


@pytest.fixture
def project(tmp_path, monkeypatch):
    """The example's Verilog and scenario file, with a built-in estimator."""
    shutil.copytree(EXAMPLE / "hdl", tmp_path / "hdl")
    shutil.copy(EXAMPLE / OWN, tmp_path)
    monkeypatch.chdir(tmp_path)
    edit(OWN, 'plugins = ["estimators.py"]\n', "")
    edit(OWN, "block_omp", "block_sbl")
    return tmp_path


def edit(file, old, new):
    text = Path(file).read_text()
    assert old in text
    Path(file).write_text(text.replace(old, new))


def captured(*arguments):
    done = cli("capture", *arguments, "--out=trial.capture")
    assert done.status == 0, done.err
    return Path("trial.capture").read_bytes()


@pytest.mark.parametrize("core", ["icarus", "icarus-vpi", "verilator"])
def test_own_verilog_gives_the_models_capture(project, core):
    require(core)
    assert captured(OWN, "--core", core) == captured(OWN, "--core=model")
    edit(OWN, '"adc.bits"', "11")
    assert "port adc_data must have 10 bits, not 11" in cli("run", OWN, "--core", core).err
    edit(OWN, "ADC_BITS", "ADC_BYTES")
    done = cli("run", OWN, "--core", core)
    assert (done.status, "ADC_BYTES" in done.err) == (2, True)


def test_it_is_their_rtl_that_runs_unless_they_are_told_otherwise(project):
    require("icarus")
    edit(OWN, "mute = 0", "mute = 1")
    own, ours = (cli("run", OWN, "--trials=2", "--json", *more) for more in ([], ["--core=model"]))
    errors = [done.json["rows"][0]["metrics"]["nmse_db"]["value"] for done in (own, ours)]
    assert errors[0] > -3 > -25 > errors[1]
    assert "the core is subnyq's model: aic_top is not tested" in ours.err
    assert "not tested" not in own.err
    assert "aic_top cannot run on myhdl" in cli("run", OWN, "--core=myhdl").err
    assert "not aic_top" in cli("hdl", "export", OWN, "--out=rtl").err


def test_widths_follow_a_sweep_on_workers_and_the_store_knows_the_rtl(project):
    require("icarus")
    sweep = ["sweep", OWN, "--vary=adc.bits=6,10", "--trials=2", "--json"]
    own = cli(*sweep, "--workers=2", "--out=store").json
    assert own["rows"] == cli(*sweep, "--workers=1", "--core=model").json["rows"]
    edit("hdl/packetizer.v", "16'h1021", "16'h1023")
    again = cli(*sweep, "--out=store")
    assert (again.status, 'rtl is "aic_top, SHA-256' in again.err) == (2, True)


def test_a_width_that_a_sweep_breaks_is_named_before_any_trial(project):
    require("icarus")
    edit(OWN, '"adc.bits"', "10")
    done = cli("sweep", OWN, "--vary=adc.bits=10,8", "--out=store")
    assert (done.status, "port adc_data must have 8 bits, not 10" in done.err) == (2, True)
    assert not (project / "store").exists()


def test_a_portable_setup_carries_its_sources_and_what_they_include(project):
    require("icarus")
    (project / "sync.vh").write_text("`define SYNC 16'h1ACF\n")
    edit("hdl/packetizer.v", "{16'h1ACF", "{`SYNC")
    edit("hdl/packetizer.v", "module packetizer", '`include "../sync.vh"\nmodule packetizer')
    setup = prepare(OWN)
    sent = pickle.dumps(setup.portable())
    edit("sync.vh", "1ACF", "1ACE")
    with pytest.raises(subnyq.ToolError, match="sources of aic_top were changed in mid-run"):
        Trial(Point(setup)).capture()
    shutil.rmtree("hdl")
    there = Point(pickle.loads(sent))
    assert Trial(there).capture().streams == Trial(there, cores=ModelCore).capture().streams


def test_the_repeat_command_names_the_file_and_gives_the_same_setup(project):
    require("icarus")
    edit(OWN, "[signal]", 'preset = "paper"\n[signal]')
    results = subnyq.run(OWN, preset="realistic", set={"adc.bits": 6}, trials=1)
    words = shlex.split(results.plan.command)
    assert words[:3] == ["subnyq", "run", OWN]
    again = cli(*words[1:], "--json").json["rows"][0]["metrics"]["nmse_db"]["value"]
    assert again == results.row().metrics["nmse_db"].value


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('strobe = "dump"\n', "", "output strobe is missing: map it in [core.ports]"),
        ('"m_tdata"', '"m_data"', "output m_data is missing; did you mean m_tdata?"),
        ('absent = ["overflow"]\n', "", "or list it in absent"),
        ('["overflow"]', '["overflow", "rst"]', "overflow can be absent from this core, not rst"),
        ("mute = 0", "", "input mute is not connected"),
        ("mute = 0", "mute = 2", "the tie of mute must be 0 to 1, not 2"),
        ("mute = 0", "mute = 0\nchip_en = 1", "port chip_en is connected twice"),
        ('"dump"', '"mute"', "port mute must be an output, not an input"),
        ('rst = "rst_n"', 'reset = "rst_n"', "unknown port to map 'reset'"),
        ('"adc.bits"', '"adc.bit"', "did you mean adc.bits?"),
        ('"adc.bits"', '"clock.rate"', "ADC_BITS must be an integer, but clock.rate is"),
        ('top = "aic_top"', 'top = "aic"', "module aic does not elaborate"),
        ('top = "aic_top"', 'top = "a; $finish"', "must be a plain identifier"),
        ('top = "aic_top"', 'toop = "aic_top"', "did you mean top?"),
        ('"stream"', '"bytes"', "[core] compare should be 'cycles' or 'stream', not 'bytes'"),
        ('"icarus"', '"model"', "unknown [core] simulator 'model'"),
        ('"icarus"', '"ghdl"', "GHDL needs VHDL files"),
        ("files = ", "# ", "so it needs files or block"),
        ("hdl/aic_top.v", "hdl/top.v", "top.v does not exist"),
    ],
)
def test_a_faulty_table_is_named(project, old, new, message):
    require("icarus")
    edit(OWN, old, new)
    done = cli("run", OWN)
    assert done.status == 2
    assert message in done.err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("16'h1021", "16'h1023", r"cycle \d+: tx_data is .*; byte 38 of packet 0 \(closed"),
        ("= full[read_bank]", "= 0", r"the core never sends byte 0 of packet 0 \(closed"),
        ("m_tvalid && m_tready", "m_tvalid", r"tx_data is .*; byte \d of packet \d \(stress"),
        ("sent, number}", "sent}", r"tx_data is undefined \(X or Z\) in the core \(closed"),
    ],
)
def test_the_byte_stream_shows_a_faulty_framer(project, old, new, message):
    require("icarus")
    edit("hdl/packetizer.v", old, new)
    done = cli("cosim", OWN)
    assert done.status == 1
    assert re.search(message, done.err)
    assert cli(*shlex.split(done.err.partition("repeat it with: subnyq")[2])).err == done.err


def test_flags_override_the_tables_comparison(project):
    require("icarus")
    assert re.search(r"cycle \d+: tx_valid is 0x1", cli("cosim", OWN, "--compare=cycles").err)
    edit("hdl/packetizer.v", "m_tvalid && m_tready", "m_tvalid")
    edit(OWN, "[core.ports]", "stress = 0\n[core.ports]")
    document = cli("cosim", OWN, "--json").json
    assert (document["rtl"], document["compare"], document["stress_cycles"]) == (
        "aic_top", "stream", 0,
    )  # fmt: skip
    assert cli("cosim", OWN, "--stress=3000").status == 1


class Chatty(ModelCore):
    """Sends a stray byte in the last cycle of a block of 900."""

    def step(self, inputs):
        outputs = super().step(inputs)
        outputs["tx_valid"][899:] = 1
        return outputs


def test_a_byte_too_many_is_a_mismatch():
    wideband = get_scenario("wideband")
    design = wideband.core_design(wideband.settings)
    with pytest.raises(MismatchError, match=r"cycle 899: tx_valid .* is one too many"):
        cosimulate(lambda cores: cores(design), Chatty, stream=True, stress_cycles=900)


@pytest.mark.parametrize("name", scenario_names())
def test_paced_stress_sends_packets_and_drops_none(name):
    setup = prepare(name, set=get_scenario(name).small)
    design = setup.scenario.core_design(Point(setup).variant(setup.estimators[0])[0])
    pacer = Pacer(design, 0)
    inputs = pacer.episodes(pacer.usual_cycles)
    outputs = ModelCore(design).step(inputs)
    assert not outputs["overflow"].any()
    assert not outputs["tx_valid"][np.flatnonzero(inputs["rst"])].any()
    assert (outputs["tx_valid"] & inputs["tx_ready"]).sum() >= design.packet_bytes
    assert (outputs["tx_valid"] > inputs["tx_ready"]).any()


VHDL = """
library ieee;
use ieee.std_logic_1164.all;
use ieee.numeric_std.all;
entity Shell is
    generic (BITS : positive := 12);
    port (
        Clk, nRst, enable, adc_valid : in std_logic;  -- adc_data : in unsigned
        adc_data : in signed(BITS - 1 downto 0);
        Mode : in unsigned(1 downto 0);
        chips : out std_logic_vector(7 downto 0);
        strobe : out std_logic_vector(0 downto 0);
        tx_valid_n, led : out std_logic;
        tx_data : out std_logic_vector(7 downto 0));
end entity;
architecture wrapper of Shell is
    signal rst, valid : std_logic;
begin
    rst <= not nRst when Mode = 2 else '1';
    tx_valid_n <= not valid;
    core : entity work.wideband_core port map (
        clk => Clk, rst => rst, enable => enable, source => x"0000", adc_valid => adc_valid,
        adc_data => std_logic_vector(resize(adc_data, 12)), tx_ready => '1', chips => chips,
        strobe => strobe(0), tx_valid => valid, tx_data => tx_data, overflow => open);
end architecture;
"""
VHDL_TABLE = """
scenario = "wideband"
[core]
files = ["rtl/wideband_core.vhd", "shell.vhd"]
top = "Shell"
ports = { rst = "nRst", tx_valid = "tx_valid_n" }
active_low = ["rst", "tx_valid"]
absent = ["source", "tx_ready", "overflow"]
tie = { Mode = 2 }
parameters = { BITS = "adc.bits" }
"""


def test_own_vhdl_with_other_types_and_fewer_ports(project):
    require("ghdl")
    cli("hdl", "export", "wideband", "--out=rtl")
    Path("shell.vhd").write_text(VHDL)
    Path(OWN).write_text(VHDL_TABLE)
    done = cli("cosim", OWN)
    assert done.out.startswith("Shell on ghdl matches the model"), done.err
    assert done.out.endswith("without source, tx_ready, overflow\n")
    edit(OWN, '"adc.bits"', "9")
    assert "port adc_data must have 12 bits, not 9" in cli("run", OWN).err


BLOCK = """
from myhdl import ResetSignal, always_comb, block
from subnyq.hdl.core import core
from design_of_mine import design

@block
def mine(clock, rst_n, enable, source, adc_valid, adc_data, tx_ready,
         chips, strobe, tx_valid, tx_data, overflow, halt, WINDOW):
    assert rst_n.active == 0
    rst = ResetSignal(1, active=1, isasync=False)

    @always_comb
    def reset():
        rst.next = halt or not rst_n

    return reset, core(design(WINDOW), clock, rst, enable, source, adc_valid, adc_data, tx_ready,
                       chips, strobe, tx_valid, tx_data, overflow)
"""
HELPER = """
from dataclasses import replace
from subnyq.scenarios.wideband import SCENARIO

def design(window):
    return replace(SCENARIO.core_design(SCENARIO.settings), window=window)
"""
BLOCK_TABLE = """
scenario = "wideband"
[core]
block = "mine.py:mine"
files = ["design_of_mine.py"]
ports = { clk = "clock", rst = "rst_n" }
active_low = ["rst"]
tie = { halt = 0 }
parameters = { WINDOW = "aic.window" }
stress = 300
"""


@pytest.mark.parametrize("core", ["myhdl", "icarus", "ghdl"])
def test_own_myhdl_block_simulated_and_converted(project, core):
    require(core)
    for name, text in {"mine.py": BLOCK, "design_of_mine.py": HELPER, OWN: BLOCK_TABLE}.items():
        Path(name).write_text(text)
    flags = [] if core == "myhdl" else ["--core", core]
    done = cli("cosim", OWN, *flags)
    assert done.out.startswith(f"mine.py:mine on {core} matches the model"), done.err
    if core == "myhdl":
        edit("design_of_mine.py", "=window", "=window - 1")
        assert "mismatch in cycle 61: strobe" in cli("cosim", OWN).err
        edit("mine.py", "tx_data, overflow, halt", "tx_data, lost, halt")
        assert "output overflow is missing" in cli("run", OWN).err


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--workers=2", "a device runs on 1 worker"),
        ("--scheduler=nonsense://", "not on --scheduler"),
        ("--core=myhdl", "the device loop:// cannot run on myhdl"),
    ],
)
def test_a_board_is_neither_shared_nor_silently_replaced(project, flag, message):
    Path(OWN).write_text('scenario = "wideband"\n[core]\ndevice = "loop://"\nbaud = 9600')
    assert prepare(OWN).cores().keywords["baud"] == 9600
    done = cli("run", OWN, flag)
    assert (done.status, message in done.err) == (2, True)


PACKAGE = """
import os
import numpy as np
import subnyq
from subnyq.estimators.recovery import Recovery

@subnyq.register_estimator("wideband")
def nothing(A, y):
    with open("pids", "a") as log:
        print(os.getpid(), file=log)
    return Recovery(x=np.zeros(A.shape[1], A.dtype), converged=True, iterations=0)
"""
LIST_THEN_RUN = """
from subnyq.testbench.cli import main
main(["list", "wideband", "--json"])
main("run wideband --estimator nothing --trials 6 --workers 2 --json".split())
"""


def test_an_entry_point_shows_in_list_and_runs_on_workers(tmp_path):
    info = tmp_path / "site-packages" / "acme-1.0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: acme\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[subnyq.plugins]\nacme = acme_plugin\n")
    (info.parent / "acme_plugin.py").write_text(PACKAGE)
    printed = subprocess.check_output(
        [sys.executable, "-c", LIST_THEN_RUN],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(info.parent)},
        text=True,
    )
    listed, end = json.JSONDecoder().raw_decode(printed)
    assert "nothing" in listed["scenarios"]["wideband"]["estimators"]
    (row,) = json.loads(printed[end:])["rows"]
    assert (row["trials"], row["failed"]) == (6, 0)
    assert row["metrics"]["nmse_db"]["value"] == pytest.approx(0)
    assert len(set((tmp_path / "pids").read_text().split())) > 1
