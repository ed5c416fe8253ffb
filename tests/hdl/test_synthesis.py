import pytest
from hdl_tools import require

from subnyq.emulator.core.design import CoreDesign, LfsrDrive
from subnyq.emulator.core.lfsr import Lfsr
from subnyq.errors import CheckError
from subnyq.hdl.fpga.synthesis import synthesize


def test_a_core_that_does_not_fit_says_what_it_lacks(tmp_path):
    require("synthesis")
    design = CoreDesign(name="deep", adc_bits=16, channels=1, packet_codes=1700)
    with pytest.raises(CheckError, match=r"does not fit the hx1k: it needs \d+ ICESTORM_RAM of 16"):
        synthesize(design, tmp_path, device="hx1k")


def test_the_parallel_core_is_placed_and_routed_on_an_ecp5(tmp_path):
    require("ecp5")
    drive = LfsrDrive(Lfsr.maximal(7), 1)
    design = CoreDesign(name="tiny", drive=drive, window=32, adc_bits=4, channels=1, packet_codes=1)
    found = synthesize(design, tmp_path, device="ecp5", parallel=2)
    assert (found.top, found.latches) == ("tiny_parallel_core", 0)
    assert found.flip_flops >= 7 + 16 + 16  # the LFSR, the sequence number and the CRC
    assert 0 < found.luts < found.logic_cells < found.logic_cells_available == 24288
    assert found.chip_rate == 2e6 * found.fmax_mhz > 200e6
    assert " to " in found.critical_path
