import json
import shutil
import subprocess

import numpy as np
import pytest

from subnyq.testbench.cli import main
from subnyq.testbench.cli.commands.design import parse_band

BANDS = ["--length", "64", "--message", "5..7,9", "--interferer", "20..22"]


@pytest.fixture
def design(tmp_path, capsys):
    def run(*flags):
        assert main(["design", *flags, "--steps", "5000", "--out", str(tmp_path), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_every_file_holds_the_same_chips_and_the_scenario_file_runs_them(design, tmp_path, capsys):
    report = design(*BANDS, "--rate", "640MHz")
    chips = np.loadtxt(tmp_path / "chips.txt")
    assert chips.tolist() == report["chips"]
    assert np.array_equal(1 - 2 * np.loadtxt(tmp_path / "chips.mem", comments="//"), chips)
    magnitude = np.abs(np.fft.fft(chips))
    expected = 20 * np.log10(magnitude[[5, 6, 7, 9]].min() / magnitude[20:23].max())
    assert report["rejection_db"] == pytest.approx(expected)
    assert (tmp_path / "spectrum.png").read_bytes().startswith(b"\x89PNG")

    flags = ["--trials", "1", "--workers", "1", "--json"]
    assert main(["run", str(tmp_path / "blocker.toml"), *flags]) == 0
    (row,) = json.loads(capsys.readouterr().out)["rows"]
    assert row["estimator"] == "given"
    assert row["metrics"]["designed_db"]["value"] == pytest.approx(expected)


@pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus Verilog is not installed")
def test_verilog_reads_the_memory_file(design, tmp_path):
    chips = design(*BANDS)["chips"]
    (tmp_path / "top.v").write_text(
        'module top; reg rom [0:63]; integer i; initial begin $readmemb("chips.mem", rom);\n'
        'for (i = 0; i < 64; i = i + 1) $write("%b", rom[i]); end endmodule\n'
    )
    subprocess.run(["iverilog", "-o", "top", "top.v"], cwd=tmp_path, check=True)
    shown = subprocess.run(["vvp", "top"], cwd=tmp_path, check=True, capture_output=True).stdout
    assert shown.decode().strip() == "".join("1" if chip < 0 else "0" for chip in chips)


def test_continuous_trades_depth_on_the_bins_for_depth_between_them(design):
    plain, continuous = design(*BANDS), design(*BANDS, "--continuous")
    assert continuous["rejection_db"] == continuous["between_bins_db"]
    assert continuous["between_bins_db"] > plain["between_bins_db"] + 3
    assert continuous["on_bins_db"] < plain["on_bins_db"]


@pytest.mark.parametrize(
    ("text", "bins"),
    [
        ("9, 3..5,4", [3, 4, 5, 9]),
        ("30MHz..50MHz", [3, 4, 5]),
        ("25MHz..55MHz", [3, 4, 5]),
        ("24 MHz..56 MHz", [2, 3, 4, 5, 6]),
        ("0.104GHz,7", [7, 10]),
        ("-20MHz..-10MHz", [62, 63]),
    ],
)
def test_bands_in_bins_or_hertz(text, bins):
    assert parse_band("--message", text, 64, 640e6) == bins


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--message 20", "message and interferer must not overlap, but both hold bin 20"),
        ("--message 44", "interferer bin 20 mirrors message bin 44"),
        ("--message ,", "message must hold at least one bin"),
        ("--interferer 60..64", "--interferer bin must be 0 to 63, not 64"),
        ("--message 7..5", "--message must run from low to high"),
        ("--message 2.5", "--message must list whole bins"),
        ("--message 10..20MHz --rate 1GHz", "frequencies that all end in Hz"),
        ("--message 10MHz", "--message is in Hz, so it needs --rate"),
        ("--message 600MHz --rate 1GHz", "within half the chip rate, 500 MHz"),
        ("--estimator exhaustive", "length must be at most 26 for exhaustive"),
        ("--estimator sdr --steps 5", "--steps does not apply to sdr"),
        ("--continuous --notch-width 0.5", "give only one"),
        ("--length 0", "--length must be 2 to 16384"),
    ],
)
def test_bad_input_is_refused_by_name_and_nothing_is_written(flags, words, tmp_path, capsys):
    assert main(["design", *BANDS, *flags.split(), "--out", str(tmp_path)]) == 2
    assert words in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_sequence_that_nulls_the_message_fails(tmp_path, capsys):
    flags = ["--message", "4,5", "--estimator", "eigenvector", "--out", str(tmp_path)]
    assert main(["design", *BANDS, *flags]) == 1
    assert "message bin 5 is null" in capsys.readouterr().err
