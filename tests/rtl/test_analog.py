"""The analog side and the estimators in someone else's bench, and under cocotb."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from rtl_tools import EXAMPLES, OWN, rd_rx_project

import subnyq
from subnyq.emulator.core.lfsr import Lfsr
from subnyq.testbench.io.capture_file import read_capture
from subnyq.testbench.study import offline

JITTER = {"clock.jitter": "1ps", "adc.bits": 10}


def error(results):
    return results.row().metrics["nmse_db"].value


def drive(analog):
    chips = Lfsr.maximal(31).words(analog.chips, 8)
    return chips, np.arange(1, analog.chips + 1) % analog.window == 0


@pytest.mark.parametrize("more", [{}, {"calibration.enabled": True, "calibration.windows": 16}])
def test_chip_by_chip_gives_the_result_of_run(more):
    options = {"seed": 3, "set": {**JITTER, **more, "signal.frames": 2}}
    analog = subnyq.analog("wideband", **options)
    codes = [analog.step(int(word), bool(last)) for word, last in zip(*drive(analog), strict=True)]
    assert [len(part) for part in codes[30:33]] == [0, 16, 0]
    ours = subnyq.run("wideband", trials=1, estimators="block_sbl", **options)
    assert error(analog.estimate(codes, estimators="block_sbl")) == pytest.approx(error(ours))


def test_the_scenario_file_sets_the_conventions():
    Path(OWN).write_text(
        'scenario = "wideband"\n[core]\nchips = { one = "+1", order = "msb_first" }\n'
        'adc.format = "offset_binary"\nframe = { payload = "q:16 i:16" }'
    )
    ours, theirs = subnyq.analog("wideband", set=JITTER), subnyq.analog(OWN, set=JITTER)
    chips, strobe = drive(ours)
    codes = ours.step(chips, strobe)
    own = theirs.step([int(f"{word ^ 255:08b}"[::-1], 2) for word in chips.tolist()], strobe)
    assert own.tolist() == (codes + 512).tolist()
    assert theirs.decode(codes.astype("<i2").view("<u4"), 32).tolist() == own.tolist()
    assert error(theirs.estimate(own, "block_sbl")) == error(ours.estimate(codes, "block_sbl"))


def test_a_gain_by_keyword_scales_the_codes_and_is_divided_out():
    options = {"set": {"agc.loop": True, "signal.samples": 2048}}
    plain, stepped = (subnyq.analog("monitor", **options) for _ in range(2))
    gain = np.where(np.arange(plain.chips) < 1024, 8, 7)
    codes, halved = plain.step(*drive(plain)), stepped.step(*drive(stepped), gain=gain)
    np.testing.assert_allclose(halved[512:], codes[512:] / 2, atol=1)
    assert error(stepped.estimate(halved)) == pytest.approx(error(plain.estimate(codes)), abs=0.5)


def test_what_is_missing_or_shifted_is_refused():
    analog = subnyq.analog("wideband")
    chips, strobe = drive(analog)
    with pytest.raises(subnyq.InputError, match="but is 0 in chip 31"):
        analog.step(chips, np.roll(strobe, 1) & (np.arange(len(chips)) > 0))
    with pytest.raises(subnyq.InputError, match="chips must be whole numbers of 8 bits, not 256"):
        analog.step(256, 0)
    with pytest.raises(subnyq.CheckError, match="has 256 chips, but 0 were stepped"):
        analog.estimate([])
    codes = analog.step(chips, strobe)
    with pytest.raises(subnyq.CheckError, match="has 128 codes, but only 112 were given"):
        analog.estimate(codes[:-16])


def test_a_frozen_capture_with_recorded_chips_opens():
    capture, origin = read_capture(Path(__file__).parents[1] / "formats" / "own-chips-1.capture")
    assert error(offline.estimate(capture, origin, ["block_sbl"])) < -45


def test_an_outside_design_under_cocotb(shared_rtl):
    pytest.importorskip("cocotb")
    rd_rx_project(shared_rtl)
    text = (EXAMPLES / "cocotb" / "test_core.py").read_text()
    for old, new in {
        'Path(__file__).resolve().parents[1] / "project"': "Path(__file__).resolve().parent",
        '"parameters": {"ADC_BITS": 10}': '"includes": [PROJECT / "rd_rx/include"]',
        'sorted(PROJECT.glob("hdl/*.v"))': 'sorted(PROJECT.glob("rd_rx/rtl/*"), key=ORDER)',
        "ORDER": 'lambda file: "pkg" not in file.name',
        "aic_top": "rd_rx",
        "trials=3": 'trials=1, estimators="block_sbl"',
    }.items():
        assert old in text
        text = text.replace(old, new)
    assert len(text.splitlines()) <= 25
    Path("test_core.py").write_text(text)
    shutil.copytree(shared_rtl / "rd_rx", "rd_rx", copy_function=shutil.copyfile)
    done = subprocess.run([sys.executable, "test_core.py"], capture_output=True, text=True)
    assert (done.returncode, "PASS=1" in done.stdout) == (0, True), done.stdout + done.stderr


@pytest.mark.parametrize("what", [{"event.a.drop": "link"}, {"event.a.reset": "core"}])
def test_an_event_that_cannot_reach_the_users_bench_is_refused(what):
    with pytest.raises(subnyq.InputError, match="analog cannot have the event at 100 ns"):
        subnyq.analog("wideband", set={"event.a.at": "100 ns", **what})
