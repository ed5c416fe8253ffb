"""Find vacant sub-channels from a sparse sensing graph's measurements, without reconstruction.

The model is y = H s + n: H is the M x L graph of zeros and ones, and s is 0 for a vacant
sub-channel and Gaussian for an occupied one.
"""

from collections.abc import Callable

from subnyq.estimators.holes._nbvb import nbvb
from subnyq.estimators.holes._posterior import bp, ep
from subnyq.estimators.holes._zmd import zmd
from subnyq.estimators.holes.analysis import (
    Rates,
    branch_rates,
    corrected_rates,
    noiseless_pzd,
    printed_rates,
    zmd_threshold,
)
from subnyq.estimators.holes.graphs import THESIS_ENSEMBLES, Ensemble, sensing_graph
from subnyq.estimators.holes.model import Measurement, measure, noise_std_at
from subnyq.estimators.holes.result import (
    HolesResult,
    PosteriorResult,
    VerificationResult,
    ZmdResult,
)

ESTIMATORS: dict[str, Callable[..., HolesResult]] = {"zmd": zmd, "nbvb": nbvb, "bp": bp, "ep": ep}

__all__ = [
    "ESTIMATORS",
    "THESIS_ENSEMBLES",
    "Ensemble",
    "HolesResult",
    "Measurement",
    "PosteriorResult",
    "Rates",
    "VerificationResult",
    "ZmdResult",
    "bp",
    "branch_rates",
    "corrected_rates",
    "ep",
    "measure",
    "nbvb",
    "noise_std_at",
    "noiseless_pzd",
    "printed_rates",
    "sensing_graph",
    "zmd",
    "zmd_threshold",
]
