"""Components that work on voltages, whether these are continuous in time or clocked."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from subnyq._checks import check_array
from subnyq._numeric import Array, FloatArray
from subnyq.emulator.blocks import amplifier
from subnyq.emulator.blocks.amplifier_settings import LevelledAmplifierSettings
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.blocks.filter import FilterBank, FilterSettings
from subnyq.emulator.blocks.vga import VariableGain, VgaSettings
from subnyq.emulator.signals.waveform import Source, as_rails, from_rails
from subnyq.emulator.sim.component import SIGNAL, Component, has_defaults
from subnyq.emulator.sim.ports import PortType, Samples
from subnyq.emulator.sim.wires import HISTORY_CHIPS, LEAD_CHIPS
from subnyq.errors import InputError

_SHORT_RECORD = 1 << 14
_PLAIN_AMPLIFIERS = (amplifier.AmplifierSettings, LevelledAmplifierSettings)


class Input(Component):
    """The signal at the antenna, continuous in time.

    Args:
        signal: A function of time in seconds, which gets an array and gives volts, complex for
            I/Q, with a column for each channel if there are several. Or a `Source`, which takes
            ``start`` and ``stop``. Either is read from 32 chips before the record.
        grid: The clock whose rate and oversampling set the grid; by default that of its domain.

    Example:
        >>> tone = Input(lambda time: np.sin(2e6 * np.pi * time))
    """

    inputs = {}
    record_chips = 0  # if a bench has told it

    def __init__(
        self, signal: Source | Callable[[FloatArray], Array], *, grid: ClockSettings | None = None
    ) -> None:
        if not callable(signal):
            raise InputError(f"an input must be a function of time or a source, not {signal!r:.60}")
        self._signal: Callable[..., Array] = signal
        self._grid, self._opening = grid, np.zeros((0, 0))

    def outputs(self, leading: Any, clock: ClockSettings) -> Mapping[str, PortType]:
        grid = clock if self._grid is None else self._grid
        if not self._opening.size:
            self._rate, self._of_time = grid.rate * grid.oversampling, _takes_one(self._signal)
            # A short record comes whole with the reading that shows the signal's type.
            is_short = self._grid is None and 0 < self.record_chips <= _SHORT_RECORD
            self._history = HISTORY_CHIPS * grid.oversampling
            stop = (self.record_chips + LEAD_CHIPS) * grid.oversampling if is_short else 0
            self._opening = self._read(-self._history, stop)
        channels, iq = self._opening.shape[1], self._opening.dtype.kind == "c"
        return {"out": PortType("analog", channels, iq, grid=grid)}

    def step(self, first: int, count: int) -> Samples:
        stop, known = first + count, len(self._opening) - self._history
        values = self._opening[self._history + first : self._history + stop]
        if stop > known:
            fresh = self._read(max(first, known), stop)
            values = np.concatenate([values, fresh]) if len(values) else fresh
        return Samples(first, count, values, self._rate)

    def _read(self, start: int, stop: int) -> Array:
        if not self._of_time:
            return self._signal(start, stop)
        time = np.arange(start, stop) / self._rate
        values = check_array("the input signal", self._signal(time), ndim=(0, 1, 2))
        if values.ndim and len(values) != len(time):
            raise InputError(f"the input must give {len(time)} values, not {len(values)}")
        return values.reshape(len(time), -1) if values.ndim else np.full((len(time), 1), values)


def _takes_one(function: Callable[..., Array]) -> bool:
    if isinstance(function, np.ufunc):
        return True
    if inspect.isfunction(function):  # much quicker than a signature
        return function.__code__.co_argcount - len(function.__defaults__ or ()) == 1
    parameters = inspect.signature(function).parameters.values()
    return sum(parameter.default is parameter.empty for parameter in parameters) == 1


class Amplifier(Component):
    """An amplifier with the gain and errors of `AmplifierSettings`.

    Behind a sampler or an integrator it sees each value held until the next, and its noise
    fills the band up to half of that rate.

    Args:
        settings: Its gain, noise and distortion: the parameters ``amplifier.*``.
        latency: Chips by which the output is late.

    Example:
        >>> lna = Amplifier(AmplifierSettings(gain="20 dB", noise_figure="1.5 dB", iip3="4 dBm"))
    """

    role = "amplifier"
    settings: amplifier.AmplifierSettings

    def start(self) -> None:
        self._point = 0
        self._is_wire = any(has_defaults(self.settings, kind) for kind in _PLAIN_AMPLIFIERS)
        if not self._is_wire:
            self.retune()

    def retune(self) -> None:
        port, clock = self.context.inputs["signal"], self.context.clock
        clock = port.grid or clock.model_copy(update={"rate": clock.rate / port.period})
        self._port, self._oversampling, self._is_wire = port, clock.oversampling, False
        self._passing: list[Array] = []
        passing = self._passing
        self._model = amplifier.Amplifier(
            self.settings, clock, self.context.rngs, lambda start, stop: passing.pop()
        )

    def step(self, signal: Samples) -> Samples:
        if self._is_wire or not len(signal.values):
            return signal
        if self._port.grid:
            return signal.carrying(self._amplified(signal.values, signal.first))
        held = np.repeat(from_rails(signal.values, self._port.iq), self._oversampling, axis=0)
        start, self._point = self._point, self._point + len(held)
        output = as_rails(self._amplified(held, start)[:: self._oversampling])
        return signal.carrying(output, signal.slopes)

    def _amplified(self, values: Array, start: int) -> Array:
        self._passing.append(values)
        return self._model(start, start + len(values))


class Filter(Component):
    """An analog filter for each channel, of the type, order and corner in `FilterSettings`.

    A clocked input is held during its chip, and the output is the voltage at that chip's end.
    `FilterSettings.response` gives the exact response of both forms.

    Args:
        settings: Its type, order and corner in Hz, or a Touchstone file.
        latency: Chips by which the output is late.

    Example:
        >>> low_pass = Filter(FilterSettings(kind="butterworth", order=5, corner="20 MHz"))
    """

    role = "filter"
    constant = frozenset({"kind", "order", "band", "touchstone", "fit"})
    settings: FilterSettings

    def start(self) -> None:
        self._bank: FilterBank | None = None
        self.retune()

    def retune(self) -> None:
        port, rate = self.context.inputs["signal"], self.context.clock.rate
        rate = port.grid.rate * port.grid.oversampling if port.grid else rate / port.period
        before, self._port = self._bank, port
        self._bank = FilterBank(
            self.settings, self.context.rngs, rate, port.channels, port.iq, held=not port.grid
        )
        if before:
            self._bank.continue_from(before)

    def step(self, signal: Samples) -> Samples:
        assert self._bank
        rails, slopes = self._bank.filter(as_rails(signal.values))
        if self._port.grid:
            return signal.carrying(from_rails(rails, self._port.iq))
        return signal.carrying(rails, lambda: slopes / self._port.period)


class Vga(Component):
    """A variable-gain amplifier whose input ``gain`` is an unsigned word; see `VgaSettings`.

    On clocked voltages a word acts in its own chip. On an analog signal it acts 8 chips later.

    Args:
        settings: Its least gain and its step, in dB, and their errors.
        latency: Chips by which the output is late.

    Example:
        >>> vga = Vga(VgaSettings(step=1.5, least=-30))
    """

    inputs = {"signal": SIGNAL, "gain": ("word",)}
    role = "vga"
    settings: VgaSettings

    def start(self) -> None:
        self._model: VariableGain | None = None
        self.retune()

    def retune(self) -> None:
        inputs, before = self.context.inputs, self._model
        port = inputs["signal"]
        rate = port.grid.rate * port.grid.oversampling if port.grid else self.context.clock.rate
        self._model = VariableGain(self.settings, self.context.rngs, inputs["gain"].bits, rate)
        self._model.settled = before.settled if before else None

    def check(self, inputs: Mapping[str, PortType]) -> None:
        if inputs["gain"].bits > 16:
            raise InputError(f"a gain word must have at most 16 bits, not {inputs['gain'].bits}")

    def step(self, signal: Samples, gain: Samples) -> Samples:
        assert self._model
        gains = gain.carrying(self._model.gains(gain.values)).during(signal)[:, None]
        return signal.carrying(gains * signal.values, lambda: gains * signal.slopes())


class Summer(Component):
    """Adds its inputs ``a``, ``b``, ``c`` and so on, each times its weight.

    The sum has the times of ``a``. Another input has as many channels, or one for all. A clocked
    one joins an analog sum as a staircase, 8 chips later.

    Args:
        weights: One for each input; -1 subtracts.
        latency: Chips by which the output is late.

    Example:
        >>> difference = Summer(1, -1)
    """

    def __init__(self, *weights: float, latency: int = 0) -> None:
        super().__init__(latency=latency)
        if not 1 <= len(weights or (1, 1)) <= 26:
            raise InputError(f"a summer takes 1 to 26 weights, not {len(weights)}")
        checked = check_array("weights", weights or (1, 1), ndim=1).real.tolist()
        self._weights = dict(zip("abcdefghijklmnopqrstuvwxyz", checked, strict=False))
        self.inputs = dict.fromkeys(self._weights, SIGNAL)

    def outputs(self, leading: Any, clock: ClockSettings) -> Mapping[str, PortType]:
        return {"out": replace(leading, blanked=False)}

    def check(self, inputs: Mapping[str, PortType]) -> None:
        lead = inputs["a"]
        for name, port in inputs.items():
            if port.channels not in (1, lead.channels) or port.iq != lead.iq:
                raise InputError(f"input {name} must be as wide as a ({lead}), not {port}")
            if port.grid and not lead.grid:
                raise InputError(f"input {name} is analog, so it must come first or be sampled")
            if port.strobed and (not lead.strobed or port.period != lead.period):
                raise InputError(f"input {name} is strobed, so a must be strobed with it")

    def step(self, a: Samples, **others: Samples) -> Samples:
        def slopes() -> FloatArray:
            rest = {name: other.carrying(other.slopes()) for name, other in others.items()}
            return self._sum(a.carrying(a.slopes()), rest)

        return a.carrying(self._sum(a, others), slopes)

    def _sum(self, a: Samples, others: Mapping[str, Samples]) -> Array:
        port, weights = self.context.inputs["a"], self._weights
        paired = port.iq and not port.grid  # as complex numbers, one channel can serve for all
        total = weights["a"] * (from_rails(a.values, True) if paired else a.values)
        for name, other in others.items():
            if other.at is not None and not np.array_equal(other.at, a.chips):
                raise InputError(f"{self.context.name}: input {name} must be strobed with a")
            values = other.during(a) if other.at is None else other.values
            if port.iq and values.dtype.kind != "c":
                values = from_rails(values, True)
            total = total + weights[name] * values
        return as_rails(total) if paired else total


class Delay(Component):
    """Passes any clocked signal on `chips` later.

    Args:
        chips: The delay, in periods of its clock.

    Example:
        >>> pipeline = Delay(3)
    """

    inputs = {"signal": ("volts", "codes", "word", "bytes")}

    def __init__(self, chips: int) -> None:
        super().__init__(latency=chips)

    def step(self, signal: Samples) -> Samples:
        return signal
