"""Runs each scenario, and a command for each dependency, with the ``subnyq`` beside this Python."""

import json
import platform
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import numpy as np

from subnyq.scenarios.framework.registry import scenario_names

ONCE = "--trials 1 --workers 1 --json"
COMMANDS = [
    "--help",
    "run --help",
    *(f"run {name} {ONCE}" for name in scenario_names()),
    f"run wideband {ONCE} --estimator l2l1 --set recovery.solver=cvxpy",
    "sweep wideband --vary adc.bits=4,8 --estimator vamp --trials 3 --workers 2 --out study",
    "capture wideband --out trial.capture --stimulus scene.sigmf-meta",
    "estimate trial.capture --estimator vamp",
    "inspect scene.sigmf-meta",
    "characterize sine.csv",
    "cosim wideband --stress 100",
    "hdl export wideband --parallel 8 --out rtl",
]

np.savetxt("sine.csv", np.round(2000 * np.sin(0.317 * np.arange(4096))), "%d")
for command in COMMANDS:
    program = Path(sys.executable).with_name("subnyq")
    done = subprocess.run([program, *command.split()], capture_output=True, text=True)
    rows = json.loads(done.stdout)["rows"] if ONCE in command and not done.returncode else []
    if done.returncode or "Traceback" in done.stderr or any(row["failed"] for row in rows):
        sys.exit(f"subnyq {command} failed:\n{done.stdout[-2000:]}\n{done.stderr[-2000:]}")
versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("numpy", "numba", "typer"))
print(f"{len(COMMANDS)} commands ran on Python {platform.python_version()} with {versions}")
