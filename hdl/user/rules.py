"""Rules that hold at a core's pins whatever it computes: the handshake, and the reset's style."""

import numpy as np
from numpy.typing import NDArray

from subnyq._numeric import IntArray
from subnyq.emulator.core.design import Signals
from subnyq.hdl.simulators.log import DesignError


class Handshake:
    """Watches an output stream for AXI-Stream's rule that an offer stands until it is taken.

    Args:
        frame_words: Words in a frame, or 0 if that varies.
        units: What to call a word and a frame.

    Attributes:
        offering: Whether a word was left waiting at the last edge.
        taken: Words taken since reset.
    """

    def __init__(self, frame_words: int, units: tuple[str, str]) -> None:
        self.offering, self.taken = False, 0
        self._frame_words, self._units = frame_words, units
        self._last: Signals = {}

    def place(self, word: int) -> str:
        """Where word number `word` since reset lies."""
        if not self._frame_words:
            return f"{self._units[0]} {word}"
        frame, word = divmod(word, self._frame_words)
        return f"{self._units[0]} {word} of {self._units[1]} {frame}"

    def watch(self, cycles: IntArray, inputs: Signals, held: Signals) -> None:
        """Take some edges of the stream's clock.

        Args:
            cycles: The main clock's cycle at each.
            inputs: ``rst`` and ``tx_ready``.
            held: ``tx_valid``, and all that must stay as it is while a word waits.
        """
        if not len(cycles):
            return
        running, ready = inputs["rst"] == 0, inputs["tx_ready"] != 0
        valid = held["tx_valid"] != 0
        waits = running & valid & ~ready
        bound = np.append(self.offering, waits[:-1]) & running
        if bound.any():
            faults = []
            for name, values in held.items():
                before = np.append(self._last.get(name, values[:1]), values[:-1])
                if (changed := bound & (values != before)).any():
                    edge = int(changed.argmax())
                    faults.append((edge, name != "tx_valid", name, values[edge], before[edge]))
            if faults:
                edge, _, name, now, earlier = min(faults)
                self._count(running[:edge], (valid & ready)[:edge])
                raise DesignError(
                    f"handshake violation in cycle {cycles[edge]}: {name} is {now:#x}, but was "
                    f"{earlier:#x} in a word that tx_ready has not taken; {self.place(self.taken)}",
                    "handshake", int(cycles[edge]), name,
                )  # fmt: skip
        self._count(running, valid & ready)
        self.offering = bool(waits[-1])
        self._last = {name: values[-1:] for name, values in held.items()}

    def _count(self, running: NDArray[np.bool_], taken: NDArray[np.bool_]) -> None:
        if not running.all():
            self.taken, taken = 0, taken[np.flatnonzero(~running)[-1] + 1 :]
        self.taken += int(np.count_nonzero(taken))


class ResetStyle:
    """Checks from the chips that a reset acts at once (``async``) or at the edge (``sync``)."""

    def __init__(self, style: str) -> None:
        self._style = style
        self._earlier = np.zeros((3, 0), np.uint64)

    def watch(self, first: int, inputs: Signals, chips: NDArray[np.uint64]) -> None:
        """Take the main clock's cycles from `first` on."""
        if self._style == "any":
            return
        first -= self._earlier.shape[1]
        enable = inputs.get("enable", np.ones_like(chips))
        rows = np.hstack([self._earlier, [inputs["rst"], enable, chips]])
        (rst, enable, chips), self._earlier = rows, rows[:, -2:]
        for cycle in 1 + np.flatnonzero(rst[1:-1] > rst[:-2]):
            before, during, after = chips[cycle - 1 : cycle + 2]
            if self._style == "async" and during != after:
                found = "wait for the clock edge"
            elif self._style == "sync" and during != before and not enable[cycle - 1]:
                found = "change ahead of the clock edge"
            else:
                continue
            raise DesignError(
                f"reset.style is {self._style}, but in the reset of cycle {first + cycle} the "
                f"chips {found}", "reset", int(first + cycle), "chips",
            )  # fmt: skip
