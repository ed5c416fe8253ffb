"""Spectrum holes without reconstruction: the block-sparse AIC and its detectors."""

from subnyq.scenarios.holes.scenario import Holes

__all__ = ["SCENARIO"]

SCENARIO = Holes()
