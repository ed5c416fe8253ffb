"""A user's core in an ordinary run, which must not give a figure if it is not doing its job."""

import sys
import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from subnyq.emulator.core.design import Signals
from subnyq.emulator.core.protocol import Core
from subnyq.emulator.core.transactions import ChipSequence
from subnyq.errors import SubnyqWarning
from subnyq.hdl.simulators.base import UndefinedError
from subnyq.hdl.simulators.log import DesignError
from subnyq.hdl.user.core import UserCore
from subnyq.hdl.verification.examine import clean_chips, explain_chips
from subnyq.hdl.verification.packets import explain_packets
from subnyq.hdl.verification.reference import Reference
from subnyq.hdl.verification.stream import Sent

_OPT_OUT = "to get figures all the same, set [core] check = false"


class AuditedCore(Core):
    """Gives the outputs of `core`, but raises `DesignError` for wrong chips or missing packets.

    What may be meant gets a note instead: chips that stand still, and codes that are changed in
    a way that fits no usual mistake.

    Args:
        name: Of the core, for messages.
        check: Whether to check at all.
        keep_chips: Is handed, at the end, the chips that the back end must be told, if they are not
            the LFSR's: as many as the longest record had.
    """

    def __init__(
        self,
        core: UserCore,
        name: str,
        *,
        check: bool = True,
        keep_chips: Callable[[NDArray[np.uint64]], None] | None = None,
    ) -> None:
        super().__init__(core.design)
        self._core, self._name, self._keep_chips = core, name, keep_chips
        self._reference = Reference(core, stream=True) if check else None
        self._sent = Sent(core.drain_cycles)
        self._cycle = self._chip = self._record_chips = self._most_chips = 0
        self._first_chip: np.uint64 | None = None
        self._moves = self._is_muted = self._is_closed = self._was_held_up = False
        self._handled = sys.exception()

    @property
    def drain_cycles(self) -> int:
        return self._core.drain_cycles

    def step(self, inputs: Signals) -> Signals:
        inputs = self._checked(inputs)
        resets = np.flatnonzero(inputs["rst"])
        if len(resets):
            self._conclude()
        try:
            outputs = self._core.step(inputs)
        except UndefinedError as error:
            raise self._error(str(error), error.signal, error.cycle) from None
        except DesignError as error:
            error.message = "\n  ".join([error.message, *explain_chips(self._core, error.signal)])
            raise
        since = slice(resets[-1] + 1 if len(resets) else 0, None)
        enables = np.flatnonzero(inputs["enable"][since]) + since.start
        self._chip = 0 if len(resets) else self._chip
        if self._reference:
            expected = self._reference.step(inputs, outputs)
            self._compare(outputs, expected, enables)
            self._was_held_up |= not inputs["tx_ready"].all()
            self._sent.add(since, inputs, outputs, expected)
        self._cycle += len(inputs["rst"])
        self._chip += len(enables)
        self._record_chips += int(inputs["enable"].sum())
        self._most_chips = max(self._most_chips, self._record_chips)
        if len(inputs["rst"]) >= self.drain_cycles and not inputs["enable"].any():
            self._record_chips = 0
        return outputs

    def _compare(self, outputs: Signals, expected: Signals, enables: NDArray[np.intp]) -> None:
        if len(enables) and not self._moves:
            chips = outputs["chips"][enables]
            self._first_chip = chips[0] if self._first_chip is None else self._first_chip
            self._moves = bool((chips != self._first_chip).any())
        for name in ("chips", "strobe"):
            wrong = outputs[name][enables] != expected[name][enables]
            if name == "chips" and not self._moves:
                self._is_muted |= bool(wrong.any())
            elif wrong.any() or (name == "chips" and self._is_muted):
                at = int(wrong.argmax())
                cycle = self._core.own_cycle(self._cycle + int(enables[at]))
                chip = 0 if self._is_muted and name == "chips" else self._chip + at
                fault = f"its {name} output is not what the back end assumes, from chip {chip} on"
                raise self._error(fault, name, cycle)

    def _conclude(self) -> None:
        """Judge the packets since the last reset, if they have had the time to leave."""
        sent, self._sent = self._sent, Sent(self.drain_cycles)
        was_held_up, self._was_held_up = self._was_held_up, False
        if was_held_up or not sent.is_drained:
            return
        spare, (core, model) = self._core.spare_packets, sent.kept
        short = (sent.counts[1] - sent.counts[0]) / self.design.packet_bytes
        if model.startswith(core) and 0 <= short <= spare:
            return
        is_whole = len(model) == sent.counts[1]
        faults = explain_packets(
            self.design, bytes(core), bytes(model), spare=spare if is_whole else None
        )
        if not (faults or 0 <= short <= spare):
            faults = [f"the core sent {sent.counts[0]} of {sent.counts[1]} bytes"]
        if faults:
            raise self._error(faults[0], "tx_data", None, faults[1:])
        self._note("sends other codes than it was given; `subnyq cosim` shows the first")

    def _error(
        self, fault: str, signal: str, cycle: int | None, more: list[str] | None = None
    ) -> DesignError:
        log, self._reference = self._core.log.quoted(), None
        lines = [f"{self._name}: {fault}", *(more or explain_chips(self._core, signal))]
        kind = "packets" if signal.startswith("tx_") else "chips"
        error = DesignError("\n  ".join([*lines, _OPT_OUT]), kind, cycle, signal)
        error.log = log
        return error

    def _note(self, text: str) -> None:
        warnings.warn(f"{self._name} {text}", SubnyqWarning, stacklevel=1)

    def close(self) -> None:
        was_closed, self._is_closed = self._is_closed, True
        with self._core:
            if was_closed or sys.exception() is not self._handled:  # another fault is on its way
                return
            self._conclude()
            if self._is_muted:
                self._note(f"holds its chips at {self._first_chip:#x}, so nothing can be recovered")
            if self._keep_chips:
                self._tell_chips(self._keep_chips)

    def _tell_chips(self, keep: Callable[[NDArray[np.uint64]], None]) -> None:
        told = self._core.conventions.chips
        if told.source == "core":
            keep(clean_chips(self, self._most_chips))
        elif flip := told.flip(self.design):
            keep(ChipSequence(self.design).advance(self._most_chips)[0] ^ np.uint64(flip))
