"""From an emitter's settings to one trial's frequency, timing and data."""

import math
from collections.abc import Mapping

import numpy as np

from subnyq.emulator.parameters.levels import IMPEDANCE, dbm_to_volts
from subnyq.emulator.parameters.quantities import format_quantity
from subnyq.emulator.signals.emitters import _modulations as modulations
from subnyq.emulator.signals.emitters._emitter import Bursts, Emitter
from subnyq.emulator.signals.emitters._modulations import SKIRTS, Baseband
from subnyq.emulator.signals.emitters._settings import EmitterSettings
from subnyq.emulator.signals.recording import READERS, Recording
from subnyq.emulator.signals.rngs import Rngs
from subnyq.errors import InputError

_USUAL_SHARE = 1 / 32  # of the band
_BAND_EDGE = 0.05  # of the band, left to the anti-alias filter by random frequencies
_GAP = 1 / 64  # of the band, between random neighbours
_RADAR_DUTY = 0.1
_SHORTEST_BURST = 4  # chips


def draw_emitters(
    members: Mapping[str, EmitterSettings],
    rngs: Rngs,
    *,
    rate: float,
    samples: int,
    real: bool = False,
    impedance: float = IMPEDANCE,
) -> tuple[Emitter, ...]:
    """One trial's emitters. A level has no effect on any draw, nor has one's data on another's.

    Args:
        members: The settings by name, as from `Emitters.members`.
        rngs: The trial's randomness.
        rate: Chips a second.
        samples: Chips in the record.
        real: The band is 0 to half of `rate`, and not as much on both sides of 0.
        impedance: In ohms, for volts from dBm.

    Returns:
        The emitters in the order of `members`.

    Raises:
        InputError: One lies outside the band or the record, or its bursts are too short.

    Example:
        >>> radio = EmitterSettings(kind="fm", level="-50 dBm", frequency="310 MHz")
        >>> draw_emitters({"radio": radio}, Rngs(), rate=1e9, samples=4096)[0].frequency
        0.31
    """
    band = (0.0 if real else -0.5, 0.5)
    files = {name: _opened(name, m.file) for name, m in members.items() if m.kind == "recording"}
    scales = {
        name: _hertz(member, files.get(name), rate * (band[1] - band[0])) / rate
        for name, member in members.items()
    }
    widths = {name: 0.0 if members[name].kind == "tone" else scales[name] for name in members}
    centres = _centres(members, widths, band, rngs, rate)
    emitters = []
    for name, member in members.items():
        rng, scale = rngs.rng(f"emitter.{name}"), scales[name]
        key, (turn, when, lag) = int(rng.integers(2**63)), rng.random(3).tolist()
        period = samples / 4 if member.period is None else member.period * rate
        length = files[name].samples / scale if name in files else math.inf
        bursts = _bursts(name, member, rate, samples, period, length, scale, when)
        if name in files:
            baseband, origin = modulations.played(files[name], scale), bursts.first if bursts else 0
        else:
            baseband = _baseband(member, key, scale, period)
            origin = -lag * (period if member.kind == "chirp" else 80 / scale)
        emitters.append(
            Emitter(
                name=name,
                kind=member.kind,
                level=member.level,
                rms=dbm_to_volts(member.level, impedance),
                frequency=centres[name],
                bandwidth=widths[name],
                phase=2 * math.pi * turn,
                baseband=baseband,
                origin=origin,
                bursts=bursts,
            )
        )
    return tuple(emitters)


def _opened(name: str, file: str) -> Recording:
    if not READERS:
        raise InputError(f"emitter.{name}.file needs a reader: import subnyq.testbench.io first")
    try:
        return READERS[-1](file)
    except InputError as error:
        raise InputError(f"emitter.{name}.file: {error}") from None


def _hertz(member: EmitterSettings, file: Recording | None, band: float) -> float:
    """The bandwidth. A recording's is the rate at which it is played."""
    return member.bandwidth or (file and file.sample_rate) or _USUAL_SHARE * band


def _baseband(member: EmitterSettings, key: int, bandwidth: float, period: float) -> Baseband:
    if member.kind in ("tone", "radar"):
        return modulations.tone(bandwidth)
    if member.kind == "chirp":
        return modulations.chirp(bandwidth, period)
    plain = {"ofdm": modulations.ofdm, "gfsk": modulations.gfsk}
    plain |= {"fm": modulations.fm, "noise": modulations.noise}
    if member.kind in plain:
        return plain[member.kind](key, bandwidth)
    return modulations.linear(member.kind, key, bandwidth, member.rolloff)


def _bursts(
    name: str,
    member: EmitterSettings,
    rate: float,
    samples: int,
    period: float,
    longest: float,
    bandwidth: float,
    when: float,
) -> Bursts | None:
    """`when` is a uniform draw for a random start."""
    duty = member.duty_cycle or (_RADAR_DUTY if member.kind == "radar" else 1.0)
    duration = min(math.inf if member.duration is None else member.duration * rate, longest)
    if member.start != "random":
        first = member.start * rate
    elif math.isfinite(duration):
        first = when * max(samples - duration, 0)
    else:
        first = when * (period * (1 - duty) if duty < 1 else samples / 2)
    if first >= samples:
        raise InputError(
            f"emitter.{name}.start must lie within the record of {_seconds(samples, rate)}, not at "
            f"{_seconds(first, rate)}; signal.samples sets its length"
        )
    if duty == 1 and first == 0 and duration == math.inf:
        return None
    remaining = min(duration, 2 * samples + 16 / bandwidth)  # what never ends, ends out of sight
    length = min(remaining, duty * period) if duty < 1 else remaining
    if length < _SHORTEST_BURST:
        raise InputError(
            f"a burst of emitter.{name} (its duration, or duty_cycle x period) must last at least "
            f"{_SHORTEST_BURST} samples, {_seconds(_SHORTEST_BURST, rate)}, "
            f"not {_seconds(length, rate)}"
        )
    count = math.ceil(min(duration, samples - first) / period - 1e-9) if duty < 1 else 1
    pause = period - length if count > 1 else math.inf
    return Bursts(first, length, period, max(count, 1), min(1 / bandwidth, length / 8, pause / 8))


def _centres(
    members: Mapping[str, EmitterSettings],
    widths: Mapping[str, float],
    band: tuple[float, float],
    rngs: Rngs,
    rate: float,
) -> dict[str, float]:
    """Fixed emitters are placed first, each with those that are relative to it."""
    centres: dict[str, float] = {}
    skirts = {name: widths[name] * SKIRTS.get(members[name].kind, 1.0) for name in members}
    anchors = [name for name in sorted(members) if not members[name].relative_to]
    for anchor in sorted(anchors, key=lambda name: members[name].frequency == "random"):
        offsets = {anchor: 0.0} | {
            name: float(member.frequency) / rate
            for name, member in members.items()
            if member.relative_to == anchor
        }
        if (given := members[anchor].frequency) == "random":
            share = rngs.rng(f"emitter.{anchor}.frequency").random()
            centre = _random_centre(offsets, centres, skirts, widths, band, share)
        else:
            centre = float(given) / rate
        for name, offset in offsets.items():
            centres[name] = centre + offset
            edges = centres[name] + np.array([-0.5, 0.5]) * widths[name]
            if edges[0] < band[0] - 1e-12 or edges[1] > band[1] + 1e-12:
                low, high, first, last = (format_quantity(f * rate, "Hz") for f in (*band, *edges))
                raise InputError(
                    f"emitter.{name}.frequency and bandwidth must keep it within the band, {low} "
                    f"to {high} at this clock.rate, not put it at {first} to {last}"
                )
    return centres


def _random_centre(
    offsets: Mapping[str, float],
    placed: Mapping[str, float],
    skirts: Mapping[str, float],
    widths: Mapping[str, float],
    band: tuple[float, float],
    share: float,
) -> float:
    """Evenly over the free room. In a crowded band the gaps go first, and then emitters overlap."""
    span = band[1] - band[0]
    for sizes, gap, edge, others in (
        (skirts, _GAP * span, _BAND_EDGE * span, placed),
        (widths, 0.0, 0.0, placed),
        (widths, 0.0, 0.0, {}),
    ):
        low = band[0] + edge - min(o - sizes[name] / 2 for name, o in offsets.items())
        high = band[1] - edge - max(o + sizes[name] / 2 for name, o in offsets.items())
        taken = sorted(
            (centre - offset - apart, centre - offset + apart)
            for other, centre in others.items()
            for name, offset in offsets.items()
            for apart in [(sizes[name] + sizes[other]) / 2 + gap]
        )
        free = []
        for first, last in (*taken, (high, high)):
            if min(first, high) > low:
                free.append((low, min(first, high) - low))
            low = max(low, last)
        distance = share * sum(room for _, room in free)
        for first, room in free:
            if distance <= room:
                return first + distance
            distance -= room
    return sum(band) / 2


def _seconds(chips: float, rate: float) -> str:
    return format_quantity(chips / rate, "s")
