"""A receiver's supply power, from each part's own figure or else from a stated figure of merit."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from subnyq.emulator.blocks.adc import AdcSettings
from subnyq.emulator.blocks.amplifier import AmplifierSettings
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.blocks.stage import LINEAR_DBV
from subnyq.emulator.parameters import Settings
from subnyq.emulator.parameters.quantities import format_quantity
from subnyq.scenarios.framework.scenario import AnyScenario

OWN, MERIT = "own figure", "figure of merit"


@dataclass(frozen=True)
class Consumer:
    """`count` like parts that take `watts` together, by the `basis` that `how` spells out."""

    name: str
    count: int
    watts: float
    basis: str
    how: str


@dataclass(frozen=True)
class Power:
    """A receiver's supply power by consumer, and the names of those that it leaves out."""

    consumers: tuple[Consumer, ...]
    uncounted: tuple[str, ...]

    @property
    def watts(self) -> float:
        """The sum of all that is counted."""
        return math.fsum(consumer.watts for consumer in self.consumers)

    @property
    def basis(self) -> str:
        """A line that says where `watts` comes from. Show it wherever `watts` is shown."""
        counted = [f"{each.name}: {each.basis} ({each.how})" for each in self.consumers]
        return "; ".join([*counted, f"not counted: {', '.join(self.uncounted)}"])


def receiver_power(scenario: AnyScenario, settings: Settings) -> Power:
    """The power of the converters, mixers, amplifiers and clock of `scenario` at `settings`."""
    found = dict(_consumers(scenario, settings))
    uncounted = [name for name, consumer in found.items() if consumer is None]
    counted = tuple(consumer for consumer in found.values() if consumer)
    return Power(counted, (*uncounted, "digital core", "link", "estimators"))


def converters(scenario: AnyScenario, settings: Settings) -> tuple[int, float]:
    """How many converters the receiver has, and the mean conversions a second of each."""
    core, values = scenario.core_design(settings), settings.values()
    count = -(-core.channels // values.get("adc.sharing", 1))
    strobes = scenario.chip_rate(settings) / core.window * core.strobe_share
    return count * scenario.core_count(settings), strobes * core.channels / count


def _consumers(scenario: AnyScenario, settings: Settings) -> Iterator[tuple[str, Consumer | None]]:
    blocks: dict[str, Any] = dict(settings)
    adc, clock, amplifier = (blocks.get(name) for name in ("adc", "clock", "amplifier"))
    if not isinstance(clock, ClockSettings):
        return
    if isinstance(adc, AdcSettings):
        yield "ADC", _converters(adc, *converters(scenario, settings))
    if mixers := scenario.mixers(settings):
        watts = mixers * clock.chip_energy * 1e-12 * clock.rate
        how = f"{clock.chip_energy:g} pJ a chip at {format_quantity(clock.rate, 'Hz')}"
        yield "mixers", Consumer("mixers", mixers, watts, MERIT, how)
    if isinstance(amplifier, AmplifierSettings):
        yield from _amplifiers(amplifier, scenario.antennas(settings))
    sources = scenario.core_count(settings)
    yield "clock", None if clock.power is None else _own("clock", sources, clock.power)


def _own(name: str, count: int, each: float) -> Consumer:
    return Consumer(name, count, count * each, OWN, f"{format_quantity(each, 'W')} each")


def _converters(adc: AdcSettings, count: int, rate: float) -> Consumer:
    """Fast, coarse converters follow Walden's figure, and noise-limited ones Schreier's."""
    if adc.power is not None:
        return _own("ADC", count, adc.power)
    bits = adc.effective_bits()
    joules = {
        f"Walden {adc.walden_fom:g} fJ": adc.walden_fom * 1e-15 * 2**bits,
        f"Schreier {adc.schreier_fom:g} dB": 1.5 * 4**bits / 2 * 10 ** (-adc.schreier_fom / 10),
    }
    figure = max(joules, key=joules.__getitem__)
    each = joules[figure] * rate * math.hypot(1, rate / adc.fom_corner)
    how = (
        f"{figure} with a corner at {format_quantity(adc.fom_corner, 'Hz')}, "
        f"{bits:.1f} effective bits at {format_quantity(rate, 'Hz')}"
    )
    return Consumer("ADC", count, count * each, MERIT, how)


def _amplifiers(amplifier: AmplifierSettings, count: int) -> Iterator[tuple[str, Consumer | None]]:
    stages = amplifier.stages()
    for number, stage in enumerate(stages, 1):
        alike = sum(other.name == stage.name for other in stages) > 1
        name = f"{stage.name} (stage {number})" if alike else stage.name
        if stage.power is not None:
            yield name, _own(name, count, stage.power)
        elif stage.ip3 < LINEAR_DBV and stage.gain >= 0:
            oip3 = 10 ** ((stage.ip3 + stage.gain) / 10) / amplifier.impedance
            how = f"OIP3 / {amplifier.linearity_fom:g}"
            yield name, Consumer(name, count, count * oip3 / amplifier.linearity_fom, MERIT, how)
        else:
            yield name, None
