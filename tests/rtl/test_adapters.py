"""Designs to other conventions than ours, adapted in the scenario file alone."""

import shutil
import zlib
from binascii import crc_hqx
from pathlib import Path

import numpy as np
import pytest
from cli_tools import subnyq as cli
from hdl_tools import require
from hypothesis import given
from hypothesis import strategies as st
from rtl_tools import EXAMPLES, OWN, QUICK, edit, example_project, nmse, rd_rx_project

from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.core.transactions import PacketModel
from subnyq.hdl.user.checksums import CATALOGUE, CrcMatrix
from subnyq.hdl.user.conventions import Domain
from subnyq.hdl.user.domains import Timeline
from subnyq.hdl.verification.packets import explain_packets

CHAMELEON = """scenario = "wideband"
aic = { branches = 4, window = 16 }
adc = { bits = 10 }
lfsr = { bits = 15, polynomial = [15, 1, 0], seed = 1 }
[core]
files = ["chameleon.sv"]
top = "chameleon"
absent = ["overflow"]
frame.order = "lsb_first"
frame.header = "sequence:4 _:8 0xC0FFE:20"
frame.payload = "0:16-adc.bits code"
frame.trailer = "crc:32"
frame.crc = "crc32"
frame.first_sequence = 1
"""
FREE = 'tie = { enable = 0 }\nabsent = ["overflow", "enable"]'
UNFLAGGED = (
    "tie.adc_valid = 0\nabsent = ['overflow', 'adc_valid']\nadc = { lanes = 8, latency = 25 }"
)


def chameleon(parameters, table):
    require("icarus")
    shutil.copy(Path(__file__).with_name("chameleon.sv"), ".")
    text = CHAMELEON.replace('absent = ["overflow"]\n', "") if "absent" in table else CHAMELEON
    Path(OWN).write_text(f"{text}parameters = {{ {parameters} }}\n{table}\n")


@pytest.mark.parametrize(
    ("parameters", "table"),
    [
        ("WIDTH = 8", ""),
        ("WIDTH = 128, LANES = 8", "adc.lanes = 'core.channels'"),
        ("WINDOWS = 3, PULSE = 1", "frame.codes = 24\nstrobe = { pulse = true, latency = 1 }"),
        ("FREE = 1, LANES = 8, SERIAL = 1", f"{FREE}\nadc = {{ lanes = 8, serial = 'msb_first' }}"),
        (
            "PER_CLOCK = 8, BY_BRANCH = 1, LANES = 8, WIDTH = 192",
            "chips = { per_clock = 8, grouped_by = 'branch' }\nadc.lanes = 8",
        ),
        (
            "FREE = 1, LANES = 8, LATENCY = 5",
            "tie = { enable = 0, adc_valid = 0 }\nabsent = ['overflow', 'enable', 'adc_valid']\n"
            "adc = { lanes = 8, latency = 5 }\nreset.cycles = 3",
        ),
        ("FREE = 1, LANES = 8, WIDTH = 192", f"{FREE}\nadc.lanes = 8"),
        (
            "PER_CLOCK = 4, LANES = 8, LATENCY = 25, WIDTH = 100",
            f"{UNFLAGGED}\nchips = {{ per_clock = 4, clocks = 2 }}",
        ),
        (
            "PER_CLOCK = 4, LANES = 8, LATENCY = 25, WIDTH = 256, WINDOWS = 3",
            f"{UNFLAGGED}\nchips = {{ per_clock = 4, clocks = 9 }}\nframe.codes = 24",
        ),
    ],
    ids=[
        "bytes", "wide", "long frames", "serial", "serializer", "fixed latency", "free and wide",
        "latency of several windows", "a link that is seldom needed",
    ],
)  # fmt: skip
def test_each_convention_gives_the_models_capture_and_survives_stress(parameters, table):
    chameleon(parameters, table)
    for core in ("icarus", "model"):
        done = cli("capture", OWN, "--set=signal.frames=3", f"--core={core}", f"--out={core}.cap")
        assert done.status == 0, done.err
    assert Path("icarus.cap").read_bytes() == Path("model.cap").read_bytes()
    notes = cli("cosim", OWN, "--json").json["notes"]
    assert not any("wrap" in note for note in notes)  # its 4 bits do


def test_a_python_function_reads_the_frames():
    chameleon("WIDTH = 16", "")
    Path(OWN).write_text(
        "".join(line for line in Path(OWN).open() if not line.startswith("frame."))  # noqa: SIM115
        + "frame.decoder = 'frames.py:codes'"
    )
    Path("frames.py").write_text(
        "def codes(words):\n    return [((w ^ 0x8000) - 0x8000) >> 6 for w in words[2:10]]"
    )
    assert cli("cosim", OWN, "--stress=0").status == 0
    edit("frames.py", "2:10", "2:9")
    assert "frames.py:codes gives ValueError: 7 int64 values, not 8" in cli("cosim", OWN).err


@pytest.mark.parametrize(
    ("parameters", "table", "message"),
    [
        ("PULSE = 1", "chips.clocks = 2", "set [core.strobe] pulse = true, latency = 1"),
        ("LANES = 8", "", "must have 10 bits, not 80 (several codes a clock need adc.lanes"),
        ("LANES = 8", "adc = { lanes = 8, order = 'msb_first' }", "each 8 codes come in reverse"),
        ("LANES = 8, SERIAL = 1", "adc = { lanes = 8, serial = 'lsb_first' }", "bits of each code"),
        ("PER_CLOCK = 4", "chips.per_clock = 4", "take 8 clocks, but a window has 4"),
        ("WINDOWS = 2", "", "6 words of 32 bits for 8 codes, but tx_last is low"),
        ("", "frame.check_from = 32", "crc:32 in word 5 is"),
        ("", "chips.latncy = 1", "unknown [core.chips] key 'latncy'; did you mean latency?"),
        ("", "adc.format = 'offset'", "adc.format should be 'twos_complement' or 'offset_binary'"),
        ("", "adc.lanes = 'core.chanels'", "did you mean core.channels?"),
        ("", "clocks.fast = { ratio = 0.0 }", "clocks.fast.ratio should be greater than"),
        ("", "compare = 'cycles'", "is compared as a stream"),
    ],
)
def test_a_wrong_setting_says_what_looks_wrong(parameters, table, message):
    chameleon(parameters, table)
    done = cli("run", OWN, *QUICK)
    assert (done.status > 0, done.out) == (True, "")
    assert message in done.err


@pytest.mark.parametrize("scenario", ["wideband", "monitor"])
def test_an_outside_design_runs_in_place_as_well_as_the_model(shared_rtl, scenario):
    rd_rx_project(shared_rtl)
    assert len(Path(OWN).read_text().splitlines()) <= 30
    edit(OWN, "wideband", scenario)
    flags = ["--trials=1", "--workers=1", "--json", "--set=adc.bits=9"]
    flags += ["--estimator=block_sbl" if scenario == "wideband" else "--set=signal.samples=2048"]
    own, model = (nmse(cli("run", OWN, *flags, f"--core={core}")) for core in ("icarus", "model"))
    assert own == pytest.approx(model, abs=0.1)
    assert own < -10


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (', order = "msb_first", latency = 1', "", 'order = "msb_first", latency = 1'),
        ("latency = 1", "latency = 2", "1 chip early; if the design means that, set [core.chips]"),
        ("0x52FB8C", "1", "lfsr.polynomial = [23, 5, 0] and lfsr.seed = 0x52fb8c"),
        ('adc = { format = "offset_binary" }', "", "top bit inverted"),
        ("q:16 i:16", "i:16 q:16", "I and Q are swapped"),
        ("8'hA5", "8'h5A", "8'h5A in word 0 is 0xa5, not 0x5a"),
        ("8'hA5 aic.branches:8 sequence:16", "sequence:16 8:8 0xA5:8", '= "lsb_first"'),
        ("q:16 i:16", "q:32 i:32", "17 words of 32 bits for 16 codes, but tx_last ends it after 9"),
        ('active_low = ["rst"]', "", "the reset's polarity"),
    ],
)
@pytest.mark.parametrize("command", [["run", *QUICK], ["cosim"]], ids=["run", "cosim"])
def test_a_wrong_setting_for_the_outside_design(shared_rtl, command, old, new, message):
    rd_rx_project(shared_rtl)
    edit(OWN, old, new)
    done = cli(command[0], OWN, *command[1:])
    assert (done.status, message in done.err) == (1, True), done.err


def test_the_back_end_takes_the_cores_own_chips_also_from_a_capture_file(shared_rtl):
    rd_rx_project(shared_rtl)
    edit(OWN, "[lfsr]\nbits = 23\npolynomial = [23, 5, 0]\nseed = 0x52FB8C\n", "")
    edit(OWN, 'one = "+1", order = "msb_first"', 'source = "core"')
    assert cli("capture", OWN, "--set=calibration.enabled=true", "--out=own.capture").status == 0
    assert nmse(cli("estimate", "own.capture", "--estimator=block_sbl", "--json")) < -45
    assert nmse(cli("run", OWN, *QUICK, "--json", "--set=lfsr.wrong_seed=1")) > -3


def test_the_vhdl_example_steers_its_gain_across_two_clocks():
    require("ghdl")
    shutil.copytree(EXAMPLES / "vhdl", ".", dirs_exist_ok=True)
    loud = ["monitor.toml", "--set=signal.samples=2048", "--set=agc.backoff_db=0"]
    assert cli("cosim", *loud, "--stress=2000").status == 0
    assert nmse(cli("run", "wideband.toml", *QUICK, "--json")) < -45
    edit("hdl/sensor_top.vhd", "std_logic_vector(sampled_at)", "std_logic_vector(vga)")
    assert "the gain in the frames is not the one that was set" in cli("cosim", *loud).err
    edit("wideband.toml", "ratio = 1.25", "ratio = 0.25")
    assert cli("run", "wideband.toml", *QUICK, "--set=signal.frames=4").status == 1


@given(st.binary(min_size=1, max_size=40))
def test_crcs_against_the_standard_library(message):
    octets = np.frombuffer(message, np.uint8)
    answers = {"crc32": zlib.crc32(message), "xmodem": crc_hqx(message, 0)}
    for order in ("little", "big"):
        bits = np.unpackbits(octets, bitorder=order)[None]
        for name, answer in answers.items():
            crc = CrcMatrix(CATALOGUE[name], bits.size, lsb_first=order == "little")
            assert crc.of(bits)[0] == answer


@given(st.floats(0.1, 8), st.lists(st.integers(1, 40), min_size=1, max_size=5))
def test_each_clock_keeps_its_period_however_the_run_is_cut(ratio, blocks):
    timeline, now, rises = Timeline({"other": Domain(ratio=ratio)}), 0, {0: [], 1: []}
    for timing in (timeline.advance(cycles).timing for cycles in blocks):
        assert timing["ps_ahead"].min() > 0 < timing["ps_behind"].min()
        ends = now + np.cumsum(timing["ps_ahead"] + timing["ps_behind"])
        for clock, times in rises.items():
            times += (ends - timing["ps_behind"])[timing[f"rises{clock}"] == 1].tolist()
        now = ends[-1]
    assert rises[0] == list(range(5000, 10_000 * sum(blocks), 10_000))
    assert np.diff(rises[1]) == pytest.approx(10_000 / ratio, abs=10)


@pytest.mark.parametrize("core", ["icarus", "verilator"])
def test_codes_and_packets_on_a_clock_of_their_own(core):
    example_project()
    require(core)
    edit("hdl/aic_top.v", "    input  wire                clk,", "input clk, other_clk, other_rst,")
    edit(
        "hdl/aic_top.v",
        ".clk(clk), .rst_n(rst_n), .source",
        ".clk(other_clk), .rst_n(!other_rst), .source",
    )
    clock = 'clocks.other_clk = { ratio = 0.83, times = ["tx", "adc"], reset = "other_rst" }'
    edit(OWN, "[core.ports]", f"{clock}\n[core.ports]")
    done = cli("cosim", OWN, f"--core={core}", "--stress=3000")
    assert done.status == 0, done.err
    edit(OWN, '"tx", "adc"', '"tx"')
    assert cli("cosim", OWN, f"--core={core}").status == 1


def test_codes_that_are_many_places_late_are_named():
    design = CoreDesign(name="rx", adc_bits=12, channels=16, packet_codes=16)
    codes = np.random.default_rng(0).integers(-2048, 2048, (4, 16))
    sent, due = (PacketModel(design, {}).frame(np.roll(codes, by)).tobytes() for by in (12, 0))
    assert "codes are 12 places late" in explain_packets(design, sent, due, spare=0)[0]


def test_a_free_running_core_that_sends_each_frame_twice_fails():
    table = "tie = { enable = 0, adc_valid = 0 }\nabsent = ['overflow', 'enable', 'adc_valid']"
    parameters = "FREE = 1, LANES = 8, LATENCY = 2, WIDTH = 192"
    chameleon(parameters, f"{table}\nadc = {{ lanes = 8, latency = 2 }}")
    edit(OWN, "sequence:4", "_:4")
    assert cli("cosim", OWN, "--stress=0").status == 0
    edit("chameleon.sv", "sent < queued * WORDS", "sent < 2 * queued")
    edit("chameleon.sv", "frames[sent / WORDS % 4]", "frames[sent / 2 % 4]")
    assert cli("cosim", OWN, "--stress=0").status == 1
