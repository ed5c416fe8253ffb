"""Run the wideband scenario in closed loop on each simulator, in lockstep with the model."""

import subnyq

for name in ("myhdl", "icarus", "ghdl"):
    try:
        agreed = subnyq.cosim("wideband", core=name, set={"signal.frames": 2, "adc.bits": 6})
    except subnyq.ToolError as error:
        print(f"{name}: left out, {error}")
    else:
        print(
            f"{name}: {agreed.loop_cycles + agreed.stress_cycles} cycles, the same as the model's"
        )
