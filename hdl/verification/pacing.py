"""Stress under which the bytes sent do not depend on a core's latency or FIFO depth.

As in the closed loop, codes follow each strobe, and never come so fast that a packet is dropped.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from subnyq._checks import check_integer
from subnyq._numeric import BoolArray, IntArray
from subnyq.emulator.core.design import CoreDesign, Signals, join_signals
from subnyq.emulator.core.protocol import Core
from subnyq.emulator.core.transactions import ChipSequence
from subnyq.hdl.user.core import UserCore

_SLOWER = 4  # than the closed loop, for a link that takes at least every third word
_EPISODES = ((1, 1.0), (_SLOWER, 0.0), (_SLOWER, 0.5), (_SLOWER, 0.2))  # slowness, link ready
_BLOCK_CYCLES = 1 << 16


class Pacer:
    """Makes such inputs for `design`, within what `core` can do if it is a user's.

    Attributes:
        frame_cycles: From one frame of the core to the next, at the closed loop's pace.
    """

    def __init__(self, design: CoreDesign, seed: int, core: Core | None = None) -> None:
        self._design, self._rng = design, np.random.default_rng(check_integer("seed", seed))
        self._user = core if isinstance(core, UserCore) else None
        self.drain = core.drain_cycles if core else design.drain_cycles
        self._is_steady = bool(self._user and self._user.is_steady)
        windows = design.windows_per_packet * (self._user.frame_packets if self._user else 1)
        self._frame_strobes = math.ceil(windows * design.strobe_share - 1e-9)
        self.frame_cycles = windows * design.window * design.cycles_per_chip
        self._pause = max(design.cycles_per_chip, self._user.clocks_per_chip if self._user else 1)
        self._longest_frame = self.frame_cycles * (1.0 if design.gate is None else 1.1)
        self._ends = 1 + design.setup_cycles + design.channels + self.drain
        self.reset()

    @property
    def usual_cycles(self) -> int:
        """A length for `episodes` in which each has a few frames: 2,000 to 40,000 cycles."""
        slow_frame = _SLOWER * self.frame_cycles * self._pause / self._design.cycles_per_chip
        episode = self._design.setup_cycles + 4 * slow_frame + 2 * self.drain
        return min(max(2_000, round(len(_EPISODES) * episode)), 40_000)

    def episodes(self, cycles: int) -> Signals:
        """Four stretches from a reset, with pauses, back-pressure and full-scale codes."""
        parts = []
        for index, (slowness, ready) in enumerate(_EPISODES):
            length = (cycles * (index + 1) // 4) - (cycles * index // 4)
            reset = self.reset()
            room = length - len(reset["rst"]) - self._design.channels - self.drain
            if self._is_steady and ready < 1:  # wide frames leave as many more bytes of ours
                room //= 2
            gaps = self._gaps(max(room, 0), slowness)
            busy = self._chips(gaps[: gaps.cumsum().searchsorted(room, "right")], ready)
            whole = join_signals([reset, busy, self.idle(length)])
            parts.append({name: values[:length] for name, values in whole.items()})
        return join_signals(parts)

    def interruptions(self) -> Iterator[Signals]:
        """Resets that strike in mid-packet, and chips in every cycle for a core that allows it."""
        frame = math.ceil(self.frame_cycles / self._design.cycles_per_chip)
        for share in (0.1, 0.3, 0.6, 1.1, 1.5):
            chips = math.ceil(frame * (1 + share))
            yield join_signals([self.reset(), self._chips(self._gaps(chips, 1), 1.0)])
        yield join_signals(
            [self.reset(), self._chips(self._gaps(2 * frame, 1), 1.0), self.drained()]
        )
        if not self._is_steady:
            reset, sprint = self.reset(), dict(self.idle(min(4 * self._design.window + 64, 4096)))
            sprint["enable"] = self._often(len(sprint["rst"]), 0.8)
            yield join_signals([reset, sprint, self.drained()])

    def one_frame(self) -> Signals:
        """A reset, and then the chips and codes of one frame while the link is not ready."""
        reset, sequence = self.reset(), ChipSequence(self._design)
        strobes: IntArray = np.zeros(0, np.int64)
        chips, block = 0, math.ceil(self.frame_cycles / self._design.cycles_per_chip)
        while len(strobes) < self._frame_strobes:
            strobes = np.append(strobes, chips + np.flatnonzero(sequence.advance(block)[1]))
            chips += block
        busy = self._chips(self._gaps(int(strobes[self._frame_strobes - 1]) + 1, 1), 1.0)
        inputs = join_signals([reset, busy, self.idle(self._design.channels)])
        inputs["tx_ready"][:] = 0
        return inputs

    def overflowing(self) -> Signals:
        """A reset, a link that is blocked until frames are dropped, and then two more frames."""
        reset, frame = self.reset(), math.ceil(self._longest_frame / self._design.cycles_per_chip)
        blocked = self._chips(self._gaps((self._design.fifo_packets + 2) * frame, 1), 1.0)
        blocked["tx_ready"][:] = 0
        freed = self._chips(self._gaps(2 * frame, 1), 1.0)
        return join_signals([reset, blocked, freed, self.drained()])

    def long_run(self, cycles: int) -> Iterator[Signals]:
        """Just so many `cycles` from one reset, at the closed loop's pace, in blocks."""
        yield (reset := self.reset())
        pace, left = self._design.cycles_per_chip, cycles - len(reset["rst"])
        while (chips := min(left - self._design.channels - self.drain, _BLOCK_CYCLES) // pace) > 0:
            yield self._chips(self._gaps(chips, 1), 1.0)
            left -= chips * pace
        yield self.idle(max(left, 0))

    def cycles_for(self, frames: int) -> int:
        """The length of a `long_run` with at least so many `frames`."""
        return math.ceil(frames * self._longest_frame) + self._ends

    def frames_in(self, cycles: int) -> int:
        """The inverse of `cycles_for`."""
        return max(0, math.floor((cycles - self._ends) / self._longest_frame + 1e-9))

    def reset(self) -> Signals:
        """A reset, with new values on the inputs that stay constant, and the setup after it."""
        self._sequence, self._waiting = ChipSequence(self._design), np.zeros(0, np.int64)
        self._levels = {
            port.name: self._rng.integers(0, 1 << port.width, dtype=np.uint64)
            for port in self._design.inputs
        } | dict.fromkeys(("rst", "enable", "adc_valid"), np.uint64(0))
        inputs = self.idle(1 + self._design.setup_cycles)
        inputs["rst"][0] = 1
        return inputs

    def drained(self) -> Signals:
        """Idle cycles by whose end every byte has left."""
        return self.idle(self._design.channels + self.drain)

    def idle(self, cycles: int, *, ready: bool = True) -> Signals:
        """Cycles without chips, in which the codes of the last strobe enter."""
        inputs = {name: np.full(cycles, value, np.uint64) for name, value in self._levels.items()}
        inputs["tx_ready"][:] = ready
        highest = (1 << self._design.adc_bits - 1) - 1
        uniform = self._rng.integers(0, 2 * highest + 2, cycles, np.uint64)
        extremes = np.uint64(highest) + self._often(cycles, 0.5)  # one more is the lowest code
        inputs["adc_data"] = np.where(self._often(cycles, 0.3), extremes, uniform)
        inputs["adc_valid"][self._waiting[self._waiting < cycles]] = 1
        self._waiting = self._waiting[self._waiting >= cycles] - cycles
        return inputs

    def _gaps(self, chips: int, slowness: int) -> IntArray:
        """The cycles of each chip."""
        pace, pause = self._design.cycles_per_chip, math.ceil(self._pause)
        if slowness == 1 or self._is_steady:
            return np.full(chips, pace)
        return pace + self._rng.integers((slowness - 2) * pause, slowness * pause + 1, chips)

    def _chips(self, gaps: IntArray, ready: float) -> Signals:
        """Chips that last for `gaps`, with the link `ready` so often beyond what it must be."""
        enables, cycles = gaps.cumsum() - 1, int(gaps.sum())
        strobes = enables[self._sequence.advance(len(gaps))[1] != 0]
        entering = strobes[:, None] + 1 + np.arange(self._design.channels)
        self._waiting = np.append(self._waiting, entering)
        inputs = self.idle(cycles)
        inputs["enable"][enables] = 1
        if ready < 1:
            inputs["tx_ready"][:] = self._often(cycles, ready) | self._least_ready(cycles)
        return inputs

    def _least_ready(self, cycles: int) -> BoolArray:
        """Evenly spread cycles in which the link must be ready, so that no frame is dropped."""
        share, word = 1 / 3, 1
        if self._user and self._is_steady:  # it sees one of our cycles for each word of chips
            word = self._design.cycles_per_chip * self._user.conventions.chips.per_clock
            share = max(1.25 * self._user.link_load + 0.1, 2 * word / self.frame_cycles)
        words = np.arange(cycles) // word
        is_ready: BoolArray = np.floor(share * (words + 1)) > np.floor(share * words)
        return is_ready

    def _often(self, cycles: int, share: float) -> NDArray[np.uint64]:
        return (self._rng.random(cycles) < share).astype(np.uint64)
