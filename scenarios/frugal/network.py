"""The network as a loop whose clock ticks once a round: sensors, shared link, fusion centre."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.blocks.link import Link
from subnyq.emulator.core.bitstream import decode_packets
from subnyq.emulator.core.capture import MAIN
from subnyq.emulator.core.crc import crc16
from subnyq.emulator.core.design import CRC_BYTES, HEADER_BYTES, SYNC, CoreDesign
from subnyq.emulator.sim.bench import Bench, no_progress
from subnyq.emulator.sim.component import Component
from subnyq.emulator.sim.graph import Receiver
from subnyq.emulator.sim.ports import PortType, Samples
from subnyq.errors import InputError
from subnyq.estimators.frugal import exact_powers
from subnyq.scenarios.framework.scenario import Acquisition
from subnyq.scenarios.frugal import sensor
from subnyq.scenarios.frugal.fusion import read_bits
from subnyq.scenarios.frugal.reports import Sensors
from subnyq.scenarios.frugal.settings import FrugalSettings
from subnyq.scenarios.frugal.stimulus import Scene
from subnyq.scenarios.frugal.thresholds import LevelTracker, ranked_level, threshold_pattern


def acquire(settings: FrugalSettings, scene: Scene, bench: Bench) -> Acquisition:
    """Run every round. The last is the ``main`` stream, and earlier ones are ``round0`` on."""
    for event in bench.events:
        # Events act within each sensor, whose one packet never waits in a queue.
        if queued := sorted({"link.fifo_depth", "link.load"} & event.set.keys()):
            raise InputError(f"all sensors share {queued[0]}, so no event can change it")
    design, threshold = sensor.core_design(settings), settings.threshold
    rounds, rate = threshold.round_count, settings.clock.rate / settings.network.round_samples
    with bench.cores(design) as core:
        sensors = Sensors(settings, scene, bench, core)
        level = threshold.level
        if threshold.mode == "oracle":
            powers = exact_powers(sensors.filters, scene.autocorrelation)
            pattern = threshold_pattern(sensors.serials, threshold.spread)
            level = ranked_level(powers / pattern, threshold.share)
        centre = _FusionCentre(LevelTracker(level, threshold.share), design, sensors.serials)
        graph = Receiver(settings.clock.model_copy(update={"rate": rate}))
        graph.add("sensors", _Round(settings, sensors, bench, level), threshold="fusion")
        graph.add("link", _SharedLink(settings), data="sensors")
        graph.add("fusion", centre, reports="link")
        outer = replace(bench, events=(), probe=None, fit=None)  # these act within the sensors
        record = outer.record(graph, rounds, watch=["link", "fusion"])
    names = [*(f"round{index}" for index in range(rounds - 1)), MAIN]
    streams = {name: record["link"].cut(n, n + 1).values.tobytes() for n, name in enumerate(names)}
    levels = [level, *record["fusion"].values[:-1, 0].tolist()]
    return Acquisition(streams, {"first_serial": sensors.serials.start, "levels": levels})


def _bytes(index: int, data: bytes, rate: float) -> Samples:
    return Samples(index, 1, np.frombuffer(data, np.uint8), rate, np.full(len(data), index))


class _Round(Component):
    """All sensors. They hold `level` until the fusion centre has sent a threshold."""

    inputs = {"threshold": ("volts",)}
    typed_by_input = False

    def __init__(
        self, settings: FrugalSettings, sensors: Sensors, bench: Bench, level: float
    ) -> None:
        self._sensors, self._bench, self._level = sensors, bench, level
        self._pattern = threshold_pattern(sensors.serials, settings.threshold.spread)
        self._packet_bytes = sensor.core_design(settings).packet_bytes

    def outputs(self, leading: Any, clock: ClockSettings) -> Mapping[str, PortType]:
        return {"out": PortType("bytes", self._packet_bytes, strobed=True)}

    def step(self, threshold: Samples) -> Samples:
        index, rounds, count = threshold.first, self.context.chips, len(self._pattern)
        level = float(threshold.values[0, 0]) if index else self._level
        events = self._bench.events if index == rounds - 1 else ()
        bench = replace(self._bench.for_record(str(index)), progress=no_progress, events=events)
        packets = []
        for packet in self._sensors.report(index, bench, level * self._pattern):
            packets.append(packet)
            self._bench.progress(index * count + len(packets), rounds * count)
        return _bytes(index, b"".join(packets), threshold.rate)


class _SharedLink(Component):
    """Each sensor has a slot in the round, and the link starts empty in each round."""

    inputs = {"data": ("bytes",)}
    role = "link"

    def __init__(self, settings: FrugalSettings) -> None:
        super().__init__(settings.link)
        self._duration = settings.clock.tick(settings.network.round_samples)
        self._slots = settings.network.sensors

    def step(self, data: Samples) -> Samples:
        rngs = self.context.rngs.for_record(str(data.first))
        size, sent = self.context.inputs["data"].channels, data.values.tobytes()
        if self.settings.flip_rate:
            packets = [sent[start : start + size] for start in range(0, len(sent), size)]
            flips = rngs.rng("link.flip_rate").random(len(packets)) < self.settings.flip_rate
            sent = b"".join(_inverted(p) if f else p for p, f in zip(packets, flips, strict=True))
        period = self._duration / self._slots
        link = Link(self.settings, rngs, packet_bytes=size, period=period, duration=self._duration)
        return _bytes(data.first, link.carry(sent), data.rate)


class _FusionCentre(Component):
    """Steers the common threshold by the bits of one round, in time for the next."""

    inputs = {"reports": ("bytes",)}
    latency = 1

    def __init__(self, tracker: LevelTracker, design: CoreDesign, serials: range) -> None:
        self._tracker, self._design, self._serials = tracker, design, serials

    def outputs(self, leading: Any, clock: ClockSettings) -> Mapping[str, PortType]:
        return {"threshold": PortType("volts")}

    def step(self, reports: Samples) -> Samples:
        if reports.first + 1 < self.context.chips:
            packets = decode_packets(reports.values.tobytes(), self._design)
            self._tracker.update(read_bits(packets, self._serials)[1])
        return Samples(reports.first, 1, np.array([[self._tracker.level]]), reports.rate)


def _inverted(packet: bytes) -> bytes:
    """`packet` with the other bit, framed anew."""
    body = packet[len(SYNC) : HEADER_BYTES] + bytes(
        ~b & 0xFF for b in packet[HEADER_BYTES:-CRC_BYTES]
    )
    return SYNC + body + crc16(body).to_bytes(CRC_BYTES)
