"""Whole cores against the model. This is also where admission and the framer are checked."""

import numpy as np
import pytest
from hdl_tools import require
from hypothesis import given, settings
from hypothesis import strategies as st
from myhdl import Constant, intbv

from subnyq.emulator.core.design import CoreDesign, LfsrDrive, PatternDrive
from subnyq.emulator.core.lfsr import Lfsr
from subnyq.emulator.core.mixer import DigitalMixer
from subnyq.emulator.core.model import ModelCore
from subnyq.hdl._myhdl import block
from subnyq.hdl.backends import CORES, core_factory, start_simulator
from subnyq.hdl.conversion.convert import convert
from subnyq.hdl.conversion.unit import Unit
from subnyq.hdl.core import core
from subnyq.hdl.verification.lockstep import lockstep
from subnyq.hdl.verification.stress import stress_inputs

WIDEST = CoreDesign(
    name="widest",
    drive=LfsrDrive(Lfsr.maximal(32, form="galois"), 64),
    window=3,
    gate=2**63 + 5,
    adc_bits=32,
    channels=2,
    packet_codes=2,
    processor=DigitalMixer(lfsr=Lfsr.maximal(5), adc_bits=32, length=3, sum_bits=33),
)


@st.composite
def designs(draw):
    lfsrs = st.builds(
        Lfsr.maximal, st.integers(3, 32), form=st.sampled_from(["fibonacci", "galois"])
    )
    drive = draw(
        st.builds(LfsrDrive, lfsrs, st.integers(1, 64))
        | st.builds(PatternDrive, st.lists(st.integers(0, 1), min_size=1, max_size=9).map(tuple))
        | st.none()
    )
    return CoreDesign(
        name="drawn",
        drive=drive,
        window=draw(st.integers(1, 9)),
        gate=draw(st.none() | st.integers(1, 2**drive.width)) if drive else None,
        adc_bits=draw(st.integers(1, 32)),
        channels=draw(st.integers(1, 9)),
        packet_codes=draw(st.integers(1, 6)),
    )


def check_under_stress(name, design):
    inputs = stress_inputs(design, 640)
    with lockstep(core_factory(name))(design) as running:
        blocks = [
            running.step({port: values[part] for port, values in inputs.items()})
            for part in (np.s_[:1], np.s_[1:1], np.s_[1:77], np.s_[77:])
        ]
    assert running.cycles == 640
    assert blocks[-1]["tx_valid"].any()
    assert blocks[-1]["overflow"].any()


@pytest.mark.parametrize("name", ["myhdl", "icarus", "ghdl"])
@settings(max_examples=5)
@given(designs())
def test_drawn_designs(name, design):
    require(name)
    check_under_stress(name, design)


@pytest.mark.parametrize("name", CORES[1:])
def test_widest_ports(name):
    require(name)
    check_under_stress(name, WIDEST)


@block
def tied_core(design, clk, **ports):
    always, source = Constant(True), Constant(intbv(0)[16:])
    return core(design, clk, enable=always, tx_ready=always, source=source, **ports)


@pytest.mark.parametrize(("name", "language"), [("icarus", "verilog"), ("ghdl", "vhdl")])
def test_ports_tied_to_constants(name, language):
    """A process that waits on a constant never wakes, a trap that driven ports hide."""
    require(name)
    design = CoreDesign(name="t", drive=PatternDrive((1,)), adc_bits=1, channels=1, packet_codes=1)
    inputs = stress_inputs(design, 400)
    tied = {"enable": 1, "tx_ready": 1, "source": 0}
    for port, value in tied.items():
        inputs[port][:] = value
    ports = tuple(port for port in design.ports if port.name not in tied)
    with start_simulator(name, convert(Unit("tied", ports, tied_core, (design,)), language)) as rtl:
        outputs = rtl.step(inputs)
        assert not any(cycles[1:].any() for cycles in rtl.undefined.values())
    for port, values in ModelCore(design).step(inputs).items():
        np.testing.assert_array_equal(outputs[port][1:], values[1:])
