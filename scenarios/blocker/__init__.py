"""A weak message beside a strong blocker, behind a mixer whose chips are shaped to notch it."""

from subnyq.scenarios.blocker.scenario import Blocker

__all__ = ["SCENARIO"]

SCENARIO = Blocker()
