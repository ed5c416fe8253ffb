"""Any core beside the model: in closed loop, and then under stress."""

from collections.abc import Callable, Collection
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

from subnyq.emulator.core.design import CoreDesign, Signals
from subnyq.emulator.core.protocol import Core, CoreFactory
from subnyq.errors import CheckError
from subnyq.hdl.verification._compare import LockstepCore, MismatchError
from subnyq.hdl.verification._stress_phase import StressPhase

__all__ = ["Agreement", "LockstepCore", "MismatchError", "cosimulate", "lockstep"]


def lockstep(factory: CoreFactory) -> CoreFactory:
    """`factory`, with each of its cores checked against the model."""
    return partial(_start_in_lockstep, factory)


def _start_in_lockstep(factory: CoreFactory, design: CoreDesign) -> Core:
    return LockstepCore(factory(design))


@dataclass(frozen=True)
class Agreement:
    """Cycles in which a core matched the model.

    Attributes:
        untested: Sentences on what the stress did not reach, such as the wrap of a counter.
        chips_per_clock: Of the core's main clock.
    """

    design: CoreDesign
    loop_cycles: int
    stress_cycles: int
    untested: tuple[str, ...] = ()
    chips_per_clock: float = 1.0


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
    the stress is paced. `absent` names the ports that the core lacks. A user's core also has its
    link stalled at each word, and runs on until its sequence number wraps, as far as time allows.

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

        loop_cycles = None
        try:
            closed_loop(start)
            if not cores:
                raise CheckError("the closed loop started no core, so nothing was compared")
            (core,) = cores
            core.finish()
            loop_cycles = core.cycles
            untested = StressPhase(core, seed).run(stress_cycles)
        except MismatchError as error:
            error.under_stress = loop_cycles is not None
            cores[0].explain(error)
            raise
        clocks = core.user.clocks_per_chip if core.user else core.design.cycles_per_chip
        return Agreement(core.design, loop_cycles, core.cycles - loop_cycles, untested, 1 / clocks)


class _KeptOpen(Core):
    def __init__(self, core: Core) -> None:
        super().__init__(core.design)
        self._core, self.follows_model = core, core.follows_model

    @property
    def drain_cycles(self) -> int:
        return self._core.drain_cycles

    def step(self, inputs: Signals) -> Signals:
        return self._core.step(inputs)
