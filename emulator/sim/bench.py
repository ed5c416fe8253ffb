"""The closed loop: digital core, analog front end and link as SimPy processes on integer time."""

import io
import mmap
import tempfile
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import IO

import numpy as np
import simpy
from simpy.events import ProcessGenerator

from subnyq._numeric import BoolArray, IntArray
from subnyq.emulator.blocks.clock import TICKS_PER_SECOND, ClockSettings
from subnyq.emulator.blocks.drive import Drive, FrontEnd
from subnyq.emulator.blocks.link import Link, LinkSettings
from subnyq.emulator.blocks.register import LfsrSettings, RegisterFaults
from subnyq.emulator.core.bitstream import Bytes
from subnyq.emulator.core.design import LfsrDrive, Signals
from subnyq.emulator.core.model import ModelCore
from subnyq.emulator.core.protocol import Core, CoreFactory
from subnyq.emulator.signals.streams import Streams
from subnyq.errors import CheckError, ToolError

__all__ = ["Bench", "Probe", "Progress", "no_progress"]

Progress = Callable[[int, int], None]
"""Told now and then how much of a long job is done: (done, total)."""

Probe = Callable[[Drive, IntArray], None]
"""Shown each batch of chips and strobes as the analog side got it, and the codes that it gave."""

_BATCH_CHIPS = 1 << 15
_BATCH_BRANCH_CHIPS = 1 << 19
_BATCH_CYCLES = 1 << 17
_LARGEST_IN_MEMORY = 1 << 25

# Once it has freed a block this large, glibc keeps the arrays of one batch for the next, where it
# would otherwise give their pages back and fault them in again. The block is never touched.
np.empty(1 << 24, np.uint8)


def no_progress(done: int, total: int) -> None:
    """The `Progress` that shows nothing."""


@dataclass(frozen=True, kw_only=True)
class Bench:
    """The equipment of one trial.

    Attributes:
        streams: Its randomness.
        cores: Starts the digital core, on whichever back end was chosen.
        batch_windows: Windows between two SimPy events; None for a size that suits the design.
            The bitstream does not depend on it.
        counts: What happened in the hardware: packets sent, clipped conversions, overruns.
    """

    streams: Streams = field(default_factory=Streams)
    cores: CoreFactory = ModelCore
    batch_windows: int | None = None
    progress: Progress = no_progress
    probe: Probe | None = None
    counts: Counter[str] = field(default_factory=Counter)

    def child(self, name: str) -> "Bench":
        """The bench of one of several like parts, with random streams of its own."""
        return replace(self, streams=self.streams.child(name))

    def for_record(self, name: str) -> "Bench":
        """The same hardware with fresh noise, as for a calibration record."""
        return replace(self, streams=self.streams.for_record(name))

    def run(
        self,
        core: Core,
        front_end: FrontEnd,
        *,
        windows: int,
        clock: ClockSettings,
        link: LinkSettings,
        lfsr: LfsrSettings | None = None,
        ports: Mapping[str, int] | None = None,
    ) -> Bytes:
        """Reset `core`, run it with `front_end` for `windows`, and return what the link delivers.

        Codes that do not fill a last packet are not delivered. `lfsr` adds its faults to the
        chips. `ports` ties inputs of the core, such as ``source``, to constants; others are 0.
        """
        loop = _Loop(self, core, front_end, windows, clock, link, lfsr, ports or {})
        loop.environment.run()
        self.counts["packets_sent"] += loop.link.sent
        return loop.delivered()


class _Loop:
    """One record. A batch's codes enter the core during the next batch, like a pipelined ADC's."""

    def __init__(
        self,
        bench: Bench,
        core: Core,
        front_end: FrontEnd,
        windows: int,
        clock: ClockSettings,
        link: LinkSettings,
        lfsr: LfsrSettings | None,
        ports: Mapping[str, int],
    ) -> None:
        self.bench, self.core, self.front_end, self.clock = bench, core, front_end, clock
        self.design = design = core.design
        self.names, tied = [port.name for port in design.inputs], {"tx_ready": 1, **ports}
        self.idle = np.array([[tied.get(name, 0)] for name in self.names], np.uint64)
        self.chips = windows * design.window
        fitting = min(
            _BATCH_BRANCH_CHIPS // design.channels, _BATCH_CYCLES // design.cycles_per_chip
        )
        batch_windows = bench.batch_windows or min(fitting, _BATCH_CHIPS) // design.window
        self.batch = max(batch_windows, 1) * design.window
        self.faults = None
        faulty = lfsr and (lfsr.upset_rate or lfsr.slip_rate or lfsr.wrong_seed)
        if lfsr and faulty and isinstance(design.drive, LfsrDrive):
            self.faults = RegisterFaults(lfsr, design.drive, bench.streams)
        self.link = Link(
            link,
            bench.streams,
            packet_bytes=design.packet_bytes,
            period=TICKS_PER_SECOND / clock.rate * design.window * design.windows_per_packet,
            duration=clock.tick(self.chips),
        )
        self.received: IO[bytes] = io.BytesIO()
        self.environment = simpy.Environment()
        self.drives, self.codes, self.bytes = (simpy.Store(self.environment) for _ in range(3))
        for process in (self._digital(), self._analog(), self._link()):
            self.environment.process(process)

    def _digital(self) -> ProcessGenerator:
        design, divider = self.design, self.design.cycles_per_chip
        inputs = self._inputs(1 + design.setup_cycles)
        inputs["rst"][0] = 1
        self.core.step(inputs)
        strobe, codes = np.zeros(0, bool), np.zeros((0, design.channels), np.int64)
        for first in range(0, self.chips, self.batch):
            count = min(self.batch, self.chips - first)
            chip_cycles = slice(0, count * divider, divider)
            if first == 0 or count < self.batch:  # otherwise those of the last batch serve again
                inputs = self._inputs(max(count, len(strobe)) * divider)
                inputs["enable"][chip_cycles] = 1
            outputs = self._step(inputs, strobe, codes)
            drive = self._drive(first, outputs, chip_cycles)
            yield self.environment.timeout(self.clock.tick(first + count) - self.environment.now)
            yield self.drives.put(drive)
            strobe, codes = drive.strobe, (yield self.codes.get())
            self.bench.progress(first + count, self.chips)
        self._step(self._inputs(len(strobe) * divider + design.drain_cycles), strobe, codes)

    def _analog(self) -> ProcessGenerator:
        while True:
            drive = yield self.drives.get()
            codes = self.front_end(drive)
            if self.bench.probe:
                self.bench.probe(drive, codes)
            yield self.codes.put(codes)

    def _link(self) -> ProcessGenerator:
        while True:
            arrived = self.link.carry((yield self.bytes.get()))
            try:
                self._store(arrived)
            except OSError as error:
                raise ToolError(f"cannot hold the bitstream in a temporary file: {error}") from None

    def _store(self, data: bytes) -> None:
        if isinstance(self.received, io.BytesIO) and self.received.tell() > _LARGEST_IN_MEMORY:
            data, self.received = self.received.getvalue() + data, tempfile.TemporaryFile()  # noqa: SIM115
        self.received.write(data)
        self.received.flush()

    def delivered(self) -> Bytes:
        with self.received as file:
            if isinstance(file, io.BytesIO):
                return file.getvalue()
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)

    def _inputs(self, cycles: int) -> Signals:
        rows = np.empty((len(self.idle), cycles), np.uint64)
        rows[:] = self.idle
        return dict(zip(self.names, rows, strict=True))

    def _step(self, inputs: Signals, strobe: BoolArray, codes: IntArray) -> Signals:
        """Run the core, feeding it the codes of each strobe from the start of that window."""
        design = self.design
        windows = strobe.nonzero()[0] // design.window
        if (windows[1:] == windows[:-1]).any():
            raise CheckError(f"the core strobes twice in a window of {design.window} chips")
        starts = windows * (design.window * design.cycles_per_chip)
        cycles = (starts[:, None] + np.arange(design.channels)).ravel()
        valid, data = np.zeros((2, len(inputs["rst"])), np.uint64)
        valid[cycles], data[cycles] = 1, codes.ravel() & ((1 << design.adc_bits) - 1)
        outputs = self.core.step({**inputs, "adc_valid": valid, "adc_data": data})
        sent = outputs["tx_data"].compress(outputs["tx_valid"].astype(bool))
        if len(sent):
            self.bytes.put(sent.astype(np.uint8).tobytes())
        return outputs

    def _drive(self, first: int, outputs: Signals, chip_cycles: slice) -> Drive:
        chips = np.ascontiguousarray(outputs["chips"][chip_cycles])
        strobe = outputs["strobe"][chip_cycles].astype(bool)
        if self.faults:
            errors = self.faults.errors(len(chips))
            chips = chips ^ errors
            if self.design.gate is not None:
                window_end = (np.arange(len(chips)) + 1) % self.design.window == 0
                strobe = np.where(errors != 0, window_end & (chips < self.design.gate), strobe)
        return Drive(first, chips, strobe, self.clock.rate)
