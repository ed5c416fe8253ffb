"""The process of a component whose output is continuous in time."""

import math

import numpy as np

from subnyq.emulator.sim.component import Component, Stepper
from subnyq.emulator.sim.ports import Samples, joined
from subnyq.emulator.sim.wires import LEAD_CHIPS, Pins, Reader, Steps
from subnyq.errors import CheckError

CONTROL_DELAY = 8  # chips; a clocked input must be known for all of the lead, and clocks wander
_LONG_BLOCK = 1 << 14


class Continuous:
    """Runs `component` on its grid, a little ahead of the clock. Clocked inputs are held."""

    def __init__(self, component: Component, pins: Pins) -> None:
        self._step, self._pins = Stepper(component), pins
        self._wire = wire = next(iter(pins.outputs.values()))
        assert wire.port.grid
        self._oversampling = wire.port.grid.oversampling
        self._rate = wire.port.grid.rate * self._oversampling
        self._points = self._rate / pins.clock.rate  # in a chip
        self._controls = {
            name: _Control(component.context.name, reader, self._points, pins.clock.rate_offset)
            for name, reader in pins.inputs.items()
            if not reader.wire.port.grid
        }
        for output in pins.outputs.values():
            output.extend = self._extend

    def process(self) -> Steps:
        pins, first = self._pins, 0
        awaited = [r for r in pins.inputs.values() if r.wire.rate == pins.clock.rate]
        while first < pins.end:
            stop = min(first - first % pins.block + pins.block, pins.end)
            least = first + 1 if pins.in_loop else stop
            for reader in awaited:
                if reader.available < least:
                    yield reader.wait(pins.environment, least)
                stop = min(stop, reader.available)
            if not first and stop > _LONG_BLOCK and not self._controls:
                self._extend(0)  # the history apart, or a long block would be copied to join it
            self._extend(math.ceil(stop * self._points) + LEAD_CHIPS * self._oversampling)
            for wire in pins.outputs.values():
                wire.advance(stop)
            first = stop
            yield from pins.sleep_until(stop)

    def _extend(self, end: int) -> None:
        pins, schedule, step = self._pins, self._pins.schedule, self._step
        while (first := self._wire.end) < end:
            while schedule and self._point(schedule[0][0]) <= first:
                schedule.popleft()[1]()
            stop = int(min(end, self._point(schedule[0][0]))) if schedule else end
            blocks = {
                name: control.on_grid(first, stop, self._rate)
                if (control := self._controls.get(name))
                else reader.take(stop)
                for name, reader in pins.inputs.items()
            }
            result = step(**blocks) if blocks else step(first, stop - first)
            for name, wire in pins.outputs.items():
                wire.carry(step.block(result, name, wire.port, (first, stop, self._rate, None)))

    def _point(self, chip: int) -> float:
        """Where `chip` starts. What happens at time 0 holds for the history too."""
        return math.ceil((chip - 0.5) * self._points) if chip else -math.inf


class _Control:
    """A clocked input as a staircase: chip k's value holds during chip k + `CONTROL_DELAY`."""

    def __init__(self, owner: str, reader: Reader, points: float, offset_ppm: float) -> None:
        self._owner, self._reader = owner, reader
        self._chips_a_point = (1 + 1e-6 * offset_ppm) / points
        self._known: Samples | None = None

    def on_grid(self, first: int, stop: int, rate: float) -> Samples:
        chips = np.floor(np.arange(first, stop) * self._chips_a_point + 0.5).astype(np.int64)
        chips = np.maximum(chips - CONTROL_DELAY, 0)
        reader, last = self._reader, int(chips[-1])
        if last >= reader.available:
            raise CheckError(
                f"the clock has wandered too far for {self._owner}, whose control input would have "
                "to be known ahead of time; put it behind the sampler or the mixer"
            )
        if last >= reader.position:
            fresh = reader.take(reader.available)
            self._known = joined([self._known, fresh]) if self._known else fresh
        assert self._known
        values = self._known.values[chips - self._known.first]
        self._known = self._known.cut(last, reader.position)
        return Samples(first, stop - first, values, rate)
