"""The thesis's two rates, and the miss rate for tones."""

import numpy as np

from subnyq._numeric import BoolArray
from subnyq.scenarios.framework.metrics import Metric, Share

METRICS = (
    Metric("pzd", "Share of the vacant sub-channels that is declared vacant.", "rate", "higher"),
    Metric("pwzd", "Share of the sub-channels declared vacant that is occupied.", "rate"),
    Metric("tone_miss", "Share of the signal.tones whose sub-channel is declared vacant.", "rate"),
)


def rates(occupied: BoolArray, vacant: BoolArray) -> dict[str, Share]:
    """One trial's part in PZD and PWZD, for the truth `occupied` and the decision `vacant`."""
    return {
        "pzd": Share(int(np.sum(vacant & ~occupied)), int(np.sum(~occupied))),
        "pwzd": Share(int(np.sum(vacant & occupied)), int(np.sum(vacant))),
    }
