"""Any core beside the model, compared in every cycle."""

from collections.abc import Callable, Collection
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

import numpy as np

from subnyq.emulator.core.design import CoreDesign, Signals
from subnyq.emulator.core.model import ModelCore
from subnyq.emulator.core.protocol import Core, CoreFactory
from subnyq.errors import CheckError
from subnyq.hdl.simulators.base import UndefinedError, meaningful
from subnyq.hdl.user.wiring import ASSUMED
from subnyq.hdl.verification.stream import ByteStreams
from subnyq.hdl.verification.stress import paced_inputs, stress_inputs

__all__ = ["Agreement", "LockstepCore", "MismatchError", "cosimulate", "lockstep"]


class MismatchError(CheckError):
    """The first output that differs. Cycles count from 0 at the core's start; None is X or Z.

    Attributes:
        expected: None where the model, with its other latency, has no value for that cycle.
        detail: The place in the stream of bytes, if that was compared.
        under_stress: `cosimulate` found it after the closed loop had passed.
    """

    under_stress = False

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

    def __str__(self) -> str:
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
        self.cycles, self.follows_model = 0, not {"chips", "strobe"} & {*absent}
        self._streams = ByteStreams(core.design.packet_bytes) if stream else None
        self._skipped = {*absent, *(("tx_valid", "tx_data") if stream else ())}
        self._core, self._model, self._was_reset = core, ModelCore(core.design), False

    def step(self, inputs: Signals) -> Signals:
        inputs = self._checked(inputs)
        expected = self._model.step(inputs)
        faults = []
        try:
            outputs = self._core.step(inputs)
        except UndefinedError as error:
            outputs, cycle = error.outputs, error.cycle - self.cycles
            value = None if error.signal in self._skipped else int(expected[error.signal][cycle])
            faults.append(MismatchError(error.cycle, error.signal, None, value))
        for name, values in expected.items():
            if name in self._skipped:
                continue
            wrong = outputs[name] != values
            wrong &= meaningful(name, inputs, expected, self._was_reset)
            if wrong.any():
                cycle = int(wrong.argmax())
                actual, value = int(outputs[name][cycle]), int(values[cycle])
                faults.append(MismatchError(self.cycles + cycle, name, actual, value))
        if self._streams:
            counted = meaningful("tx_valid", inputs, expected, self._was_reset)
            if found := self._streams.add(self.cycles, inputs, counted, outputs, expected):
                faults.append(MismatchError(*found))
        if faults:
            raise min(faults, key=lambda fault: fault.cycle)
        self.cycles += inputs["rst"].size
        self._was_reset = self._was_reset or bool(inputs["rst"].any())
        return outputs

    def finish(self) -> None:
        """Raise `MismatchError` if one side has sent bytes that the other has not."""
        if self._streams and (found := self._streams.settle()):
            raise MismatchError(*found)

    def close(self) -> None:
        self._core.close()


def lockstep(factory: CoreFactory) -> CoreFactory:
    """`factory`, with each of its cores checked against the model."""
    return partial(_start_in_lockstep, factory)


def _start_in_lockstep(factory: CoreFactory, design: CoreDesign) -> Core:
    return LockstepCore(factory(design))


@dataclass(frozen=True)
class Agreement:
    """Cycles in which a core matched the model."""

    design: CoreDesign
    loop_cycles: int
    stress_cycles: int


def cosimulate(
    closed_loop: Callable[[CoreFactory], object],
    factory: CoreFactory,
    *,
    stress_cycles: int | None = None,
    seed: int = 0,
    stream: bool = False,
    absent: Collection[str] = (),
) -> Agreement:
    """Run `closed_loop` on one core in lockstep, then go on with `stress_inputs`.

    `closed_loop` starts its core from the factory that it is given. `stress_cycles` 0 leaves the
    stress out, and None sizes it from the design. With `stream` the link's latency is free, and
    the stress is `paced_inputs`. `absent` names the ports that the core lacks.

    Raises:
        MismatchError: At the first difference. A VCD file is complete up to there.
    """
    cores: list[LockstepCore] = []
    with ExitStack() as stack:

        def start(design: CoreDesign) -> Core:
            if not cores:
                core = LockstepCore(factory(design), stream=stream, absent=absent)
                cores.append(stack.enter_context(core))
            if design != cores[0].design:
                raise CheckError("a cosimulation needs one core design, but the loop has several")
            return _KeptOpen(cores[0])

        closed_loop(start)
        if not cores:
            raise CheckError("the closed loop started no core, so nothing was compared")
        core, loop_cycles = cores[0], cores[0].cycles
        core.finish()
        if stress_cycles != 0:
            make = paced_inputs if stream else stress_inputs
            inputs = dict(make(core.design, stress_cycles, seed=seed))
            for name in ASSUMED.keys() & set(absent):
                inputs[name] = np.full_like(inputs[name], ASSUMED[name])
            try:
                core.step(inputs)
                core.finish()
            except MismatchError as error:
                error.under_stress = True
                raise
        return Agreement(core.design, loop_cycles, core.cycles - loop_cycles)


class _KeptOpen(Core):
    def __init__(self, core: Core) -> None:
        super().__init__(core.design)
        self._core, self.follows_model = core, core.follows_model

    def step(self, inputs: Signals) -> Signals:
        return self._core.step(inputs)
