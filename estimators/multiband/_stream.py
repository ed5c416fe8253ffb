"""Working through a record a decision at a time, on one core or several."""

import multiprocessing
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from multiprocessing.connection import Connection

import numpy as np

from subnyq._numeric import Array, IntArray
from subnyq.errors import ToolError
from subnyq.estimators.multiband._detector import Decision, Detector
from subnyq.estimators.multiband._fit import Pool, Record
from subnyq.estimators.multiband._learning import Learnt
from subnyq.estimators.multiband._periodic import Periodic

Learn = Callable[[Pool], Learnt]

_POOL_SAMPLES = 1024
_SEGMENT_SAMPLES = 1 << 18


@dataclass(frozen=True, eq=False)
class Step:
    """One decision, if anything arrived for it, and the recovered samples from `first` on."""

    first: int
    samples: Array
    decision: Decision | None
    rounds: int
    unsettled: int
    missing: int


@dataclass(frozen=True, eq=False)
class Stream:
    """A record in segments that each start cold, so results do not depend on who runs them."""

    record: Record
    new_learner: Callable[[], Learn]
    bands: int
    decision: int

    @property
    def decisions(self) -> int:
        return max(1, self.record.response.samples // self.decision)

    @cached_property
    def _reach(self) -> int:
        """Samples by which the first and the last frame stand out of the record."""
        response = self.record.response
        return min(response.overhang, self.record.grid.frame // 4 // response.step * response.step)

    def steps(self, workers: int) -> Iterator[Step]:
        """Every step in order. Further workers are forked, where the system does that safely."""
        count = min(self.decisions, max(1, self.record.response.samples // _SEGMENT_SAMPLES))
        segments = np.array_split(np.arange(self.decisions), count)
        may_fork = sys.platform == "linux" and not multiprocessing.current_process().daemon
        if min(workers, count) > 1 and may_fork:
            yield from self._forked(segments, min(workers, count))
        else:
            for segment in segments:
                yield from self._segment(segment)

    def _forked(self, segments: list[IntArray], workers: int) -> Iterator[Step]:
        next(self._segment(segments[0]))  # compiles the kernels once for all
        context, readers, processes = multiprocessing.get_context("fork"), [], []
        try:
            for worker in range(workers):
                reader, writer = context.Pipe(duplex=False)
                readers.append(reader)
                arguments = segments[worker::workers], writer, readers
                process = context.Process(target=self._serve, args=arguments, daemon=True)
                with warnings.catch_warnings(), writer:  # BLAS's threads allow for a fork
                    warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
                    process.start()
                processes.append(process)
            for index in range(len(segments)):
                try:
                    steps = readers[index % workers].recv()
                except (EOFError, OSError):
                    raise ToolError("a worker of multiband died; try fewer workers") from None
                if isinstance(steps, Exception):
                    raise steps
                yield from steps
        finally:
            for process in processes:
                process.kill()
                process.join()

    def _serve(
        self, segments: list[IntArray], writer: Connection, readers: list[Connection]
    ) -> None:
        """A send waits for its turn, which bounds the memory, and fails once the parent is gone."""
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        for reader in readers:
            reader.close()
        with suppress(BrokenPipeError):
            try:
                for segment in segments:
                    writer.send(list(self._segment(segment)))
            except Exception as error:
                writer.send(error)

    def _segment(self, decisions: IntArray) -> Iterator[Step]:
        record, learn, detect = self.record, self.new_learner(), Detector(self.record, self.bands)
        frame, total = record.grid.frame, record.response.samples
        done = int(decisions[0]) * self.decision + frame // 4 if decisions[0] else 0
        for index in decisions.tolist():
            begin = index * self.decision
            end = total if index == self.decisions - 1 else begin + self.decision
            heard, blocks, first, missing = [], [np.zeros(0, complex)], done, 0
            for starts in self._pools(begin, end):
                pool = record.pool(starts)
                if pool.power:
                    heard.append(learn(pool))
                frames = heard[-1].samples if pool.power else np.zeros((len(starts), frame))
                for start, samples, count in zip(starts.tolist(), frames, pool.counts, strict=True):
                    stop = total if start + frame == total + self._reach else start + 3 * frame // 4
                    blocks.append(samples[done - start : stop - start])
                    missing += 0 if count else stop - done
                    done = stop
            decision = None
            if heard and (pool := record.pool(np.arange(begin, end - frame + 1, frame))).power:
                powers = np.sum([learnt.powers for learnt in heard], axis=0) / len(heard)
                decision = detect(pool, powers, min(learnt.noise for learnt in heard))
            block = np.concatenate(blocks)
            rounds = sum(learnt.rounds for learnt in heard)
            unsettled = sum(learnt.unsettled for learnt in heard)
            yield Step(
                first, block.real if record.real else block, decision, rounds, unsettled, missing
            )

    def _pools(self, begin: int, end: int) -> list[IntArray]:
        """The starts of the half-overlapping frames from `begin` to `end`, a pool at a time."""
        frame, response = self.record.grid.frame, self.record.response
        hop, last = frame // 2, response.samples - frame
        starts = np.arange(begin, min(end, last), hop)
        if end == response.samples:
            starts = np.append(starts, [last, last + self._reach] if self._reach else last)
        if begin == 0 and self._reach:
            starts = np.append(-self._reach, starts)
        # A periodic receiver's cost is for each pool, not each frame, so its pools are longer.
        size = max(2, _POOL_SAMPLES * (2 if isinstance(response, Periodic) else 1) // hop)
        count = max(1, round(len(starts) / size))
        return [
            starts[i * len(starts) // count : (i + 1) * len(starts) // count] for i in range(count)
        ]
