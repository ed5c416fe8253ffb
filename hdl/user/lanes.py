"""Chips and codes, between our order and the buses of a user's core."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from subnyq._numeric import IntArray
from subnyq.emulator.core.bits import BitMatrix, from_bits, to_bits
from subnyq.emulator.core.design import CoreDesign, Signals
from subnyq.errors import InputError
from subnyq.hdl.user.buses import Bus
from subnyq.hdl.user.conventions import Adc, Chips, Conventions


def chip_words(bits: BitMatrix, chips: Chips) -> NDArray[np.uint64]:
    """Our words, in order of time, for the chip port's `bits` at some enables."""
    count, branches = chips.per_clock, bits.shape[1] // chips.per_clock
    if chips.grouped_by == "chip":
        grid = bits.reshape(len(bits), count, branches)
    else:
        grid = bits.reshape(len(bits), branches, count).transpose(0, 2, 1)
    in_time = -1 if (chips.earliest or chips.order) == "msb_first" else 1
    grid = grid[:, ::in_time, :: -1 if chips.order == "msb_first" else 1]
    return from_bits(grid ^ np.uint8(chips.one == "+1")).ravel()


def turns(due: IntArray) -> IntArray:
    """The slot that each of a queue gets, one to a slot, none before it is `due`."""
    position = np.arange(len(due))
    slots: IntArray = np.maximum.accumulate(due - position) + position
    return slots


class AdcBus:
    """Queues codes as the beats of the core's ADC port.

    Attributes:
        beats: Clocks that the codes of one strobe take.
    """

    def __init__(self, adc: Adc, design: CoreDesign, bus: Bus, *, holds: bool) -> None:
        if design.channels % adc.lanes or adc.lanes % bus.parts:
            raise InputError(
                f"[core] adc.lanes must divide a strobe's {design.channels} codes, and be shared "
                f"evenly by the {bus.parts} ports of adc_data, not be {adc.lanes}"
            )
        self._adc, self._bits, self._bus, self._holds = adc, design.adc_bits, bus, holds
        self._width = adc.width or design.adc_bits
        self.beats = design.channels // adc.lanes * (self._width if adc.serial else 1)
        self.restart()

    def restart(self) -> None:
        """Drop what waits, as at a reset."""
        self._codes, self._codes_due = np.zeros(0, np.uint64), np.zeros(0, np.int64)
        self._rows, self._due = self._bus.pack(self._encoded(self._codes)), self._codes_due
        self._held = dict.fromkeys(self._rows, np.uint64(0))

    def add(self, codes: NDArray[np.uint64], due: IntArray) -> None:
        """Queue `codes`, each to enter no sooner than the main clock's cycle `due`."""
        codes, due = np.append(self._codes, codes), np.append(self._codes_due, due)
        whole = len(codes) - len(codes) % self._adc.lanes
        self._codes, self._codes_due = codes[whole:], due[whole:]
        if whole:
            rows = self._bus.pack(self._encoded(codes[:whole]))
            self._rows = {name: np.append(self._rows[name], rows[name]) for name in rows}
            repeats = self._width if self._adc.serial else 1
            self._due = np.append(self._due, np.repeat(due[: whole : self._adc.lanes], repeats))

    def drive(self, cycles: IntArray) -> Signals:
        """``adc_valid`` and the data at edges of the ADC's clock that lie in these `cycles`."""
        slots = turns(cycles.searchsorted(self._due))
        slots = slots[slots < len(cycles)]
        valid = np.zeros(len(cycles), np.uint64)
        valid[slots] = 1
        signals = {"adc_valid": valid}
        for name, rows in self._rows.items():
            if self._holds:  # a converter without a valid flag keeps its last code on the bus
                shown = np.append(self._held[name], rows[: len(slots)])
                signals[name], self._held[name] = shown[valid.cumsum(dtype=int)], shown[-1]
            else:
                signals[name] = np.zeros(len(cycles), np.uint64)
                signals[name][slots] = rows[: len(slots)]
        self._rows = {name: rows[len(slots) :] for name, rows in self._rows.items()}
        self._due = self._due[len(slots) :]
        return signals

    def _encoded(self, codes: NDArray[np.uint64]) -> BitMatrix:
        adc, half, parts = self._adc, 1 << self._bits - 1, self._bus.parts
        values = (codes.astype(np.int64) ^ half) - (0 if adc.format == "offset_binary" else half)
        values <<= self._width - self._bits if adc.justify == "left" else 0
        # Codes are dealt to the ports in turn, so that adc_i and adc_q each get their own.
        dealt = values.reshape(-1, adc.lanes // parts, parts).transpose(0, 2, 1)
        dealt = dealt[..., ::-1] if adc.order == "msb_first" else dealt
        bits = to_bits(dealt.reshape(-1, adc.lanes), self._width)
        if not adc.serial:
            return bits.reshape(-1, adc.lanes * self._width)
        in_time = bits[..., ::-1] if adc.serial == "msb_first" else bits
        return in_time.transpose(0, 2, 1).reshape(-1, adc.lanes)


class Pace:
    """How a core's clocks relate to the chips of `design`.

    Attributes:
        clocks: Of the main clock for each enable.
        adc: The queue for its ADC port.

    Raises:
        InputError: A window has no room for its chips or codes.
    """

    def __init__(
        self, design: CoreDesign, conventions: Conventions, buses: Mapping[str, Bus]
    ) -> None:
        chips, has_enable = conventions.chips, "enable" in buses
        usual = design.cycles_per_chip if has_enable and chips.per_clock == 1 else 1
        self.clocks = chips.clocks or max(usual, 1 + chips.delay * has_enable)
        if self.clocks <= chips.delay:
            raise InputError(
                f"[core] chips.delay must be below the {self.clocks} clocks of a chip, not "
                f"{chips.delay}; whole chips count as chips.latency"
            )
        if design.gate is not None and chips.flip(design):
            raise InputError(
                "these chips gate a sampler and drive no mixer, so [core] chips.one and "
                "chips.inverted do not apply; active_low inverts them"
            )
        if design.window % chips.per_clock:
            raise InputError(
                f"[core] chips.per_clock must divide the window of {design.window} chips, "
                f"not be {chips.per_clock}"
            )
        holds = "adc_valid" not in buses
        self.adc = AdcBus(conventions.adc, design, buses["adc_data"], holds=holds)
        self.window_clocks = self.clocks * design.window // chips.per_clock
        if self.adc.beats > (room := self.window_clocks * conventions.ratio_of("adc")):
            raise InputError(
                f"the {design.channels} codes of a strobe take {self.adc.beats} clocks, but a "
                f"window has {room:g}: raise [core] adc.lanes or chips.clocks"
            )
