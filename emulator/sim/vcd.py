"""Value change dumps (IEEE 1364): one writer, and a probe that traces the analog side with it."""

import math
from collections.abc import Mapping
from typing import TextIO

import numpy as np

from subnyq._numeric import Array, IntArray
from subnyq.emulator.blocks.drive import Drive
from subnyq.emulator.core.design import CoreDesign

_UNITS = ("fs", "ps", "ns", "us", "ms", "s")
LEAD_CHIPS = 4  # so that an edge that comes early still has a positive time
_CLOCK_TIMES = 10**9  # the most time units in a period, which keeps times within 64 bits
REAL = 0  # the width of a variable that holds a real number


def time_unit(rate: float) -> tuple[str, float]:
    """The unit that suits a clock of `rate`, and its period in that unit."""
    scale = next(k for k in range(len(_UNITS)) if 1e15 / rate <= _CLOCK_TIMES * 1000**k)
    return _UNITS[scale], 1e15 / rate / 1000**scale


class VcdWriter:
    """Writes the signals of `widths`, bits by name, in whole `unit`s of time."""

    def __init__(self, file: TextIO, scope: str, widths: Mapping[str, int], unit: str) -> None:
        self._file, self._widths, self._now = file, widths, -1
        self._last: dict[str, float] = {}
        self._times: list[IntArray] = [np.zeros(0, np.int64)]
        self._lines: list[str] = []
        file.write(f"$timescale 1{unit} $end\n$scope module {scope} $end\n")
        for name, bits in widths.items():
            file.write(f"$var {f'wire {bits}' if bits else 'real 64'} {name} {name} $end\n")
        file.write("$upscope $end\n$enddefinitions $end\n")

    def add(self, name: str, times: IntArray, values: Array) -> None:
        """`name` takes `values` at the rising `times`. Negative ones go as two's complement."""
        if not len(values):
            return
        width = self._widths[name]
        words = values.astype(np.uint64) & np.uint64((1 << width) - 1) if width else values
        changed = np.append(words[0].item() != self._last.get(name), words[1:] != words[:-1])
        self._last[name] = words[-1].item()
        form = {REAL: "r{:.9g} ", 1: "{}"}.get(width, "b{:b} ")
        self._times.append(times[changed])
        self._lines += [f"{form.format(word)}{name}\n" for word in words[changed].tolist()]

    def flush(self, before: float = math.inf) -> None:
        """Write the changes that come `before` that time; nothing earlier may be added later."""
        times = np.concatenate(self._times)
        order = np.argsort(times, kind="stable")
        due, waiting = np.split(order, [np.count_nonzero(times < before)])
        for time, index in zip(times[due].tolist(), due.tolist(), strict=True):
            if time > self._now:
                self._now = time
                self._file.write(f"#{time}\n")
            self._file.write(self._lines[index])
        self._times, self._lines = [times[waiting]], [self._lines[index] for index in waiting]


class VcdProbe:
    """A `Probe` that traces a core of `design`. Call `finish` after the last record.

    Rising edge k starts chip k, or takes sample k. It lies at (k + 4) T plus its timing error,
    and the codes of a strobed chip appear at the next edge. Records follow one another.
    """

    def __init__(self, file: TextIO, design: CoreDesign) -> None:
        self._file, self._design = file, design
        self._writer: VcdWriter | None = None
        self._clocks: list[str] = []
        self._period, self._origin, self._records = 1.0, 0, 0
        self._latest = np.zeros(1, np.int64)
        self._waiting: tuple[Array, ...] = ()

    def __call__(self, drive: Drive, codes: IntArray) -> None:
        count = len(drive.chips)
        lateness = np.concatenate(drive.lateness or [np.zeros((count, 1))])
        writer = self._writer = self._writer or self._open(drive.rate, lateness.shape[1])
        if drive.first == 0:
            self.finish()
            self._origin = int(self._latest.max())
            writer.add("record", np.array([self._origin]), np.array([self._records]))
            self._records += 1
        edges = np.arange(drive.first, drive.first + count)[:, None] + LEAD_CHIPS + lateness
        times = self._origin + np.rint(edges * self._period).astype(np.int64)
        held = np.zeros((count, codes.shape[1]), np.int64)
        held[drive.strobe] = codes
        self._trace(writer, (times, drive.chips, drive.strobe, held))

    def finish(self) -> None:
        """End the record, whose last chip gets the nominal length, and write all that waits."""
        if self._writer and self._waiting:
            times, chips, strobe, held = self._waiting
            self._trace(self._writer, (times + round(self._period), chips, strobe & False, held))
            self._writer.flush()
            self._waiting = ()

    def _open(self, rate: float, lanes: int) -> VcdWriter:
        design = self._design
        unit, self._period = time_unit(rate)
        self._clocks = [f"clock_{lane}" for lane in range(lanes)] if lanes > 1 else ["clock"]
        widths = dict.fromkeys([*self._clocks, "strobe"], 1)
        widths |= {f"chip_{bit}": 1 for bit in range(design.drive.width if design.drive else 0)}
        widths |= {f"code_{channel}": design.adc_bits for channel in range(design.channels)}
        writer = VcdWriter(self._file, design.name, {**widths, "record": 32}, unit)
        for name in [*self._clocks, "strobe"]:
            writer.add(name, np.zeros(1, np.int64), np.zeros(1, bool))
        return writer

    def _trace(self, writer: VcdWriter, batch: tuple[Array, ...]) -> None:
        """Trace all chips but the last, which waits for the edge that ends it."""
        if self._waiting:
            batch = tuple(np.concatenate(pair) for pair in zip(self._waiting, batch, strict=True))
        self._waiting = tuple(part[-1:] for part in batch)
        edges, chips, strobe, held = batch
        # Jitter near its limit can swap two edges, which a waveform cannot show.
        edges = np.maximum.accumulate(np.maximum(edges, self._latest))
        self._latest, lanes, channels = edges[-1], edges.shape[1], held.shape[1]
        for lane, name in enumerate(self._clocks):
            rising, following = edges[:-1, lane], edges[1:, lane]
            times = np.column_stack([rising, (rising + following) // 2]).ravel()
            writer.add(name, times, np.tile([True, False], len(rising)))
        width = self._design.drive.width if self._design.drive else 0
        for bit in range(width):
            writer.add(f"chip_{bit}", edges[:-1, bit if lanes == width else 0], chips[:-1] >> bit)
        writer.add("strobe", edges[:, 0], strobe)
        strobed = np.flatnonzero(strobe[:-1])
        for channel in range(channels):
            times = edges[strobed + 1, channel * lanes // channels]
            writer.add(f"code_{channel}", times, held[strobed, channel])
        writer.flush(self._latest.min())
