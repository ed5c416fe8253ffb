"""Progress on standard error: bars on a terminal, an occasional line in a log."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.markup import escape
from rich.progress import BarColumn, MofNCompleteColumn, TimeRemainingColumn
from rich.progress import Progress as Bars

from subnyq.emulator.sim.bench import Progress
from subnyq.scenarios.framework.pipeline import Watcher, unwatched

_REDRAW_SECONDS = 0.1
_LOG_SECONDS = 15


@contextmanager
def watching(enabled: bool = True) -> Iterator[Watcher]:
    """A `Watcher` that shows one stage at a time, with the time left."""
    if not enabled:
        yield unwatched
        return
    console = Console(stderr=True)
    columns = (
        "{task.description}",
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
        "left",
    )
    # No refresh thread: worker processes are forked while the bar is up.
    hidden = not console.is_terminal
    with Bars(
        *columns, console=console, auto_refresh=False, transient=True, disable=hidden
    ) as bars:
        task = bars.add_task("starting", total=None)

        def watch(stage: str) -> Progress:
            bars.reset(task, description=escape(stage))
            started = shown = time.monotonic()

            def show(done: int, total: int) -> None:
                nonlocal shown
                now = time.monotonic()
                if not hidden and (now - shown > _REDRAW_SECONDS or shown == started):
                    shown = now
                    bars.update(task, completed=done, total=total, refresh=True)
                elif done and now - shown > _LOG_SECONDS:
                    shown, left = now, (now - started) * (total - done) / done
                    console.out(f"{stage}: {done}/{total}, {left:.0f} s left", highlight=False)

            return show

        yield watch
