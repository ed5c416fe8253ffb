import os
import pickle
import re
import subprocess
import sys
from dataclasses import replace

import pytest
from hdl_tools import require

from subnyq.emulator.core.design import CoreDesign, LfsrDrive
from subnyq.emulator.core.lfsr import Lfsr
from subnyq.emulator.core.power import PowerDetector
from subnyq.hdl.fpga.export import export

DESIGN = CoreDesign(
    name="shipped",
    drive=LfsrDrive(Lfsr.maximal(20), 6),
    window=5,
    adc_bits=10,
    channels=2,
    packet_codes=2,
    processor=PowerDetector(adc_bits=10, length=3, averages=2),
)


def run_documented_command(folder, simulator):
    require(simulator)
    program = {"icarus": "iverilog", "ghdl": "ghdl"}[simulator]
    command = re.search(rf"(?m)^{program} .*", (folder / "ports.md").read_text())[0]
    done = subprocess.run(command, shell=True, cwd=folder, capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


@pytest.mark.parametrize("simulator", ["icarus", "ghdl"])
def test_bench_passes_and_can_fail(simulator, tmp_path):
    export(DESIGN, tmp_path)
    status, output = run_documented_command(tmp_path, simulator)
    assert (status, output.splitlines()[0]) == (0, "PASS: 2000 cycles")

    vectors = tmp_path / "vectors.hex"
    vectors.write_text("".join(vectors.read_text().splitlines(True)[:50]))
    status, output = run_documented_command(tmp_path, simulator)
    assert status != 0
    assert "FAIL: vectors.hex ends at cycle 50" in output

    export(replace(DESIGN, window=4), tmp_path / "other")
    (tmp_path / "other" / "vectors.hex").replace(vectors)
    status, output = run_documented_command(tmp_path, simulator)
    assert status != 0
    assert "FAIL: cycle 4: strobe is 0, the model has 1" in output


def test_port_table_lists_every_port(tmp_path):
    export(DESIGN, tmp_path)
    table = (tmp_path / "ports.md").read_text()
    for port in DESIGN.ports:
        assert f"| `{port.name}` | {port.direction} | {port.width} |" in table


def test_files_are_the_same_in_every_run(tmp_path):
    files = export(DESIGN, tmp_path / "here")
    script = (
        "import pickle, sys; from subnyq.hdl.fpga.export import export; "
        "export(pickle.load(sys.stdin.buffer), sys.argv[1])"
    )
    subprocess.run(
        [sys.executable, "-c", script, tmp_path / "there"],
        input=pickle.dumps(DESIGN),
        env=os.environ | {"PYTHONHASHSEED": "7"},
        check=True,
    )
    assert sorted(os.listdir(tmp_path / "there")) == sorted(file.name for file in files)
    for file in files:
        assert file.read_text() == (tmp_path / "there" / file.name).read_text(), file.name
