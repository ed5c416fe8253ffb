"""Wideband spectrum sensing with a random demodulator and block-sparse recovery."""

from subnyq.scenarios.wideband.scenario import Wideband

__all__ = ["SCENARIO"]

SCENARIO = Wideband()
