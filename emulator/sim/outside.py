"""A scenario's receivers seen from outside: their graphs, and the analog side without its core."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from subnyq._numeric import IntArray
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.core.model import ModelCore
from subnyq.emulator.sim.bench import Bench
from subnyq.emulator.sim.components.core import DigitalCore
from subnyq.emulator.sim.graph import Receiver
from subnyq.emulator.sim.ports import Samples
from subnyq.emulator.sim.wires import Pins, Steps
from subnyq.errors import InputError, unknown_name

_ENDLESS = 1 << 60

Acquire = Callable[[Bench], object]
Found = tuple[Receiver, int, Bench]


class _Stop(Exception):
    """Ends an acquisition once its graph is known."""


def receivers(acquire: Acquire, bench: Bench | None = None) -> list[Found]:
    """The graphs that `acquire` starts, with their chips and benches, up to one with a core."""
    found: list[Found] = []

    def intercept(receiver: Receiver, chips: int, own: Bench) -> None:
        found.append((receiver, chips, replace(own, intercept=None)))
        if any(isinstance(placed.component, DigitalCore) for placed in receiver.placed.values()):
            raise _Stop

    with suppress(_Stop):
        acquire(replace(bench or Bench(), cores=ModelCore, probe=None, intercept=intercept))
    return found


class _Socket(DigitalCore):
    """Where the core was. Its outputs are driven from outside."""

    def start(self) -> None:
        pass

    def process(self, pins: Pins) -> Steps:
        yield from ()


class AnalogSide:
    """Everything in `receiver` but its core, stepped from outside.

    Attributes:
        design: The core that the receiver was drawn with.
        chips: Chips in the scenario's own record.
        tied: The constants on that core's inputs, such as ``source``.
        position: Chips stepped so far.
    """

    def __init__(self, receiver: Receiver, chips: int, bench: Bench) -> None:
        cores = {n: p for n, p in receiver.placed.items() if isinstance(p.component, DigitalCore)}
        if len(cores) != 1:
            raise InputError(f"the receiver must have one core, not {len(cores)}")
        ((name, placed),) = cores.items()
        assert isinstance(placed.component, DigitalCore)
        self.design: CoreDesign = placed.component.design
        self.chips, self.position, self.tied = chips, 0, placed.component.tie
        opened = Receiver()
        opened.clocks = receiver.clocks
        opened.placed = {**receiver.placed, name: placed._replace(component=_Socket(self.design))}
        self._simulation = bench.simulation(opened.checked(), _ENDLESS)
        self._simulation.start()
        self._pins = self._simulation.pins[name]
        self._controls = {port.name: port.initial for port in self.design.control_ports}

    @classmethod
    def of(cls, acquire: Acquire, bench: Bench | None = None) -> Self:
        """The analog side of the first record that `acquire` takes on `bench`."""
        found = receivers(acquire, bench)
        if not found:
            raise InputError("the scenario runs no receiver")
        return cls(*found[-1])

    def step(self, chips: ArrayLike, strobe: ArrayLike, **controls: ArrayLike) -> IntArray:
        """Drive the core's outputs for one chip, or with arrays for several.

        A control that is left out keeps its value. Gives the codes, shape (strobes, channels),
        that are ready for the core's next cycle; a converter's latency holds them back.
        """
        for name in controls.keys() - self._controls.keys():
            raise unknown_name("control input", name, self._controls)
        given: Mapping[str, Any] = {"chips": chips, "strobe": strobe, **self._controls, **controls}
        arrays = {name: np.atleast_1d(values) for name, values in given.items()}
        lengths = {len(values) for values in arrays.values()} - {1}
        if len(lengths) > 1 or any(values.ndim > 1 for values in arrays.values()):
            shapes = ", ".join(f"{name} {values.shape}" for name, values in arrays.items())
            raise InputError(f"the inputs must be numbers or arrays of one length, not {shapes}")
        count, pins = lengths.pop() if lengths else 1, self._pins
        if count == 0:
            return np.zeros((0, self.design.channels), np.int64)
        for name, values in arrays.items():
            bits = pins.outputs[name].port.bits
            if values.dtype.kind not in "biu" or values.min() < 0 or int(values.max()) >> bits:
                wrong = values.min() if values.min() < 0 else values.max()
                raise InputError(f"{name} must be a whole number of {bits} bits, not {wrong}")
        for name, values in arrays.items():
            words = np.full(count, values, np.uint64)
            pins.outputs[name].put(Samples(self.position, count, words, pins.clock.rate))
        self._controls.update({name: int(arrays[name][-1]) for name in controls})
        self.position += count
        self._simulation.run(until=pins.clock.tick(self.position))
        codes = pins.inputs["codes"]
        stop = min(codes.available, self.position + 1)
        if stop <= codes.position:
            return np.zeros((0, self.design.channels), np.int64)
        return np.array(codes.take(stop).values, np.int64)
