import pytest
from hdl_tools import require

from subnyq.emulator.core.design import CoreDesign
from subnyq.errors import CheckError
from subnyq.hdl.fpga.synthesis import synthesize


def test_a_core_that_does_not_fit_says_what_it_lacks(tmp_path):
    require("synthesis")
    design = CoreDesign(name="deep", adc_bits=16, channels=1, packet_codes=1700)
    with pytest.raises(CheckError, match=r"does not fit the hx1k: it needs \d+ ICESTORM_RAM of 16"):
        synthesize(design, tmp_path, device="hx1k")
