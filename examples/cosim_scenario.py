"""Run the wideband scenario in closed loop on each simulator, in lockstep with the model."""

from subnyq.errors import ToolError
from subnyq.hdl.backends import core_factory
from subnyq.hdl.lockstep import lockstep
from subnyq.testbench.setup import prepare
from subnyq.testbench.trial import Point, Trial

point = Point(prepare("wideband", set={"signal.frames": 2, "adc.bits": 6}, seed=1))
expected = Trial(point).capture().streams

for name in ("myhdl", "icarus", "ghdl"):
    try:
        streams = Trial(point, cores=lockstep(core_factory(name))).capture().streams
    except ToolError as error:
        print(f"{name}: left out, {error}")
        continue
    assert streams == expected
    print(f"{name}: {sum(map(len, streams.values()))} bytes, the same as the model's")
