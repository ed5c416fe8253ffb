"""What passes between the digital core and the analog blocks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from subnyq._numeric import BoolArray, FloatArray, IntArray

__all__ = ["Drive", "FrontEnd", "Held"]


@dataclass(frozen=True, eq=False)
class Drive:
    """The core's outputs over a batch of chips. Chip k lasts from k - 1/2 to k + 1/2.

    Attributes:
        first: Index of the batch's first chip in the record.
        chips: The ``chips`` port for each chip; bit b is 1 where branch b multiplies by -1.
        strobe: True for each chip that ends in a conversion.
    """

    first: int
    chips: NDArray[np.uint64]
    strobe: BoolArray


@dataclass(frozen=True, eq=False)
class Held:
    """Voltages that wait for conversion, shape (strobes, channels); I and Q are two channels.

    Attributes:
        volts: The values at the strobes.
        slopes: Computes their change per chip at that instant, which aperture jitter needs.
    """

    volts: FloatArray
    slopes: Callable[[], FloatArray]


FrontEnd = Callable[[Drive], IntArray]
"""The analog side: takes batch after batch, and gives the codes, shape (strobes, channels)."""
