"""Frugal sensing: a power spectrum from a network of sensors that each report one bit."""

from subnyq.scenarios.frugal.scenario import Frugal

__all__ = ["SCENARIO"]

SCENARIO = Frugal()
