"""The swept baseline: a narrow tuner that steps over the band, with one slow I/Q converter."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from subnyq._numeric import Array, BoolArray, ComplexArray, FloatArray
from subnyq.emulator.blocks.amplifier import AmplifierSettings
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.blocks.filter import FilterSettings
from subnyq.emulator.core.bitstream import Bytes
from subnyq.emulator.core.capture import MAIN, Capture
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.core.model import ModelCore
from subnyq.emulator.core.protocol import Core
from subnyq.emulator.signals.waveform import Source, from_rails
from subnyq.emulator.sim import chains
from subnyq.emulator.sim.bench import Bench
from subnyq.emulator.sim.component import Component
from subnyq.emulator.sim.components.analog import Amplifier, Filter
from subnyq.emulator.sim.components.converters import Adc
from subnyq.emulator.sim.components.sampling import Sampler
from subnyq.emulator.sim.graph import Receiver
from subnyq.emulator.sim.ports import PortType, Samples
from subnyq.errors import CheckError, InputError
from subnyq.estimators.multiband import multiband
from subnyq.estimators.swept import Sweep, analyse_sweeps
from subnyq.estimators.swept._sweep import FEWEST_SAMPLES, USABLE, fft_size, step_count
from subnyq.scenarios.framework.excerpt import Excerpt, whole_units
from subnyq.scenarios.framework.scenario import Estimator
from subnyq.scenarios.monitor.kinds.base import Builder, Kind, Measurements, Recorder, received
from subnyq.scenarios.monitor.settings import MonitorSettings

_TONES = "tones"
_PACKET_SAMPLES = 8
_SETTLING_CHIPS = 64
_TIME_CONSTANTS = math.log(1e6)  # in the settling time
_RINGING = 24  # converter samples; the window hides what is left of the filter's ringing
_MOMENT = 64  # converter samples over which the automatic gain sees a level
_MOST_GAIN = 1e4
_MIXER_ERRORS = ("iq_gain_db", "iq_phase", "dc_offset")
_TONE_OFFSET = 0.1  # of the converter's rate


class Tuner(Component):
    """An I/Q mixer whose oscillator follows `sweep`. Each step settles along one pole."""

    inputs = {"signal": ("analog",)}

    def __init__(self, sweep: Sweep, settling: float) -> None:
        super().__init__()
        self._sweep, self._tau = sweep, max(settling / _TIME_CONSTANTS, 1e-9)
        self._jumps = np.roll(sweep.centres, 1) - sweep.centres
        self._turns = np.cumsum(np.append(0, sweep.centres * sweep.step + self._jumps * self._tau))

    def outputs(self, leading: Any, clock: ClockSettings) -> Mapping[str, PortType]:
        return {"out": replace(leading, iq=True)}

    def step(self, signal: Samples) -> Samples:
        sweep, clock = self._sweep, self.context.clock
        chips = np.arange(signal.first, signal.first + signal.count) / clock.oversampling
        steps, since = np.divmod(chips * (1 + 1e-6 * clock.rate_offset), sweep.step)
        sweeps, step = np.divmod(steps.astype(int), len(sweep.centres))
        turns = sweeps * (self._turns[-1] % 1) + self._turns[step] + sweep.centres[step] * since
        turns -= self._jumps[step] * self._tau * np.expm1(-since / self._tau)
        oscillator = (1 + sweep.real) * np.exp(-2j * np.pi * turns)  # each rail gets the rms
        return signal.carrying(signal.values * oscillator[:, None])


class _StepGains(Component):
    """An amplifier behind the sampler with a gain for each step, muted while the tuner settles."""

    def __init__(self, sweep: Sweep, gains: FloatArray) -> None:
        super().__init__()
        self._step, self._gains = sweep.step, gains
        self._settled = sweep.blank * sweep.decimation

    def step(self, signal: Samples) -> Samples:
        steps, since = np.divmod(signal.chips, self._step)
        gains = (self._gains[steps % len(self._gains)] * (since >= self._settled))[:, None]
        return signal.carrying(gains * signal.values, lambda: gains * signal.slopes())


class SweptTuner(Kind):
    """Tuner and core start together at reset, and count the same clock."""

    parts = ("tuner",)
    remark = "the swept receiver's own energy detector ran under this name"

    def core_design(self, nominal: MonitorSettings) -> CoreDesign:
        return CoreDesign(
            name="monitor",
            window=_decimation(nominal),
            adc_bits=nominal.adc.bits,
            channels=2,
            packet_codes=2 * _PACKET_SAMPLES,
        )

    def graph(self, settings: MonitorSettings, source: Source, core: Core) -> Receiver:
        errors = {name: getattr(settings.tuner, name) for name in _MIXER_ERRORS}
        tuner = Tuner(plan(settings), _settling(settings))
        receiver = chains.antenna(settings, source).add("tuner", tuner, signal="amplifier")
        receiver.add("filter", Filter(_filter(settings)), signal="tuner")
        receiver.add("sampler", Sampler(core.design.window), signal="filter", strobe="core.strobe")
        receiver.add("baseband", Amplifier(AmplifierSettings(**errors)), signal="sampler")
        receiver.add("adc", Adc(settings.adc), signal="baseband")
        return chains.add_core(receiver, settings, core, "adc")

    def ranged(
        self, settings: MonitorSettings, build: Builder, core: Core, bench: Bench
    ) -> tuple[Receiver, dict[str, Any]]:
        """An automatic gain is set for each step, so a blocker costs range only in its own."""
        if settings.agc.gain != "auto":
            return build(core), {}
        sweep, preview = plan(settings), Bench(rngs=bench.rngs, events=bench.events)
        record = preview.record(
            build(ModelCore(core.design)), self.chips(settings), watch=["sampler"]
        )
        powers = np.mean(record["sampler"].values ** 2, axis=1)
        length, strongest = sweep.blank + sweep.dwell, np.zeros(len(sweep.centres))
        for index, first in enumerate(range(0, len(powers) - length + 1, length)):
            dwell, step = powers[first + sweep.blank : first + length], index % len(strongest)
            moments = np.array_split(dwell, max(len(dwell) // _MOMENT, 1))
            strongest[step] = max(strongest[step], *(moment.mean() for moment in moments))
        wanted = settings.nominal_rms**2 / settings.rails
        gains = np.sqrt(wanted / np.where(strongest > 0, strongest, wanted)).clip(None, _MOST_GAIN)
        receiver = build(core).insert("ranging", _StepGains(sweep, gains), after="sampler")
        return receiver, {"step_gains": gains.tolist()}

    def calibrate(self, settings: MonitorSettings, bench: Bench, run: Recorder) -> dict[str, Bytes]:
        """One sweep over a tone in each step."""
        sweep, points = plan(settings), settings.clock.oversampling
        frequencies = (sweep.centres + _tone_offset(sweep)) / points

        def tones(start: int, stop: int) -> Array:
            turns = np.outer(np.arange(start, stop), frequencies) + _phases(len(frequencies))
            total = np.exp(2j * np.pi * turns).sum(axis=1, keepdims=True) / len(frequencies) ** 0.5
            return np.asarray(math.sqrt(2) * total.real if sweep.real else total)

        chips = self._packets(sweep, sweep.period) * _PACKET_SAMPLES * sweep.decimation
        return {_TONES: run(settings, bench.for_record(_TONES), tones, chips)}

    def measure(self, nominal: MonitorSettings, capture: Capture) -> Measurements:
        sweep = plan(nominal)
        values, arrived = self._samples(nominal, capture, sweep.samples, MAIN)
        gain = np.array(capture.known.get("step_gains", [1.0]))
        if nominal.calibration.enabled:
            offset, image, amplitude = _fit(
                sweep, *self._samples(nominal, capture, sweep.period, _TONES)
            )
            values = values - offset
            values -= image * values.conj()
            gain *= amplitude * math.sqrt(len(sweep.centres)) / nominal.nominal_rms
        return Measurements(values, arrived, sweep, gain)

    def estimator(self, nominal: MonitorSettings, chosen: Estimator) -> Estimator:
        if chosen is not multiband:
            raise InputError(
                "a swept receiver has only its own energy detector, which runs in the place of "
                f"multiband, not {chosen.__name__}"
            )
        return _analyser(nominal.adc.lsb)

    def excerpt(self, nominal: MonitorSettings, packets: range) -> Excerpt:
        if nominal.agc.gain == "auto":
            raise InputError(
                "a dump holds no gain for each step, so agc.gain must be fixed, not auto"
            )
        sweep = plan(nominal)
        size = sweep.period // (_PACKET_SAMPLES * sweep.decimation)
        sweeps = whole_units(packets, size, "sweeps")
        return Excerpt(
            packets=range(sweeps.start * size, sweeps.stop * size),
            values={
                "signal.samples": len(sweeps) * sweep.period,
                "tuner.dwell": sweep.dwell * sweep.decimation / nominal.clock.rate,
            },
            confirm=lambda nominal, capture: None,  # nothing in the data says where the tuner stood
        )

    def branches(self, nominal: MonitorSettings) -> int:
        return 1

    def mixers(self, nominal: MonitorSettings) -> int:
        return 2

    def _packets(self, sweep: Sweep, chips: int) -> int:
        return -(-chips // (_PACKET_SAMPLES * sweep.decimation))

    def _samples(
        self, nominal: MonitorSettings, capture: Capture, chips: int, stream: str
    ) -> tuple[ComplexArray, BoolArray]:
        """A clipped sample stays, since leaving it out would cost a whole window."""
        packets = self._packets(plan(nominal), chips)
        volts, usable = received(nominal, capture, self.core_design(nominal), packets, stream)
        return from_rails(volts, True).ravel(), np.repeat(usable.any(axis=1), _PACKET_SAMPLES)


def plan(nominal: MonitorSettings) -> Sweep:
    """The sweep, whose steps are whole packets."""
    decimation, rate, real = _decimation(nominal), nominal.clock.rate, nominal.signal.real
    blank = math.ceil(_settling(nominal) / decimation - 1e-9) + _RINGING
    if nominal.tuner.dwell is None:
        period = min(nominal.detector.decision, nominal.signal.samples)
        share = period // (step_count(decimation, real) * decimation)
        dwell = max(share // _PACKET_SAMPLES * _PACKET_SAMPLES - blank, fft_size(decimation))
    elif (dwell := round(nominal.tuner.dwell * rate / decimation)) < FEWEST_SAMPLES:
        raise InputError(
            f"tuner.dwell must hold {FEWEST_SAMPLES} samples of the converter, "
            f"{FEWEST_SAMPLES * decimation / rate:g} s, not {nominal.tuner.dwell:g} s"
        )
    low_pass = _filter(nominal)
    return Sweep(
        samples=nominal.signal.samples,
        decimation=decimation,
        blank=blank + -(blank + dwell) % _PACKET_SAMPLES,
        dwell=dwell,
        real=real,
        transfer=lambda offsets: math.sqrt(1 + real) * low_pass.response(offsets * rate),
    )


@lru_cache(maxsize=64)
def _analyser(lsb: float) -> Estimator:
    return partial(analyse_sweeps, rounding=2 * lsb**2 / 12)


def _decimation(nominal: MonitorSettings) -> int:
    """Chips to an I/Q sample. A real band is half as wide."""
    return nominal.tuner.decimation * (1 + nominal.signal.real)


def _settling(nominal: MonitorSettings) -> float:
    settling = nominal.tuner.settling
    return _SETTLING_CHIPS if settling is None else settling * nominal.clock.rate


def _filter(nominal: MonitorSettings) -> FilterSettings:
    """What would fold into a step's share of the band is 85 dB down."""
    corner = 1.04 * USABLE / 2 * nominal.clock.rate / _decimation(nominal)
    return FilterSettings(
        kind="elliptic", order=7, ripple=0.1, rejection=85, corner=corner,
        corner_error=nominal.tuner.corner_error,
    )  # fmt: skip


def _tone_offset(sweep: Sweep) -> float:
    return _TONE_OFFSET / sweep.decimation


def _phases(count: int) -> Array:
    return np.arange(count) ** 2 / (2 * count)  # Schroeder's, for a low crest factor


def _fit(sweep: Sweep, values: ComplexArray, arrived: BoolArray) -> tuple[complex, complex, float]:
    """The offset, the share of its conjugate in the signal, and the tones' amplitude without it."""
    length, fits = sweep.blank + sweep.dwell, []
    for first in range(0, len(sweep.centres) * length, length):
        rows = first + sweep.blank + np.flatnonzero(arrived[first + sweep.blank : first + length])
        if len(rows) >= FEWEST_SAMPLES:
            tone = np.exp(2j * np.pi * _TONE_OFFSET * rows)
            weights = np.hanning(sweep.dwell + 2)[rows - first - sweep.blank + 1]  # for the ringing
            terms = np.stack([tone, tone.conj(), np.ones(len(rows))], axis=1) * weights[:, None]
            fits.append(np.linalg.lstsq(terms, values[rows] * weights, rcond=None)[0])
    if not fits or not np.all(fits):
        raise CheckError("calibration failed: no step of the tuner shows its tone")
    wanted, mirrored, offsets = np.transpose(fits)
    image = complex(np.sum(mirrored * wanted) / np.sum(np.abs(wanted) ** 2))
    nominal = abs(sweep.transfer(np.array([_tone_offset(sweep)]))[0])
    amplitude = np.mean(np.abs(wanted - image * mirrored.conj())) / nominal
    return complex(offsets.mean()), image, float(amplitude)
