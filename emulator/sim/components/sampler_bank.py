"""Track-and-holds that take turns, as in a multicoset or time-interleaved converter."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from subnyq._checks import check_integer
from subnyq._numeric import FloatArray
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.blocks.sampler import sample
from subnyq.emulator.signals.waveform import Interpolator
from subnyq.emulator.sim.component import Component
from subnyq.emulator.sim.components.sampling import check_strobe, on_clock
from subnyq.emulator.sim.ports import PortType, Samples
from subnyq.errors import InputError


class SamplerBank(Component):
    """Track-and-hold b samples in each chip in which bit b of ``chips`` is set.

    At each ``strobe`` all put out what they hold. Each has a lane of the clock, and so a skew of
    its own. The signal has one channel for all of them, or one for each.

    Args:
        branches: How many there are.
        period: Chips from one strobe to the next.

    Example:
        >>> cosets = SamplerBank(branches=8, period=32)
    """

    inputs = {"signal": ("analog",), "chips": ("word",), "strobe": ("word",), "clock": ("edges",)}

    def __init__(self, branches: int, period: int) -> None:
        super().__init__()
        self._branches = check_integer("branches", branches, 1, 64)
        self._period = check_integer("period", period, 1)

    def outputs(self, leading: Any, clock: ClockSettings) -> Mapping[str, PortType]:
        return {"out": PortType("volts", self._branches, leading.iq, 0, True, self._period)}

    def check(self, inputs: Mapping[str, PortType]) -> None:
        check_strobe(inputs, self._period)
        channels, bits = inputs["signal"].channels, inputs["chips"].bits
        if channels not in (1, self._branches) or bits != self._branches:
            raise InputError(
                f"it takes {self._branches} bits of chips and 1 or {self._branches} channels, "
                f"not {bits} and {channels}"
            )

    def lanes(self, inputs: Mapping[str, PortType]) -> int:
        return self._branches

    def start(self) -> None:
        self._volts, self._slopes = np.zeros(
            (2, self._branches, 1 + self.context.inputs["signal"].iq)
        )

    def step(
        self, signal: Interpolator, chips: Samples, strobe: Samples, clock: Samples
    ) -> Samples:
        count, rails = self._volts.shape
        busy = np.flatnonzero(chips.values)
        which, lanes = np.nonzero(chips.values[busy, None] >> np.arange(count, dtype=np.uint64) & 1)
        rows, taken = busy[which], np.arange(len(lanes))
        late = clock.values[rows, 0, np.minimum(lanes, clock.values.shape[2] - 1)]
        held = sample(on_clock(signal, self.context), clock.first, (rows + late)[:, None])

        def after(before: FloatArray, fresh: FloatArray) -> FloatArray:
            own = fresh.reshape(len(lanes), signal.channels, rails)
            return np.concatenate([before, own[taken, lanes % signal.channels]])

        latest = np.tile(np.arange(count), (len(lanes) + 1, 1))
        latest[taken + 1, lanes] = count + taken
        np.maximum.accumulate(latest, out=latest)
        strobes = np.flatnonzero(strobe.values)
        picks = latest[np.searchsorted(rows, strobes, "right")]
        volts, slopes, shape = after(self._volts, held.volts), self._slopes, (-1, count * rails)
        self._volts = volts[latest[-1]]
        if len(rows) and rows[-1] > strobes.max(initial=-1):  # slopes cost as much as the samples
            self._slopes = after(slopes, held.slopes())[latest[-1]]

        def picked_slopes() -> FloatArray:
            return after(slopes, held.slopes())[picks].reshape(shape)

        values, at = volts[picks].reshape(shape), strobes + clock.first
        return Samples(clock.first, clock.count, values, clock.rate, at, picked_slopes)


class Splitter(Component):
    """Copies an analog signal of one channel to `branches` channels, without loss.

    Example:
        >>> eight_ways = Splitter(8)
    """

    inputs = {"signal": ("analog",)}

    def __init__(self, branches: int) -> None:
        super().__init__()
        self._branches = check_integer("branches", branches, 1)

    def outputs(self, leading: Any, clock: ClockSettings) -> Mapping[str, PortType]:
        return {"out": replace(leading, channels=self._branches)}

    def check(self, inputs: Mapping[str, PortType]) -> None:
        if inputs["signal"].channels != 1:
            raise InputError(f"its signal must have 1 channel, not {inputs['signal'].channels}")

    def step(self, signal: Samples) -> Samples:
        return signal.carrying(np.repeat(signal.values, self._branches, axis=1))
