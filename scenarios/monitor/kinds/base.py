"""What a kind of receiver provides, so that scene, back end and scoring serve them all."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from subnyq._numeric import Array, BoolArray, FloatArray
from subnyq.emulator.core.bitstream import Bytes
from subnyq.emulator.core.capture import MAIN, Capture
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.core.protocol import Core
from subnyq.emulator.signals.waveform import Source
from subnyq.emulator.sim.bench import Bench
from subnyq.emulator.sim.graph import Receiver
from subnyq.errors import CheckError, InputError
from subnyq.estimators.multiband import Response
from subnyq.estimators.swept import Sweep
from subnyq.scenarios.framework.excerpt import Excerpt
from subnyq.scenarios.framework.scenario import Estimator
from subnyq.scenarios.monitor.agc import untagged
from subnyq.scenarios.monitor.settings import MonitorSettings

Recorder = Callable[[MonitorSettings, Bench, Source, int], Bytes]
"""Runs the hardware on a source for a number of chips. 1 V of it arrives as ``nominal_rms``."""

Builder = Callable[[Core], Receiver]
"""Gives the whole receiver around a core, with the scene at its antenna."""

_PACKETS = 1 << 14
_MOST_CLIPPED = 0.5  # of a packet
_FEWEST_BITS = 4  # with fewer, the end codes are ordinary ones


@dataclass(frozen=True, eq=False)
class Measurements:
    """A record's decoded ADC samples, with the linear response that produced them.

    Attributes:
        values: Volts at the ADC in the order of `response`, complex for I/Q.
        arrived: False for each that was lost, in the same shape.
        response: What the receiver makes of a tone behind the gain. It spans at least the record.
        gain: From the antenna to there; one for all, or one for each value.
    """

    values: Array
    arrived: BoolArray
    response: Response | Sweep
    gain: float | FloatArray = 1.0


class Kind(ABC):
    """A receiver architecture: its core, its graph, and the decoding of its bitstream."""

    remark = ""  # said with its results
    parts: tuple[str, ...] | None = None  # those that other kinds may lack; None if unknown

    @abstractmethod
    def core_design(self, nominal: MonitorSettings) -> CoreDesign:
        """Its digital core. It raises InputError for settings that make no such receiver."""

    @abstractmethod
    def graph(self, settings: MonitorSettings, source: Source, core: Core) -> Receiver:
        """Its components, from `chains.antenna` on. The gain is put in behind ``amplifier``."""

    @abstractmethod
    def measure(self, nominal: MonitorSettings, capture: Capture) -> Measurements:
        """The measurements of a capture, calibrated if that is enabled, with a gain of 1."""

    def chips(self, nominal: MonitorSettings) -> int:
        """Chips to run for a record: by default, up to the end of its last packet."""
        core = self.core_design(nominal)
        packet = round(core.window * core.windows_per_packet)
        return -(-nominal.signal.samples // packet) * packet

    def ranged(
        self, settings: MonitorSettings, build: Builder, core: Core, bench: Bench
    ) -> tuple[Receiver, dict[str, Any]]:
        """The receiver for the scene's record, and what it knows of any gains of its own."""
        return build(core), {}

    def rejection(self, nominal: MonitorSettings, frequencies: FloatArray) -> FloatArray:
        """The share of a tone's power that reaches the converters, where a notch changes it."""
        return np.ones(len(frequencies))

    def calibrate(self, settings: MonitorSettings, bench: Bench, run: Recorder) -> dict[str, Bytes]:
        """The calibration records by name."""
        raise InputError(
            f"calibration.enabled must be false for a {settings.receiver.kind} receiver"
        )

    def estimator(self, nominal: MonitorSettings, chosen: Estimator) -> Estimator:
        """What runs when the user has asked for `chosen`."""
        return chosen

    def excerpt(self, nominal: MonitorSettings, packets: range) -> Excerpt:
        """The record within `packets` of a raw dump."""
        raise InputError(f"a {nominal.receiver.kind} receiver takes no dump")

    def branches(self, nominal: MonitorSettings) -> int:
        """Analog signal paths."""
        return self.core_design(nominal).channels // nominal.rails

    def mixers(self, nominal: MonitorSettings) -> int:
        """Mixers that switch at about the Nyquist rate, I and Q apart."""
        core = self.core_design(nominal)
        return core.channels if core.drive and not core.gate else 0

    def sample_fraction(self, nominal: MonitorSettings) -> float:
        """The share of the Nyquist samples that it converts."""
        core = self.core_design(nominal)
        return core.channels * core.strobe_share / (core.window * nominal.rails)


def received(
    nominal: MonitorSettings, capture: Capture, core: CoreDesign, packets: int, stream: str = MAIN
) -> tuple[FloatArray, BoolArray]:
    """The volts in the first `packets`, shape (packets, codes), and which measurements to use.

    The second has one entry for I and Q together. It is False for a lost packet, and for a code at
    an end of the range: one clipped value would spread its error over the whole band. Where a
    packet has many of those, they are all that is known of a strong signal, and they stay.
    """
    found = capture.packets(core, stream)
    volts = np.zeros((packets, core.packet_codes))
    usable = np.zeros((packets, core.packet_codes // nominal.rails), bool)
    numbers, rows = np.unique(found.sequence, return_index=True)
    wanted = (numbers >= 0) & (numbers < packets)
    numbers, rows = numbers[wanted], rows[wanted]
    if not len(numbers):
        raise CheckError("no packet arrived")
    for first in range(0, len(rows), _PACKETS):  # a long record is never held twice
        piece = slice(first, first + _PACKETS)
        codes, gains = untagged(nominal, core, found.codes[rows[piece]])
        volts[numbers[piece]] = nominal.adc.volts(codes) / gains
        at_end = np.maximum(codes, ~codes) == (1 << nominal.adc.bits - 1) - 1
        clipped = at_end.reshape(len(codes), -1, nominal.rails).any(axis=2)
        few = clipped.mean(axis=1, keepdims=True) <= _MOST_CLIPPED
        usable[numbers[piece]] = ~(clipped & few & (nominal.adc.bits >= _FEWEST_BITS))
    return volts, usable
