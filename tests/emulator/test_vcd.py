import shutil
import subprocess
from collections import defaultdict

import numpy as np
import pytest
from analog_tools import TONES, bitstream, chips, ideal, tones
from cli_tools import subnyq
from oracle import edge_times

from subnyq.emulator.core.bitstream import decode_packets
from subnyq.emulator.sim.bench import Bench
from subnyq.emulator.sim.vcd import VcdProbe
from subnyq.scenarios.framework.registry import scenario_names


def parsed(text):
    """The rows (time, value) of each signal."""
    header, body = text.split("$enddefinitions $end")
    names = {w[2]: w[3] for w in map(str.split, header.split("$var")[1:])}
    changes, now = defaultdict(list), 0
    for line in body.splitlines():
        if line.startswith("#"):
            assert int(line[1:]) >= now
            now = int(line[1:])
        elif line[:1] in ("b", "0", "1") and "x" not in line.split()[0]:
            value, code = line[1:].split() if line[0] == "b" else (line[0], line[1:])
            changes[names[code]].append((now, int(value, 2)))
    return {name: np.array(rows) for name, rows in changes.items()}


def rising(rows):
    return rows[rows[:, 1] == 1, 0]


def at(rows, times):
    return rows[np.searchsorted(rows[:, 0], times, "right") - 1, 1]


SETTINGS = ideal({"clock.jitter": "30ps", "clock.skew": "50ps", "adc.bits": 12})


def trace(path, batch_windows):
    design = bitstream(SETTINGS, tones(*TONES), 1)[1]
    with path.open("w") as file:
        probe = VcdProbe(file, design)
        bench = Bench(probe=probe, batch_windows=batch_windows)
        codes = decode_packets(*bitstream(SETTINGS, tones(*TONES), 6, bench=bench)).codes
        probe.finish()
    return parsed(path.read_text()), codes


@pytest.mark.parametrize("batch_windows", [None, 1])
def test_edges_chips_strobes_and_codes(batch_windows, tmp_path):
    signals, codes = trace(tmp_path / "waves.vcd", batch_windows)
    rngs = Bench().rngs
    starts = np.array(edge_times(SETTINGS.clock, rngs, 96)) + 4.5
    for b, skew in enumerate(rngs.fixed("clock.skew").normal(0, 0.05, 4)):
        edges = rising(signals[f"clock_{b}"])
        np.testing.assert_allclose(edges, (starts + skew) * 1e6, atol=0.51, rtol=0)
        levels = 1 - 2 * at(signals[f"chip_{b}"], edges)
        np.testing.assert_array_equal(levels, chips(SETTINGS, 6, 16, 4)[..., b].ravel())
        shown = at(signals[f"code_{b}"], edges[15::16] + 2e6)
        np.testing.assert_array_equal(shown, codes[:, b] % 4096)
    np.testing.assert_array_equal(rising(signals["strobe"]), rising(signals["clock_0"])[15::16])


@pytest.mark.skipif(not shutil.which("vcd2fst"), reason="needs vcd2fst, from GTKWave")
def test_gtkwave_reads_the_same_waveforms(tmp_path):
    ours, _ = trace(tmp_path / "waves.vcd", 2)
    subprocess.run(["vcd2fst", "waves.vcd", "waves.fst"], cwd=tmp_path, check=True)
    theirs = parsed(subprocess.check_output(["fst2vcd", "waves.fst"], cwd=tmp_path, text=True))
    np.testing.assert_equal(theirs, ours)


@pytest.mark.parametrize("name", scenario_names())
def test_capture_traces_the_jitter_of_every_scenario(name, tmp_path):
    from subnyq.scenarios.framework.registry import get_scenario
    from subnyq.testbench.config.setup import value_text

    small = [f"--set={p}={value_text(v)}" for p, v in get_scenario(name).small.items()]
    outputs = [f"--out={tmp_path / 'capture'}", f"--vcd={tmp_path / 'waves.vcd'}"]
    assert subnyq("capture", name, *small, "--set=clock.jitter=severe", *outputs).status == 0
    signals = parsed((tmp_path / "waves.vcd").read_text())
    assert len(set(np.diff(rising(signals["clock"]))[:6])) == 6
    assert len(signals["code_0"])


def test_the_trace_may_not_replace_the_capture(tmp_path):
    done = subnyq("capture", "wideband", "--out", tmp_path / "same", "--vcd", tmp_path / "same")
    assert done.status == 2
    assert "--vcd must name a file of its own" in done.err
