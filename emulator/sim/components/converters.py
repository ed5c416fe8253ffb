"""Between volts and codes: ADCs, comparators and DACs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from subnyq.emulator.blocks import adc, comparator, dac
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.sim.component import Component
from subnyq.emulator.sim.ports import PortType, Samples


class Adc(Component):
    """Converters for each rail of a sampler or an integrator; see `AdcSettings`.

    Args:
        settings: Their width and errors.
        latency: Chips by which the codes come later than the chip after their strobe.

    Example:
        >>> pipelined = Adc(AdcSettings(bits=10), latency=7)
    """

    inputs = {"signal": ("volts",)}
    role = "adc"
    constant = frozenset({"bits", "sharing"})
    settings: adc.AdcSettings

    def outputs(self, leading: Any, clock: ClockSettings) -> Mapping[str, PortType]:
        channels, iq, bits = leading.channels, leading.iq, self.settings.bits
        return {"out": PortType("codes", channels, iq, bits, leading.strobed, leading.period)}

    def start(self) -> None:
        context, port = self.context, self.context.inputs["signal"]
        self._model = adc.Adc(
            self.settings, context.clock, context.rngs, port.rails, round(port.period),
            context.counts,
        )  # fmt: skip

    def retune(self) -> None:
        self.start()

    def step(self, signal: Samples) -> Samples:
        return signal.carrying(self._model.convert(signal.held()))


class AdcInput(Adc):
    """An ADC's input stage alone, with its analog errors, for a comparator to follow."""

    def outputs(self, leading: Any, clock: ClockSettings) -> Mapping[str, PortType]:
        return {"out": leading}

    def step(self, signal: Samples) -> Samples:
        return signal.carrying(self._model.sense(signal.held()))


class Comparator(Component):
    """A clocked comparator at 0 V for each rail. Its codes are a 1-bit ADC's: 0 high, -1 low.

    Args:
        settings: Its offset, noise and hysteresis in volts: the parameters ``comparator.*``.
        latency: Chips by which the output is late.

    Example:
        >>> latch = Comparator(ComparatorSettings(hysteresis="5 mV"))
    """

    inputs = {"signal": ("volts",)}
    role = "comparator"
    settings: comparator.ComparatorSettings

    def __init__(
        self, settings: comparator.ComparatorSettings | None = None, *, latency: int = 0
    ) -> None:
        ideal = comparator.ComparatorSettings
        super().__init__(ideal() if settings is None else settings, latency=latency)

    def outputs(self, leading: Any, clock: ClockSettings) -> Mapping[str, PortType]:
        return {"out": replace(leading, kind="codes", bits=1, blanked=False)}

    def start(self) -> None:
        rails = self.context.inputs["signal"].rails
        self._model = comparator.Comparator(self.settings, self.context.rngs, rails)

    def retune(self) -> None:
        high = self._model.high
        self.start()
        self._model.high = high

    def step(self, signal: Samples) -> Samples:
        return signal.carrying(self._model.decide(signal.values))


class Dac(Component):
    """Turns codes, or a word in offset binary, into a voltage for every chip; see `DacSettings`.

    It is as wide as its input, and holds each value until the next. It starts at 0 V.

    Args:
        settings: Its full scale in volts, and its errors.
        latency: Chips by which the output is late.

    Example:
        >>> feedback = Dac(DacSettings(full_scale=2), latency=1)
    """

    inputs = {"codes": ("codes", "word")}
    role = "dac"
    settings: dac.DacSettings

    def __init__(self, settings: dac.DacSettings | None = None, *, latency: int = 0) -> None:
        super().__init__(dac.DacSettings() if settings is None else settings, latency=latency)

    def outputs(self, leading: Any, clock: ClockSettings) -> Mapping[str, PortType]:
        return {"out": PortType("volts", leading.channels, leading.iq)}

    def start(self) -> None:
        port = self.context.inputs["codes"]
        self._model = dac.Dac(self.settings, self.context.rngs, port.bits, port.rails)

    def retune(self) -> None:
        before = self._model
        self.start()
        self._model.target, self._model.output = before.target, before.output

    def step(self, codes: Samples) -> Samples:
        port, values = self.context.inputs["codes"], codes.values
        if port.kind == "word":
            values = values.astype("int64")[:, None] - (1 << port.bits - 1)
        volts = self._model.convert(values, None if codes.at is None else codes.strobe)
        return Samples(codes.first, codes.count, volts, codes.rate)
