"""Hop timing of frequency-hopping emitters behind an I/Q sampler, uniform or gated."""

from subnyq.scenarios.hopping.scenario import Hopping

__all__ = ["SCENARIO"]

SCENARIO = Hopping()
