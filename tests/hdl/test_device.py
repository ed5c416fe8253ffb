"""The bench against a served core: clean lines, bad lines, silence, and the commands."""

import pickle
import signal
import socket
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing

import numpy as np
import pytest
from cli_tools import subnyq
from device_tools import TINY, FaultyLine, serving

from subnyq.emulator.core.model import ModelCore
from subnyq.errors import InputError, ToolError
from subnyq.hdl.device import device_factory
from subnyq.hdl.device.protocol import HELLO, FrameReader
from subnyq.hdl.device.server import Responder
from subnyq.hdl.verification.stress import stress_inputs
from subnyq.scenarios.framework.registry import get_scenario, scenario_names
from subnyq.testbench.config.setup import prepare
from subnyq.testbench.trial import Point, Trial

FAULTS = ["flipped bit", "dropped byte", "false end", "lost end", "all lost", "doubled"]
INPUTS = stress_inputs(TINY, 160)


class Counted(ModelCore):
    cycles = 0

    def step(self, inputs):
        if inputs["rst"].size > 1:  # not the reset of a handshake
            self.cycles += inputs["rst"].size
        return super().step(inputs)


def wideband():
    scenario = get_scenario("wideband")
    return Responder(ModelCore(scenario.core_design(scenario.settings)))


def assert_like_the_model(outputs):
    for name, expected in ModelCore(TINY).step(INPUTS).items():
        np.testing.assert_array_equal(outputs[name], expected, name)


@pytest.mark.parametrize("direction", ["request", "reply"])
@pytest.mark.parametrize("fault", FAULTS)
def test_faults_on_the_line_never_apply_a_block_twice(direction, fault):
    served = Counted(TINY)
    line = FaultyLine(Responder(served, 32), direction, fault)
    with serving(line) as path, device_factory(path, timeout=0.2, retries=20)(TINY) as core:
        assert_like_the_model(core.step(INPUTS))
    assert line.damaged >= 2
    assert core.faults or fault == "doubled"
    assert served.cycles == 160


def test_block_numbers_wrap(monkeypatch):
    monkeypatch.setattr("secrets.randbelow", lambda limit: limit - 3)
    with serving(Responder(ModelCore(TINY), 32)) as path, device_factory(path)(TINY) as core:
        assert_like_the_model(core.step(INPUTS))


def test_retries_are_bounded_and_a_lost_core_stays_lost():
    line = FaultyLine(Responder(ModelCore(TINY)), "reply", "flipped bit", every=10**9)
    with serving(line) as path, device_factory(path, timeout=30, retries=2)(TINY) as core:
        line.every = 1
        with pytest.raises(ToolError, match=r"block from cycle 0: damaged reply \(3 x\)"):
            core.step(INPUTS)
        line.every = 10**9
        with pytest.raises(ToolError, match="lost in an earlier block"):
            core.step(INPUTS)
    assert line.damaged == 3


def test_a_device_that_restarts_is_noticed():
    devices = [Responder(ModelCore(TINY))]
    with serving(lambda data: devices[-1](data)) as path, device_factory(path)(TINY) as core:
        devices.append(Responder(ModelCore(TINY)))
        with pytest.raises(ToolError, match="it was reset"):
            core.step(INPUTS)


def test_a_url_works_until_it_hangs_up():
    device, hang_up = Responder(ModelCore(TINY)), threading.Event()

    def serve():
        with server.accept()[0] as connection:
            while (data := connection.recv(4096)) and not hang_up.is_set():
                connection.sendall(device(data))

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        factory = device_factory(f"socket://127.0.0.1:{server.getsockname()[1]}")
        with pickle.loads(pickle.dumps(factory))(TINY) as core:
            assert_like_the_model(core.step(INPUTS))
            hang_up.set()
            with pytest.raises(ToolError, match="was lost during the block from cycle 160"):
                core.step(INPUTS)


def test_ports_that_are_no_device(tmp_path, monkeypatch):
    with pytest.raises(ToolError, match="only echoes"):
        device_factory("loop://")(TINY)
    with pytest.raises(ToolError, match=r"cannot open the device .*No such file"):
        device_factory(str(tmp_path / "absent"))(TINY)
    with pytest.raises(InputError, match="protocol 'nonsense' not known"):
        device_factory("nonsense://")(TINY)
    with pytest.raises(InputError, match="baud must be 50 to"):
        device_factory("loop://", baud=0)
    monkeypatch.setitem(sys.modules, "serial", None)
    with pytest.raises(ToolError, match=r"subnyq\[device\]"):
        device_factory("loop://")(TINY)


@pytest.mark.parametrize("name", scenario_names())
def test_every_scenario_runs_on_a_device(name):
    scenario = get_scenario(name)
    setup = prepare(name, set=scenario.small)
    point, estimator = Point(setup), setup.estimators[0]
    with serving(Responder(ModelCore(scenario.core_design(point.variant(estimator)[2])))) as path:
        captured = Trial(point, cores=device_factory(path, timeout=30)).capture(estimator)
    assert captured.streams == Trial(point).capture(estimator).streams


def test_the_handshake_names_what_differs():
    with serving(wideband()) as path:
        done = subnyq(
            "run", "wideband", "--core", f"device:{path}", "--set=adc.bits=8", "--set=lfsr.seed=5"
        )
    assert done.status == 2
    assert "there and 5 here; adc_bits is 12 there and 8 here" in done.err


def test_a_silent_device_times_out_and_finished_trials_stay_stored(tmp_path):
    device, reader, sessions = wideband(), FrameReader(), set()

    def three_trials_only(data):
        sessions.update(f.number for f in reader.feed(data) if f and f.kind == HELLO)
        return device(data) if len(sessions) <= 3 else b""

    def sweep(served):
        with serving(served) as path:
            (tmp_path / "board.toml").write_text(
                f'scenario = "wideband"\n[core]\ndevice = "{path}"\n'
                "baud = 4000000\ntimeout = 0.25\nretries = 3\n"
            )
            return subnyq(
                "sweep", tmp_path / "board.toml", "--vary=signal.snr_db=20,30", "--trials=3",
                "--estimator=block_sbl", "--out", tmp_path / "out",
            )  # fmt: skip

    def stored():
        with closing(sqlite3.connect(tmp_path / "out" / "results.sqlite")) as store:
            return store.execute("select count(*) from trials where status != 'failed'").fetchone()

    subnyq("capture", "wideband", "--out", tmp_path / "warm")  # compiles the model's kernels
    stopped = sweep(three_trials_only)
    assert stopped.status == 1
    assert "did not answer the handshake: time-out after 0.25 s (4 x)" in stopped.err
    assert stored() == (3,)


def test_subnyq_device_serves_capture_and_cosim(tmp_path):
    command = [sys.executable, "-m", "subnyq", "device", "wideband", "--set=adc.bits=9"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            design = ["wideband", "--set=adc.bits=9"]
            board = ["--core", f"device:{server.stdout.readline().strip()}"]
            assert subnyq("capture", *design, *board, "--out", tmp_path / "board").status == 0
            assert subnyq("cosim", *design, *board, "--json").json["match"]
            assert "1 worker" in subnyq("run", *design, *board, "--workers=2").err
        finally:
            server.send_signal(signal.SIGTERM)
    assert server.returncode == 0
    subnyq("capture", *design, "--out", tmp_path / "model")
    assert (tmp_path / "board").read_bytes() == (tmp_path / "model").read_bytes()
