"""Spectrum monitoring: find and recover signals as they are on the air."""

from subnyq.scenarios.monitor.scenario import Monitor

__all__ = ["SCENARIO"]

SCENARIO = Monitor()
