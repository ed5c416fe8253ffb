"""The link that carries the core's packets to the back end."""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from subnyq._numeric import BoolArray
from subnyq.emulator.blocks.clock import TICKS_PER_SECOND
from subnyq.emulator.parameters import Block, nonideality, parameter
from subnyq.emulator.signals.rngs import Rngs

__all__ = ["Link", "LinkSettings"]

_UNLIMITED_DEPTH = 4096


class LinkSettings(Block):
    """A packet passes a FIFO, may be lost or late, and then takes bit errors and bursts."""

    bit_error_rate: float = nonideality(
        "Probability that a bit flips.",
        off=0, typical=1e-6, severe=1e-3, high=0.5,
        model="Independent flips. A packet of n bits survives with probability (1 - rate)^n; the "
        "decoder drops the others, except for about 1 in 65536 of those with 4 or more flips.",
    )  # fmt: skip
    burst_rate: float = nonideality(
        "Probability that a burst of errors starts in a byte.",
        off=0, typical=1e-6, severe=5e-3, high=1,
        model="A burst replaces burst_length bytes with random ones, across packet borders too.",
    )  # fmt: skip
    burst_length: int = parameter(8, "Bytes in a burst.", low=1, high=10**6, known=False)
    packet_loss: float = nonideality(
        "Probability that a packet vanishes.",
        off=0, typical=1e-3, severe=0.2, high=1,
        model="Independent for each packet.",
    )  # fmt: skip
    latency: float = nonideality(
        "Time from the core to the back end.",
        unit="s", off=0, typical=100e-9, severe=1.02e-6, high=1e6,
        model="A pure delay. Packets leave evenly over the record, and those that arrive more "
        "than link.timeout after its end are missed.",
    )  # fmt: skip
    timeout: float = parameter(
        1e-6, "How long the back end waits after a record ends.", unit="s", low=0, high=1e6
    )
    fifo_depth: int = nonideality(
        "Packets that the link can hold, with the one being sent.",
        off=_UNLIMITED_DEPTH, typical=8, severe=1, low=1, high=_UNLIMITED_DEPTH,
        model="A D/M/1/K queue: sending takes an exponential time with the mean link.load packet "
        "periods, and a packet that finds the FIFO full is dropped. At depth 1 the loss is "
        "exp(-1 / load). Waiting here does not count towards the time-out.",
    )  # fmt: skip
    load: float = parameter(
        0.8, "Offered rate over the link's mean rate, with a finite FIFO.", low=0.01, high=100
    )


class Link:
    """Carries packets of `packet_bytes` that leave every `period` ticks for `duration` ticks."""

    def __init__(
        self,
        settings: LinkSettings,
        rngs: Rngs,
        *,
        packet_bytes: int,
        period: float,
        duration: int,
    ) -> None:
        self._packet_bytes, self._period, self._duration = packet_bytes, period, duration
        self._rngs = rngs
        self._generators: dict[str, np.random.Generator] = {}
        self.retune(settings)
        self.sent = 0
        self._partial = b""
        self._departures = deque[int]()
        self._burst_left = 0

    def retune(self, settings: LinkSettings) -> None:
        """Go on with other `settings`."""
        self._settings, excess = settings, (settings.latency - settings.timeout) * TICKS_PER_SECOND
        periods = (self._duration - excess) / self._period
        self._in_time = math.floor(periods + 1e-9) if excess > 0 else math.inf
        errors = settings.packet_loss or settings.bit_error_rate or settings.burst_rate
        self._is_lossless = not (errors or excess > 0 or settings.fifo_depth < _UNLIMITED_DEPTH)

    def carry(self, data: bytes) -> bytes:
        """What arrives of the packets that `data` completes."""
        data = self._partial + data
        count = len(data) // self._packet_bytes
        whole, self._partial = np.frombuffer(data, np.uint8), data[count * self._packet_bytes :]
        if self._is_lossless:
            self.sent += count
            return data[: count * self._packet_bytes]
        packets = whole[: count * self._packet_bytes].reshape(count, self._packet_bytes)
        arrives = np.arange(self.sent, self.sent + count) < self._in_time
        if self._settings.fifo_depth < _UNLIMITED_DEPTH:
            arrives &= self._admit(count)
        if self._settings.packet_loss:
            arrives &= self._rng("packet_loss").random(count) >= self._settings.packet_loss
        self.sent += count
        return self._corrupt(packets[arrives].ravel()).tobytes()

    def _rng(self, name: str) -> np.random.Generator:
        if name not in self._generators:
            self._generators[name] = self._rngs.rng(f"link.{name}")
        return self._generators[name]

    def _admit(self, count: int) -> BoolArray:
        admitted = np.zeros(count, bool)
        services = self._rng("fifo_depth").exponential(self._settings.load * self._period, count)
        departures = self._departures
        for index, service in enumerate(services.tolist()):
            now = round((self.sent + index) * self._period)
            while departures and departures[0] <= now:
                departures.popleft()
            if len(departures) < self._settings.fifo_depth:
                departures.append((departures[-1] if departures else now) + round(service))
                admitted[index] = True
        return admitted

    def _corrupt(self, data: NDArray[np.uint8]) -> NDArray[np.uint8]:
        settings = self._settings
        if settings.bit_error_rate:
            flips = self._rng("bit_error_rate").random(8 * len(data)) < settings.bit_error_rate
            data = data ^ np.packbits(flips)
        if settings.burst_rate and len(data):
            index = np.arange(len(data))
            starts = self._rng("burst_rate").random(len(data)) < settings.burst_rate
            ends = np.where(starts, index + settings.burst_length, 0)
            ends = np.maximum(np.maximum.accumulate(ends), self._burst_left)
            self._burst_left = int(ends[-1]) - len(data)
            noise = (256 * self._rng("burst_bytes").random(len(data))).astype(np.uint8)
            data = np.where(index < ends, noise, data)
        return data
