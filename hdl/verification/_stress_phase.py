"""The second phase of a cosimulation: all that a closed loop never does to a core."""

import math
from collections.abc import Iterable
from contextlib import suppress

from subnyq._checks import check_integer
from subnyq.emulator.core.design import Signals, join_signals
from subnyq.emulator.core.model import ModelCore
from subnyq.errors import SubnyqError
from subnyq.hdl.simulators.log import DesignError
from subnyq.hdl.user.core import UserCore
from subnyq.hdl.user.wiring import ASSUMED
from subnyq.hdl.verification._compare import LockstepCore, MismatchError
from subnyq.hdl.verification.pacing import Pacer
from subnyq.hdl.verification.stress import stress_inputs

# Cycles to spend on wrapping the sequence number: on a fast simulator, on a slow one, and at most
# on a slow one to get past the 8 bits of a byte.
_FAST_CYCLES, _SLOW_CYCLES, _BYTE_CYCLES = 6_000_000, 20_000, 70_000
_PROBED_WORDS = 48
_LONGEST_INTERRUPTED_FRAME = 2_500  # cycles


class StressPhase:
    """Random episodes for any core; for a user's also a stalled link, and a long run."""

    def __init__(self, core: LockstepCore, seed: int) -> None:
        self._core, self._seed = core, seed
        self._notes: list[str] = []
        self._pacer = pacer = Pacer(core.design, seed, core.user)
        self._usual = pacer.usual_cycles if core.stream else len(stress_inputs(core.design)["rst"])
        # More than all the parts but the long run can take.
        self._thorough = self._usual + 16 * math.ceil(pacer.frame_cycles) + 8 * pacer.drain + 5_000

    def run(self, cycles: int | None) -> tuple[str, ...]:
        """Run just so many `cycles`, or as many as suit the core. Gives what was left untested."""
        core, user, start = self._core, self._core.user, self._core.cycles
        if cycles is not None:
            check_integer("stress cycles", cycles)
        can_stall = "tx_ready" not in core.absent
        if user is None or (cycles is not None and cycles < self._thorough):
            self._episodes(self._usual if cycles is None else cycles)
            return self._untested(frames=0, stalled=not (user and can_stall))
        runs_away = {"enable", "adc_valid"} <= user.lacking
        if can_stall and not runs_away:
            self._stall(user)
        self._episodes(self._usual)
        if core.stream and self._pacer.frame_cycles <= _LONGEST_INTERRUPTED_FRAME:
            self._step(self._pacer.interruptions())
        count = self._wrap_cycles(user) if cycles is None else start + cycles - core.cycles
        self._step(self._pacer.long_run(count) if count > 0 else ())
        core.finish()
        return self._untested(self._pacer.frames_in(count), stalled=not (can_stall and runs_away))

    def _episodes(self, cycles: int) -> None:
        if cycles and self._core.stream:
            self._step([self._pacer.episodes(cycles)])
        elif cycles:
            self._unpaced(cycles)
        self._core.finish()

    def _unpaced(self, cycles: int) -> None:
        """Codes at any time; or only after strobes, for a core that takes no others."""
        core, pacer, stop = self._core, self._pacer, self._core.cycles + cycles
        try:
            self._step([stress_inputs(core.design, cycles, seed=self._seed)])
        except MismatchError as error:
            core.cycles = stop
            if error.kind != "value" or error.actual is None or not self._waits_for_strobes():
                raise
            self._notes.append("the core takes codes only after its strobes, so it got no others")
            self._step([pacer.episodes(pacer.usual_cycles), pacer.overflowing()])

    def _waits_for_strobes(self) -> bool:
        """Whether a user's core sends nothing for codes that come without any chip or strobe."""
        core, pacer, design = self._core, self._pacer, self._core.design
        if core.user is None or "enable" in core.absent:
            return False
        reset = pacer.reset()
        codes = pacer.idle(design.packet_codes * getattr(design.processor, "decimation", 1))
        codes["adc_valid"][:] = 1
        inputs = join_signals([reset, codes, pacer.drained()])
        core.cycles += len(inputs["rst"])
        with suppress(SubnyqError):
            sent, due = (c.step(inputs)["tx_valid"][1:] for c in (core.user, ModelCore(design)))
            return bool(due.any() and not sent.any())
        return False

    def _untested(self, frames: int, *, stalled: bool) -> tuple[str, ...]:
        sentences = [] if stalled else ["whether tx_valid waits for tx_ready was not tested"]
        user, highest = self._core.user, max(frames - 1, 0)
        bits = user.sequence_bits if user else 16
        if bits and highest < 1 << bits:
            sentence = f"the sequence number did not wrap: of its {bits} bits, "
            sentence += f"{highest.bit_length() or 'only the first few'} were tested"
            needed = self._thorough + self._pacer.cycles_for((1 << bits) + 2)
            if user and needed <= 10**9:
                sentence += f"; --stress {needed} wraps it"
            sentences.append(sentence)
        return (*sentences, *self._notes)

    def _wrap_cycles(self, user: UserCore) -> int:
        is_fast = user.is_fast and user.conventions.adc.latency is None
        for bits in range(min(user.sequence_bits, 32), 0, -1):
            cycles = self._pacer.cycles_for((1 << bits) + 2)
            if cycles <= (_FAST_CYCLES if is_fast else _BYTE_CYCLES if bits == 8 else _SLOW_CYCLES):
                return cycles
        return _SLOW_CYCLES

    def _stall(self, user: UserCore) -> None:
        """Be a link that raises tx_ready only once tx_valid is high, as AXI-Stream allows."""
        pacer, handshake = self._pacer, user.handshake
        # The model's bytes come at its own pace here, so a core is held to the stream at most.
        core = self._core if self._core.stream else LockstepCore(user, stream=True)
        core.cycles = self._core.cycles
        self._step([pacer.one_frame()], core)
        for _ in range(_PROBED_WORDS):
            for wait in (4, pacer.drain):
                if not handshake.offering:
                    self._step([pacer.idle(wait, ready=False)], core)
            if not handshake.offering:
                break
            self._step([pacer.idle(1)], core)
        else:
            self._step([pacer.idle(4, ready=False), pacer.idle(pacer.drain, ready=False)], core)
        cycle, taken, offered = user.own_cycle(core.cycles - 1), handshake.taken, handshake.offering
        self._step([pacer.drained()], core)
        self._core.cycles = core.cycles
        if handshake.taken > taken and not offered:
            fault = (
                f"handshake violation in cycle {cycle}: tx_valid waits for tx_ready; "
                f"{handshake.place(taken)} was held back for {pacer.drain} cycles until it rose"
            )
            raise MismatchError.of(DesignError(fault, "handshake", cycle, "tx_valid"))

    def _step(self, blocks: Iterable[Signals], core: LockstepCore | None = None) -> None:
        for block in blocks:
            for name in ASSUMED.keys() & self._core.absent:
                block[name][:] = ASSUMED[name]
            (core or self._core).step(block)
