"""Cycles as text: a line for each, of fixed-width hexadecimal columns."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from subnyq._numeric import BoolArray
from subnyq.emulator.core.design import Port, Signals

_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)
_UNDEFINED = 16
_VALUES = np.full(256, _UNDEFINED, np.uint64)
_VALUES[_DIGITS] = _VALUES[np.frombuffer(b"0123456789ABCDEF", np.uint8)] = np.arange(16)


def line_length(ports: Sequence[Port]) -> int:
    """Bytes in a line, its newline included."""
    return sum(_shifts(port).size + 1 for port in ports)


def encode(ports: Sequence[Port], signals: Signals) -> bytes:
    """The lines for `signals`, with columns in the order of `ports`."""
    text = np.full((signals[ports[0].name].size, line_length(ports)), ord(" "), np.uint8)
    column = 0
    for port in ports:
        shifts = _shifts(port)
        text[:, column : column + shifts.size] = _DIGITS[signals[port.name][:, None] >> shifts & 15]
        column += shifts.size + 1
    text[:, -1] = ord("\n")
    return text.tobytes()


def decode(ports: Sequence[Port], lines: bytes) -> tuple[Signals, dict[str, BoolArray]]:
    """The values in `lines`, an undefined digit read as 0, and the cycles that had one."""
    digits = _VALUES[np.frombuffer(lines, np.uint8).reshape(-1, line_length(ports))]
    signals, undefined, column = {}, {}, 0
    for port in ports:
        shifts = _shifts(port)
        field = digits[:, column : column + shifts.size]
        signals[port.name] = np.bitwise_or.reduce((field & 15) << shifts, axis=1)
        if (cycles := np.any(field == _UNDEFINED, axis=1)).any():
            undefined[port.name] = np.asarray(cycles)
        column += shifts.size + 1
    return signals, undefined


def _shifts(port: Port) -> NDArray[np.uint64]:
    return np.arange(0, port.width, 4, dtype=np.uint64)[::-1]
