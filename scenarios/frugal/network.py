"""The network in time: rounds in which every sensor decides and reports over one shared link."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from subnyq._numeric import FloatArray, IntArray
from subnyq.emulator.blocks.comparator import Comparator
from subnyq.emulator.blocks.drive import Drive, FrontEnd
from subnyq.emulator.blocks.link import Link, LinkSettings
from subnyq.emulator.core.bitstream import decode_packets
from subnyq.emulator.core.capture import MAIN
from subnyq.emulator.core.crc import crc16
from subnyq.emulator.core.design import CRC_BYTES, HEADER_BYTES, SYNC
from subnyq.emulator.core.protocol import Core
from subnyq.emulator.signals.streams import Streams
from subnyq.emulator.sim.bench import Bench, no_progress
from subnyq.estimators.frugal import exact_powers
from subnyq.scenarios.framework.scenario import Acquisition
from subnyq.scenarios.frugal import sensor
from subnyq.scenarios.frugal.channel import received_autocorrelation, received_samples
from subnyq.scenarios.frugal.fusion import read_bits
from subnyq.scenarios.frugal.settings import FrugalSettings
from subnyq.scenarios.frugal.stimulus import Scene
from subnyq.scenarios.frugal.thresholds import LevelTracker, ranked_level, threshold_pattern

_WIRE = LinkSettings()  # from a sensor's core to the shared link


def acquire(settings: FrugalSettings, scene: Scene, bench: Bench) -> Acquisition:
    """Run every round. The last is the ``main`` stream, and earlier ones are ``round0`` on."""
    design, threshold = sensor.core_design(settings), settings.threshold
    with bench.cores(design) as core:
        network = _Network(settings, scene, bench, core)
        tracker = LevelTracker(threshold.level, threshold.share)
        if threshold.mode == "oracle":
            powers = exact_powers(network.filters, scene.autocorrelation)
            tracker.level = ranked_level(powers / network.pattern, threshold.share)
        streams, levels = {}, []
        for index in range(threshold.round_count):
            levels.append(tracker.level)
            delivered = network.run_round(index, tracker.level)
            if index == threshold.round_count - 1:
                streams[MAIN] = delivered
            else:
                streams[f"round{index}"] = delivered
                tracker.update(read_bits(decode_packets(delivered, design), network.serials)[1])
    return Acquisition(streams, {"first_serial": network.serials.start, "levels": levels})


class _Network:
    """One core plays every sensor in turn. A sensor is reset between rounds, its latch too."""

    def __init__(self, settings: FrugalSettings, scene: Scene, bench: Bench, core: Core) -> None:
        self.settings, self.scene, self.bench, self.core = settings, scene, bench, core
        self.serials = sensor.serial_numbers(settings, bench.streams)
        self.filters = sensor.pn_filters(self.serials, settings.network.filter_length)
        self.pattern = threshold_pattern(self.serials, settings.threshold.spread)

    def run_round(self, index: int, level: float) -> bytes:
        """What reaches the fusion centre when the common threshold is `level`."""
        bench = replace(self.bench.for_record(str(index)), progress=no_progress)
        benches = [bench.child(f"sensor{m}") for m in range(len(self.serials))]
        decide = self._exact if self.settings.network.exact else self._sampled
        total = self.settings.threshold.round_count * len(benches)
        packets = []
        for m, packet in enumerate(decide(index, bench.streams, benches, level * self.pattern)):
            packets.append(packet)
            self.bench.progress(index * len(benches) + m + 1, total)
        return self._carry(packets, bench.streams)

    def _sampled(
        self, index: int, streams: Streams, benches: list[Bench], thresholds: FloatArray
    ) -> Iterator[bytes]:
        settings, x, stage = (
            self.settings,
            self.scene.samples(index),
            sensor.detector(self.settings),
        )
        trips = thresholds + sensor.trip_errors(settings.comparator, streams, len(benches))
        seeds = sensor.tap_seeds(self.serials)
        for bench, serial, seed, trip in zip(benches, self.serials, seeds, trips, strict=True):
            path = sensor.front_end(settings, bench, received_samples(settings, bench.streams, x))
            word = sensor.threshold_word(settings, stage, float(trip))
            yield self._report(
                bench, path, stage.round_samples, source=serial, tap_seed=seed, threshold=word
            )

    def _exact(
        self, index: int, streams: Streams, benches: list[Bench], thresholds: FloatArray
    ) -> Iterator[bytes]:
        settings, lags = self.settings, self.scene.autocorrelation
        powers = [
            exact_powers(g[None], received_autocorrelation(settings, bench.streams, lags))
            for g, bench in zip(self.filters, benches, strict=True)
        ]
        comparators = Comparator(settings.comparator, streams, len(benches))
        # The inverting output gives the payload of the power detector: all ones for "above".
        codes = ~comparators.decide(np.hstack(powers)[None] - thresholds)
        for bench, serial, code in zip(benches, self.serials, codes.T, strict=True):
            yield self._report(bench, _constant(code), 1, source=serial)

    def _report(self, bench: Bench, path: FrontEnd, windows: int, **ports: int) -> bytes:
        clock = self.settings.clock
        return bytes(
            bench.run(self.core, path, windows=windows, clock=clock, link=_WIRE, ports=ports)
        )

    def _carry(self, packets: list[bytes], streams: Streams) -> bytes:
        settings = self.settings
        flips = streams.rng("link.flip_rate").random(len(packets)) < settings.link.flip_rate
        sent = (_inverted(p) if flip else p for p, flip in zip(packets, flips, strict=True))
        duration = settings.clock.tick(settings.network.round_samples)
        link = Link(
            settings.link,
            streams,
            packet_bytes=self.core.design.packet_bytes,
            period=duration / len(packets),
            duration=duration,
        )
        return link.carry(b"".join(sent))


def _constant(code: IntArray) -> FrontEnd:
    def convert(drive: Drive) -> IntArray:
        return code[None]

    return convert


def _inverted(packet: bytes) -> bytes:
    """`packet` with the other bit, framed anew."""
    body = packet[len(SYNC) : HEADER_BYTES] + bytes(
        ~b & 0xFF for b in packet[HEADER_BYTES:-CRC_BYTES]
    )
    return SYNC + body + crc16(body).to_bytes(CRC_BYTES)
