"""The HTML report in a real browser, and the CSV beside it."""

import csv
import html
import json
import os
import re
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pytest
from cli_tools import subnyq as cli

import subnyq
from subnyq.estimators.recovery import ESTIMATORS
from subnyq.scenarios.framework.metrics import Interval
from subnyq.scenarios.wideband.settings import WidebandSettings
from subnyq.testbench.cli import main
from subnyq.testbench.cli.output import print_table
from subnyq.testbench.report.tables import interval_cell, rows_table

SCRIPT_NAME = "<script>document.title='hacked'</script>"
# Clicks the header of the error column twice, and writes what it sees into the page.
PROBE = """<script>window.addEventListener("load", () => {
  const table = document.querySelector("table");
  const header = [...table.querySelectorAll("th")].find(th => th.textContent === "error");
  const column = n => [...table.tBodies[0].rows].map(row => row.cells[n].textContent);
  const sorted = () => { header.click(); return column(header.cellIndex).map(parseFloat); };
  const seen = {title: document.title, names: column(2), up: sorted(), down: sorted(),
    widths: [...document.images].map(image => image.naturalWidth),
    fetched: performance.getEntriesByType("resource").length};
  document.body.innerHTML = "<pre id=seen></pre>";
  document.getElementById("seen").textContent = JSON.stringify(seen);
});</script>"""


@pytest.fixture
def swept(toy, tmp_path):
    flags = [
        "--vary",
        "adc.bits=6,2,12",
        "--vary",
        "adc.noise=0,1mV",
        "--trials",
        4,
        "--workers",
        1,
    ]
    done = cli("sweep", "voltmeter", *flags, "--estimator", "all", "--out", tmp_path)
    assert done.status == 0, done.err
    return done


def test_the_page_works_in_a_browser(swept, tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    page = tmp_path / "alone" / "probed.html"
    page.parent.mkdir()
    page.write_text((tmp_path / "report.html").read_text().replace("</body>", f"{PROBE}</body>"))
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += [f"--user-data-dir={tmp_path / 'profile'}", *["--no-sandbox"] * (os.geteuid() == 0)]
    command = [browser, *flags, "--dump-dom", page.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    seen = json.loads(html.unescape(re.search(r'<pre id="seen">(.*?)</pre>', dom, re.S)[1]))
    assert seen["title"] == "subnyq: voltmeter"
    assert {SCRIPT_NAME, "=1+1"} <= set(seen["names"])
    assert seen["up"] == sorted(seen["up"]) == seen["down"][::-1]
    assert len(seen["widths"]) == 6  # three metrics, the map, the Pareto view and the receiver
    assert min(seen["widths"]) > 500
    assert seen["fetched"] == 0


def test_names_stay_text_and_the_shown_command_repeats_the_run(swept, tmp_path):
    with open(tmp_path / "sweep.csv", newline="") as file:
        records = list(csv.DictReader(file))
    assert {"'=1+1", SCRIPT_NAME} <= {record["estimator"] for record in records}
    assert any(float(record["bias_low"] or 0) < 0 for record in records)  # numbers are not quoted
    assert "$\\frac$ [/bold]" in swept.out
    assert (tmp_path / "sweep-error.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "sweep-error.pdf").read_bytes().startswith(b"%PDF")
    shown = re.search(r"<pre>(.*?)</pre>", (tmp_path / "report.html").read_text(), re.S)[1]
    assert cli(*shlex.split(html.unescape(shown))[1:]).out == swept.out


def test_one_report_holds_every_study_of_a_folder(toy, tmp_path):
    common = ["voltmeter", "--trials", 3, "--workers", 1, "--out", tmp_path]
    assert cli("sensitivity", *common, "--only", "link").status == 0
    assert (
        cli(
            "budget", *common, "--confirm=8", "--vary", "adc.bits=2,12", "--require", "error<0.01"
        ).status
        == 0
    )
    page = (tmp_path / "report.html").read_text()
    assert re.findall(r"<h2>(.*?)</h2>", page) == [
        "Sensitivity",
        "Budget over adc.bits",
        "Receiver",
        "Configuration",
    ]
    assert "Loosest values that meet error&lt;0.01" in page
    assert re.search(r"Made with subnyq \S+, numpy ", page)


@pytest.mark.parametrize(
    ("interval", "text"),
    [
        ((-31.24, -32.01, -30.47), "-31.2 [-32, -30.5]"),
        ((0.9996, 0.9981, 0.99993), "0.9996 [0.9981, 0.9999]"),
        ((-100.2, -100.4, -100.1), "-100.2 [-100.4, -100.1]"),
        ((1.0, 0.84, 1.0), "1 [0.84, 1]"),
    ],
)
def test_rounding_hides_neither_a_miss_nor_the_width(interval, text):
    assert interval_cell(Interval(*interval)).text == text


def test_a_narrow_terminal_keeps_every_number_on_one_line(toy, capsys, monkeypatch):
    table = rows_table(subnyq.sweep("voltmeter", {"adc.bits": [9, 14]}, trials=3, workers=1))
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("TERM", "xterm")
    print_table(table)
    lines = re.sub(r"\x1b\[[0-9;]*m", "", capsys.readouterr().out).splitlines()
    assert max(map(len, lines)) <= 80
    for bits, name, *cells in table.rows:
        own = [line for line in lines if re.match(rf"{bits.text} +{name.text} ", line)]
        assert all(any(cell.text in line for line in own) for cell in cells)


@pytest.mark.parametrize(("bound", "scale"), [(0.1, "linear"), (0.01, "log")])
def test_errors_get_a_log_axis_once_they_and_their_bound_span_enough(
    toy, monkeypatch, bound, scale
):
    results = subnyq.sweep("voltmeter", {"adc.bits": [4, 5]}, trials=10, workers=1)
    bounds = {"error": {"bound": bound}}
    monkeypatch.setattr(type(results.setup.scenario), "bounds", lambda *_: bounds)
    (axes,) = results.plot().axes
    assert axes.get_yscale() == scale
    assert axes.get_ylim()[0] < bound


def test_a_point_at_which_every_trial_failed_is_marked(toy):
    options = {"trials": 2, "workers": 1, "estimators": "first"}
    figure = subnyq.sweep("voltmeter", {"link.packet_loss": [0, 1]}, **options).plot()
    assert " first: all failed" in [text.get_text() for text in figure.legends[0].texts]
    assert figure.axes[0].get_xlim()[1] > 1


def test_a_narrow_terminal_lists_every_path_in_one_piece(capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "80")
    assert main(["list", "wideband"]) == 0
    assert set(WidebandSettings.declarations()) <= set(capsys.readouterr().out.split())


def test_an_estimator_named_like_bad_mathematics_has_its_picture(own_extensions, tmp_path):
    subnyq.register_estimator("wideband", "$x^$")(ESTIMATORS["vamp"])
    np.save(tmp_path / "tone.npy", np.exp(0.7j * np.arange(512)))
    flags = ["--input", tmp_path / "tone.npy", "--estimator", "$x^$", "--out", tmp_path]
    assert cli("run", "wideband", *flags).status == 0
    assert (tmp_path / "run.png").is_file()


def test_long_names_leave_room_for_the_heat_map():
    only = ["amplifier.lo_phase_noise_table", "clock.jitter"]
    figure = subnyq.sensitivity(
        "wideband", only=only, estimators="vamp", trials=2, workers=1
    ).plot()
    figure.draw_without_rendering()
    left, right = (axes.get_tightbbox() for axes in figure.axes)
    assert 0 <= left.x0 < left.x1 <= right.x0
