"""Recovery of a block-sparse x from y = A x + noise, real or complex."""

from collections.abc import Callable

from subnyq.estimators.recovery._convex import ir1, l2l1
from subnyq.estimators.recovery._problem import Recovery
from subnyq.estimators.recovery._sbl import block_sbl

__all__ = ["ESTIMATORS", "Recovery", "block_sbl", "ir1", "l2l1"]

ESTIMATORS: dict[str, Callable[..., Recovery]] = {"l2l1": l2l1, "ir1": ir1, "block_sbl": block_sbl}
