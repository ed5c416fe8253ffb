import pickle
from dataclasses import replace

import numpy as np
import pytest
from hdl_tools import plant, require

from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.blocks.link import LinkSettings
from subnyq.emulator.core.design import CoreDesign, LfsrDrive
from subnyq.emulator.core.lfsr import Lfsr
from subnyq.emulator.core.mixer import DigitalMixer
from subnyq.emulator.core.model import ModelCore
from subnyq.emulator.core.power import PowerDetector
from subnyq.emulator.sim.bench import Bench
from subnyq.errors import CheckError
from subnyq.hdl.backends import core_factory
from subnyq.hdl.conversion.convert import convert
from subnyq.hdl.core import core_unit
from subnyq.hdl.verification.lockstep import MismatchError, cosimulate, lockstep
from subnyq.hdl.verification.stress import stress_inputs

MIXING = CoreDesign(
    name="mixing",
    drive=LfsrDrive(Lfsr.maximal(12), 4),
    window=6,
    adc_bits=10,
    channels=2,
    packet_codes=2,
    processor=DigitalMixer(lfsr=Lfsr.maximal(7), adc_bits=10, length=8, sum_bits=12),
)
SENSING = replace(MIXING, processor=PowerDetector(adc_bits=10, length=24, averages=20))


def quiet_loop(design):
    """A closed loop whose small codes saturate nothing."""

    def front_end(drive):
        return np.random.default_rng(0).integers(-9, 9, (drive.strobe.sum(), design.channels))

    def run(cores):
        with cores(design) as core:
            settings = {"clock": ClockSettings(), "link": LinkSettings()}
            assert Bench().run(core, front_end, windows=100, ports={"tap_seed": 9}, **settings)

    return run


@pytest.mark.parametrize(
    ("fault", "design", "signal", "under_stress"),
    [
        ("no sign extension", MIXING, "tx_data", False),
        ("mixer wraps", MIXING, "tx_data", True),
        ("power wraps", SENSING, "tx_data", True),
    ],
)
def test_planted_faults(fault, design, signal, under_stress, tmp_path):
    require("icarus")
    (verilog,) = convert(core_unit(design), "verilog", tmp_path).files
    factory = core_factory("icarus", rtl=[verilog])
    agreement = cosimulate(quiet_loop(design), factory)
    assert agreement.loop_cycles > 600
    assert agreement.stress_cycles >= 2000

    plant(fault, verilog)
    with pytest.raises(MismatchError) as raised:
        cosimulate(quiet_loop(design), factory)
    assert (raised.value.signal, raised.value.under_stress) == (signal, under_stress)


def test_a_register_that_misses_reset_is_reported_as_undefined(tmp_path):
    require("icarus")
    (verilog,) = convert(core_unit(MIXING), "verilog", tmp_path).files
    verilog.write_text(verilog.read_text().replace("overflow <= 1'b0;", ""))
    factory, inputs = core_factory("icarus", rtl=[verilog]), stress_inputs(MIXING, 40)
    with factory(MIXING) as core, pytest.raises(CheckError, match=r"overflow is undefined .* 1$"):
        core.step(inputs)
    message = r"cycle 1: overflow is undefined \(X or Z\) in the core and 0x0 in the model"
    with lockstep(factory)(MIXING) as core, pytest.raises(MismatchError, match=message):
        core.step(inputs)


class Glitching(ModelCore):
    def step(self, inputs):
        outputs = super().step(inputs)
        outputs["tx_data"][outputs["tx_valid"] == 0] = 0xEE
        outputs["chips"][inputs["source"] == 2] = 15
        outputs["overflow"][inputs["source"] == 1] = 1
        return outputs


def test_the_first_cycle_counts_across_calls_and_ports():
    inputs = {port.name: np.zeros(10, np.uint64) for port in MIXING.inputs}
    inputs["rst"][1], inputs["source"][1] = 1, 1  # nothing counts until after the reset
    with lockstep(Glitching)(MIXING) as core:
        core.step(inputs)
        inputs["source"][[1, 4, 7]] = [0, 1, 2]
        with pytest.raises(MismatchError) as raised:
            core.step(inputs)
    message = "mismatch in cycle 14: overflow is 0x1 in the core and 0x0 in the model"
    assert str(pickle.loads(pickle.dumps(raised.value))) == message


def test_a_loop_that_starts_no_core_does_not_pass():
    with pytest.raises(CheckError, match="nothing was compared"):
        cosimulate(lambda cores: None, ModelCore)
