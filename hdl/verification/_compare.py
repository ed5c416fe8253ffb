"""A core and its model on the same inputs, and the first output in which they differ."""

from collections.abc import Collection
from contextlib import suppress

from subnyq.emulator.core.design import Signals
from subnyq.emulator.core.protocol import Core
from subnyq.errors import CheckError, SubnyqError
from subnyq.hdl.simulators.base import SimulatedCore, UndefinedError, meaningful
from subnyq.hdl.simulators.log import DesignError
from subnyq.hdl.user.core import UserCore
from subnyq.hdl.verification.examine import explain_chips
from subnyq.hdl.verification.pacing import Pacer
from subnyq.hdl.verification.packets import explain_packets
from subnyq.hdl.verification.reference import Reference
from subnyq.hdl.verification.stream import ByteStreams

_UNPACED = (
    "this stress gives codes at any time and fills the FIFO; for a core that need not copy "
    'subnyq\'s there, set [core] compare = "stream"'
)


class MismatchError(CheckError):
    """The first output that differs. Cycles count from 0 at the core's start; None is X or Z.

    Attributes:
        expected: None where the model, with its other latency, has no value for that cycle.
        detail: The place in the stream of bytes, if that was compared.
        under_stress: `cosimulate` found it after the closed loop had passed.
        kind: ``value``; or that of a `DesignError`, such as ``handshake`` or ``assertion``.
        advice: Sentences on what looks wrong.
        log: The end of what the simulator printed, under a heading, or empty.
    """

    under_stress = False
    kind = "value"
    advice: tuple[str, ...] = ()
    log = ""

    @classmethod
    def of(cls, error: DesignError) -> "MismatchError":
        """A broken rule as a mismatch without values."""
        mismatch = cls(error.cycle or 0, error.signal, None, None, error.message)
        mismatch.kind, mismatch.log = error.kind, error.log
        return mismatch

    def __init__(
        self, cycle: int, signal: str, actual: int | None, expected: int | None, detail: str = ""
    ) -> None:
        super().__init__(cycle, signal, actual, expected, detail)
        self.cycle, self.signal, self.actual, self.expected = cycle, signal, actual, expected
        self.detail = detail

    @property
    def phase(self) -> str:
        """The phase of `cosimulate` in which it was found."""
        return "stress" if self.under_stress else "closed loop"

    def report(self) -> str:
        """The message with its phase, `advice` and `log`."""
        first, *more = str(self).split("\n")
        lines = [f"{first} ({self.phase})", *more, *(f"  {sentence}" for sentence in self.advice)]
        return "\n".join(lines) + self.log

    def __str__(self) -> str:
        if self.kind != "value":
            return self.detail
        actual = "undefined (X or Z)" if self.actual is None else f"{self.actual:#x}"
        text = f"mismatch in cycle {self.cycle}: {self.signal} is {actual} in the core"
        text += "" if self.expected is None else f" and {self.expected:#x} in the model"
        return f"{text}; {self.detail}" if self.detail else text


class LockstepCore(Core):
    """Gives the outputs of `core`, or raises `MismatchError` if the model's differ.

    Outputs are compared from the first reset on, ``tx_data`` only while ``tx_valid`` is high.
    With `stream` those two are compared as a stream of bytes. `absent` outputs are left out.

    Attributes:
        cycles: Cycles run so far.
    """

    def __init__(self, core: Core, *, stream: bool = False, absent: Collection[str] = ()) -> None:
        super().__init__(core.design)
        self._core, self._was_reset, self.cycles = core, False, 0
        self.user = user = core if isinstance(core, UserCore) else None
        own_chips = bool(user and user.conventions.chips.source == "core")
        self._at_enables = own_chips or bool(user and user.is_adapted)
        self.stream = stream = stream or self._at_enables
        self.absent = {*absent, *(user.lacking if user else ())}
        self._reference = Reference(core, stream=stream)
        self.follows_model = self._reference.is_exact and "strobe" not in absent
        self.follows_model &= "chips" not in absent
        self._spare = user.spare_packets if user else 0
        self._streams = None
        if stream:
            self._streams = ByteStreams(core.design.packet_bytes, core.drain_cycles, self._spare)
        self._skipped = {*self.absent, *(("tx_valid", "tx_data") if stream else ())}

    @property
    def drain_cycles(self) -> int:
        return self._core.drain_cycles

    def step(self, inputs: Signals) -> Signals:
        inputs, undefined = self._checked(inputs), None
        try:
            outputs = self._core.step(inputs)
        except UndefinedError as error:
            outputs, undefined = error.outputs, error
        except DesignError as error:
            raise MismatchError.of(error) from None
        expected = self._reference.step(inputs, outputs)
        faults = []
        if undefined:
            has_value = undefined.signal not in self._skipped and not self._at_enables
            value = (
                int(expected[undefined.signal][undefined.cycle - self.cycles])
                if has_value
                else None
            )
            faults.append(MismatchError(undefined.cycle, undefined.signal, None, value))
        for name, values in expected.items():
            if name in self._skipped:
                continue
            wrong = outputs[name] != values
            wrong &= meaningful(name, inputs, expected, self._was_reset)
            if self._at_enables and name != "overflow":
                wrong &= inputs["enable"] != 0
            if wrong.any():
                cycle = int(wrong.argmax())
                actual, value = int(outputs[name][cycle]), int(values[cycle])
                faults.append(self._mismatch(self.cycles + cycle, name, actual, value))
        streams = self._streams
        if streams and (
            found := streams.add(self.cycles, self._was_reset, inputs, outputs, expected)
        ):
            faults.append(self._mismatch(*found))
        if faults:
            raise min(faults, key=lambda fault: fault.cycle)
        self.cycles += inputs["rst"].size
        self._was_reset = self._was_reset or bool(inputs["rst"].any())
        return outputs

    def _mismatch(
        self, cycle: int, signal: str, actual: int, expected: int, detail: str = ""
    ) -> MismatchError:
        cycle = self.user.own_cycle(cycle, signal) if self.user else cycle
        return MismatchError(cycle, signal, actual, expected, detail)

    def finish(self) -> None:
        """Raise `MismatchError` if one side has sent bytes that the other has not."""
        if self._streams and (found := self._streams.settle()):
            raise self._mismatch(*found)

    def explain(self, error: MismatchError) -> None:
        """Add advice and the log to `error`. The core is run on, and may be reset, to find out."""
        if isinstance(self._core, SimulatedCore):
            error.log = error.log or self._core.log.quoted()
        if not self.user or error.kind in ("handshake", "reset"):
            return
        advice = []
        if error.signal == "overflow" and error.actual:
            advice = ["the core's FIFO filled up: its link is too slow, or it cannot hold a frame"]
        elif error.signal.startswith("tx_") and error.actual is not None:
            advice = self._explain_bytes(error)
        if error.under_stress and not self.stream and error.kind == "assertion":
            advice = [_UNPACED]
        if not error.under_stress or error.signal in ("chips", "strobe"):
            advice += explain_chips(self._core, error.signal, stressed=error.under_stress)
        error.advice = tuple(advice)

    def _explain_bytes(self, error: MismatchError) -> list[str]:
        if not self._streams:
            hint = 'for a core with a latency of its own, set [core] compare = "stream"'
            hint = _UNPACED if error.under_stress else hint
            return [hint] if error.signal == "tx_valid" else []
        sent = self._streams.sent
        spare = self._spare if sent.is_drained else None
        if spare is None and not error.under_stress:  # let the faulty packet leave whole
            idle = Pacer(self.design, 0, self._core).drained()
            idle["source"][:] = 0
            with suppress(SubnyqError):
                outputs = self._core.step(idle)
                sent.add(slice(0, None), idle, outputs, self._reference.step(idle, outputs))
        return explain_packets(self.design, *map(bytes, sent.kept), spare=spare)

    def close(self) -> None:
        try:
            self._core.close()
        except DesignError as error:
            raise MismatchError.of(error) from None
