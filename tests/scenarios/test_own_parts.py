"""Users' components and receivers, events and the gain loop, from the command line."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from cli_tools import subnyq as cli

import subnyq
from subnyq import components as parts
from subnyq.scenarios.framework.pipeline import Point, Trial
from subnyq.scenarios.framework.registry import get_scenario, scenario_names
from subnyq.scenarios.monitor.kinds import KINDS

ROOT = Path(__file__).parents[2]
ONE = ["--trials", 1, "--workers", 1, "--json"]


def test_the_example_receiver_is_short_and_works(own_extensions, capsys):
    example = ROOT / "examples" / "own_receiver.py"
    assert len(example.read_text().splitlines()) < 60
    shown = example.read_text().partition('"""\n\n')[2].partition("\n\nif __name__")[0]
    assert shown in (ROOT / "docs" / "receivers.md").read_text()
    runpy.run_path(str(example), run_name="__main__")
    assert "with linear buffers" in capsys.readouterr().out


def demodulator(receiver, settings):
    mixer, dump = parts.Mixer(settings.mixer, 2), parts.Integrator(settings.integrator, 8)
    receiver.add("mixer", mixer, signal="amplifier", chips="core.chips")
    receiver.add("integrator", dump, signal="mixer", strobe="core.strobe")
    receiver.add("adc", parts.Adc(settings.adc), signal="integrator")
    receiver.add("core", parts.DigitalCore(KINDS["demodulator"].core_design(settings)), codes="adc")


@pytest.mark.parametrize("real", [False, True])
def test_a_measured_response_is_the_one_derived_by_hand(real, own_extensions):
    subnyq.register_receiver("mine")(demodulator)
    monitor, columns = get_scenario("monitor"), []
    values = {"aic.branches": 2, "aic.window": 8, "signal.samples": 256, "signal.real": real}
    for kind in ("demodulator", "mine"):
        settings = monitor.settings.with_values({**values, "receiver.kind": kind})
        response = Trial(Point(monitor, settings)).back_end().observation.response
        columns.append(response.columns(64, 128, np.linspace(-0.5, 0.5, 9)))
    np.testing.assert_allclose(*columns, atol=1e-5)


def test_a_receiver_that_is_not_linear_is_refused(own_extensions, monkeypatch):
    class Rectifier(parts.Component):
        def step(self, signal):
            return abs(signal.values)

    @subnyq.register_receiver("bent")
    def bent(receiver, settings):
        demodulator(receiver, settings)
        receiver.insert("rectifier", Rectifier(), after="integrator")

    monkeypatch.setattr("subnyq.scenarios.monitor.kinds.own._LONGEST_MEMORY", 16)
    values = ["receiver.kind=bent", "aic.branches=2", "aic.window=8", "signal.samples=256"]
    done = cli("run", "monitor", *(f"--set={value}" for value in values), *ONE)
    assert "the bent receiver must be linear up to its adc" in done.out + done.err


def test_a_users_component_sweeps_like_ours(own_extensions):
    class PadSettings(parts.Block):
        loss: float = parts.nonideality("Share that is lost.", off=0, typical=0.01, severe=0.1)

    @subnyq.register_component("wideband", "pad", after="integrator", settings=PadSettings)
    class Pad(parts.Component):
        def step(self, signal):
            return (1 - self.settings.loss) * signal.values

    flags = ["--vary", "pad.loss=typical,severe", "--estimator", "block_sbl", *ONE]
    rows = cli("sweep", "wideband", *flags).json["rows"]
    errors = [row["metrics"]["nmse_db"]["value"] for row in rows]
    assert errors == pytest.approx([-40, -20], abs=0.5)
    assert "pad.out" in cli("diagram", "wideband").out
    with pytest.raises(subnyq.InputError, match="taken by a built-in"):
        subnyq.register_component("wideband", "adc", after="mixer")(Pad)


def test_an_event_in_a_scenario_file_can_be_swept(tmp_path):
    file = tmp_path / "outage.toml"
    file.write_text('scenario = "doa"\n[event.outage]\nat = "50 ns"\ndrop = "link"\n')
    vary = ["--vary", "event.outage.duration=10ns,30ns", "--estimator", "music"]
    done = cli("sweep", file, *vary, *ONE)
    counts = [row["counts"] for row in done.json["rows"]]
    assert {n["packets_sent"] - n["packets_received"] for n in counts} == {10, 30}
    wrong = cli("run", file, "--set", "event.outage.set=adc.noise")
    assert "event.outage: set must be PATH=VALUE, not 'adc.noise'" in wrong.err


def test_the_gain_loop_of_monitor_wins_back_a_wrong_gain():
    values = ["--set", "agc.gain=0", "--set", "signal.samples=4096"]
    rows = cli("sweep", "monitor", "--vary", "agc.loop=false,true", *values, *ONE).json["rows"]
    fixed, steered = (row["metrics"]["nmse_db"]["value"] for row in rows)
    assert steered < fixed - 6


@pytest.mark.parametrize("name", scenario_names())
def test_every_scenario_has_a_diagram(name, tmp_path):
    small = [f"--set={path}={value}" for path, value in get_scenario(name).small.items()]
    ports = cli("diagram", name, *small, "--out", tmp_path / "d.svg", "--json").json["ports"]
    assert {"adc.out", "core.tx", "link.out"} <= {row["port"] for row in ports}
    assert "<svg" in (tmp_path / "d.svg").read_text()
