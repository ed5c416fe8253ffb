"""What a simulator prints, and the failed assertions in it."""

import os
import re
import shutil
import sys
import tempfile
import weakref
from collections.abc import Callable
from pathlib import Path

from subnyq.errors import CheckError, InputError, ToolError
from subnyq.hdl._tools import last_lines

__all__ = ["DesignError"]

PERIOD_PS = 10_000
"""Of the main clock in every harness: cycle n starts at 10 n ns, and its edge comes 5 ns later."""

_UNREADABLE = re.compile(r"(?:ERROR|%Warning).*\$readmem.*(?:Unable to open|not found).*")


class DesignError(CheckError, ToolError):
    """The RTL itself is at fault: it failed an assertion, or broke a rule of its interface.

    It is a `ToolError` too, so that it stops a study instead of counting as one failed trial.

    Attributes:
        kind: ``assertion``, ``handshake``, ``frame``, ``reset``, ``chips`` or ``packets``.
        cycle: Of the core's main clock, if one can be named.
        signal: The port at fault, by our name, if there is one.
        log: The end of what the simulator printed, to append to the message.
    """

    log = ""

    def __init__(self, message: str, kind: str, cycle: int | None = None, signal: str = "") -> None:
        super().__init__(message, kind, cycle, signal)
        self.message, self.kind, self.cycle, self.signal = message, kind, cycle, signal

    def __str__(self) -> str:
        return self.message + self.log


def failed_assertion(where: str, message: str, picoseconds: float) -> DesignError:
    """The error for ``$error``, ``assert`` or ``severity error`` at a time of the simulation."""
    cycle = int(picoseconds // PERIOD_PS)
    when = f"at {picoseconds / 1000:.10g} ns, in cycle {cycle}"
    text = f"{Path(where).name} failed an assertion {when}"
    message = message.strip()
    return DesignError(f"{text}: {message}" if message else text, "assertion", cycle)


class Log:
    """A temporary `file` for a simulator's output. It outlives the simulator.

    Args:
        find_failure: Gives the first failed assertion in a piece of the output.
        named: Give the file a name, for a child that cannot be handed an open one.
    """

    def __init__(
        self,
        find_failure: Callable[[str], DesignError | None] = lambda text: None,
        *,
        named: bool = False,
    ) -> None:
        self.file = tempfile.NamedTemporaryFile() if named else tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self.file.close)
        self._find_failure, self._checked = find_failure, 0
        self._handled = sys.exception()

    def write(self, text: str) -> int:
        """Add `text`, as a stand-in for standard output."""
        return os.write(self.file.fileno(), text.encode())

    def flush(self) -> None:
        """Nothing is ever held back."""

    def check(self) -> None:
        """Raise `DesignError` if the output since the last call reports a failure."""
        start, self._checked = self._checked, self._size()
        if start == self._checked:
            return
        text = self._read(start, self._checked)
        if missing := _UNREADABLE.search(text):
            raise InputError(f"the RTL cannot read a file; list it in [core] data: {missing[0]}")
        if failure := self._find_failure(text):
            failure.log = self.quoted()
            raise failure

    def conclude(self) -> None:
        """`check` what a ``final`` block printed, unless another fault is on its way."""
        if sys.exception() is self._handled:
            self.check()

    def tail(self) -> str:
        """The last lines, after a colon; empty if nothing was printed."""
        text = self._read(max(0, self._size() - 4096), self._size())
        return last_lines(re.sub(r"(?m)^VCD info: .*\n", "", text))

    def quoted(self) -> str:
        """`tail` under a heading of its own."""
        tail = self.tail()
        return f"\nthe simulator's log ends{tail}" if tail else ""

    def append_to(self, path: Path) -> None:
        """Add everything to the file `path`, or to standard error for ``-``."""
        if str(path) == "-":
            sys.stderr.write(self._read(0, self._size()))
            return
        try:
            with path.open("ab") as kept:
                self.file.seek(0)
                shutil.copyfileobj(self.file, kept)
        except OSError as error:
            raise InputError(f"cannot write the log {path}: {error.strerror}") from None

    def _size(self) -> int:
        return os.fstat(self.file.fileno()).st_size

    def _read(self, start: int, stop: int) -> str:
        return os.pread(self.file.fileno(), stop - start, start).decode(errors="replace")
