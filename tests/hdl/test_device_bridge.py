"""The converted UART bridge, bit by bit in simulators, and through Yosys."""

import subprocess

import numpy as np
import pytest
from cli_tools import subnyq
from device_tools import TINY, FaultyLine, serving
from hdl_tools import require

from subnyq.emulator.core.model import ModelCore
from subnyq.hdl._tools import find_tool
from subnyq.hdl.device.bridge import Bridge
from subnyq.hdl.device.protocol import HELLO, STEP, Frame, FrameReader, pack, record_bytes
from subnyq.hdl.device.server import Responder, simulated_bridge
from subnyq.hdl.verification.stress import stress_inputs
from subnyq.scenarios.framework.registry import get_scenario

WIDEBAND = get_scenario("wideband").core_design(get_scenario("wideband").settings)


@pytest.fixture(scope="module")
def board():
    require("verilator")
    with simulated_bridge(WIDEBAND, "verilator") as device:
        yield device


def capture(folder, path=None):
    core = f'[core]\ndevice = "{path}"\ntimeout = 0.5\nretries = 20' if path else ""
    (folder / "board.toml").write_text(f'scenario = "wideband"\n{core}')
    done = subnyq("capture", folder / "board.toml", "--out", folder / "capture")
    assert done.status == 0, done.err
    return (folder / "capture").read_bytes()


def test_a_capture_through_the_bridge_is_the_models(board, tmp_path):
    with serving(board) as path:
        assert capture(tmp_path, path) == capture(tmp_path)


@pytest.mark.parametrize("direction", ["request", "reply"])
@pytest.mark.parametrize("fault", ["flipped bit", "dropped byte", "false end", "lost end"])
def test_it_recovers_to_the_same_bytes(board, tmp_path, direction, fault):
    line = FaultyLine(board, direction, fault)
    with serving(line) as path:
        assert capture(tmp_path, path) == capture(tmp_path)
    assert line.damaged >= 2


def test_it_answers_any_request_as_the_reference_does(board):
    reference, rng = Responder(ModelCore(WIDEBAND), 256), np.random.default_rng(0)
    size, number, kinds = record_bytes(WIDEBAND.inputs), 0xFFF0, set()
    board(b"\xc0")
    for request in range(150):
        cycles = rng.choice([0, 1, 5, 256, 257], p=[0.1, 0.4, 0.4, 0.05, 0.05])
        payload = rng.choice(
            np.array([0xC0, 0xDB, 0xDC, 0xDD, 0x06, 0x80], np.uint8), cycles * size
        )
        payload[::size] &= 0xFE  # no resets
        kind = rng.choice([STEP, HELLO, 9], p=[0.9, 0.05, 0.05]) if request else HELLO
        number = (number + int(rng.choice([1, 0, 2, -1], p=[0.7, 0.2, 0.05, 0.05]))) % 65536
        line = Frame(kind, number, payload.tobytes() + b"x" * (rng.random() < 0.05)).encode()
        if request % 10 == 9:
            line = rng.bytes(rng.integers(1, 12)).replace(b"\xc0", b"x") + b"\xc0"
        expected = reference(line)
        assert board(line) == expected, f"request {request}"
        kinds.add(FrameReader().feed(expected)[0].kind)
        number = reference._last.number
    assert kinds == {0x81, 0x82, 0x83, 0x84}


@pytest.mark.parametrize("simulator", ["icarus", "ghdl"])
def test_both_languages_work_in_four_states(simulator):
    require(simulator)
    reference, records = Responder(ModelCore(TINY), 16), pack(TINY.inputs, stress_inputs(TINY, 8))
    with simulated_bridge(TINY, simulator) as device:
        for kind, number in ((STEP, 1), (HELLO, 0xFFFF), (STEP, 0), (STEP, 0)):
            request = Frame(kind, number, records * (number == 0)).encode()
            assert device(request) == reference(request)


def test_it_synthesises_without_latches_into_block_ram(tmp_path):
    require("synthesis")
    rtl = Bridge(TINY).rtl("verilog", tmp_path)
    script = (
        f"read_verilog {' '.join(file.name for file in rtl.files)}; hierarchy -top {rtl.top}; "
        "proc; opt_clean -purge; select -assert-none t:$*latch*; check -assert; "
        f"synth_ice40 -top {rtl.top} -run :map_ffram; "
        "select -assert-min 2 t:SB_RAM40_4K"
    )
    subprocess.run([find_tool("yosys"), "-q", "-p", script], cwd=tmp_path, check=True)


def test_export_adds_the_bridge(tmp_path):
    options = ["--uart", "--clock=48MHz", "--baud=3000000", "--out", tmp_path, "--json"]
    files = subnyq("hdl", "export", "wideband", *options).json["files"]
    assert sorted(files) == sorted(map(str, tmp_path.iterdir()))
    for name in ("bridge.v", "bridge.vhd", "top.v", "top.vhd"):
        assert str(tmp_path / f"wideband_{name}") in files
    assert "3000000 baud (16 clocks a bit)" in (tmp_path / "uart.md").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--uart --baud=3000000", "a bit must last 8 to 16777216 clocks, not 4 "),
        ("--uart --clock=1MHz", "within 2% of 115200 baud, but 1000000 Hz gives 111111"),
        ("--baud=9600", "they need --uart"),
    ],
)
def test_export_refuses_a_rate_that_cannot_work(tmp_path, options, message):
    done = subnyq("hdl", "export", "wideband", *options.split(), "--out", tmp_path / "rtl")
    assert (done.status, (tmp_path / "rtl").exists()) == (2, False)
    assert message in done.err
