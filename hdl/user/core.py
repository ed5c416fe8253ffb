"""A user's core on a simulator, running cycle for cycle in the place of ours."""

import math
from pathlib import Path

import numpy as np

from subnyq.emulator.core.design import CoreDesign, Signals
from subnyq.hdl.simulators.base import SimulatedCore, Simulator
from subnyq.hdl.simulators.log import DesignError
from subnyq.hdl.user.conventions import Conventions
from subnyq.hdl.user.rules import Handshake, ResetStyle
from subnyq.hdl.user.wiring import Connection


class UserCore(SimulatedCore):
    """Holds the core to the rules of its pins, and tells the checks what it can do.

    Attributes:
        lacking: Our ports that it does not have.
        is_adapted: Its chips and strobe count only with ``enable``, and its bytes as a stream.
        is_steady: It must get its chips at the closed loop's pace, without pauses.
        is_fast: Its simulator runs millions of cycles in seconds.
        frame_packets: Packets of ours that one of its frames holds.
        sequence_bits: Width of the sequence number in its frames; 0 for none.
        link_load: The share of the closed loop's time in which its link must take words.
        clocks_per_chip: Of its main clock.
    """

    is_adapted = is_steady = is_fast = False
    frame_packets = 1.0
    sequence_bits = 16
    link_load = 1.0

    def __init__(
        self,
        design: CoreDesign,
        simulator: Simulator,
        connection: Connection,
        conventions: Conventions,
        log: Path | None = None,
    ) -> None:
        super().__init__(design, simulator, log)
        self.conventions = conventions
        self.lacking = {port.name for port in design.ports} - set(connection.buses)
        self.clocks_per_chip = float(design.cycles_per_chip)
        self.handshake = Handshake(design.packet_bytes, ("byte", "packet"))
        self._reset_style = ResetStyle(conventions.reset.style)

    @property
    def drain_cycles(self) -> int:
        return self.design.drain_cycles + self.conventions.drain

    @property
    def spare_packets(self) -> int:
        """Packets of ours that can be left behind in a frame that is not full."""
        return math.ceil(self.frame_packets) - 1

    def own_cycle(self, cycle: int, signal: str = "") -> int:
        """The core's own cycle, as in a VCD, for `signal` in a `cycle` of the last `step`."""
        return cycle

    def step(self, inputs: Signals) -> Signals:
        inputs = dict(self._checked(inputs))
        first, was_reset = self._cycle, self._was_reset
        outputs = super().step(inputs)
        if not was_reset:
            inputs["rst"] = inputs["rst"] | (inputs["rst"].cumsum() == 0)
        held = {name: outputs[name] for name in ("tx_valid", "tx_data")}
        try:
            self.handshake.watch(first + np.arange(inputs["rst"].size), inputs, held)
            self._reset_style.watch(first, inputs, outputs["chips"])
        except DesignError as error:
            error.log = self.log.quoted()
            raise
        return outputs
