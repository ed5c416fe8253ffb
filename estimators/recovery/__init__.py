"""Recovery of a block-sparse x from y = A x + noise.

Every estimator is ``name(A, y, blocks=8, noise_std=None)`` and returns a `Recovery`.

- `A` is M x N and `y` has M entries, real or complex, at any scale.
- `blocks` is the size of every block or a list of sizes that adds up to N. Methods that use no
  borders lack this argument.
- `noise_std` is the root mean square of the noise in one entry of y, both parts together if it is
  complex. None means unknown.

Equation numbers are those of a doctoral thesis on block-sparse compressed sensing for wideband
spectrum sensing; docs/scenarios/wideband.md compares the methods.
"""

from collections.abc import Callable

from subnyq.estimators.recovery._amp import amp, amp_bst, amp_js, ramp
from subnyq.estimators.recovery._convex import ir1, ir2, ir3, ir_l1, isd, l1, l2l1
from subnyq.estimators.recovery._edges import ed_amp_js
from subnyq.estimators.recovery._problem import Recovery
from subnyq.estimators.recovery._sbl import block_sbl, irls, pc_sbl
from subnyq.estimators.recovery._vamp import vamp, vamp_markov

__all__ = [
    "ESTIMATORS",
    "Recovery",
    "amp",
    "amp_bst",
    "amp_js",
    "block_sbl",
    "ed_amp_js",
    "ir1",
    "ir2",
    "ir3",
    "ir_l1",
    "irls",
    "isd",
    "l1",
    "l2l1",
    "pc_sbl",
    "ramp",
    "vamp",
    "vamp_markov",
]

ESTIMATORS: dict[str, Callable[..., Recovery]] = {
    method.__name__: method
    for method in (
        *(l1, ir_l1, isd, irls, l2l1, ir1, ir2, ir3),
        *(amp, amp_bst, amp_js, ramp, ed_amp_js),
        *(pc_sbl, block_sbl, vamp, vamp_markov),
    )
}
"""Every estimator by name."""
