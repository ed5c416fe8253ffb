"""A core with conventions of its own, made to look like ours.

The core keeps its own cycles. Each of our chips stands for some of its clocks, the last with its
enable, and a pause in our chips runs it clock for clock. Codes wait in a queue for its ADC port,
and its frames leave again as our packets.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from subnyq._numeric import IntArray
from subnyq.emulator.core.design import CoreDesign, Signals
from subnyq.emulator.core.transactions import PacketModel
from subnyq.errors import InputError
from subnyq.hdl.simulators.base import Simulator, UndefinedError
from subnyq.hdl.simulators.log import DesignError
from subnyq.hdl.user.conventions import Conventions
from subnyq.hdl.user.core import UserCore
from subnyq.hdl.user.domains import Steps, Timeline
from subnyq.hdl.user.frames import FrameReader
from subnyq.hdl.user.lanes import Pace, chip_words, turns
from subnyq.hdl.user.rules import Handshake
from subnyq.hdl.user.wiring import Connection

_Words = NDArray[np.uint64]

_SYNCHRONIZER_CYCLES = 4  # of the slowest clock, in and after a reset of several domains
_TIMED = frozenset({"rst", "enable", "adc_valid", "adc_data"})


class AdaptedCore(UserCore):
    """Runs `simulator`, which has the ports of `connection`, as a core of `design`."""

    is_adapted = True

    def __init__(
        self,
        design: CoreDesign,
        simulator: Simulator,
        connection: Connection,
        conventions: Conventions,
        frames: FrameReader,
        log: Path | None = None,
    ) -> None:
        super().__init__(design, simulator, connection, conventions, log)
        self._buses, self._frames = connection.buses, frames
        self._pace = Pace(design, conventions, connection.buses)
        self._timeline = Timeline(conventions.clocks)
        self._plain = replace(design, processor=None, adc_bits=design.code_bits)
        self._levels = [port.name for port in design.inputs if port.name not in _TIMED]
        chips, strobe = conventions.chips, conventions.strobe
        self._latencies = dict.fromkeys(
            ["chips", *(port.name for port in design.control_ports)], chips.latency
        ) | {"strobe": chips.latency if strobe.latency is None else strobe.latency}

        self.handshake = Handshake(frames.words, ("word", "frame"))
        self.is_steady = "enable" in self.lacking or conventions.adc.latency is not None
        self.frame_packets = frames.codes / design.packet_codes
        self.sequence_bits = frames.sequence_bits
        self.clocks_per_chip = self._pace.clocks / chips.per_clock
        self._frame_clocks = (frames.words or 4 * frames.codes) / conventions.ratio_of("tx")
        windows = design.windows_per_packet * self.frame_packets
        self.link_load = min(1, self._frame_clocks / (windows * self._pace.window_clocks))
        self._own = 0  # the core's cycles so far
        self._own_cycles: dict[str, list[IntArray]] = {}
        self._first = 0

    @property
    def drain_cycles(self) -> int:
        conventions = self.conventions
        latency = conventions.adc.latency or 0
        entering = latency + self._pace.adc.beats / conventions.ratio_of("adc")
        in_flight = latency / self._pace.window_clocks / self.design.windows_per_packet
        crossing = sum(16 / domain.ratio for domain in conventions.clocks.values())
        leaving = (
            2 * self._frame_clocks + (self.frame_packets + in_flight) * self.design.packet_bytes
        )
        return super().drain_cycles + math.ceil(entering + crossing + leaving)

    def own_cycle(self, cycle: int, signal: str = "") -> int:
        cycles = self._own_cycles.get(signal) or self._own_cycles.get("")
        position = cycle - self._first
        if not cycles or not 0 <= position < sum(map(len, cycles)):
            return self._own
        return int(np.concatenate(cycles)[position])

    def step(self, inputs: Signals) -> Signals:
        inputs = self._checked(inputs)
        rst = inputs["rst"]
        outputs = {port.name: np.zeros(rst.size, np.uint64) for port in self.design.outputs}
        self._first, self._own_cycles = self._cycle, {"": [], "tx_data": []}
        self._cycle += rst.size
        self._undefined: list[tuple[int, str]] = []
        start = 0
        try:
            for stop in np.union1d(np.flatnonzero(rst) + 1, [rst.size]).tolist():
                for part in self._parts(inputs, start, stop):
                    self._advance(*({n: v[part] for n, v in s.items()} for s in (inputs, outputs)))
                if stop and rst[stop - 1]:
                    self._reset({name: int(inputs[name][stop - 1]) for name in self._levels})
                start = stop
        except DesignError as error:
            error.log = self.log.quoted()
            if not self._undefined or error.kind == "assertion":
                raise
        if self._undefined:
            raise UndefinedError(*min(self._undefined), outputs)
        return outputs

    def _parts(self, inputs: Signals, start: int, stop: int) -> list[slice]:
        """Codes that are timed from the core's strobe must wait until it has been seen."""
        if not self._was_reset:
            for cycles in self._own_cycles.values():
                cycles.append(np.zeros(stop - start, np.int64))
            return []
        cuts = [start, stop]
        if self.conventions.adc.latency is not None:
            entering = start + np.flatnonzero(inputs["adc_valid"][start:stop])
            cuts += entering[-self._fed % self.design.channels :: self.design.channels].tolist()
        cuts = sorted(set(cuts))
        return list(map(slice, cuts[:-1], cuts[1:]))

    def _reset(self, levels: Mapping[str, int]) -> None:
        """Reset the core, and run it until its first chip and strobe are on show."""
        conventions, clocks = self.conventions, self._pace.clocks
        slowest = min([1.0, *(domain.ratio for domain in conventions.clocks.values())])
        usual = _SYNCHRONIZER_CYCLES if conventions.clocks else 0
        held = math.ceil((conventions.reset.cycles or usual or 1) / slowest)
        wait = conventions.reset.wait
        wait = math.ceil((usual * ("enable" in self._buses) if wait is None else wait) / slowest)
        self._pace.adc.restart()
        self._frames.restart(levels["source"] * ("source" in self._buses))
        self._packets = PacketModel(self._plain, {"source": levels["source"]})
        self._bytes, self._bytes_own = np.zeros((2, 0), np.int64)
        self._queues = {name: np.zeros(0, np.uint64) for name in self._latencies}
        self._to_drop = dict(self._latencies)
        self._chip = self._fed = self._returned = self._since = self._overflow = 0
        self._has_paused = False
        self._pulsed, self._strobed_at, self._burst_due = False, self._own, 0
        count = held + wait + max(self._latencies.values()) * clocks
        pins = {name: np.full(count, value, np.uint64) for name, value in levels.items()}
        pins["rst"], pins["enable"] = np.zeros((2, count), np.uint64)
        pins["rst"][:held], pins["enable"][held + wait + clocks - 1 :: clocks] = 1, 1
        self._run(pins, settled=held + wait)
        self._was_reset = True

    def _advance(self, inputs: Signals, outputs: Signals) -> None:
        """Run some of our cycles, none in reset, and fill their `outputs`."""
        count, per_clock = len(inputs["enable"]), self.conventions.chips.per_clock
        enables, now = np.flatnonzero(inputs["enable"]), np.arange(count)
        ticks = enables[-self._chip % per_clock :: per_clock]
        latest = np.maximum.accumulate(np.where(inputs["enable"], now, -1 - self._since))
        clocks = (now - latest >= self.design.cycles_per_chip).astype(np.int64)
        if "enable" in self.lacking and not self._chip:  # its chips would run away
            clocks[: enables[0] if len(enables) else None] = 0
        has_begun = (latest >= 0) | (self._chip > 0)
        self._has_paused |= bool(clocks[has_begun].any())
        clocks[ticks] = self._pace.clocks
        self._since, self._chip = count - 1 - int(latest[-1]), self._chip + len(enables)
        first, ends = self._own, np.cumsum(clocks)
        self._enter(inputs, first + ends - clocks)

        overflow = np.array([self._overflow], np.uint64)
        if ends[-1]:
            pins = {name: np.repeat(inputs[name], clocks) for name in self._levels}
            pins["rst"], pins["enable"] = np.zeros((2, ends[-1]), np.uint64)
            pins["enable"][ends[ticks] - 1] = 1
            overflow = np.append(overflow, self._run(pins))
        outputs["overflow"][:], self._overflow = overflow[ends], int(overflow[-1])
        for name, queue in self._queues.items():
            outputs[name][enables], self._queues[name] = (
                queue[: len(enables)],
                queue[len(enables) :],
            )
        self._own_cycles[""].append(first + ends - 1)
        self._send(first + ends, inputs["tx_ready"], outputs)

    def _enter(self, inputs: Signals, own: IntArray) -> None:
        """Queue the codes in `inputs`; each of those cycles starts at the core's cycle `own`."""
        entering, latency = np.flatnonzero(inputs["adc_valid"]), self.conventions.adc.latency
        if not len(entering):
            return
        due = own[entering]
        if latency is not None:
            if self._fed % self.design.channels == 0:
                self._burst_due = self._strobed_at + latency
                if self._burst_due < self._own:
                    raise InputError(
                        f"[core] adc.latency must be at least {self._own - self._strobed_at}, not "
                        f"{latency}: the codes are not there sooner after the core's strobe"
                    )
            due = np.full(len(entering), self._burst_due)
        self._pace.adc.add(inputs["adc_data"][entering], due)
        self._fed += len(entering)

    def _run(self, pins: Signals, settled: int = 0) -> _Words:
        """Run the core's cycles, and queue what it puts out from `settled` on. Gives overflow."""
        first, count = self._own, len(pins["rst"])
        steps = self._timeline.advance(count)
        driven = {**steps.timing}
        for name, values in pins.items():
            driven[name] = values[steps.cycles] if steps.timing else values
        edges = steps.edges[self.conventions.domain_of("adc")]
        for name, values in self._pace.adc.drive(first + steps.cycles[edges]).items():
            if steps.timing:  # each value stands from the edge before its own
                following = edges.searchsorted(np.arange(len(steps.cycles)))
                values = np.append(values, np.uint64(0))[following]
            driven[name] = values
        seen = self._simulator.step(driven)
        self._own += count
        main = steps.edges[None]
        self._sample(first, seen, steps, np.flatnonzero(pins["enable"]), settled)
        if "chips" in self._buses:
            timed = {name: pins[name] for name in ("rst", "enable") if name in self._buses}
            self._reset_style.watch(first, timed, seen["chips"][main])
        self._receive(first, driven, seen, steps, settled)
        self._note_undefined("overflow", first, steps, main[settled:])
        return seen["overflow"][main] if "overflow" in seen else np.zeros(count, np.uint64)

    def _sample(self, first: int, seen: Signals, steps: Steps, ticks: IntArray, start: int) -> None:
        """Queue the chips, strobe and controls that the core shows in the cycles `ticks`."""
        main, chips = steps.edges[None], self.conventions.chips
        high = np.flatnonzero(seen["strobe"][main[start:]]) + start
        self._strobed_at = first + int(high[-1]) if len(high) else self._strobed_at
        initial = {port.name: port.initial for port in self.design.control_ports}
        for name in self._queues:
            dropped = min(self._to_drop[name], len(ticks))
            self._to_drop[name] -= dropped
            at = main[ticks[dropped:]]
            if name not in self._buses:
                values = np.full(len(at) * chips.per_clock, initial.get(name, 0), np.uint64)
            elif name == "chips":
                values = chip_words(self._buses[name].unpack(seen, at), chips)
            elif name == "strobe":
                values = np.zeros(len(at) * chips.per_clock, np.uint64)
                is_high = (
                    self._pulses(high, ticks)[dropped:] if self.conventions.strobe.pulse else 0
                )
                values[chips.per_clock - 1 :: chips.per_clock] = seen[name][at] | np.uint64(is_high)
            else:
                values = np.repeat(seen[name][at], chips.per_clock)
            self._note_undefined(name, first, steps, at)
            self._queues[name] = np.append(self._queues[name], values)

    def _pulses(self, high: IntArray, ticks: IntArray) -> _Words:
        """Whether the strobe was `high` at any clock of the chip that each of `ticks` ends."""
        pulsed = np.zeros(len(ticks) + 1, np.uint64)
        pulsed[0], pulsed[ticks.searchsorted(high)] = self._pulsed, 1
        self._pulsed = bool(pulsed[-1])
        return pulsed[:-1]

    def _receive(
        self, first: int, driven: Signals, seen: Signals, steps: Steps, start: int
    ) -> None:
        """Take the words that the link accepts, and queue our packets for the frames they make."""
        edges = steps.edges[self.conventions.domain_of("tx")]
        running, cycles = steps.cycles[edges] >= start, first + steps.cycles[edges]
        ready = driven["tx_ready"][edges] | np.uint64("tx_ready" in self.lacking)
        held = {name: values[edges] for name, values in seen.items() if name.startswith("tx_")}
        self._note_undefined("tx_valid", first, steps, edges[running])
        for name in ("tx_data", "tx_last"):
            self._note_undefined(name, first, steps, edges[running & (held["tx_valid"] != 0)])
        inputs = {"rst": (~running).astype(np.uint64), "tx_ready": ready}
        self.handshake.watch(cycles, inputs, held)
        taken = np.flatnonzero(running & (held["tx_valid"] & ready != 0))
        if not len(taken):
            return
        last = held["tx_last"][taken] != 0 if "tx_last" in held else np.zeros(len(taken), np.bool_)
        words = self._buses["tx_data"].unpack(held, taken)
        codes, ended = self._frames.take(words, last, cycles[taken])
        if "adc_valid" in self.lacking and self._has_paused:  # it frames on after the last code
            wanted = max(self._fed - self._returned, 0) // self._frames.codes
            codes, ended = codes[:wanted], ended[:wanted]
        if len(ended):
            data, size = self._packets.frame(codes), self.design.packet_codes
            complete = (self._returned + self._frames.codes * np.arange(len(ended) + 1)) // size
            ended = np.repeat(ended, np.diff(complete) * self.design.packet_bytes)
            self._returned += codes.size
            self._bytes = np.append(self._bytes, data)
            self._bytes_own = np.append(self._bytes_own, ended)

    def _send(self, own: IntArray, ready: _Words, outputs: Signals) -> None:
        """Put out the queued bytes, in our cycles by whose ends the core has run `own` cycles."""
        open_cycles = np.flatnonzero(ready)
        slots = turns(own[open_cycles].searchsorted(self._bytes_own, side="right"))
        cycles = open_cycles[slots[slots < len(open_cycles)]]
        outputs["tx_valid"][cycles], outputs["tx_data"][cycles] = 1, self._bytes[: len(cycles)]
        own[cycles] = self._bytes_own[: len(cycles)]
        self._own_cycles["tx_data"].append(own)
        self._bytes, self._bytes_own = self._bytes[len(cycles) :], self._bytes_own[len(cycles) :]

    def _note_undefined(self, name: str, first: int, steps: Steps, at: IntArray) -> None:
        if not self._simulator.undefined or name not in self._buses:
            return
        for _, port in self._buses[name].slices:
            undefined = self._simulator.undefined.get(port.name)
            if undefined is not None and undefined[at].any():
                self._undefined.append((first + int(steps.cycles[at[undefined[at]][0]]), name))
