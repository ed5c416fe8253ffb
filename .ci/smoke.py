"""Runs each scenario, and a command for each dependency, with the ``subnyq`` beside this Python."""

import json
import platform
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import h5py
import numpy as np
import soundfile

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
    "inspect sine.h5",
    "inspect sine.wav",
    f"run monitor {ONCE} --set preselector.touchstone=pole.s2p --recovered out.wav",
    "cosim wideband --stress 100",
    "hdl export wideband --parallel 8 --out rtl",
]

codes = np.round(2000 * np.sin(0.317 * np.arange(4096))).astype(np.int16)
np.savetxt("sine.csv", codes, "%d")
soundfile.write("sine.wav", codes, 48_000)
with h5py.File("sine.h5", "w") as file:
    file["codes"] = codes
hertz = np.linspace(0, 4e9, 41)
through, zeros = 1 / (1 + 1j * hertz / 1e9), np.zeros((2, len(hertz)))
ports = [hertz, *zeros, *[through.real, through.imag] * 2, *zeros]
np.savetxt("pole.s2p", np.transpose(ports), header="Hz S RI R 50")
for command in COMMANDS:
    program = Path(sys.executable).with_name("subnyq")
    done = subprocess.run([program, *command.split()], capture_output=True, text=True)
    rows = json.loads(done.stdout)["rows"] if ONCE in command and not done.returncode else []
    if done.returncode or "Traceback" in done.stderr or any(row["failed"] for row in rows):
        sys.exit(f"subnyq {command} failed:\n{done.stdout[-2000:]}\n{done.stderr[-2000:]}")
versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("numpy", "numba", "typer"))
print(f"{len(COMMANDS)} commands ran on Python {platform.python_version()} with {versions}")
