"""The clock of a domain."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from subnyq.emulator.blocks import clock as model
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.sim.component import Component, has_defaults
from subnyq.emulator.sim.ports import Edges, PortType, Samples


class Clock(Component):
    """Puts out how late each edge comes. A receiver places one in each domain that needs it.

    Attributes:
        branches: Copies of the clock, each with a skew of its own.
    """

    inputs = {}
    role = "clock"
    constant = frozenset({"rate", "oversampling"})
    settings: ClockSettings
    branches = 1

    def outputs(self, leading: Any, clock: ClockSettings) -> Mapping[str, PortType]:
        return {"out": PortType("edges")}

    def start(self) -> None:
        self._running, self._edge, self._wander = self.settings, 0, 0.0
        self._model: model.Clock | None = None
        if not has_defaults(self.settings, ClockSettings, "rate", "oversampling"):
            self._model = model.Clock(self.settings, self.context.rngs, self.branches)
        self._last = self._model.advance(1) if self._model else np.zeros((1, 1))

    def retune(self) -> None:
        """The phase runs on from where offset and phase noise have taken it."""
        bounded = dict.fromkeys(("jitter", "skew", "duty_cycle_error"), 0.0)
        drifting = model.Clock(self._running.model_copy(update=bounded), self.context.rngs)
        if drifting.advance(2).any():
            self._wander = float(self._last.mean())
        self._model = model.Clock(self.settings, self.context.rngs, self.branches)
        self._model.advance(1 + self._edge % 2)  # keeps odd edges odd
        self._running = self.settings

    def step(self, first: int, count: int) -> Samples:
        fresh = self._model.advance(count) if self._model else np.zeros((count, 1))
        edges = np.empty((count + 1, max(fresh.shape[1], self._last.shape[1])))
        edges[:1], edges[1:] = self._last, fresh + self._wander if self._wander else fresh
        self._last, self._edge = edges[-1:], first + count
        return Edges(first, edges, self.settings.rate)
