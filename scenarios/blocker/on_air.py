"""The test on the air: a modulated message among blockers that are all on at once, or a recording.

The back end only turns the codes into baseband samples. Scoring compares them with what the nominal
receiver would make of the message alone.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy import fft

from subnyq._numeric import ComplexArray, FloatArray, IntArray
from subnyq.emulator.core.capture import MAIN, Capture
from subnyq.emulator.parameters.levels import volts_to_dbm
from subnyq.emulator.signals.emitters import Emitter, EmitterSettings, draw_emitters, on_air
from subnyq.emulator.signals.recording import Recording
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.signals.waveform import Source, from_rails, upsampled, white_noise
from subnyq.errors import CheckError, InputError
from subnyq.estimators.result import Result
from subnyq.scenarios.blocker import pattern
from subnyq.scenarios.blocker.settings import FEWEST_AIR_PERIODS, BlockerSettings
from subnyq.scenarios.framework.inputs import agc_gain
from subnyq.scenarios.framework.metrics import decibels

IDLE = "idle"
IDLE_PERIODS = 64  # with the input off, in which the receiver measures its offset
_DRIFT_TERMS = 4  # of the polynomial in time that tracks the message's gain and phase


@dataclass(frozen=True, eq=False)
class Air:
    """The antenna's signal on the grid, and its two parts in volts at each chip of the record."""

    source: Source
    wanted: ComplexArray
    unwanted: ComplexArray


@dataclass(frozen=True, kw_only=True, eq=False)
class Baseband(Result):
    """The receiver's output, once its low-pass has settled.

    Attributes:
        chips: What the ROM held.
        samples: I + jQ in volts less offset and gain, one a period; NaN if lost.
    """

    chips: IntArray
    samples: ComplexArray


def periods(nominal: BlockerSettings) -> int:
    """Periods in the record."""
    return nominal.settling_periods + nominal.signal.air_periods


def draw_air(settings: BlockerSettings, rngs: Rngs) -> Air:
    """One trial's emitters, each anywhere in its band unless it is placed."""
    signal, blocker, bands = settings.signal, settings.blocker, settings.sequence.bands()
    hertz, chips = settings.clock.rate / bands.length, periods(settings) * bands.length
    places = rngs.rng("signal.frequency").random(2)
    shares, below = rngs.rng("blocker.frequencies").random((blocker.count, 2)).T
    below[0] = 0

    def member(kind: str, volts: float, centre: float, width: float) -> EmitterSettings:
        values = {"kind": kind, "level": volts_to_dbm(volts), "frequency": centre * hertz}
        return EmitterSettings().updated({**values, "bandwidth": width * hertz})

    passed, notched = (_runs(bins, bands.length) for bins in (bands.message, bands.interferer))
    centre = _within(passed[int(places[0] * len(passed))], signal.bandwidth, places[1])
    centre = centre if signal.frequency is None else signal.frequency
    members = {"message": member(signal.kind, signal.volts, centre, signal.bandwidth)}
    for n in range(blocker.count):
        centre = _within(notched[n % len(notched)], blocker.bandwidth, shares[n])
        centre = (blocker.frequencies[n] if blocker.frequencies else centre) + blocker.offset
        volts = settings.blocker_volts * 10 ** (-below[n] * blocker.spread_db / 20)
        members[f"blocker{n}"] = member(blocker.kind, volts, centre, blocker.bandwidth)
    emitters = draw_emitters(members, rngs, rate=settings.clock.rate, samples=chips)
    return _with_noise(settings, emitters, rngs, chips)


def _runs(bins: IntArray, length: int) -> list[tuple[float, float]]:
    """The edges of each run of adjacent bins, as signed frequencies in bins."""
    ordered = np.sort(pattern.signed(bins, length))
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    return [(max(run[0] - 0.5, -length / 2), min(run[-1] + 0.5, length / 2)) for run in runs]


def _within(run: tuple[float, float], width: float, share: float) -> float:
    return (run[0] + run[1]) / 2 + (share - 0.5) * max(run[1] - run[0] - width, 0)


def _with_noise(
    settings: BlockerSettings, emitters: tuple[Emitter, ...], rngs: Rngs, chips: int
) -> Air:
    step, volts = settings.clock.oversampling, settings.signal.noise_volts
    noise = upsampled(white_noise(rngs.rng("signal.noise"), 1, True), step)
    sent = on_air(emitters, step)
    wanted, unwanted = (on_air(part)(0, chips)[:, 0] for part in (emitters[:1], emitters[1:]))
    return Air(lambda start, stop: sent(start, stop) + volts * noise(start, stop), wanted, unwanted)


def recorded_air(settings: BlockerSettings, recording: Recording) -> Air:
    """`recording`, whose strongest period gets the blocker's level.

    Whatever it holds within half a bin of the message bins counts as the message.
    """
    length = settings.sequence.length
    if settings.signal.test != "air":
        raise InputError("signal.test must be air for a recording, not steps")
    recording.require(channels=1, samples=(chips := periods(settings) * length))
    gain = complex(settings.blocker_volts * agc_gain(recording, length))
    x, bins = gain * recording.read(0, chips)[:, 0], np.array(settings.sequence.message)
    if not recording.is_complex:
        bins = np.concatenate([bins, -bins % length])
    inside = np.isin(np.floor(fft.fftfreq(chips) * length + 0.5) % length, bins)
    wanted = fft.ifft(fft.fft(x) * inside)
    if _power(wanted) <= 1e-24 * _power(x):
        raise InputError(
            f"sequence.message must hold a signal, but {recording.name} has none there"
        )
    source = upsampled(lambda *span: gain * recording.read(*span), settings.clock.oversampling)
    return Air(source, wanted, x - wanted)


def receive(nominal: BlockerSettings, capture: Capture) -> Baseband:
    """The baseband samples of `capture`."""
    chips = pattern.captured_chips(nominal, capture)
    core = pattern.core_design(nominal, chips)

    def settled(stream: str, count: int) -> ComplexArray:
        packets = capture.packets(core, stream)
        codes, arrived = packets.gather(pattern.RAILS * (nominal.settling_periods + count))
        volts = from_rails(np.where(arrived, nominal.adc.volts(codes), np.nan), True)
        return np.asarray(volts[-count:] / nominal.gain)

    # A blocker on a bin leaks as a constant, so the offset cannot be taken from the scene.
    if np.isnan(idle := settled(IDLE, IDLE_PERIODS)).all():
        raise CheckError("the link lost every packet of the record with the input off")
    samples = settled(MAIN, nominal.signal.air_periods) - np.nanmean(idle)
    if (count := np.count_nonzero(np.isfinite(samples))) < FEWEST_AIR_PERIODS // 2:
        raise CheckError(f"the link lost all but {count} of the {len(samples)} packets")
    return Baseband(
        chips=chips,
        samples=samples,
        converged=bool(capture.known.get("converged", True)),
        iterations=0,
        message=str(capture.known.get("remark", "")),
    )


def nominal_output(settings: BlockerSettings, x: ComplexArray, chips: IntArray) -> ComplexArray:
    """The baseband samples that a linear receiver without errors makes of `x`."""
    length, cycles = len(chips), fft.fftfreq(len(x))
    pulse = np.sinc(cycles) * np.sinc(cycles * settings.mixer.rise_time * settings.clock.rate)
    mixed = fft.ifft(fft.fft(x) * pulse).reshape(-1, length) * chips
    weights = settings.low_pass().weights(length).reshape(-1, length)
    sums, count = mixed @ weights.T / math.sqrt(length), settings.signal.air_periods
    first = len(sums) - count - len(weights) + 1
    return np.asarray(sum(sums[first + n :][:count, n] for n in range(len(weights))))


def split(message: ComplexArray, samples: ComplexArray) -> tuple[float, ComplexArray]:
    """The share of `message`'s amplitude in `samples`, and all else in them.

    As a demodulator would, it tracks a slow drift of gain and phase. A message that is buried
    gets the benefit of two standard errors, and none gets more than its nominal gain.
    """
    kept, times = np.isfinite(samples), np.linspace(-1, 1, len(samples))
    drifting = message[:, None] * np.polynomial.legendre.legvander(times, _DRIFT_TERMS - 1)
    basis = drifting[kept]
    fit = np.linalg.lstsq(basis, samples[kept])[0]
    rest = np.full(len(samples), np.nan, complex)
    rest[kept] = (samples[kept] - basis @ fit) * math.sqrt(len(basis) / (len(basis) - len(fit)))
    error = math.sqrt(_power(rest) / _power(message) / len(basis))
    return min(1.0, math.sqrt(_power(drifting @ fit) / _power(message)) + 2 * error), rest


def score(settings: BlockerSettings, air: Air, result: Baseband) -> dict[str, float]:
    """The figures that the test on the air has in common with the one in steps."""
    message, leaked = (
        nominal_output(settings, x, result.chips) for x in (air.wanted, air.unwanted)
    )
    if _power(message) == 0:
        raise CheckError("the chips pass nothing of the message")
    kept, rest = split(message, result.samples)
    step_noise = pattern.RAILS * (settings.adc.lsb / settings.gain) ** 2 / 12
    sinad_db = decibels(kept**2 * _power(message), max(_power(rest), step_noise))
    excess_db = decibels(_power(air.unwanted), _power(air.wanted))
    return {
        "rejection_db": sinad_db + excess_db,
        "calculated_db": decibels(_power(message), _power(leaked)) + excess_db,
        "sinad_db": sinad_db,
        "desense_db": decibels(1, kept**2),
    }


def _power(values: ComplexArray | FloatArray) -> float:
    return float(np.nanmean(np.abs(values) ** 2))
