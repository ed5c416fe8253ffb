"""What a port is, and the timestamped blocks of samples that pass between ports."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from subnyq._numeric import Array, BoolArray, FloatArray, IntArray
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.blocks.drive import Held, Products

Kind = Literal["analog", "volts", "codes", "word", "edges", "bytes"]

_DTYPES = {"codes": np.int64, "word": np.uint64, "bytes": np.uint8}


@dataclass(unsafe_hash=True)  # never changed, but a frozen one takes four times as long to make
class PortType:
    """What passes through a port.

    ====== =================================== =========================================
    Kind   Carries                             ``Samples.values``
    ====== =================================== =========================================
    analog a voltage, continuous in time       (grid points, channels), complex for I/Q
    volts  a voltage for each chip or strobe   (rows, rails); I and Q are two rails
    codes  two's-complement codes              (rows, rails)
    word   an unsigned word for each chip      (chips,)
    edges  lateness of a chip's start and end  (chips, 2, lanes), in chips
    bytes  a bitstream                         (bytes,)
    ====== =================================== =========================================

    Attributes:
        kind: One of the above.
        channels: Signal paths side by side. For a bitstream, the bytes of a packet.
        iq: Whether each path has an I and a Q rail.
        bits: Width of a code or a word.
        strobed: Whether only some chips have a row.
        period: Chips from one strobe or packet to the next, on average.
        initial: For a word, its value until a delayed one arrives.
        grid: For an analog port, the clock whose rate and oversampling set its grid.
        blanked: For charges, whether an integrator's dead time is already cut out of them.

    Example:
        >>> print(PortType("codes", channels=8, iq=True, bits=12))
        8 x I/Q, 12 bits
    """

    kind: Kind
    channels: int = 1
    iq: bool = False
    bits: int = 0
    strobed: bool = False
    period: float = 1
    grid: ClockSettings | None = None
    blanked: bool = False
    initial: int = 0

    @property
    def rails(self) -> int:
        """Real signals side by side: two for each I/Q path."""
        return self.channels * (1 + self.iq)

    @property
    def row_shape(self) -> tuple[int, ...]:
        """The shape of one row of ``Samples.values``."""
        if self.kind in ("volts", "codes"):
            return (self.rails,)
        return {"edges": (2, self.channels), "analog": (self.channels,)}.get(self.kind, ())

    @property
    def dtype(self) -> type:
        """The type of ``Samples.values``."""
        return np.complex128 if self.grid and self.iq else _DTYPES.get(self.kind, np.float64)

    def silence(self, count: int, rate: float) -> "Samples":
        """The first `count` chips of a port that nothing has reached yet."""
        rows = 0 if self.strobed else count
        values: Array = np.full((rows, *self.row_shape), self.initial, self.dtype)
        return Samples(0, count, values, rate, np.zeros(0, np.int64) if self.strobed else None)

    def __str__(self) -> str:
        if self.kind in ("edges", "bytes"):
            return "clock" if self.kind == "edges" else "bytes"
        parts = [f"{self.channels} x" if self.channels > 1 else "", "I/Q" if self.iq else ""]
        paths = " ".join(filter(None, parts))
        bits = f"{self.bits} bit{'s' if self.bits > 1 else ''}" if self.bits else ""
        return ", ".join(filter(None, (paths, bits))) or self.kind


class Samples:
    """What one port carries during a stretch of time.

    Attributes:
        first: The stretch's first chip in the record; on an analog port, its first grid point.
        count: Its length, in the same unit.
        values: The rows; `PortType` gives their shape.
        rate: Chips, or grid points, a second.
        at: On a strobed port, the chip of each row. Otherwise None.

    Example:
        >>> Samples(4, 2, np.array([[0.5], [0.7]]), rate=1e3).time
        array([0.004, 0.005])
    """

    __slots__ = ("_slopes", "at", "count", "first", "rate", "values")

    def __init__(
        self,
        first: int,
        count: int,
        values: Array,
        rate: float,
        at: IntArray | None = None,
        slopes: Callable[[], FloatArray] | None = None,
    ) -> None:
        self.first, self.count, self.values, self.rate = first, count, values, rate
        self.at, self._slopes = at, slopes

    @property
    def chips(self) -> IntArray:
        """The chip, or grid point, of each row."""
        return np.arange(self.first, self.first + self.count) if self.at is None else self.at

    @property
    def time(self) -> FloatArray:
        """The nominal time of each row in seconds."""
        return self.chips / self.rate

    @property
    def strobe(self) -> BoolArray:
        """For each chip, whether it has a row."""
        strobe = np.zeros(self.count, bool)
        strobe[self.chips - self.first] = True
        return strobe

    def slopes(self) -> FloatArray:
        """The change of `values` per chip, for aperture jitter; 0 for a voltage that is held."""
        return self._slopes() if self._slopes else np.zeros(self.values.shape)

    def held(self) -> Held:
        """The rows as a converter takes them."""
        return Held(self.values, self.slopes)

    def during(self, other: "Samples") -> Array:
        """This port's values in the chips in which `other` has a row. This port is not strobed."""
        return self.values if other.at is None else self.values[other.at - self.first]

    def carrying(self, values: Array, slopes: Callable[[], FloatArray] | None = None) -> "Samples":
        """`values` at the times of these rows."""
        return Samples(self.first, self.count, values, self.rate, self.at, slopes)

    def copy(self) -> "Samples":
        """The same rows in an array of their own."""
        return self.carrying(np.array(self.values), self._slopes)

    def delayed(self, chips: int) -> "Samples":
        """The same rows, `chips` later."""
        at = None if self.at is None else self.at + chips
        return Samples(self.first + chips, self.count, self.values, self.rate, at, self._slopes)

    def cut(self, start: int, stop: int) -> "Samples":
        """The part from chip `start` up to `stop`."""
        if self.at is None:
            rows, at = slice(start - self.first, stop - self.first), None
        else:
            rows = slice(*self.at.searchsorted((start, stop)).tolist())
            at = self.at[rows]
        slopes = (lambda: self.slopes()[rows]) if self._slopes else None
        return Samples(start, stop - start, self.values[rows], self.rate, at, slopes)


class Mixed(Samples):
    """Mixers' outputs, which stay factors unless something other than an integrator reads them."""

    __slots__ = ("products",)

    def __init__(self, first: int, products: Products, rate: float) -> None:
        self.first, self.count, self.rate = first, len(products.chips), rate
        self.products, self.at, self._slopes = products, None, None

    def __getattr__(self, name: str) -> Any:
        if name != "values":
            raise AttributeError(name)
        self.values = self.products.outputs()
        return self.values

    def cut(self, start: int, stop: int) -> "Samples":
        rows, whole = slice(start - self.first, stop - self.first), self.products
        part = Products(
            whole.charges[rows], whole.chips[rows], whole.masks, whole.levels, whole.leakage
        )
        return Mixed(start, part, self.rate)


class Edges(Samples):
    """A clock's block. `edges`, shape (chips + 1, lanes), has each edge once."""

    __slots__ = ("edges",)

    def __init__(self, first: int, edges: FloatArray, rate: float) -> None:
        (row, lane), count = edges.strides, len(edges) - 1
        pairs: Array = np.ndarray((count, 2, edges.shape[1]), float, edges, 0, (row, row, lane))
        super().__init__(first, count, pairs, rate)
        self.edges = edges


def joined(blocks: Sequence[Samples]) -> Samples:
    """`blocks`, which follow one another, as one."""
    head, tail = blocks[0], blocks[-1]
    if len(blocks) == 1:
        return head

    def slopes() -> FloatArray:
        return np.concatenate([block.slopes() for block in blocks])

    return Samples(
        head.first,
        tail.first + tail.count - head.first,
        np.concatenate([block.values for block in blocks]),
        head.rate,
        None if head.at is None else np.concatenate([block.chips for block in blocks]),
        slopes if any(block._slopes for block in blocks) else None,
    )
