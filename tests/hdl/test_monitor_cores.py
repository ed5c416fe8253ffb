"""The cores of monitor's receivers that keep their patterns in a ROM, on every target."""

import pytest
from hdl_tools import require

from subnyq.hdl.backends import CORES
from subnyq.testbench.config.setup import prepare
from subnyq.testbench.trial import Point, Trial

# Small designs, since the ROMs' width and depth are all that they add to the other cores.
DESIGNS = {
    "nonuniform": {"nonuniform.length": 16},
    "multicoset": {"multicoset.cosets": "0,1,5", "multicoset.period": 12},
    "mwc": {"mwc.branches": 2, "mwc.period": 16, "mwc.collapse": 2, "filter.order": 2},
}


def streams(kind, core):
    values = {"receiver.kind": kind, "signal.samples": 256, **DESIGNS[kind]}
    return Trial(Point(prepare("monitor", set=values, core=core))).capture().streams


@pytest.mark.parametrize("core", CORES[1:])
@pytest.mark.parametrize("kind", DESIGNS)
def test_capture_is_byte_identical(kind, core):
    require(core)
    assert streams(kind, core) == streams(kind, "model")
