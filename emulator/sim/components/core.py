"""The digital core in a receiver, on any target, with its codes in their true order."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.blocks.register import LfsrSettings
from subnyq.emulator.core.design import CoreDesign, Signals
from subnyq.emulator.core.model import ModelCore
from subnyq.emulator.core.protocol import Core
from subnyq.emulator.core.transactions import ChipSequence, PacketModel
from subnyq.emulator.sim.component import Component
from subnyq.emulator.sim.components.chips import ChipErrors, drive_ports
from subnyq.emulator.sim.components.clocking import ClockedCore
from subnyq.emulator.sim.ports import PortType, Samples
from subnyq.emulator.sim.wires import Pins, Steps
from subnyq.errors import CheckError, InputError


class DigitalCore(Component):
    """A core: ``codes`` in; ``chips``, ``strobe``, its controls and the bitstream ``tx`` out.

    The codes of a strobe enter it one a cycle, from the cycle after the edge that ends the strobe,
    plus the converter's latency. Its other inputs, such as ``source``, ``tx_ready`` or a
    processor's, can be wired to a word, which it sees a chip later, or tied.

    Args:
        core: A design, which runs on the bench's target, or a core that is already running.
        lfsr: Faults that are added to its chips.
        tie: Constants for inputs. The rest are 0, and ``tx_ready`` is 1.

    Example:
        >>> core = DigitalCore(CoreDesign(name="rx", adc_bits=12, channels=2, packet_codes=64))
    """

    role = "core"
    typed_by_input = False
    input_latency = 1

    def __init__(
        self,
        core: CoreDesign | Core,
        *,
        lfsr: LfsrSettings | None = None,
        tie: Mapping[str, int] | None = None,
    ) -> None:
        self.design = core.design if isinstance(core, Core) else core
        self._given, self._lfsr, self.tie = core, lfsr, dict(tie or {})
        self._opened: Core | None = None
        own = self.design.processor.ports if self.design.processor else ()
        words = ["source", "tx_ready", *(port.name for port in own if port.direction == "input")]
        self.inputs = {"codes": ("codes",), **dict.fromkeys(words, ("word",))}
        self.optional = frozenset(words)
        self.answer: Callable[[], int | None] = lambda: None
        """Chips from a strobe to its codes, if nothing else that it puts out comes back sooner."""

    def outputs(self, leading: Any, clock: ClockSettings) -> Mapping[str, PortType]:
        design = self.design
        period = design.window * design.windows_per_packet
        return {
            "tx": PortType("bytes", design.packet_bytes, strobed=True, period=period),
            **drive_ports(design),
            **{
                p.name: PortType("word", bits=p.width, initial=p.initial)
                for p in design.control_ports
            },
        }

    def check(self, inputs: Mapping[str, PortType]) -> None:
        design, codes = self.design, inputs["codes"]
        if codes.bits != design.adc_bits:
            raise InputError(f"codes must have {design.adc_bits} bits, not {codes.bits}")
        if codes.rails != design.channels:
            raise InputError(f"codes must have {design.channels} channels, not {codes.rails}")
        for port in design.inputs if len(inputs) > 1 else ():
            if port.name in inputs and inputs[port.name].bits != port.width:
                given = inputs[port.name].bits
                raise InputError(f"{port.name} must have {port.width} bits, not {given}")

    def start(self) -> None:
        if isinstance(self._given, Core):
            self._core = self._given
        else:
            self._core = self._opened = self.context.cores(self.design)
        self._errors = ChipErrors(self.design, self._lfsr, self.context.rngs)

    def close(self) -> None:
        opened, self._opened, self.answer = self._opened, None, lambda: None
        if opened:
            opened.close()

    def reset(self) -> None:
        """Hold ``rst`` high on the edge that ends the next chip."""
        self._clocked.reset_next = True

    def process(self, pins: Pins) -> Steps:
        core, design = self._core, self.design
        is_plain = not pins.schedule and len(pins.inputs) == 1
        timed = pins.timed or self.tie.get("tx_ready", 1) != 1
        timed |= bool(design.processor and design.processor.counts_chips)
        if type(core) is ModelCore and is_plain and not design.control_ports and not timed:
            return self._by_packets(pins)
        self._clocked = ClockedCore(core, self.tie, self.context.name)
        if core.follows_model and is_plain:
            return self._predicted(pins)
        return self._strobe_by_strobe(pins)

    def _by_packets(self, pins: Pins) -> Steps:
        """Our model, where no cycle matters: chips in long blocks, and packets from codes."""
        codes, first = pins.inputs["codes"], 0
        sequence, packets = ChipSequence(self.design), PacketModel(self.design, self.tie)
        while first < pins.end:
            stop = pins.begin(first)
            chips, strobe = sequence.advance(stop - first)
            self._drive(pins, first, {"chips": chips, "strobe": strobe})
            wanted = stop + codes.delay
            if codes.available < wanted:
                yield codes.wait(pins.environment, wanted)
            data = packets.frame(codes.take(wanted).values)
            self._send(pins, first, stop, data, np.full(len(data), stop - 1))
            first = stop
            yield from pins.sleep_until(stop)

    def _predicted(self, pins: Pins) -> Steps:
        """Run the analog side ahead on the model's chips, then the core, and check its chips."""
        design, codes, first = self.design, pins.inputs["codes"], 0
        sequence, clocked = ChipSequence(design), self._clocked
        hold = design.control_period if design.control_ports else pins.end
        while first < pins.end:
            stop = min(pins.begin(first), first - first % hold + hold)
            chips, strobe = sequence.advance(stop - first)
            predicted, parts = {"chips": chips, "strobe": strobe}, []
            if design.control_ports:  # the block's first chip shows what they are until its end
                parts.append(clocked.run(1))
                for port in design.control_ports:
                    predicted[port.name] = np.full(stop - first, parts[0][port.name][0])
            self._drive(pins, first, predicted)
            if codes.available < stop + 1:
                yield codes.wait(pins.environment, stop + 1)
            clocked.offer(codes.take(stop + 1))
            if stop > clocked.chip:
                parts.append(clocked.run(stop - clocked.chip))
            for name, values in predicted.items():
                wrong = np.concatenate([part[name] for part in parts]) != values
                if wrong.any():
                    chip = first + int(wrong.argmax())
                    raise CheckError(f"the core's {name} differs from the model's in chip {chip}")
            yield from self._conclude(pins, first, stop)
            first = stop

    def _strobe_by_strobe(self, pins: Pins) -> Steps:
        """Never run the core past the first chip in which anything new could reach it."""
        window, codes, clocked = self.design.window, pins.inputs["codes"], self._clocked
        wired = {name: reader for name, reader in pins.inputs.items() if name != "codes"}
        answer = self.answer() if codes.wire.port.strobed else None
        last_strobe, first = -window, 0
        while first < pins.end:
            limit = pins.begin(first)
            for reader in wired.values():
                if reader.available <= first:
                    yield reader.wait(pins.environment, first + 1)
                limit = min(limit, reader.available)
            wanted = first + 1 if answer is None else last_strobe + answer + 1
            if codes.available < wanted:
                yield codes.wait(pins.environment, wanted)
            if codes.available > codes.position:
                clocked.offer(codes.take(codes.available))
            parts: list[Signals] = []
            while clocked.chip < limit:
                # No code comes before the next strobe, and that is a window after the last.
                start, soonest = clocked.chip, max(clocked.chip, last_strobe + window)
                known = codes.available if answer is None else soonest + answer
                stop = min(limit, known + self._core.adc_latency)
                words = {name: reader.take(stop).values for name, reader in wired.items()}
                outputs = dict(clocked.run(stop - start, words))
                pair = self._errors.apply(start, outputs["chips"], outputs["strobe"])
                outputs["chips"], outputs["strobe"] = pair
                parts.append(outputs)
                strobes = (start + np.flatnonzero(pair[1])).tolist()
                for strobe in strobes:
                    if strobe - last_strobe < window and last_strobe >= 0:
                        raise CheckError(f"the core strobes twice in a window of {window} chips")
                    last_strobe = strobe
                if strobes or answer is None:
                    break
            for name in parts[0]:
                values = np.concatenate([part[name] for part in parts])
                pins.outputs[name].put(Samples(first, len(values), values, pins.clock.rate))
            stop = clocked.chip
            yield from self._conclude(pins, first, stop)
            first = stop

    def _drive(self, pins: Pins, first: int, outputs: Signals) -> None:
        chips, strobe = self._errors.apply(first, outputs["chips"], outputs["strobe"])
        for name, values in {**outputs, "chips": chips, "strobe": strobe}.items():
            pins.outputs[name].put(Samples(first, len(values), values, pins.clock.rate))

    def _conclude(self, pins: Pins, first: int, stop: int) -> Steps:
        """Send a block's bytes. After the last, the core runs on until its codes have left."""
        if stop == pins.end:
            codes = pins.inputs["codes"]
            wanted = stop + codes.delay
            if codes.available < wanted:
                yield codes.wait(pins.environment, wanted)
            if wanted > codes.position:
                self._clocked.offer(codes.take(wanted))
            self._clocked.drain()
        data, at = self._clocked.sent()
        self._send(pins, first, stop, data, np.minimum(at, stop - 1))
        yield from pins.sleep_until(stop)

    def _send(self, pins: Pins, first: int, stop: int, data: Any, at: Any) -> None:
        pins.outputs["tx"].put(Samples(first, stop - first, data, pins.clock.rate, at))
        self.context.progress(stop, pins.end)
