"""The line-up: level, noise and intercepts after each amplifier stage, and the receiver's power."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Unpack

import numpy as np

from subnyq._checks import check_number
from subnyq._numeric import Array
from subnyq.emulator.blocks.adc import AdcSettings
from subnyq.emulator.blocks.amplifier import Amplifier, AmplifierSettings
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.blocks.stage import LINEAR_DBV, Distorter, Stage
from subnyq.emulator.parameters.levels import (
    dbm_to_volts,
    nyquist_band,
    thermal_noise_dbm,
    volts_to_dbm,
)
from subnyq.emulator.parameters.offsets import table_points
from subnyq.emulator.parameters.quantities import format_quantity, parse_quantity
from subnyq.emulator.signals.rngs import Rngs
from subnyq.errors import InputError
from subnyq.scenarios.framework.power import Power, converters, receiver_power
from subnyq.testbench.config.setup import PathLike, SetupOptions, prepare

_CHIPS = 1 << 14
_LOW, _HIGH = 1601, 2003  # cycles of two tones in that record; none of their products coincide
_BACK_OFF = 40  # dB under the intercepts, where higher orders do not count


@dataclass(frozen=True)
class Node:
    """The chain from its input to the output of one stage. What has no limit is infinite.

    Attributes:
        level_dbm: The signal there, were there no compression.
        noise_dbm: The noise there in the line-up's bandwidth, the source's at 290 K included.
        noise_figure_db, iip2_dbm, iip3_dbm, ip1db_dbm: Referred to the chain's input.
    """

    stage: str
    gain_db: float
    level_dbm: float
    noise_dbm: float
    snr_db: float
    noise_figure_db: float
    iip2_dbm: float
    iip3_dbm: float
    oip3_dbm: float
    ip1db_dbm: float


@dataclass(frozen=True)
class Lineup:
    """Gain, noise figure and intercepts of a receiver, stage by stage.

    Attributes:
        bandwidth: In Hz, for the noise.
        rows: The input, and then each stage. Noise follows Friis, and products add in phase.
        emulated: Gain, noise figure and IIP3 of the whole chain, measured on the emulator.
        adc: One converter's figures.
        clock: The rms jitter in seconds from the clock's table and spurs, if it has any.
        power: The supply power, and how it was found.
        notes: What the numbers would hide.
    """

    bandwidth: float
    rows: Sequence[Node]
    emulated: dict[str, float]
    adc: dict[str, float]
    clock: dict[str, float]
    power: Power
    notes: Sequence[str]

    def document(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        return asdict(self) | {"power_w": self.power.watts, "power_basis": self.power.basis}


def lineup(
    scenario: PathLike,
    *,
    level: float | str | None = None,
    bandwidth: float | str | None = None,
    **options: Unpack[SetupOptions],
) -> Lineup:
    """Level, noise and intercepts after each amplifier stage, and the supply power.

    Args:
        scenario: A scenario's name or a scenario file.
        level: At the input, in dBm. By default that of the scene: all emitters together, or what
            gives 1 V rms at the output.
        bandwidth: For the noise, in Hz. By default the Nyquist band.
        options: `set`, `preset`, `parts` and the others of `Options`.

    Returns:
        A row for the input and for each stage, and the figures of the ADC, the clock and the power.

    Raises:
        InputError: A value breaks its rule, or the scenario has no amplifier.

    Example:
        >>> stages = {"amplifier.gain": 20, "amplifier.noise_figure": 1}
        >>> stages["amplifier.stage2.noise_figure"] = 10
        >>> round(lineup("wideband", set=stages).rows[-1].noise_figure_db, 2)
        1.3
    """
    setup = prepare(scenario, **options)
    settings = setup.settings()
    blocks, values = dict(settings), settings.values()
    amplifier, clock, adc = (blocks.get(name) for name in ("amplifier", "clock", "adc"))
    if not isinstance(amplifier, AmplifierSettings) or not isinstance(clock, ClockSettings):
        raise InputError(f"the {setup.name} scenario has no amplifier, so it has no line-up")
    is_complex = "amplifier.iq_phase" in values and not values.get("signal.real", False)
    band = _given("bandwidth", bandwidth, "Hz", 1e-6, nyquist_band(clock.rate, is_complex))
    dbm = _given("level", level, "dBm", -300, _scene_level(amplifier, values))
    rows = cascade(amplifier, clock, is_complex, dbm, band)
    notes = [
        f"{dbm:.1f} dBm is beyond P1dB after {row.stage}, so its level there is lower than shown"
        for row in rows
        if dbm > row.ip1db_dbm
    ][:1]
    if amplifier.levelled and level is None:
        notes.append(f"{setup.name} keeps its scene at 1 V rms at the output, whatever the gain")
    return Lineup(
        bandwidth=band,
        rows=rows,
        emulated=measure(amplifier, clock, is_complex, rows[-1]),
        adc=_converter(adc, converters(setup.scenario, settings)[1]) if adc else {},
        clock=_jitter(clock),
        power=receiver_power(setup.scenario, settings),
        notes=notes,
    )


def _given(name: str, value: float | str | None, unit: str, low: float, default: float) -> float:
    if value is None:
        return default
    number = parse_quantity(name, value, unit) if isinstance(value, str) else value
    return check_number(name, number, low, 300 if unit == "dBm" else math.inf)


def _scene_level(amplifier: AmplifierSettings, values: dict[str, Any]) -> float:
    levels = [v for p, v in values.items() if p.startswith("emitter.") and p.endswith(".level")]
    if powers := [10 ** (level / 10) for level in levels if isinstance(level, float)]:
        return 10 * math.log10(sum(powers))
    return volts_to_dbm(1.0, amplifier.impedance) - sum(s.gain for s in amplifier.stages())


def cascade(
    amplifier: AmplifierSettings, clock: ClockSettings, is_complex: bool, level: float, band: float
) -> list[Node]:
    """The closed forms, for a signal of `level` dBm and noise in `band` Hz."""
    to_dbm, stages = volts_to_dbm(1.0, amplifier.impedance), amplifier.stages()
    source = _source_noise(amplifier, clock, is_complex)
    gain, factor, second, third = 0.0, 1.0, 0.0, 0.0

    def node(name: str, count: int) -> Node:
        figure = 10 * math.log10(factor)
        noise = thermal_noise_dbm(band, figure) + gain
        iip2 = to_dbm - 20 * math.log10(second) if second else math.inf
        iip3 = to_dbm - 10 * math.log10(third) if third else math.inf
        p1db = to_dbm + _one_db_point(stages[:count], is_complex)
        snr = level + gain - noise
        return Node(name, gain, level + gain, noise, snr, figure, iip2, iip3, iip3 + gain, p1db)

    nodes = [node("input", 0)]
    for count, stage in enumerate(stages, 1):
        added = amplifier.stage_noise(stage, clock.rate, is_complex)
        factor += (added / source) ** 2 * 10 ** (-gain / 10)
        second += 10 ** ((gain - stage.ip2) / 20) * (stage.ip2 < LINEAR_DBV)
        third += 10 ** ((gain - stage.ip3) / 10) * (stage.ip3 < LINEAR_DBV)
        gain += stage.gain
        nodes.append(node(stage.name, count))
    return nodes


def _source_noise(amplifier: AmplifierSettings, clock: ClockSettings, is_complex: bool) -> float:
    band = nyquist_band(clock.rate, is_complex)
    return dbm_to_volts(thermal_noise_dbm(band), amplifier.impedance)


def _lowest_limit(stages: Sequence[Stage]) -> float:
    """The lowest of the stages' third-order intercepts and P1dB, in dBV at the chain's input."""
    lowest, gain = math.inf, 0.0
    for stage in stages:
        if (limit := min(stage.ip3, stage.compression, stage.p1db)) < LINEAR_DBV:
            lowest = min(lowest, limit - gain)
        gain += stage.gain
    return lowest


def _one_db_point(stages: Sequence[Stage], is_complex: bool) -> float:
    """In dBV. A cascade's P1dB has no closed form, so a tone goes through the stages' curves."""
    from scipy.optimize import brentq

    if math.isinf(lowest := _lowest_limit(stages)):
        return math.inf
    points = np.arange(-256, 256)[:, None]  # the first half lets a stage's memory fill
    tone = _tones(points / 16, is_complex)

    def loss(level: float) -> float:
        x = tone * 10 ** (level / 20)
        for stage in stages:
            x = Distorter(stage, 1 / 16)(x) * 10 ** (stage.gain / 20)
        gain = _line(x[256:], points[256:] / 16) / 10 ** (level / 20)
        return 20 * math.log10(gain) - sum(stage.gain for stage in stages) + 1

    levels = lowest + np.arange(-40.0, 4)
    above = next((level for level in levels[1:] if loss(level) < 0), None)
    return math.nan if above is None or loss(above - 1) < 0 else brentq(loss, above - 1, above)


def _tones(cycles: Array, is_complex: bool) -> Array:
    """Tones of 1 V rms, one for each column of `cycles`, added up."""
    phasors = np.exp(2j * np.pi * cycles).sum(axis=1, keepdims=True)
    return np.asarray(phasors if is_complex else math.sqrt(2) * phasors.real)


def _line(x: Array, cycles: Array) -> float:
    """The rms of the tone in `x` whose phase is `cycles`."""
    scale = 1 if np.iscomplexobj(x) else math.sqrt(2)
    return float(scale * abs(np.mean(x * np.exp(-2j * np.pi * cycles))))


def measure(
    amplifier: AmplifierSettings, clock: ClockSettings, is_complex: bool, expected: Node
) -> dict[str, float]:
    """A lab's tests of the emulated stages: the noise without input, and two small tones."""
    noisy, rest = ("noise", "noise_figure"), ("gain", "impedance")
    bent = ("ip2", "ip3", "compression", "iip2", "oip2", "iip3", "oip3", "ip1db", "op1db")
    time = np.arange(_CHIPS * clock.oversampling)[:, None] / (_CHIPS * clock.oversampling)
    limit = _lowest_limit(amplifier.stages())
    volts = 10 ** ((min(limit, 0) - _BACK_OFF) / 20)

    def output(fields: tuple[str, ...], x: Array) -> Array:
        values = amplifier.built_in().declared_values().items()
        only = AmplifierSettings().updated({n: v for n, v in values if n.split(".")[-1] in fields})
        return Amplifier(only, clock, Rngs(), lambda start, stop: x[start:stop])(0, len(x))

    tones = volts * _tones(time * [_LOW, _HIGH], is_complex)
    y = output((*rest, *bent), tones)
    tone, product = _line(y, time * _LOW), _line(y, time * (2 * _HIGH - _LOW))
    noise = output((*rest, *noisy), 0 * tones)[:: clock.oversampling] * volts / tone
    factor = 1 + np.mean(np.abs(noise) ** 2) / _source_noise(amplifier, clock, is_complex) ** 2
    iip3 = math.inf
    if math.isfinite(expected.iip3_dbm) and product:
        iip3 = volts_to_dbm(volts, amplifier.impedance) + 10 * math.log10(tone / product)
    gain = 20 * math.log10(tone / volts)
    return {"gain_db": gain, "noise_figure_db": 10 * math.log10(factor), "iip3_dbm": iip3}


def _converter(adc: AdcSettings, rate: float) -> dict[str, float]:
    full_scale = volts_to_dbm(adc.full_scale / math.sqrt(2), adc.impedance)
    return {
        "rate": rate,
        "full_scale_vpp": 2 * adc.full_scale,
        "full_scale_dbm": full_scale,
        "snr_db": -adc.noise_dbfs(),
        "enob": adc.effective_bits(),
        "noise_dbm_per_hz": full_scale + adc.noise_dbfs() - 10 * math.log10(rate / 2),
    }


def _jitter(clock: ClockSettings) -> dict[str, float]:
    if not (noise := clock.noise):
        return {}
    offsets = [offset for offset, _ in table_points(noise.table)] or [0.0, clock.rate / 2]
    low, high = (min(offset, clock.rate / 2) for offset in (offsets[0], offsets[-1]))
    return {
        "jitter": noise.rms(0, clock.rate / 2) / (math.tau * clock.rate),
        "table_jitter": noise.rms(low, high) / (math.tau * clock.rate),
        "table_low": low,
        "table_high": high,
    }


def summary(result: Lineup) -> list[str]:
    """The figures beside the table, as sentences."""
    measured, adc, clock = result.emulated, result.adc, result.clock

    def short(value: float, unit: str) -> str:
        return format_quantity(float(f"{value:.4g}"), unit)

    iip3 = f", IIP3 {measured['iip3_dbm']:z.2f} dBm" * math.isfinite(measured["iip3_dbm"])
    lines = [
        f"Measured on the emulator: gain {measured['gain_db']:z.2f} dB, "
        f"noise figure {measured['noise_figure_db']:.2f} dB{iip3}."
    ]
    if adc:
        lines.append(
            f"Each ADC, at {short(adc['rate'], 'Hz')}: full scale {adc['full_scale_vpp']:.4g} Vpp "
            f"or {adc['full_scale_dbm']:.2f} dBm, SNR {adc['snr_db']:.2f} dBFS, {adc['enob']:.2f} "
            f"effective bits, noise {adc['noise_dbm_per_hz']:.1f} dBm/Hz."
        )
    if clock:
        lines.append(
            f"Clock jitter: {short(clock['table_jitter'], 's')} rms from "
            f"{short(clock['table_low'], 'Hz')} to {short(clock['table_high'], 'Hz')}, and "
            f"{short(clock['jitter'], 's')} as emulated, from 0 Hz to half the rate."
        )
    return lines
