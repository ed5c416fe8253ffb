import re
import subprocess

import pytest
from cli_tools import subnyq
from hdl_tools import require
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from lint_tools import lint

from subnyq.emulator.core.design import CoreDesign, LfsrDrive, PatternDrive
from subnyq.emulator.core.lfsr import Lfsr
from subnyq.errors import InputError
from subnyq.hdl.fpga.parallel import ParallelCore
from subnyq.hdl.fpga.parallel_export import export_parallel


def run_bench(folder):
    require("icarus")
    command = re.search(r"(?m)^iverilog .*", (folder / "parallel_ports.md").read_text())[0]
    done = subprocess.run(command, shell=True, cwd=folder, capture_output=True, text=True)
    return done.stdout + done.stderr


@st.composite
def parallel_cores(draw):
    register = Lfsr.maximal(
        draw(st.integers(3, 32)), form=draw(st.sampled_from(["fibonacci", "galois"]))
    )
    drive = draw(
        st.none()
        | st.builds(LfsrDrive, st.just(register), st.integers(1, 12))
        | st.builds(PatternDrive, st.lists(st.integers(0, 1), min_size=1, max_size=9).map(tuple))
    )
    design = CoreDesign(
        name="drawn",
        drive=drive,
        window=draw(st.integers(1, 12)),
        gate=draw(st.none() | st.integers(1, 1 << drive.width)) if drive else None,
        adc_bits=draw(st.integers(1, 18)),
        channels=draw(st.integers(1, 3)),
        packet_codes=draw(st.integers(1, 6)),
    )
    most = design.packet_codes * design.window // design.channels
    assume(most)
    return ParallelCore(design, draw(st.integers(1, min(most, 16))))


@settings(max_examples=15)
@given(core=parallel_cores())
def test_drawn_cores_are_bit_exact_with_the_model_and_pass_lint(core, tmp_path_factory):
    folder = tmp_path_factory.mktemp("parallel")
    verilog = export_parallel(core, folder)[0]
    assert run_bench(folder).startswith("PASS")
    assert lint(verilog) == ""


def test_the_wideband_core_at_8_chips_a_clock_and_a_bench_that_can_fail(tmp_path):
    done = subnyq("hdl", "export", "wideband", "--parallel=8", "--out", tmp_path, "--json")
    widths = {port["name"]: port["width"] for port in done.json["ports"]}
    assert (widths["chips"], widths["adc_data"], widths["m_axis_tdata"]) == (64, 48, 128)
    assert "-period 8.000" in (tmp_path / "wideband_parallel_core.sdc").read_text()
    assert "note" not in done.err
    assert run_bench(tmp_path).startswith("PASS")

    verilog = tmp_path / "wideband_parallel_core.v"
    text = verilog.read_text()
    for right, wrong, message in [
        ("state[3] <= ^", "state[3] <= ~^", "chips is"),
        ("position == 5'd24", "position == 5'd16", "strobe is"),
        ("parity[9] = ^", "parity[9] = ~^", "byte 38 is"),
        ("if (room) begin\n            tlast", "begin\n            tlast", "while it was stalled"),
        ("if (push && full) overflow <= 1'b1;", "", "overflow is low"),
    ]:
        assert right in text
        verilog.write_text(text.replace(right, wrong))
        assert message in run_bench(tmp_path)


def test_more_chips_a_clock_than_a_packet_lasts_are_refused():
    design = CoreDesign(name="quick", window=4, adc_bits=8, channels=2, packet_codes=2)
    with pytest.raises(InputError, match="every 4 chips, so it can have at most 4 chips a clock"):
        ParallelCore(design, 5)
