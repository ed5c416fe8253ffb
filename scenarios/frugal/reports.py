"""One round of the sensors: from the scene and their thresholds to a packet from each."""

import struct
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from subnyq._numeric import Array, BoolArray, FloatArray
from subnyq.emulator.blocks.comparator import Comparator
from subnyq.emulator.core.crc import crc16
from subnyq.emulator.core.design import CRC_BYTES, SYNC
from subnyq.emulator.core.model import ModelCore
from subnyq.emulator.core.protocol import Core
from subnyq.emulator.sim.bench import Bench
from subnyq.emulator.sim.components.core import DigitalCore
from subnyq.estimators.frugal import exact_powers
from subnyq.scenarios.frugal import sensor
from subnyq.scenarios.frugal.channel import received_autocorrelation, received_samples
from subnyq.scenarios.frugal.settings import FrugalSettings
from subnyq.scenarios.frugal.stimulus import Scene


def packet(serial: int, is_above: bool) -> bytes:
    """The report of sensor `serial`, as its core frames it."""
    body = struct.pack(">HHb", serial & 0xFFFF, 0, -is_above)  # source, sequence number, code
    return SYNC + body + crc16(body).to_bytes(CRC_BYTES)


class Sensors:
    """One core plays every sensor in turn. A sensor is reset between rounds, its latch too.

    Where that core is our model and nothing watches it, its decisions are worked out directly.
    """

    def __init__(self, settings: FrugalSettings, scene: Scene, bench: Bench, core: Core) -> None:
        self._settings, self._scene, self._core = settings, scene, core
        self.serials = sensor.serial_numbers(settings, bench.rngs)
        self.filters = sensor.pn_filters(self.serials, settings.network.filter_length)

    def report(self, index: int, bench: Bench, thresholds: FloatArray) -> Iterator[bytes]:
        """The packet of each sensor in round `index`, which has the generators of `bench`."""
        comparators = Comparator(self._settings.comparator, bench.rngs, len(self.serials))
        watched = bench.probe or bench.intercept or bench.events or bench.fit
        is_direct = type(self._core) is ModelCore and not watched
        if self._settings.network.exact:
            above = comparators.decide(self._exact_powers(bench)[None] - thresholds)[0] == 0
            return self._framed(bench, above) if is_direct else self._relayed(bench, above)
        stage = sensor.detector(self._settings)
        trips = (thresholds + comparators.trip_points()).tolist()
        words = [sensor.threshold_word(self._settings, stage, trip) for trip in trips]
        x = self._scene.samples(index)
        if is_direct:
            return self._framed(bench, self._powers(bench, x) >= words)
        return self._run(bench, x, words)

    def _benches(self, bench: Bench) -> Iterator[Bench]:
        return (bench.child(f"sensor{m}") for m in range(len(self.serials)))

    def _exact_powers(self, bench: Bench) -> FloatArray:
        settings, lags = self._settings, self._scene.autocorrelation
        return np.hstack([
            exact_powers(g[None], received_autocorrelation(settings, own.rngs, lags))
            for g, own in zip(self.filters, self._benches(bench), strict=True)
        ])  # fmt: skip

    def _powers(self, bench: Bench, x: Array) -> Array:
        settings, stage = self._settings, sensor.detector(self._settings)
        taps = np.sign(self.filters.conj().view(np.float64)).view(np.complex128)

        def codes(own: Bench) -> Array:
            graph = sensor.analog_path(settings, received_samples(settings, own.rngs, x))
            return own.record(graph, stage.round_samples, watch=["adc"])["adc"].values

        if sensor.are_alike(settings):
            one = replace(bench, counts=Counter())
            powers = stage.powers(codes(one), taps)
            peak = max(bench.counts["peak_ppm"], one.counts.pop("peak_ppm", 0))
            bench.counts.update({name: count * len(taps) for name, count in one.counts.items()})
            bench.counts["peak_ppm"] = peak
            return powers
        pairs = zip(self._benches(bench), taps, strict=True)
        return np.hstack([stage.powers(codes(own), g[None]) for own, g in pairs])

    def _framed(self, bench: Bench, above: BoolArray) -> Iterator[bytes]:
        bench.counts["packets_sent"] += len(above)
        return map(packet, self.serials, above.tolist())

    def _relayed(self, bench: Bench, above: BoolArray) -> Iterator[bytes]:
        for own, serial, bit in zip(self._benches(bench), self.serials, above, strict=True):
            core = DigitalCore(self._core, tie={"source": serial})
            yield bytes(own.record(sensor.reporter(self._settings, -int(bit), core), 1).bitstream)

    def _run(self, bench: Bench, x: Array, words: list[int]) -> Iterator[bytes]:
        settings, seeds = self._settings, sensor.tap_seeds(self.serials)
        sensors = zip(self._benches(bench), self.serials, seeds, words, strict=True)
        for own, serial, seed, word in sensors:
            tie = {"source": serial, "tap_seed": seed, "threshold": word}
            heard, core = (
                received_samples(settings, own.rngs, x),
                DigitalCore(self._core, tie=tie),
            )
            on_grid = bool(own.events or own.intercept or own.fit)  # they may need the amplifier
            graph = sensor.receiver(settings, heard, core, on_grid=on_grid)
            yield bytes(own.record(graph, settings.network.round_samples).bitstream)
