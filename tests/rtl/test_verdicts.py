"""Wrong designs fail and say why; right ones pass. Each is a small edit of the example project."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import myhdl
import numpy as np
import pytest
from cli_tools import subnyq as cli
from hdl_tools import require
from rtl_tools import OWN, QUICK, edit, example_project

from subnyq.emulator.core.design import Port
from subnyq.errors import InputError
from subnyq.hdl.backends import start_simulator
from subnyq.hdl.conversion.build import Build
from subnyq.hdl.conversion.rtl import Rtl
from subnyq.hdl.conversion.unit import Unit
from subnyq.hdl.simulators.log import DesignError
from subnyq.hdl.simulators.myhdl import MyhdlSimulator

PACKETIZER, GENERATOR, TOP = "hdl/packetizer.v", "hdl/chip_generator.v", "hdl/aic_top.v"
PORTS = (Port("x", "input", 8, ""), Port("y", "output", 8, ""))
VERILOG = """module watcher #(parameter LIMIT = 9) (input clk, input [7:0] x, output reg [7:0] y);
    always @(posedge clk) begin
        y <= x;
        $display("ERROR: only chatter, at %0d", x);
        CHECK
    end
endmodule
"""
VHDL = """library ieee; use ieee.std_logic_1164.all; use ieee.std_logic_unsigned.all;
entity watcher is
    generic (LIMIT : integer := 9);
    port (clk : in std_logic; x : in std_logic_vector(7 downto 0); y : out std_logic_vector(7 downto 0));
end;
architecture rtl of watcher is begin
    process (clk) begin
        if rising_edge(clk) then
            y <= x;
            report "only chatter";
            CHECK
        end if;
    end process;
end;
"""  # noqa: E501
ERROR = 'if (x > LIMIT) $error("too high");'
# Wrong only while y holds its random value from before the first edge.
UNIQUE = "reg low; always_comb unique case (y[7:4]) 0: low = 1; endcase"


def watcher(name, check, **parameters):
    require(name)
    file = Path("watcher.vhd" if name == "ghdl" else "watcher.v")
    file.write_text((VHDL if name == "ghdl" else VERILOG).replace("CHECK", check))
    return Rtl([file], "watcher", PORTS, parameters=parameters)


@pytest.mark.parametrize(
    ("name", "check"),
    [
        ("icarus", ERROR),
        ("icarus", 'assert (x <= LIMIT) else $error("too high");'),
        ("icarus", f'$write("."); {ERROR}'),
        ("icarus", 'if (x > LIMIT) $error("too high\\nERROR in a second line");'),
        ("icarus-vpi", ERROR),
        ("verilator", f"{ERROR} end {UNIQUE} always @(posedge clk) begin"),
        ("ghdl", 'assert x <= LIMIT report "too high" severity error;'),
        (
            "ghdl",
            "end if; end process; default clock is rising_edge(clk); "
            'assert always x <= LIMIT report "too high"; process (clk) begin if false then',
        ),
    ],
)
def test_a_failed_assertion_gives_its_message_and_time(name, check):
    with start_simulator(name, watcher(name, check)) as simulator:
        simulator.step({"x": np.arange(5, dtype=np.uint64)})
        with pytest.raises(DesignError) as raised:
            simulator.step({"x": np.array([9, 9, 10], np.uint64)})
    first, *log = str(raised.value).splitlines()
    assert re.fullmatch(
        r"watcher\.\w+:\d+ failed an .* 7[56][.\d]* ns, in cycle 7: too high", first
    )
    assert "only chatter" in "".join(log)


@pytest.mark.parametrize("name", ["icarus", "icarus-vpi", "verilator", "ghdl"])
def test_a_misspelt_parameter_is_refused(name):
    with pytest.raises(InputError, match=r"has no parameter LIMTI; did you mean LIMIT\?"):
        start_simulator(name, watcher(name, "", LIMTI=3))


def test_an_error_stops_every_command_and_the_log_is_kept():
    example_project()
    check = 'if (number == 2) $error("third"); else $display("code");'
    edit(PACKETIZER, "banks[write_bank", f"{check} banks[write_bank")
    done = cli("cosim", OWN, "--json", "--log=sim.log")
    assert (done.status, json.loads(done.out)["mismatch"]["kind"]) == (1, "assertion")
    assert Path("sim.log").read_text().startswith("code\n" * 32 + "ERROR")
    done = cli("run", OWN, *QUICK)
    assert (done.status, ": third\nthe simulator's log ends" in done.err) == (1, True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("number + 1;", "number + 1 & 15;", "wraps at 16: it has 4 bits"),
        ("number + 1;", "number + 1 & 255;", "wraps at 256: it has 8 bits"),
        ("= full[read_bank];", "= full[read_bank] & m_tready;", r"\d+: tx_valid waits for tx_re"),
        (
            "= full[read_bank];",
            "= full[read_bank] & (m_tready || sent != 9);",
            "tx_valid waits for tx_ready; byte 9 of packet 0",
        ),
        (": crc[7:0];", ": crc[7:0] ^ !m_tready;", r"violation in cycle \d+: tx_data is"),
    ],
)
def test_stress_finds_short_counters_and_broken_handshakes(old, new, message):
    example_project()
    edit(PACKETIZER, old, new)
    done = cli("cosim", OWN, "--set=aic.branches=1", "--set=aic.window=8")
    assert done.status == 1
    assert re.search(message, done.err), done.err


def test_a_pass_says_which_counter_did_not_wrap():
    example_project()
    notes = cli("cosim", OWN, "--stress=1000", "--json").json["notes"]
    assert notes[0] == "whether tx_valid waits for tx_ready was not tested"
    assert re.match(r"the sequence number did not wrap: .* --stress 42\d{5} wraps it", notes[1])


def test_an_asynchronous_reset_and_delays_after_resetall_match():
    example_project()
    for file in (GENERATOR, PACKETIZER):
        edit(file, "(posedge clk)", "(posedge clk or negedge rst_n)")
    edit(GENERATOR, " <= ", " <= #1 ")
    edit(TOP, "endmodule", "endmodule\n`resetall")
    assert cli("cosim", OWN, "--stress=2000").status == 0
    edit(OWN, "[core.ports]", 'reset = { style = "sync" }\n[core.ports]')
    assert "change ahead of the clock edge" in cli("cosim", OWN, "--stress=2000").err


LATE = """reg [BRANCHES-1:0] late;
always @(posedge clk) if (!rst_n) late <= 0; else if (chip_en) late <= sequence_bits;
assign chips = late;"""


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (TOP, "assign chips = mute ? 0 : sequence_bits;", LATE, "the chips are 1 chip late"),
        (TOP, ": sequence_bits", ": ~sequence_bits", "the chips are inverted"),
        (GENERATOR, "s[13]", "s[12]", "lfsr.polynomial = [16, 15, 12, 4, 0]"),
        (GENERATOR, "dump = position == WINDOW - 1", "dump = position == 30", "every 31 chips"),
        (
            TOP,
            ".m_tvalid(m_tvalid), .m_tready(m_tready), .m_tdata(m_tdata)\n    );",
            ".m_tvalid(valid), .m_tready(m_tready), .m_tdata(m_tdata));"
            "assign m_tvalid = valid && packets.number % 8 != 7;",
            "sent 21 of 24 packets; missing: 7, 15, 23",
        ),
        (PACKETIZER, "16'h1021", "16'h1023", "24 packets fail their CRC"),
    ],
)
def test_a_run_gives_no_figure_for_wrong_chips_or_missing_packets(file, old, new, message):
    example_project()
    edit(file, old, new)
    done = cli("run", OWN, "--set=signal.frames=3", *QUICK)
    assert (done.status, done.out) == (1, "")
    assert message in done.err


def test_chips_a_clock_late_are_named_and_then_adapted():
    example_project()
    edit(TOP, "assign chips = mute ? 0 : sequence_bits;", LATE.replace("if (chip_en)", ""))
    assert "changes 1 clock late; if the design means that, set" in cli("cosim", OWN).err
    edit(OWN, "[core.ports]", "chips = { delay = 1 }\n[core.ports]")
    assert cli("cosim", OWN, "--stress=2000").status == 0


def test_the_check_can_be_turned_off():
    example_project()
    edit(GENERATOR, "s[13]", "s[12]")
    edit(OWN, "[core.ports]", "check = false\n[core.ports]")
    assert cli("run", OWN, *QUICK).status == 0


def test_an_output_that_nothing_reads_is_noted():
    example_project()
    edit(TOP, "    output wire                dump,", "output dump, output [3:0] gain,")
    assert "note: nothing reads the output gain of aic_top" in cli("run", OWN, *QUICK).err
    edit(OWN, "[core.ports]", 'open = ["gain"]\n[core.ports]')
    assert cli("run", OWN, *QUICK).err == ""


def test_a_myhdl_assertion_gives_its_message_and_time():
    @myhdl.block
    def watching(clk, x, y):
        @myhdl.always(clk.posedge)
        def check():
            print("only chatter")
            assert x <= 9, "too high"

        return check

    with (
        MyhdlSimulator.of(Unit("watcher", PORTS, watching)) as simulator,
        pytest.raises(DesignError, match=r"(?s)at 26 ns, in cycle 2: too high.*only chatter"),
    ):
        simulator.step({"x": np.array([9, 9, 10], np.uint64)})


def test_a_core_that_arms_its_capture_on_its_strobe_survives_the_paced_stress(shared_rtl):
    require("icarus")
    cli("hdl", "export", "wideband", "--out=rtl")
    files = [f"--rtl={file}" for file in (shared_rtl / "armed.v", "rtl/wideband_core.v")]
    done = cli("cosim", "wideband", *files, "--top=armed", "--compare=stream", "--stress=3000")
    assert done.status == 0, done.err


def test_a_core_that_arms_its_capture_matches_by_default_and_still_meets_a_full_fifo(shared_rtl):
    require("icarus")
    cli("hdl", "export", "wideband", "--out=rtl")
    shutil.copyfile(shared_rtl / "armed.v", "armed.v")
    command = ["cosim", "wideband", "--rtl=armed.v", "--rtl=rtl/wideband_core.v", "--top=armed"]
    done = cli(*command, "--stress=2000")
    assert (done.status, "takes codes only after its strobes" in done.err) == (0, True)
    edit("armed.v", "tx_data, overflow);", "tx_data, ); assign overflow = 0;")
    done = cli(*command, "--stress=2000")
    assert (done.status, "overflow is 0x0 in the core" in done.err) == (1, True)


@pytest.mark.parametrize("name", ["icarus", "verilator"])
def test_an_error_without_text_in_a_final_block_fails(name):
    rtl = watcher(name, "end final begin if (y == 7) $error;")
    with pytest.raises(DesignError, match="in cycle 2\n"), start_simulator(name, rtl) as simulator:
        simulator.step({"x": np.full(2, 7, np.uint64)})


def test_a_check_that_fails_at_verilators_first_edge_is_explained():
    rtl = watcher("verilator", f"{ERROR} end {UNIQUE} always @(posedge clk) begin")
    with (
        start_simulator("verilator", rtl) as simulator,
        pytest.raises(DesignError, match="too high\n  on Verilator registers are random"),
    ):
        simulator.step({"x": np.array([10], np.uint64)})


def test_no_earlier_build_stands_in_for_other_includes():
    rtl = watcher("icarus", '`include "step.vh"')
    folders = [Path(name).absolute() for name in ("one/include", "two/include")]

    def output(**options):
        with start_simulator("icarus", replace(rtl, build=Build(**options))) as simulator:
            return simulator.step({"x": np.zeros(2, np.uint64)})["y"][1]

    for value, folder in enumerate(folders, 1):
        folder.mkdir(parents=True)
        (folder / "step.vh").write_text(f"y <= {value};")
    assert (output(include=folders), output(include=folders[::-1])) == (1, 2)
    flags = {"icarus": [f"-I{folders[0]}"]}
    assert output(flags=flags) == 1
    (folders[0] / "step.vh").write_text("y <= 3;")
    assert output(flags=flags) == 3


def test_verilator_reports_a_check_at_time_zero_in_plain_verilog():
    rtl = watcher("verilator", 'end initial begin if (LIMIT < 10) $error("too low");')
    with (
        start_simulator("verilator", rtl) as simulator,
        pytest.raises(DesignError, match="at 0 ns, in cycle 0: too low"),
    ):
        simulator.step({"x": np.zeros(2, np.uint64)})
