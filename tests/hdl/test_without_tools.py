"""The tests of the simulators must skip, not fail, on a machine that has none."""

import os
import subprocess
import sys
from pathlib import Path


def test_the_simulator_tests_skip_and_say_what_to_install(tmp_path):
    environment = {**os.environ, "PATH": str(tmp_path), "SUBNYQ_REQUIRE_HDL": "0"}
    tests = Path(__file__).with_name("test_simulators.py")
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", f"--basetemp={tmp_path / 'runs'}", tests],
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout
    assert "iverilog is not on PATH: install" in done.stdout
