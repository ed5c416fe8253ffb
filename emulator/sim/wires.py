"""The wires between components, and what a component's process holds of them."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import simpy

from subnyq._numeric import Array
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.sim.ports import PortType, Samples, joined

HISTORY_CHIPS = 32  # analog signals start this long before time 0, so that filters settle
LEAD_CHIPS = 4  # and run this far ahead, since a sampler interpolates through later points

Steps = Iterator[simpy.Event]
"""A SimPy process, or a part of one."""


class Wire:
    """One output and the inputs that it feeds.

    Attributes:
        through: The chip up to which the output is known, before any latency.
        end: On an analog wire, the grid point up to which it is.
        extend: On an analog wire, works the signal out up to a grid point. A late clock may look
            further than the nominal time to which the wire's driver has run.
    """

    def __init__(self, port: PortType, rate: float) -> None:
        self.port, self.rate = port, rate
        self.readers: list[Reader] = []
        self.taps: list[Callable[[Samples], None]] = []
        self.through = 0
        self.end = -HISTORY_CHIPS * port.grid.oversampling if port.grid else 0
        self.extend: Callable[[int], None] | None = None

    def put(self, block: Samples) -> None:
        """Pass on `block`, which follows the last."""
        self.carry(block)
        self.advance(self.end)

    def carry(self, block: Samples) -> None:
        """Like `put`, but wake nobody."""
        self.end = block.first + block.count
        for reader in self.readers:
            reader.blocks.append(block.delayed(reader.delay) if reader.delay else block)
        for tap in self.taps:
            tap(block)

    def advance(self, chip: int) -> None:
        """Wake the processes that wait for no more than `chip`."""
        self.through = chip
        for reader in self.readers:
            if reader.arrival and chip + reader.delay >= reader.wanted:
                reader.arrival.succeed()
                reader.arrival = None


class Reader:
    """One input's view of a wire, `delay` chips behind it. If analog, it is also a `Source`."""

    __slots__ = ("arrival", "blocks", "delay", "position", "wanted", "wire")

    def __init__(self, wire: Wire, delay: int) -> None:
        self.wire, self.delay, self.position = wire, delay, wire.end
        self.blocks = deque([wire.port.silence(delay, wire.rate)] if delay else ())
        self.arrival: simpy.Event | None = None
        self.wanted = 0
        wire.readers.append(self)

    @property
    def available(self) -> int:
        """The chip up to which this input is known."""
        return self.wire.through + self.delay

    def wait(self, environment: simpy.Environment, chip: int) -> simpy.Event:
        """The event that this input, which is not yet known up to `chip`, has become so."""
        self.wanted, self.arrival = chip, simpy.Event(environment)
        return self.arrival

    def take(self, stop: int) -> Samples:
        """Everything from the last call up to `stop`, which is later."""
        wire, blocks, parts = self.wire, self.blocks, []
        if wire.extend and stop > wire.end:
            wire.extend(stop)
        while self.position < stop:
            block = blocks.popleft()
            self.position = end = block.first + block.count
            if end > stop:
                blocks.appendleft(block.cut(stop, end))
                block, self.position = block.cut(block.first, stop), stop
            parts.append(block)
        return joined(parts)

    def __call__(self, start: int, stop: int) -> Array:
        """For an `Interpolator`: from `start`, where the last call ended, to the end of a block."""
        if self.wire.extend and stop > self.wire.end:
            self.wire.extend(stop)
        ends = (block.first + block.count for block in self.blocks)
        return self.take(next(end for end in ends if end >= stop)).values


@dataclass(eq=False)
class Pins:
    """A component's place in a running simulation.

    Attributes:
        end: Chips of its own clock in the record.
        block: The most chips in one step.
        in_loop: Whether its outputs come back to it. Then it steps as far as its inputs are
            known; otherwise it waits for a whole block.
        schedule: What is to happen to it, as (chip, action), earliest first.
        timed: Whether anything needs to know when each byte of a bitstream passes.
    """

    environment: simpy.Environment
    clock: ClockSettings
    end: int
    block: int
    in_loop: bool
    inputs: dict[str, Reader] = field(default_factory=dict)
    outputs: dict[str, Wire] = field(default_factory=dict)
    schedule: deque[tuple[int, Callable[[], None]]] = field(default_factory=deque)
    timed: bool = False

    def begin(self, first: int) -> int:
        """Let happen what is due at chip `first`; give the chip at which that step must end."""
        stop = min(first - first % self.block + self.block, self.end)
        while self.schedule:
            if self.schedule[0][0] > first:
                return min(stop, self.schedule[0][0])
            self.schedule.popleft()[1]()
        return stop

    def sleep_until(self, chip: int) -> Steps:
        """Wait for the nominal start of `chip`, unless that is past or the record ends there."""
        if chip < self.end and (ticks := self.clock.tick(chip) - self.environment.now) > 0:
            yield self.environment.timeout(ticks)
