"""``subnyq datasheet``: a receiver measured as a lab would, alone or beside others."""

from subnyq.testbench.datasheet._conditions import Conditions
from subnyq.testbench.datasheet._running import datasheet
from subnyq.testbench.datasheet._sheet import Datasheet, Sheet

__all__ = ["Conditions", "Datasheet", "Sheet", "datasheet"]
