"""What passes between the digital core and the analog blocks."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from subnyq._numeric import BoolArray, FloatArray, IntArray

__all__ = ["Drive", "FrontEnd", "Held", "Products"]


@dataclass(frozen=True, eq=False)
class Drive:
    """The core's outputs over a batch of chips. Chip k lasts from k - 1/2 to k + 1/2.

    Attributes:
        first: Index of the batch's first chip in the record.
        chips: The ``chips`` port for each chip; bit b is 1 where branch b multiplies by -1.
        strobe: True for each chip that ends in a conversion.
        rate: The nominal chips a second.
        lateness: For a probe: the front end appends how late each chip's edge came, in chips,
            in pieces of shape (chips, branches) or (chips, 1). Left empty, all were on time.
        width: Bits of the ``chips`` port; 0 if that is not known or the core has no chips.
    """

    first: int
    chips: NDArray[np.uint64]
    strobe: BoolArray
    rate: float = 1.0
    lateness: list[FloatArray] = field(default_factory=list)
    width: int = 0


@dataclass(frozen=True, eq=False)
class Products:
    """The mixers' outputs over a batch, left as factors so that no array of them is ever filled.

    In each chip a branch puts out ``levels[bit] * charge + leakage[bit]`` volt-chips on each rail.

    Attributes:
        charges: The input's integral over each chip, shape (chips, branches or 1, rails).
        chips: As in `Drive`.
        masks: The bit of `chips` that each branch follows, or 0 for none.
        levels: Shape (2, branches).
        leakage: Shape (2, branches).
    """

    charges: FloatArray
    chips: NDArray[np.uint64]
    masks: NDArray[np.uint64]
    levels: FloatArray
    leakage: FloatArray

    @classmethod
    def unmixed(cls, outputs: FloatArray) -> "Products":
        """`outputs` of shape (chips, channels), as they are."""
        chips, masks = (np.zeros(count, np.uint64) for count in outputs.shape)
        levels = np.ones((2, len(masks)))
        return cls(np.ascontiguousarray(outputs)[:, :, None], chips, masks, levels, 0 * levels)

    def outputs(self, chips: BoolArray | slice = slice(None)) -> FloatArray:
        """The products in the chosen `chips`, shape (chips, branches x rails)."""
        low = self.chips[chips, None] & self.masks != 0
        levels, leakage = (
            np.where(low, x[1], x[0])[..., None] for x in (self.levels, self.leakage)
        )
        products: FloatArray = levels * self.charges[chips] + leakage
        return products.reshape(len(products), len(self.masks) * self.charges.shape[2])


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
