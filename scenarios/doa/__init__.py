"""Direction finding with an emulated array and the SPICE family."""

from subnyq.scenarios.doa.scenario import Doa

__all__ = ["SCENARIO"]

SCENARIO = Doa()
