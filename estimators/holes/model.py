"""The ideal graph model y = H s + n, for studies too large for the emulated front end."""

import math
from dataclasses import dataclass

import numpy as np

from subnyq._checks import check_integer, check_number, check_positive
from subnyq._numeric import BoolArray, FloatArray
from subnyq.estimators.holes.graphs import check_graph


@dataclass(frozen=True, kw_only=True, eq=False)
class Measurement:
    """One draw of the graph model.

    Attributes:
        y: Branches x frames.
        occupied: The truth for each sub-channel, shared by all frames.
        values: Each sub-channel's contribution s, sub-channels x frames.
        noise_std: Standard deviation of the noise in `y`.
    """

    y: FloatArray
    occupied: BoolArray
    values: FloatArray
    noise_std: float


def noise_std_at(
    snr_db: float, *, occupancy: float, branch_degree: float, signal_std: float = 1.0
) -> float:
    """The noise at which the mean signal power of a branch is `snr_db` above it."""
    power = check_number("occupancy", occupancy, 0, 1) * check_number(
        "branch_degree", branch_degree, 0
    )
    ratio = math.pow(10, -check_number("snr_db", snr_db, -300, 300) / 20)
    return check_positive("signal_std", signal_std) * math.sqrt(power) * ratio


def measure(
    graph: object,
    occupancy: float,
    *,
    snr_db: float | None = None,
    frames: int = 1,
    signal_std: float = 1.0,
    seed: int | np.random.Generator,
) -> Measurement:
    """Occupy each sub-channel with probability `occupancy` and measure through `graph` (M x L).

    An occupied sub-channel adds the same Gaussian value to each of its branches, and a new one in
    each frame. The thesis's sigma_s = 1 is ``signal_std=2``. There is no noise if `snr_db` is None.
    """
    matrix = check_graph(graph)
    branches, blocks = matrix.shape
    random = np.random.default_rng(seed)
    occupied = random.random(blocks) < check_number("occupancy", occupancy, 0, 1)
    values = random.standard_normal((blocks, check_integer("frames", frames, 1)))
    values *= check_positive("signal_std", signal_std) * occupied[:, None]
    y = matrix @ values
    noise_std = 0.0
    if snr_db is not None:
        noise_std = noise_std_at(
            snr_db, occupancy=occupancy, branch_degree=matrix.nnz / branches, signal_std=signal_std
        )
        y += noise_std * random.standard_normal(y.shape)
    return Measurement(y=y, occupied=occupied, values=values, noise_std=noise_std)
