"""Any core beside the model, compared in every cycle."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

from subnyq.emulator.core.design import CoreDesign, Signals
from subnyq.emulator.core.model import ModelCore
from subnyq.emulator.core.protocol import Core, CoreFactory
from subnyq.errors import CheckError
from subnyq.hdl.simulators.base import UndefinedError, meaningful
from subnyq.hdl.stress import stress_inputs

__all__ = ["Agreement", "LockstepCore", "MismatchError", "cosimulate", "lockstep"]


class MismatchError(CheckError):
    """The first output that differs. Cycles count from 0 at the core's start; None is X or Z.

    Attributes:
        under_stress: `cosimulate` found it after the closed loop had passed.
    """

    under_stress = False

    def __init__(self, cycle: int, signal: str, actual: int | None, expected: int) -> None:
        super().__init__(cycle, signal, actual, expected)
        self.cycle, self.signal, self.actual, self.expected = cycle, signal, actual, expected

    def __str__(self) -> str:
        actual = "undefined (X or Z)" if self.actual is None else f"{self.actual:#x}"
        return (
            f"mismatch in cycle {self.cycle}: {self.signal} is {actual} in the core "
            f"and {self.expected:#x} in the model"
        )


class LockstepCore(Core):
    """Gives the outputs of `core`, or raises `MismatchError` if the model's differ.

    Outputs are compared from the first reset on, ``tx_data`` only while ``tx_valid`` is high.

    Attributes:
        cycles: Cycles run so far.
    """

    def __init__(self, core: Core) -> None:
        super().__init__(core.design)
        self.cycles = 0
        self._core, self._model, self._was_reset = core, ModelCore(core.design), False

    def step(self, inputs: Signals) -> Signals:
        inputs = self._checked(inputs)
        expected = self._model.step(inputs)
        faults = []
        try:
            outputs = self._core.step(inputs)
        except UndefinedError as error:
            outputs, cycle = error.outputs, error.cycle - self.cycles
            value = int(expected[error.signal][cycle])
            faults.append(MismatchError(error.cycle, error.signal, None, value))
        for name, values in expected.items():
            wrong = outputs[name] != values
            wrong &= meaningful(name, inputs, expected, self._was_reset)
            if wrong.any():
                cycle = int(wrong.argmax())
                actual, value = int(outputs[name][cycle]), int(values[cycle])
                faults.append(MismatchError(self.cycles + cycle, name, actual, value))
        if faults:
            raise min(faults, key=lambda fault: fault.cycle)
        self.cycles += inputs["rst"].size
        self._was_reset = self._was_reset or bool(inputs["rst"].any())
        return outputs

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
) -> Agreement:
    """Run `closed_loop` on one core in lockstep, then go on with `stress_inputs`.

    `closed_loop` starts its core from the factory that it is given. `stress_cycles` 0 leaves the
    stress out, and None sizes it from the design.

    Raises:
        MismatchError: At the first difference. A VCD file is complete up to there.
    """
    cores: list[LockstepCore] = []
    with ExitStack() as stack:

        def start(design: CoreDesign) -> Core:
            if not cores:
                cores.append(stack.enter_context(LockstepCore(factory(design))))
            if design != cores[0].design:
                raise CheckError("a cosimulation needs one core design, but the loop has several")
            return _KeptOpen(cores[0])

        closed_loop(start)
        if not cores:
            raise CheckError("the closed loop started no core, so nothing was compared")
        core, loop_cycles = cores[0], cores[0].cycles
        if stress_cycles != 0:
            try:
                core.step(stress_inputs(core.design, stress_cycles, seed=seed))
            except MismatchError as error:
                error.under_stress = True
                raise
        return Agreement(core.design, loop_cycles, core.cycles - loop_cycles)


class _KeptOpen(Core):
    def __init__(self, core: Core) -> None:
        super().__init__(core.design)
        self._core = core

    def step(self, inputs: Signals) -> Signals:
        return self._core.step(inputs)
