"""examples/project, copied out of the repository and tested as its owner would."""

import re
import shutil
import subprocess
import sys
import xml.etree.ElementTree as ElementTree
from pathlib import Path

import pytest
from hdl_tools import require

EXAMPLE = Path(__file__).parents[1] / "examples" / "project"


@pytest.fixture
def project(tmp_path):
    require("icarus", "verilator")
    return shutil.copytree(EXAMPLE, tmp_path / "project", ignore=shutil.ignore_patterns("__py*"))


def run_pytest(folder, *flags):
    command = [sys.executable, "-m", "pytest", "-q", "--junitxml=junit.xml", *flags]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=900)
    return done, ElementTree.parse(folder / "junit.xml").find("testsuite")


def test_it_passes_with_nothing_skipped(project):
    done, suite = run_pytest(project, "-n2")
    assert done.returncode == 0, done.stdout
    assert (suite.get("tests"), suite.get("skipped")) == ("9", "0")


def first_wrong_cycle(taps, other_taps):
    """From the recurrence itself: cycle 0 is the reset, and each 8 chips then take two cycles."""
    sequences = []
    for chosen in (taps, other_taps):
        bits = [0xACE1 >> i & 1 for i in range(16)]
        for k in range(100):
            bits.append(sum(bits[k + tap] for tap in chosen) % 2)
        sequences.append(bits)
    first = next(k for k, (a, b) in enumerate(zip(*sequences, strict=True)) if a != b)
    return 1 + 2 * (first // 8)


def test_one_changed_tap_fails_and_names_the_first_bad_cycle(project):
    verilog = project / "hdl" / "chip_generator.v"
    verilog.write_text(verilog.read_text().replace("s[13]", "s[12]"))
    done, suite = run_pytest(project, "test_rtl.py::test_bit_exact[icarus]")
    assert done.returncode == 1
    message = suite.find("testcase/failure").text
    cycle = first_wrong_cycle((15, 13, 4, 0), (15, 12, 4, 0))
    assert re.match(rf"mismatch in cycle {cycle}: chips is 0x\w+ in the core and 0x", message)
    assert "repeat it with: subnyq cosim receiver.toml --seed 0 --core icarus\n" in message
    assert message.endswith("core.vcd, trial.capture, trial.png")
