"""A chip generator on its own, for a receiver without a core."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.blocks.register import LfsrSettings, RegisterFaults
from subnyq.emulator.core.design import CoreDesign, LfsrDrive, PatternDrive
from subnyq.emulator.core.transactions import ChipSequence
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.sim.component import Component
from subnyq.emulator.sim.ports import PortType, Samples

Words = NDArray[np.uint64]


class ChipSource(Component):
    """An LFSR or a pattern on the output ``chips``, and a ``strobe`` in each window's last chip.

    Args:
        drive: The register or the pattern; None for strobes alone.
        window: Chips from one strobe to the next.
        faults: The register's upsets and slips.
        latency: Chips by which the output is late.

    Example:
        >>> lfsr = ChipSource(LfsrDrive(Lfsr.maximal(15), width=8), window=64)
    """

    inputs = {}
    role = "lfsr"

    def __init__(
        self,
        drive: LfsrDrive | PatternDrive | None = None,
        window: int = 1,
        *,
        faults: LfsrSettings | None = None,
        latency: int = 0,
    ) -> None:
        super().__init__(latency=latency)
        self._faults = faults
        self._design = CoreDesign(
            name="chips", drive=drive, window=window, adc_bits=1, channels=1, packet_codes=1
        )

    def outputs(self, leading: Any, clock: ClockSettings) -> Mapping[str, PortType]:
        return drive_ports(self._design)

    def start(self) -> None:
        self._sequence = ChipSequence(self._design)
        self._errors = ChipErrors(self._design, self._faults, self.context.rngs)

    def step(self, first: int, count: int) -> dict[str, Samples]:
        words = self._errors.apply(first, *self._sequence.advance(count))
        rate = self.context.clock.rate
        pairs = zip(("chips", "strobe"), words, strict=True)
        return {name: Samples(first, count, values, rate) for name, values in pairs}


def drive_ports(design: CoreDesign) -> dict[str, PortType]:
    """The types of the ``chips`` and ``strobe`` of `design`."""
    return {
        "chips": PortType("word", bits=design.drive.width if design.drive else 1),
        "strobe": PortType("word", bits=1, period=design.window),
    }


class ChipErrors:
    """What the faults of an LFSR make of the chips and strobes of `design`."""

    def __init__(self, design: CoreDesign, lfsr: LfsrSettings | None, rngs: Rngs) -> None:
        self._design, self._faults = design, None
        faulty = lfsr and (lfsr.upset_rate or lfsr.slip_rate or lfsr.wrong_seed)
        if lfsr and faulty and isinstance(design.drive, LfsrDrive):
            self._faults = RegisterFaults(lfsr, design.drive, rngs)

    def apply(self, first: int, chips: Words, strobe: Words) -> tuple[Words, Words]:
        """The next chips and strobes, from chip `first` on, as the analog side gets them."""
        if not self._faults:
            return chips, strobe
        errors, gate = self._faults.errors(len(chips)), self._design.gate
        chips = chips ^ errors
        if gate is not None:
            window_end = (np.arange(first, first + len(chips)) + 1) % self._design.window == 0
            strobe = np.where(errors != 0, window_end & (chips < gate), strobe)
        return chips, strobe
