"""Block-sparse signal models and side information (thesis sections 3.2.3, 3.4.1 and 3.4.3)."""

import math
from typing import Literal

import numpy as np

from subnyq._numeric import BoolArray, ComplexArray, IntArray
from subnyq.emulator.signals.rngs import Rngs
from subnyq.errors import InputError

Model = Literal["gaussian", "decaying", "approximate", "flat", "tones", "emitters"]

_DECAY = 1 / 0.7  # 1 / theta of Model II
_BACKGROUND = 0.01  # deviation of an approximately sparse signal's vacant bins
_LEAST_AMPLITUDE = 0.1  # nu


def draw_spectrum(
    rng: np.random.Generator, model: Model, sizes: IntArray, occupied: BoolArray
) -> ComplexArray:
    """Bins for sub-channels of `sizes`. A Gaussian bin has variance 1 in each part."""
    bins = rng.standard_normal((sizes.sum(), 2)).view(complex)[:, 0]
    levels, active = occupied.astype(float), np.count_nonzero(occupied)
    if model == "decaying":
        levels[occupied] = (1.0 + rng.permutation(active)) ** -_DECAY
    elif model == "approximate":
        levels[~occupied] = _BACKGROUND
    elif model == "flat":
        bins /= np.abs(bins)
        levels[occupied] = _LEAST_AMPLITUDE + rng.random(active)
    elif model == "tones":
        chosen = np.cumsum(sizes) - 1 - rng.integers(sizes)
        bins *= np.isin(np.arange(len(bins)), chosen) / np.abs(bins)
    spectrum: ComplexArray = bins * np.repeat(levels, sizes)
    return spectrum


def draw_prior(rngs: Rngs, occupied: BoolArray, size: int, reliability: float) -> tuple[int, ...]:
    """`size` sub-channels, of which on average the share `reliability` is occupied."""
    if not size:
        return ()
    right, wrong = np.flatnonzero(occupied), np.flatnonzero(~occupied)
    expected = round(size * reliability, 9)
    if math.ceil(expected) > len(right) or size - math.floor(expected) > len(wrong):
        raise InputError(
            f"prior.size at prior.reliability {reliability:g} must fit {len(right)} occupied and "
            f"{len(wrong)} vacant sub-channels, not {size}"
        )
    rng = rngs.rng("prior")
    hits = math.floor(expected + rng.random())
    chosen = [*rng.permutation(right)[:hits], *rng.permutation(wrong)[: size - hits]]
    return tuple(sorted(map(int, chosen)))
