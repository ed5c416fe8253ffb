"""The base of everything that can stand in a receiver."""

import inspect
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from subnyq._checks import check_integer
from subnyq._numeric import IntArray
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.core.protocol import CoreFactory
from subnyq.emulator.parameters import Block
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.signals.waveform import Interpolator
from subnyq.emulator.sim.ports import Edges, Kind, PortType, Samples
from subnyq.emulator.sim.wires import Pins, Steps
from subnyq.errors import InputError

SIGNAL: tuple[Kind, ...] = ("analog", "volts")

Progress = Callable[[int, int], None]
"""Told now and then how much of a long job is done: (done, total)."""

_Span = tuple[int, int, float, IntArray | None]  # first, stop, rate, and the chips of strobed rows


@dataclass(eq=False)
class Context:
    """What a component is told when a record starts.

    Attributes:
        name: Its name in the receiver.
        clock: The clock of its domain.
        inputs: The type of each input that is connected.
        chips: Length of the record in chips of that clock.
        rngs: Its random number generators.
        counts: Where it adds up what happens, such as ``clipped``; results show these.
    """

    name: str
    clock: ClockSettings
    inputs: Mapping[str, PortType]
    chips: int
    rngs: Rngs
    counts: Counter[str]
    cores: CoreFactory
    progress: Progress

    @cached_property
    def rng(self) -> np.random.Generator:
        """The generator for noise, which is new in each record."""
        return self.rngs.rng("noise")

    @cached_property
    def fixed_rng(self) -> np.random.Generator:
        """The generator for errors built into the part, the same in every record of a trial."""
        return self.rngs.fixed("errors")


class Component:
    """A SimPy process with named ports, a clock and a latency.

    A subclass writes `step`. By default it has the input ``signal``, which takes analog or
    clocked voltages, and one output of the same type. `step` must give the same rows however
    the record is cut into blocks, so state lives in the instance and is set up in `start`.

    Args:
        settings: Its parameters, a `Block`. Events in time replace them.
        latency: Chips by which its outputs are late. They are 0 until then.

    Attributes:
        inputs: The kinds that each input takes. The first leads: outputs have its times.
        optional: The inputs that may stay open.
        role: The name under which it draws from the trial's own random generators. Under another
            name it gets generators of its own, so that like parts have unlike errors.
        granule: It steps by whole multiples of this many chips.
        context: See `Context`; set before `start`.

    Example:
        >>> class Rectifier(Component):
        ...     def step(self, signal):
        ...         return abs(signal.values)
    """

    inputs: Mapping[str, tuple[Kind, ...]] = {"signal": SIGNAL}
    optional: frozenset[str] = frozenset()
    role: ClassVar[str] = ""
    settings: Any = None
    latency = 0
    granule = 1
    context: Context

    connected: Collection[str] = ()  # the inputs that are wired; set before `outputs`
    input_latency = 0  # chips by which it sees its inputs late
    typed_by_input: ClassVar[bool] = True  # False if `outputs` needs no input's type
    foreign_inputs: ClassVar[frozenset[str]] = frozenset()  # may come from another clock domain
    constant: frozenset[str] = frozenset()  # settings that no event may change

    def __init__(self, settings: Any = None, *, latency: int = 0) -> None:
        self.settings = settings
        self.latency = check_integer("latency", latency) if latency else self.latency

    def outputs(self, leading: Any, clock: ClockSettings) -> Mapping[str, PortType]:
        """The type of each output, given the `PortType` of the leading input, or None."""
        return {"out": leading}

    def check(self, inputs: Mapping[str, PortType]) -> None:
        """Raise InputError if the widths of `inputs` do not fit."""

    def lanes(self, inputs: Mapping[str, PortType]) -> int:
        """Copies of the clock that its ``clock`` input needs, each with a skew of its own."""
        return 1

    def start(self) -> None:
        """Set up the state for a record."""

    def retune(self) -> None:
        """Follow an event that has changed `settings`, unless `step` reads them anyway."""

    def step(self, *args: Any, **inputs: Any) -> Any:
        """Work through one block. Each connected input comes by name, as `Samples`.

        An analog input of a clocked component comes as an `Interpolator`, to be read at any
        instant. A component without inputs gets ``first`` and ``count``.

        Returns:
            An array with a row for each row of the leading input, or `Samples`. With several
            outputs, a dict of these by name.
        """
        raise InputError(f"the component {type(self).__name__} must define step")

    def close(self) -> None:
        """Release what `start` has opened."""

    def process(self, pins: Pins) -> Steps:
        """The SimPy process: at a block's start, step as far as the inputs are known."""
        environment, granule, first = pins.environment, self.granule, 0
        clocked = {name: r for name, r in pins.inputs.items() if not r.wire.port.grid}
        awaited = [r for r in pins.inputs.values() if r.wire.rate == pins.clock.rate]
        interpolators: dict[str, Interpolator] | None = None
        leading, step = next(iter(clocked), None), Stepper(self)
        while first < pins.end:
            stop = pins.begin(first)
            least = min(first + granule, stop) if pins.in_loop else stop
            for reader in awaited:
                if reader.available < least:
                    yield reader.wait(environment, least)
                stop = min(stop, reader.available)
            if stop > least:
                stop -= (stop - first) % granule
            if interpolators is None:  # only now, so that the history comes with the first block
                grids = ((name, r, r.wire.port.grid) for name, r in pins.inputs.items())
                interpolators = {
                    name: Interpolator(r, grid.oversampling) for name, r, grid in grids if grid
                }
            blocks = {name: reader.take(stop) for name, reader in clocked.items()}
            result = step(**blocks, **interpolators) if pins.inputs else step(first, stop - first)
            for name, wire in pins.outputs.items():
                at = blocks[leading].at if leading and wire.port.strobed else None
                wire.put(step.block(result, name, wire.port, (first, stop, wire.rate, at)))
            first = stop
            if stop < pins.end:
                yield from pins.sleep_until(stop)


class Stepper:
    """Calls a component's `step`, and makes blocks of what that returns.

    A user's `step` gets copies, and what it returns is copied and checked in full. So it may work
    in place, or in a buffer of its own, without changing what other components see.
    """

    def __init__(self, component: Component) -> None:
        self._name, self._step = component.context.name, component.step
        self._is_ours = str(getattr(self._step, "__module__", "")).startswith("subnyq.")
        if not self._is_ours and (names := list(component.connected)):
            try:
                inspect.signature(self._step).bind(**dict.fromkeys(names))
            except TypeError as error:
                raise InputError(
                    f"the step of {self._name} must take its inputs by name, "
                    f"{', '.join(names)}: {error}"
                ) from None

    def __call__(self, *span: int, **inputs: Any) -> Any:
        if not self._is_ours:
            for name, block in inputs.items():
                if isinstance(block, Samples) and not isinstance(block, Edges):
                    inputs[name] = block.copy()
        return self._step(*span, **inputs)

    def block(self, result: Any, output: str, port: PortType, span: _Span) -> Samples:
        """The part of `result` for `output`. An array gets the times of `span`."""
        if isinstance(result, dict):
            if output not in result:
                raise InputError(
                    f"{self._name} must return a dict with {output!r}, not {list(result)}"
                )
            result = result[output]
        if self._is_ours and isinstance(result, Samples):
            return result
        first, stop, rate, at = span
        if not isinstance(result, Samples):
            result = Samples(first, stop - first, np.asarray(result), rate, at)
        elif (result.first, result.count) != (first, stop - first):
            raise InputError(
                f"{self._name} must put out the stretch from {first} to {stop}, "
                f"not from {result.first} to {result.first + result.count}"
            )
        elif isinstance(result, Edges):
            return result
        block: Samples = result if self._is_ours else result.copy()
        self._check_form(block, port)
        if not self._is_ours and block.values.size:
            self._check_values(block, port)
        block.values = block.values.astype(port.dtype, copy=False)
        return block

    def _check_form(self, block: Samples, port: PortType) -> None:
        values = block.values
        shape = (block.count if block.at is None else len(block.at), *port.row_shape)
        if values.shape != shape:
            rule = f"an array of shape {shape}, not {values.shape}"
        elif port.kind in ("codes", "word", "bytes") and values.dtype.kind not in "biu":
            rule = f"whole numbers, not {values.dtype}"
        elif values.dtype.kind not in "biufc":
            rule = f"numbers, not {values.dtype}"
        elif values.dtype.kind == "c" and not (port.grid and port.iq):
            rule = "real numbers, not complex ones"
        else:
            return
        raise InputError(f"{self._name} must put out {rule}")

    def _check_values(self, block: Samples, port: PortType) -> None:
        values, bits = block.values, 8 if port.kind == "bytes" else port.bits
        if port.kind in ("codes", "word", "bytes") and bits:
            low = -(1 << bits - 1) if port.kind == "codes" else 0
            high = low + (1 << bits) - 1
            for value in int(values.min()), int(values.max()):
                check_integer(f"what {self._name} puts out in {bits} bits", value, low, high)
        elif not (finite := np.isfinite(values)).all():
            raise InputError(f"{self._name} must put out finite numbers, not {values[~finite][0]}")


def has_defaults(settings: Block, kind: type[Block], *apart_from: str) -> bool:
    """Whether `settings` are a plain `kind` in which nothing was ever set but `apart_from`."""
    untouched = settings.model_fields_set.issubset(apart_from) and not settings.model_extra
    return untouched and type(settings) is kind
