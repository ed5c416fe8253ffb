"""Progress on standard error: bars on a terminal, an occasional line in a log."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, TextColumn
from rich.progress import Progress as Bars

from subnyq.emulator.sim.bench import Progress
from subnyq.scenarios.framework.pipeline import Watcher, unwatched

WITHIN = "/"
"""Put before a stage's name, it makes that stage a part of the present one."""

_REDRAW_SECONDS = 0.2
_LOG_SECONDS = 15.0
_FIRST_LOG_SECONDS = 2.0
_WORTH_TELLING_SECONDS = 10.0
_FEWEST_TIMED = 3
_DRAWING = threading.Lock()
if hasattr(os, "register_at_fork"):  # a worker must not inherit a half-written line
    os.register_at_fork(
        before=_DRAWING.acquire, after_in_parent=_DRAWING.release, after_in_child=_DRAWING.release
    )


def duration_text(seconds: float) -> str:
    """``40 s``, ``12 min`` or ``3.5 h``."""
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


class Stage:
    """How far some work has come. It is a `Progress`, and cheap enough for every trial."""

    def __init__(self, name: str) -> None:
        self.name, self.done, self.total = name, 0, 0
        self.started = self.latest = time.monotonic()
        self._first: tuple[float, int] | None = None

    def __call__(self, done: int, total: int) -> None:
        self.done, self.total, self.latest = done, total, time.monotonic()
        if done and self._first is None:
            self._first = self.latest, done

    @property
    def seconds_left(self) -> float | None:
        """From the pace since the first step, which may have compiled kernels."""
        if self._first is None or self.done - self._first[1] < _FEWEST_TIMED:
            return None
        since, then = self._first
        return (self.latest - since) / (self.done - then) * (self.total - self.done)

    def remark(self) -> str:
        """The time left if that is known, or else the time so far."""
        if (left := self.seconds_left) is not None and self.done < self.total:
            return f"about {duration_text(left)} left"
        return f"{duration_text(time.monotonic() - self.started)} so far"

    def __str__(self) -> str:
        count = f"{self.done}/{self.total}, " if self.total else ""
        return f"{self.name}: {count}{self.remark()}"


class _Display:
    """Shows the present stage from a thread, so that even a solver that never reports is seen."""

    def __init__(self, console: Console, bars: Bars) -> None:
        self._console, self._bars = console, bars
        self._task = bars.add_task("starting", total=None, remark="")
        self._stage, self._logged = Stage("starting"), time.monotonic()
        self._inner: Stage | None = None
        self._announced: set[str] = set()

    def watch(self, name: str) -> Progress:
        if name.startswith(WITHIN):
            self._inner = Stage(name.removeprefix(WITHIN))
            return self._inner
        self._stage, self._inner = Stage(name), None
        return self._stage

    def show(self) -> None:
        stage, inner, now = self._stage, self._inner, time.monotonic()
        slow = inner and now - inner.started > _FIRST_LOG_SECONDS and inner.started > stage.latest
        within = f" (this trial's {inner})" if slow else ""
        if self._console.is_terminal:
            shown = {"description": stage.name, "remark": stage.remark() + within}
            self._bars.update(self._task, completed=stage.done, total=stage.total or None, **shown)  # type: ignore[arg-type]
            self._bars.refresh()
            return
        foreseen = (stage.seconds_left or 0) > _WORTH_TELLING_SECONDS
        news = foreseen and stage.name not in self._announced
        if now - self._logged > (_FIRST_LOG_SECONDS if news else _LOG_SECONDS):
            self._logged = now
            self._announced |= {stage.name} if foreseen else set()
            self._console.out(f"{stage}{within}", highlight=False)


@contextmanager
def watching(enabled: bool = True) -> Iterator[Watcher]:
    """A `Watcher` that shows one stage at a time, with the time that it is expected to take."""
    if not enabled:
        yield unwatched
        return
    console, over = Console(stderr=True), threading.Event()
    name, remark = (
        TextColumn(f"{{task.{f}}}", markup=False) for f in ("description", "fields[remark]")
    )
    with Bars(
        name, BarColumn(), MofNCompleteColumn(), remark,
        console=console, auto_refresh=False, transient=True, disable=not console.is_terminal,
    ) as bars:  # fmt: skip
        display = _Display(console, bars)

        def keep_showing() -> None:
            while not over.wait(_REDRAW_SECONDS):
                with _DRAWING:
                    display.show()

        thread = threading.Thread(target=keep_showing, daemon=True)
        thread.start()
        try:
            yield display.watch
        finally:
            over.set()
            thread.join()
