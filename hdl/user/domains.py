"""Several clocks, merged into one series of instants at which any of them rises."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from subnyq._numeric import IntArray
from subnyq.emulator.core.design import Signals
from subnyq.hdl.simulators.log import PERIOD_PS
from subnyq.hdl.user.conventions import Domain

_GRID_PS = 20  # periods are multiples of this, so that distinct edges leave room between them


@dataclass(frozen=True)
class Steps:
    """The instants up to some edge of the main clock.

    Attributes:
        cycles: For each, the main clock's cycle that ends at it or next, counted from this block.
        edges: The instants at which each further clock rises, and under None the main one.
        timing: The inputs that tell the harness all this.
    """

    cycles: IntArray
    edges: Mapping[str | None, IntArray]
    timing: Signals


class Timeline:
    """Each clock first rises half a period in, so their phases slide as their ratios say."""

    def __init__(self, domains: Mapping[str, Domain]) -> None:
        self._periods: dict[str | None, int] = {None: PERIOD_PS}
        for name, domain in domains.items():
            self._periods[name] = _GRID_PS * round(PERIOD_PS / domain.ratio / _GRID_PS)
        self._next = {name: period // 2 for name, period in self._periods.items()}
        self._now = 0

    def advance(self, cycles: int) -> Steps:
        """The instants of the next `cycles` of the main clock, one or more."""
        if len(self._periods) == 1:
            every = np.arange(cycles)
            return Steps(every, {None: every}, {})
        end, rises = self._next[None] + (cycles - 1) * PERIOD_PS, {}
        for name, period in self._periods.items():
            rises[name] = np.arange(self._next[name], end + 1, period)
            self._next[name] += period * len(rises[name])
        times = np.unique(np.concatenate(list(rises.values())))
        behind = np.diff(times, append=min(self._next.values())) // 2
        ahead = times - np.append(self._now, (times + behind)[:-1])
        self._now = int(times[-1] + behind[-1])
        edges = {name: times.searchsorted(instants) for name, instants in rises.items()}
        timing = {"ps_ahead": ahead.astype(np.uint64), "ps_behind": behind.astype(np.uint64)}
        for position, instants in enumerate(edges.values()):
            timing[f"rises{position}"] = np.zeros(len(times), np.uint64)
            timing[f"rises{position}"][instants] = 1
        return Steps(rises[None].searchsorted(times), edges, timing)
