"""Where continuous time ends: samplers, chip mixers, and the integrators behind them."""

import copy
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from subnyq._checks import check_integer, check_number
from subnyq._numeric import FloatArray
from subnyq.emulator.blocks import integrator
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.blocks.drive import Drive
from subnyq.emulator.blocks.mixer import MixerSettings, Switches
from subnyq.emulator.blocks.sampler import sample
from subnyq.emulator.signals.waveform import Interpolator
from subnyq.emulator.sim.component import SIGNAL, Component, Context
from subnyq.emulator.sim.ports import Edges, Mixed, PortType, Samples
from subnyq.errors import InputError


class Sampler(Component):
    """A track-and-hold for each channel. Chip k gives the signal at k T, plus its edge's error.

    Without a ``strobe`` it samples in every chip. Of clocked voltages it keeps the strobed ones,
    moved along their slope by the edge's error.

    Args:
        period: Chips from one strobe to the next; the converter has that long for each.
        latency: Chips by which the output is late.

    Example:
        >>> every_fourth = Sampler(period=4)
    """

    inputs = {"signal": SIGNAL, "strobe": ("word",), "clock": ("edges",)}
    optional = frozenset({"strobe"})

    def __init__(self, period: int = 1, *, latency: int = 0) -> None:
        super().__init__(latency=latency)
        self._period = check_integer("period", period, 1)

    def outputs(self, leading: Any, clock: ClockSettings) -> Mapping[str, PortType]:
        strobed = "strobe" in self.connected
        return {"out": PortType("volts", leading.channels, leading.iq, 0, strobed, self._period)}

    def check(self, inputs: Mapping[str, PortType]) -> None:
        check_strobe(inputs, self._period)
        if inputs["signal"].strobed:
            raise InputError("its signal is already strobed")

    def lanes(self, inputs: Mapping[str, PortType]) -> int:
        return inputs["signal"].channels

    def step(self, signal: Any, clock: Samples, strobe: Samples | None = None) -> Samples:
        port, first = self.context.inputs["signal"], clock.first
        rows = np.arange(clock.count) if strobe is None else np.flatnonzero(strobe.values)
        errors, at = clock.values[rows, 0, : port.channels], rows + first if strobe else None
        if port.grid:
            held = sample(on_clock(signal, self.context), first, errors + rows[:, None])
            return Samples(first, clock.count, held.volts, clock.rate, at, held.slopes)
        volts = signal.values[rows]
        if errors.any():
            late = np.repeat(errors, port.rails // errors.shape[1], axis=1)
            volts = volts + late * signal.slopes()[rows]
        return Samples(first, clock.count, volts, clock.rate, at, lambda: signal.slopes()[rows])


class Mixer(Component):
    """Chip mixers: bit b of ``chips`` makes branch b multiply by -1 in place of +1.

    Each chip gives the mean of each product from (k - 1/2) T to (k + 1/2) T. The signal has one
    channel for all branches, or one for each.

    Args:
        settings: Their errors.
        branches: How many there are.
        dead_time: Seconds after each ``strobe`` in which the integrator behind them is deaf.
        latency: Chips by which the output is late.

    Example:
        >>> mixers = Mixer(MixerSettings(gain_mismatch=0.01), branches=8)
    """

    inputs = {"signal": ("analog",), "chips": ("word",), "strobe": ("word",), "clock": ("edges",)}
    optional = frozenset({"strobe"})
    role = "mixer"
    settings: MixerSettings

    def __init__(
        self,
        settings: MixerSettings | None = None,
        branches: int = 1,
        *,
        dead_time: float = 0.0,
        latency: int = 0,
    ) -> None:
        super().__init__(MixerSettings() if settings is None else settings, latency=latency)
        self._branches = check_integer("branches", branches, 1, 64)
        self._dead_time = check_number("dead_time", dead_time, 0)

    def outputs(self, leading: Any, clock: ClockSettings) -> Mapping[str, PortType]:
        return {"out": PortType("volts", self._branches, leading.iq, blanked=self._dead_time > 0)}

    def check(self, inputs: Mapping[str, PortType]) -> None:
        branches, bits, channels = self._branches, inputs["chips"].bits, inputs["signal"].channels
        if bits != branches:
            raise InputError(f"chips must have a bit for each of {branches} branches, not {bits}")
        if channels not in (1, branches):
            raise InputError(f"signal must have 1 or {branches} channels, not {channels}")
        if self._dead_time and "strobe" not in inputs:
            raise InputError("a dead time needs the strobe input")
        check_strobe(inputs)

    def lanes(self, inputs: Mapping[str, PortType]) -> int:
        return self._branches

    def start(self) -> None:
        self._switches: Switches | None = None
        self.retune()

    def retune(self) -> None:
        before, rate = self._switches, self.context.clock.rate
        self._switches = Switches(
            self.settings, rate, self.context.rngs, self._branches, self._dead_time * rate
        )
        self._switches.after_strobe = before.after_strobe if before else True

    def step(
        self, signal: Interpolator, chips: Samples, clock: Samples, strobe: Samples | None = None
    ) -> Samples:
        assert self._switches
        if isinstance(clock, Edges):
            errors = clock.edges[:, : self._branches]
        else:
            pairs = clock.values[:, :, : self._branches]
            errors = np.concatenate([pairs[:, 0], pairs[-1:, 1]])
        dumps = strobe.values != 0 if strobe and self._dead_time else np.zeros(0, bool)
        drive = Drive(chips.first, chips.values, dumps)
        products = self._switches.mix(on_clock(signal, self.context), errors, drive)
        return Mixed(chips.first, products, chips.rate)


class Integrator(Component):
    """An integrator for each rail, with a gain of 1 / sqrt(`window`).

    It dumps at each ``strobe``. Without one it runs on, and puts out its voltage after every chip.

    Args:
        settings: Their errors.
        window: Chips from one strobe to the next.
        latency: Chips by which the output is late.

    Example:
        >>> integrate_and_dump = Integrator(IntegratorSettings(leak=1e-3), window=64)
    """

    inputs = {"signal": ("volts",), "strobe": ("word",)}
    optional = frozenset({"strobe"})
    role = "integrator"
    constant = frozenset({"dead_time"})
    settings: integrator.IntegratorSettings

    def __init__(
        self,
        settings: integrator.IntegratorSettings | None = None,
        window: int = 1,
        *,
        latency: int = 0,
    ) -> None:
        ideal = integrator.IntegratorSettings
        super().__init__(ideal() if settings is None else settings, latency=latency)
        self._window = check_integer("window", window, 1)

    def outputs(self, leading: Any, clock: ClockSettings) -> Mapping[str, PortType]:
        dumps = "strobe" in self.connected
        period = self._window if dumps else 1
        return {"out": PortType("volts", leading.channels, leading.iq, 0, dumps, period)}

    def check(self, inputs: Mapping[str, PortType]) -> None:
        check_strobe(inputs, self._window if "strobe" in inputs else 1)
        if inputs["signal"].strobed:
            raise InputError("its signal must have a value in every chip, not strobed ones")

    def start(self) -> None:
        self._model: integrator.Integrator | None = None
        self._after_strobe = True
        self.retune()

    def retune(self) -> None:
        context, settings, before = self.context, self.settings, self._model
        if "strobe" not in context.inputs:  # a dump that leaves everything is a reading
            settings = settings.model_copy(update={"incomplete_reset": 1.0, "dead_time": 0.0})
        port = context.inputs["signal"]
        self._model = integrator.Integrator(
            settings, context.clock, context.rngs, port.rails, self._window
        )
        self._blanking = 0.0 if port.blanked else self._model.blanking
        if before:
            self._model.volts = before.volts

    def step(self, signal: Samples, strobe: Samples | None = None) -> Samples:
        assert self._model
        dumps = np.ones(signal.count, bool) if strobe is None else strobe.values != 0
        charges = signal.products if isinstance(signal, Mixed) else signal.values
        if self._blanking:  # only a mixer that is told of it can cut the time out exactly
            deaf, self._after_strobe = np.append(self._after_strobe, dumps[:-1]), bool(dumps[-1])
            charges = signal.values * (1 - self._blanking * deaf)[:, None]
        held = self._model.integrate(charges, dumps)
        at = signal.first + dumps.nonzero()[0] if strobe else None
        return Samples(signal.first, signal.count, held.volts, signal.rate, at, held.slopes)


def check_strobe(inputs: Mapping[str, PortType], period: int | None = None) -> None:
    """Raise InputError unless the ``strobe`` input is one bit that comes every `period` chips."""
    strobe = inputs.get("strobe", PortType("word", bits=1))
    if strobe.bits != 1:
        raise InputError(f"strobe must have 1 bit, not {strobe.bits}")
    if period and period != strobe.period and (strobe.period > 1 or "strobe" not in inputs):
        raise InputError(f"it is set for a strobe every {period} chips, not {strobe.period:g}")


def on_clock(interpolator: Interpolator, context: Context) -> Interpolator:
    """`interpolator` with its time counted in the chips of the component's own clock."""
    grid = context.inputs["signal"].grid
    assert grid
    return (
        interpolator
        if grid.rate == context.clock.rate
        else _Rescaled(interpolator, grid.rate / context.clock.rate)
    )


class _Rescaled(Interpolator):
    """An interpolator that has `ratio` of its own chips in one of the reader's."""

    def __init__(self, interpolator: Interpolator, ratio: float) -> None:
        self._interpolator, self._ratio = interpolator, ratio
        self.channels, self.is_complex = interpolator.channels, interpolator.is_complex

    def __copy__(self) -> "_Rescaled":
        return _Rescaled(copy.copy(self._interpolator), self._ratio)

    def values(self, origin: int, times: FloatArray) -> FloatArray:
        return self._interpolator.values(*self._own(origin, times))

    def slopes(self, origin: int, times: FloatArray) -> FloatArray:
        return self._interpolator.slopes(*self._own(origin, times)) * self._ratio

    def integrals(self, origin: int, times: FloatArray, ramp: float = 0.0) -> FloatArray:
        return (
            self._interpolator.integrals(*self._own(origin, times), ramp * self._ratio)
            / self._ratio
        )

    def charges(self, origin: int, errors: FloatArray, ramp: float = 0.0) -> FloatArray:
        times = errors + np.arange(-0.5, len(errors) - 1)[:, None]
        return np.diff(self.integrals(origin, times, ramp), axis=0)

    def _own(self, origin: int, times: FloatArray) -> tuple[int, FloatArray]:
        whole = math.floor(origin * self._ratio)
        return whole, times * self._ratio + (origin * self._ratio - whole)
