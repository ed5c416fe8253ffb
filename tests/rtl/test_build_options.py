"""Include folders, macros, file lists, libraries and data files; and the tools' surroundings."""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from cli_tools import subnyq as cli
from hdl_tools import require
from rtl_tools import OWN, edit, example_project

from subnyq.emulator.core.design import Port
from subnyq.emulator.core.model import ModelCore
from subnyq.hdl._tools import compiler_command
from subnyq.hdl.backends import start_simulator
from subnyq.hdl.conversion.build import Bits, Build
from subnyq.hdl.conversion.rtl import Module, Rtl
from subnyq.hdl.user.ports import read_ports
from subnyq.testbench.config.setup import prepare
from subnyq.testbench.trial import Point, Trial


@pytest.fixture
def spread_out():
    """The example with its sync word in a header, a macro, a text parameter and a data file."""
    example_project()
    for folder in ("inc", "roms", "sim"):
        Path(folder).mkdir()
    Path("inc/sync.vh").write_text("`define SYNC {`HIGH, rom[0]}\n")
    Path("roms/low.hex").write_text("CF\n")
    Path("sim/files.f").write_text(
        "// all of it\n+incdir+../inc\n+define+HIGH=8\\'h1A\n-F more.f\n../hdl/aic_top.v\n"
    )
    Path("sim/more.f").write_text("-y ../hdl +libext+.v\n")
    edit("hdl/packetizer.v", "module packetizer", '`include "sync.vh"\nmodule packetizer')
    edit("hdl/packetizer.v", "CODES = 16", 'CODES = 16, ROM = ""')
    rom = "reg [7:0] rom[0:0];\ninitial $readmemh(ROM, rom);\nwire [47:0] header = {`SYNC"
    edit("hdl/packetizer.v", "wire [47:0] header = {16'h1ACF", rom)
    edit("hdl/aic_top.v", "CODES = 16,", 'CODES = 16, ROM = "",')
    edit("hdl/aic_top.v", ".CODES(CODES)", ".CODES(CODES), .ROM(ROM)")
    edit(OWN, '"hdl/aic_top.v", "hdl/chip_generator.v", "hdl/packetizer.v"', '"sim/files.f"')
    edit(OWN, "SEED =", 'ROM = { text = "roms/low.hex" }\nSEED =')


@pytest.mark.parametrize("core", ["icarus", "icarus-vpi", "verilator"])
def test_a_spread_out_design_travels_to_a_worker(spread_out, core):
    require(core)
    sent = pickle.dumps(prepare(OWN, core=core).portable())
    for folder in ("inc", "roms", "sim", "hdl"):
        shutil.rmtree(folder)
    there = Point(pickle.loads(sent))
    assert Trial(there).capture().streams == Trial(there, cores=ModelCore).capture().streams


def test_every_option_is_in_the_fingerprint(spread_out):
    seen = {prepare(OWN).hardware.fingerprint()}
    for count, change in enumerate(
        [
            ("roms/low.hex", "CF", "CE"),
            ("inc/sync.vh", "rom[0]", "~rom[0]"),
            ("sim/files.f", "1A", "1B"),
            (OWN, "[core.ports]", "standard = 2012\n[core.ports]"),
            (OWN, "[core.ports]", "flags.icarus = ['-Wall']\n[core.ports]"),
            (OWN, "[core.ports]", "adc.format = 'offset_binary'\n[core.ports]"),
        ],
        2,
    ):
        edit(*change)
        seen.add(prepare(OWN).hardware.fingerprint())
        assert len(seen) == count


def test_a_table_without_new_keys_keeps_the_fingerprint_that_stores_hold():
    Path("a.v").write_text("module a; endmodule\n")
    Path(OWN).write_text('scenario = "wideband"\n[core]\nfiles = ["a.v"]\nports.rst = "r"')
    assert prepare(OWN).hardware.fingerprint() == "a.v, SHA-256 ef0e8017d8353c1d"


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (OWN, "low.hex", "high.hex", "cannot read a file; list it in [core] data"),
        (OWN, '{ text = "roms/low.hex" }', '"fast"', 'For text, write { text = "fast" }'),
        (OWN, "roms/low.hex", 'a\\"); $finish', "must be ASCII without quotes"),
        (OWN, "[core.ports]", "include = ['none']\n[core.ports]", "none does not exist"),
        (OWN, "[core.ports]", "standard = 2008\n[core.ports]", "unknown standard '2008'"),
        ("sim/more.f", "-y", "-elaborate -y", "has the option -elaborate"),
        ("sim/more.f", "../hdl", "$NOT_SET_HERE/hdl", "environment variable NOT_SET_HERE"),
    ],
)
def test_a_faulty_option_is_named(spread_out, file, old, new, message):
    edit(file, old, new)
    done = cli("cosim", OWN)
    assert (done.status, message in done.err) == (2, True), done.err


OLD_VHDL = """library ieee, mine; use ieee.std_logic_1164.all; use ieee.std_logic_unsigned.all;
use std.textio.all; use mine.steps.all;
entity old is
    generic (ON_LINE : boolean; MASK : std_logic_vector(7 downto 0); NAME : string);
    port (clk : in std_logic; x : in std_logic_vector(7 downto 0);
          y : out std_logic_vector(7 downto 0));
end;
architecture rtl of old is begin
    process
        file rom : text open read_mode is NAME;
        variable context : line;  -- a reserved word since 2008
        variable more : integer;
    begin
        readline(rom, context);
        read(context, more);
        while ON_LINE loop
            wait until rising_edge(clk);
            y <= (x + STEP + more) and MASK after 1 ns;
        end loop;
        wait;
    end process;
end;
"""


def test_vhdl_93_with_a_library_typed_generics_and_a_data_file():
    require("ghdl")
    steps, old, rom = Path("steps.vhd"), Path("old.vhd"), Path("more.txt")
    steps.write_text("package steps is constant STEP : integer := 3; end;")
    old.write_text(OLD_VHDL)
    rom.write_text("16\n")
    rtl = Rtl(
        [steps, old],
        "old",
        (Port("x", "input", 8, ""), Port("y", "output", 8, "")),
        parameters={"ON_LINE": True, "MASK": Bits(0xFE, 8), "NAME": "../rom/more.txt"},
        build=Build(libraries={steps: "mine"}, data={"../rom/more.txt": rom}),
    )
    with start_simulator("ghdl", rtl) as simulator:
        assert simulator.step({"x": np.array([0xA2, 0], np.uint64)})["y"][1] == 0xB4


@pytest.mark.parametrize("core", ["icarus", "icarus-vpi"])
def test_a_vcd_in_a_folder_whose_name_is_not_ascii(core, monkeypatch):
    require(core)
    Path("Empfänger").mkdir()
    monkeypatch.chdir("Empfänger")
    example_project()
    Path("dump.vcd").write_text("mine")
    assert cli("cosim", OWN, f"--core={core}", "--stress=0", "--vcd=waves.vcd").status == 0
    assert "m_tdata" in Path("waves.vcd").read_text()
    assert Path("dump.vcd").read_text() == "mine"


def test_cxx_may_have_several_words(monkeypatch):
    monkeypatch.setenv("CXX", "env 'my c++' -O1")
    assert compiler_command() == [shutil.which("env"), "my c++", "-O1"]


def test_a_tool_and_its_children_end_with_a_terminated_python():
    script = (
        "from subnyq.hdl._tools import run_tool\n"
        "run_tool(['sh', '-c', 'sleep 60 > alive & echo up > alive; wait'])"
    )
    os.mkfifo("alive")
    with subprocess.Popen([sys.executable, "-c", script]) as python, open("alive") as alive:
        assert alive.readline() == "up\n"
        time.sleep(0.2)  # the tool's guard starts just after it
        python.send_signal(signal.SIGTERM)
        start = time.monotonic()
        assert alive.read() == ""  # the pipe closes when the sleeper dies
    assert time.monotonic() - start < 50


@pytest.mark.parametrize("package", ["numeric_std", "std_logic_arith"])
def test_vhdl_ports_may_have_either_packages_numbers_and_subtypes(package):
    require("ghdl")
    uses = f"library ieee; use ieee.std_logic_1164.all; use ieee.{package}.all;"
    Path("copy.vhd").write_text(f"""{uses}
        package types is subtype word is unsigned(7 downto 0); subtype code is word; end;
        {uses} use work.types.all;
        entity copy is port (clk : in std_logic; x : in signed(7 downto 0); y : out code); end;
        architecture rtl of copy is begin y <= unsigned(x); end;
    """)
    declared = read_ports(Module([Path("copy.vhd")], "copy"), "ghdl")
    ports = [Port(name, declared[name].direction, 8, "") for name in "xy"]
    types = {name: declared[name].vhdl_type for name in "xy"}
    with start_simulator("ghdl", Rtl([Path("copy.vhd")], "copy", ports, vhdl_types=types)) as ghdl:
        assert ghdl.step({"x": np.array([3, 200], np.uint64)})["y"].tolist() == [3, 200]
