"""The Nyquist baseline: one converter, or an I/Q pair, that takes every sample."""

import math
from typing import Any

import numpy as np

from subnyq._numeric import Array, BoolArray, ComplexArray, FloatArray
from subnyq.emulator.core.bitstream import Bytes
from subnyq.emulator.core.capture import MAIN, Capture
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.core.protocol import Core
from subnyq.emulator.signals.waveform import Source, from_rails
from subnyq.emulator.sim import chains
from subnyq.emulator.sim.bench import Bench
from subnyq.emulator.sim.graph import Receiver
from subnyq.errors import CheckError
from subnyq.estimators.multiband import Periodic
from subnyq.scenarios.framework.excerpt import Excerpt, whole_units
from subnyq.scenarios.monitor.kinds.base import Kind, Measurements, Recorder, received
from subnyq.scenarios.monitor.settings import MonitorSettings

_PACKET_SAMPLES = 32
_FEWEST_PACKETS = 8
_FRAME = 128
_TONES = "tones"
_FREQUENCIES = np.array([0.0371, 0.1633, 0.2857, 0.4091])


class Nyquist(Kind):
    """The core only frames the codes."""

    def core_design(self, design: MonitorSettings) -> CoreDesign:
        return CoreDesign(
            name="monitor",
            adc_bits=design.adc.bits,
            channels=design.rails,
            packet_codes=_PACKET_SAMPLES * design.rails,
        )

    def graph(self, settings: MonitorSettings, source: Source, core: Core) -> Receiver:
        return chains.sampling_receiver(settings, source, core)

    def measure(self, design: MonitorSettings, capture: Capture) -> Measurements:
        packets = self.chips(design) // _PACKET_SAMPLES
        values, usable = self._samples(design, capture, packets, MAIN)
        gain, delay = 1.0, 0.0
        if design.calibration.enabled:
            tones = self._samples(design, capture, design.calibration.windows, _TONES)
            offset, image, gain, delay = _fit(design, *tones)
            values -= offset
            values -= image * values.conj()

        def response(frequencies: FloatArray) -> ComplexArray:
            return np.asarray(gain * np.exp(2j * np.pi * delay * frequencies))[None]

        # Without gaps between the samples a short frame does as well, at a fraction of the work.
        frame = max(_FRAME, 2 * design.detector.bands * (1 + design.signal.real))
        return Measurements(values, usable, Periodic(1, len(values), response, frame))

    def calibrate(self, settings: MonitorSettings, bench: Bench, run: Recorder) -> dict[str, Bytes]:
        # The tones are made from the receiver's own clock, so they follow its offset and wander.
        locked = settings.with_values({"clock.rate_offset": 0, "clock.phase_noise": 0}, check=False)

        def tones(start: int, stop: int) -> Array:
            total = _tones(settings, np.arange(start, stop) / settings.clock.oversampling).sum(1)
            return np.asarray(total.real if settings.signal.real else total)[:, None]

        chips = settings.calibration.windows * _PACKET_SAMPLES
        return {_TONES: run(locked, bench.for_record(_TONES), tones, chips)}

    def excerpt(self, design: MonitorSettings, packets: range) -> Excerpt:
        whole_units(packets, 1, "packets", least=_FEWEST_PACKETS)
        return Excerpt(packets=packets, values={"signal.samples": len(packets) * _PACKET_SAMPLES})

    def _samples(
        self, design: MonitorSettings, capture: Capture, packets: int, stream: str
    ) -> tuple[Array, BoolArray]:
        volts, usable = received(design, capture, self.core_design(design), packets, stream)
        return from_rails(volts, not design.signal.real).ravel(), usable.ravel()


def _tones(design: MonitorSettings, times: Array) -> ComplexArray:
    """A column for each. Their sum, or its real part for a real signal, has an rms of 1."""
    count = len(_FREQUENCIES)
    turns = np.outer(times, _FREQUENCIES) + np.arange(count) ** 2 / (2 * count)
    return np.asarray(np.exp(2j * np.pi * turns) * math.sqrt(2 / design.rails / count))


def _fit(design: MonitorSettings, values: Array, usable: BoolArray) -> tuple[Any, Any, Any, float]:
    """The offset, the share of its conjugate in the signal, and the gain and delay without it."""
    tones = design.nominal_rms * _tones(design, np.flatnonzero(usable))
    terms = np.hstack([tones, tones.conj(), np.ones((len(tones), 1))])
    weights = np.linalg.lstsq(terms, values[usable], rcond=None)[0]
    if (
        np.linalg.norm(values[usable] - terms @ weights)
        >= np.std(values[usable]) * len(tones) ** 0.5 / 2
    ):
        raise CheckError("calibration failed: the converter does not show the tones")
    (wanted, mirrored), offset = weights[:-1].reshape(2, -1), weights[-1]
    image = 0.0 if design.signal.real else np.sum(mirrored * wanted) / np.sum(np.abs(wanted) ** 2)
    gains = 2 * wanted if design.signal.real else wanted - image * mirrored.conj()
    phases, radians = np.unwrap(np.angle(gains)), 2 * np.pi * _FREQUENCIES
    if design.signal.real:
        return (
            offset.real,
            image,
            np.abs(gains).mean(),
            float(phases @ radians / (radians @ radians)),
        )
    delay, turn = np.polyfit(radians, phases, 1)
    return offset, image, np.abs(gains).mean() * np.exp(1j * turn), float(delay)
