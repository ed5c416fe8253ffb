"""The command line as a newcomer meets it."""

import json
import subprocess
import sys
import wave

import numpy as np
import pytest
import sigmf
from cli_tools import subnyq as cli

import subnyq

SBL = ["--estimator", "block_sbl"]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def tone_burst():
    rng, n = np.random.default_rng(5), np.arange(256 * 24)
    noise = 0.01 * rng.standard_normal((len(n), 2)).view(complex)[:, 0]
    return 0.5 * np.exp(2j * np.pi * 0.21 * n) * ((n >= 256 * 8) & (n < 256 * 16)) + noise


def test_help_and_import_load_nothing_heavy():
    code = (
        "import sys, subnyq; from subnyq.testbench.cli import main; assert main(['--help']) == 0; "
        "print('heavy', {'numba', 'cvxpy', 'matplotlib', 'pandas', 'scipy'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.endswith("heavy set()\n")


def test_list_gives_every_scenario_with_its_parameters():
    listed = cli("list", "--json").json["scenarios"]
    assert set(listed) == {"wideband", "frugal", "holes", "doa", "hopping", "blocker", "monitor"}
    assert len(listed["wideband"]["estimators"]) == 17 + 1  # the recovery methods, and multiband
    assert (
        listed["wideband"]["parameters"]["clock.jitter"].items() >= {"off": 0, "unit": "s"}.items()
    )
    assert "clock.jitter" in cli("list", "wideband").out


def test_estimate_in_a_new_process_gives_what_run_gives():
    flags = ["wideband", "--seed", 7, "--set", "adc.bits=7", "--set", "clock.jitter=5ps"]
    assert cli("capture", *flags, "--out", "a.capture").status == 0
    command = [sys.executable, "-m", "subnyq", "estimate", "a.capture", "--json"]
    later = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["rows"]
    now = cli("run", *flags, "--trials", 1, "--json").json["rows"]
    assert [(r["metrics"], r["estimate"]) for r in later] == [
        (r["metrics"], r["estimate"]) for r in now
    ]


def test_a_scenario_file_is_overridden_by_flags_and_may_be_saved_by_windows(tmp_path):
    text = 'scenario = "wideband"\r\nestimators = ["ir1"]\r\n'
    text += '[adc]\r\nbits = 5\r\n[clock]\r\njitter = "2 ps"'
    path = tmp_path / "mon récepteur.toml"
    path.write_bytes(text.encode("utf-16"))
    from_file = cli("run", path, "--set", "adc.bits=6", "--trials", 2, "--json").json
    direct = subnyq.run(
        "wideband", set={"adc.bits": 6, "clock.jitter": 2e-12}, estimators="ir1", trials=2
    )
    assert (
        from_file["rows"][0]["metrics"]["nmse_db"]["value"] == direct.row().metrics["nmse_db"].value
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run wideband --set adc.bitz=8", "did you mean adc.bits?"),
        ("run wideband --set adc.bits=99", "adc.bits must be 1 to 24 bits, not 99"),
        ("run wideband --estimator l2l2", "unknown estimator 'l2l2'; did you mean l2l1?"),
        ("run widebnad", "unknown scenario 'widebnad'; did you mean wideband?"),
        ("run wideband --core iverilog", "unknown core 'iverilog'"),
        ("run wideband --preset best", "unknown preset 'best'"),
        ("run wideband --trials 0", "trials must be at least 1, not 0"),
        ("run wideband --seed -1", "seed must be 0 to"),
        ("run wideband --rate 1M", "--rate describes a recording, so it needs --input"),
        ("run wideband --input absent.cu8", "absent.cu8"),
        ("run wideband --input empty.cu8", "empty"),
        ("run wideband --input short.cf32", "one frame takes 256 samples, and it has 100"),
        ("run wideband --input silent.cf32", "is silent"),
        ("run wideband --input nan.cf32", "NaN"),
        ("run wideband --input short.xyz", "cu8"),
        ("run wideband --input good.cf32 --rate 2.4volts", "--rate must be a number in Hz"),
        ("run wideband --set signal.frames=1e8", "at most 67108864 samples, not 25600000000"),
        ("run hopping --set signal.samples=1e9", "at most 67108864 samples"),
        ("run wideband --set aic.frame=4096 --set aic.window=1", "at most 33554432 entries"),
        ("run holes --set graph.subchannels=1e6 --set graph.block_degree=64", "at most 10000000"),
        ("run wideband --trials 1000000 --out good.cf32", "good.cf32 is not a folder"),
        ("reproduce --full --out good.cf32/page", "good.cf32 is not a folder"),
        ("demo --out good.cf32", "good.cf32 is not a folder"),
        ("run absent.toml", "absent.toml"),
        ("run newer.toml", "format version 2, which is newer"),
        ("run wideband --plugin absent.py", "plugin absent.py failed to load"),
        ("estimate absent.capture", "absent.capture cannot be read"),
        ("estimate empty.cu8", "empty.cu8 must be a capture file, but it is empty"),
        ("capture wideband --input good.cf32 --out ./good.cf32", "good.cf32"),
        ("budget wideband --vary adc.bits=4 --require nmse<1", "did you mean nmse_db?"),
    ],
)
def test_bad_input_exits_2_with_its_cause(tmp_path, arguments, message):
    good = tone_burst().astype(np.complex64)
    spoilt = np.where(np.arange(len(good)) == 300, np.nan, good)
    contents = {
        "good.cf32": good,
        "short.cf32": good[:100],
        "short.xyz": good,
        "empty.cu8": good[:0],
    }
    for name, samples in {**contents, "silent.cf32": 0 * good, "nan.cf32": spoilt}.items():
        samples.tofile(name)
    (tmp_path / "newer.toml").write_text('version = 2\nscenario = "wideband"')
    done = cli(*arguments.split())
    assert (done.status, done.out) == (2, "")
    assert message.lower() in done.err.splitlines()[-1].lower()
    assert np.array_equal(np.fromfile("good.cf32", np.complex64), good)


@pytest.mark.parametrize(
    ("arguments", "note"),
    [
        (
            "doa --set comparator.offset=0.1",
            "may have no effect with the defaults; try --set adc.bits=1",
        ),
        ("doa --set comparator.offset=0.1 --set adc.bits=1 --set adc.inl=0.1", None),
        ("wideband --input a.cf32 --set signal.snr_db=3", "has no effect on a recording"),
    ],
)
def test_a_parameter_that_would_do_nothing_gets_a_note(arguments, note):
    tone_burst().astype(np.complex64).tofile("a.cf32")
    done = cli("capture", *arguments.split(), "--out", "c")
    assert done.status == 0
    assert note in done.err if note else "no effect" not in done.err


def test_one_signal_gives_one_estimate_in_every_format():
    x = tone_burst()
    rails = x.view(float)
    x.astype(np.complex64).tofile("a_2M4.CF32")
    np.round(rails * 128 + 127.5).astype(np.uint8).tofile("a_2M4.cu8")
    np.round(rails * 32768).astype("<i2").tofile("a_2M4.cs16")
    np.savez("a.npz", samples=x, fs=2.4e6)
    with wave.open("a.wav", "wb") as file:
        file.setparams((2, 2, 2_400_000, 0, "NONE", ""))
        file.writeframes(np.round(rails * 32768).astype("<i2").tobytes())
    peaks = []
    for name in ("a_2M4.CF32", "a_2M4.cu8", "a_2M4.cs16", "a.npz", "a.wav --iq"):
        flags = ["--input", *name.split(), "--rate", "2.4M", *SBL, "--json"]
        found = cli("run", "wideband", *flags).json["rows"][0]["estimate"]
        (burst,) = found["bursts"]
        assert (burst["start"], burst["stop"]) == (256 * 8, 256 * 16)
        assert burst["band"][0] < 0.21 * 2.4e6 < burst["band"][1]
        peaks.append(max(found["subchannel_power_db"]))
    assert np.ptp(peaks) < 0.05


def test_stimulus_and_detections_are_written_as_valid_sigmf(tmp_path):
    assert cli("capture", "wideband", "--out", "c", "--stimulus", "s.sigmf-meta").status == 0
    summary = cli("inspect", "s.sigmf-data", "--json", "--out", "picture").json
    assert (summary["samples"], summary["channels"], summary["sample_rate"]) == (256, 1, 1e9)
    assert summary["rms"] == pytest.approx(1, abs=0.01)
    assert (tmp_path / "picture" / "spectrogram.png").stat().st_size > 10_000

    tone_burst().astype(np.complex64).tofile("g001_433.92M_250k.cf32")
    flags = ["--input", "g001_433.92M_250k.cf32", *SBL, "--annotations", "found.sigmf-meta"]
    done = cli("run", "wideband", *flags)
    assert "sample rate 250 kHz, from the file name" in done.err
    assert (tmp_path / "subnyq-out" / "run.png").exists()
    found = sigmf.fromfile("found.sigmf-meta")
    found.validate()
    (annotation,) = found.get_annotations()
    assert annotation["core:sample_start"] == 256 * 8
    assert (
        annotation["core:freq_lower_edge"]
        < 433.92e6 + 0.21 * 250e3
        < annotation["core:freq_upper_edge"]
    )


def test_the_demo_writes_its_page_and_shows_6_db_a_bit(tmp_path):
    rows = cli("demo", "--out", "page", "--json").json["rows"]
    page = (tmp_path / "page" / "demo.html").read_text()
    assert page.count("data:image/png") == 5
    assert "the model are identical" in page
    assert "The weak emitter was found" in page
    error = {r["params"]["adc.bits"]: r["metrics"]["nmse_db"]["value"] for r in rows}
    assert (error[4] - error[8]) / 4 == pytest.approx(6.02, abs=0.8)
