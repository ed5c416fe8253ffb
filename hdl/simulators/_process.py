"""A simulator in a child process, which can die or hang without taking Python with it."""

import os
import selectors
import subprocess
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from subnyq._checks import check_positive
from subnyq.errors import ToolError
from subnyq.hdl._tools import Child
from subnyq.hdl.simulators.log import Log

TIMEOUT = 60.0
"""Seconds that a simulator may stay silent."""


class SimulatorProcess:
    """Takes requests on standard input and replies on a pipe of its own, so RTL may print.

    Args:
        name: For messages.
        command: Gives the command line for the path of the reply pipe.
        farewell: The request that makes it close its files and exit.
        timeout: Seconds without progress after which it is killed.
        log: Takes what it prints.
    """

    def __init__(
        self,
        name: str,
        command: Callable[[str], Sequence[str | Path]],
        *,
        farewell: bytes,
        timeout: float,
        log: Log,
        cwd: Path | None = None,
        shared_files: Sequence[int] = (),
    ) -> None:
        self._name, self._timeout = name, check_positive("timeout", timeout)
        self._log = log
        self._replies, reply_end = os.pipe()
        request_end, self._requests = os.pipe()
        os.set_blocking(self._requests, False)
        try:
            self._child = Child(
                command(f"/dev/fd/{reply_end}"), cwd=cwd, stdin=request_end, stdout=log.file,
                stderr=log.file, pass_fds=(reply_end, *shared_files),
            )  # fmt: skip
        except OSError as error:
            _release(self._requests, self._replies)
            raise ToolError(f"cannot start {name}: {error.strerror}") from None
        finally:
            os.close(reply_end)
            os.close(request_end)
        self._stop = weakref.finalize(
            self, _stop, os.getpid(), self._child, farewell, self._requests, self._replies
        )

    def exchange(self, request: bytes, reply_bytes: int) -> bytes:
        """Send `request` while collecting its reply, so that neither pipe can fill and block."""
        if not self._stop.alive:
            raise ToolError(f"the {self._name} simulation has ended")
        try:
            reply = self._exchange(memoryview(request), reply_bytes)
        except BaseException:
            self._child.kill()
            self._stop()
            raise
        self._log.check()
        return reply

    def close(self) -> None:
        """End the simulation, which may fail a last assertion. A second call does nothing."""
        if self._stop.alive:
            self._stop()
            self._log.conclude()

    def _exchange(self, unsent: memoryview, reply_bytes: int) -> bytes:
        reply = bytearray()
        with selectors.PollSelector() as selector:
            selector.register(self._replies, selectors.EVENT_READ)
            selector.register(self._requests, selectors.EVENT_WRITE)
            while len(reply) < reply_bytes:
                events = selector.select(self._timeout)
                if not events:
                    self._fail(f"hung: it gave no answer in {self._timeout:g} s and was stopped")
                for key, _ in events:
                    if key.fd == self._replies:
                        reply += os.read(key.fd, 1 << 16) or self._died()
                        continue
                    try:
                        unsent = unsent[os.write(key.fd, unsent) :]
                    except BrokenPipeError:
                        self._died()
                    if not unsent:
                        selector.unregister(key.fd)
        return bytes(reply)

    def _died(self) -> NoReturn:
        with suppress(subprocess.TimeoutExpired):
            self._child.process.wait(5)
        self._child.kill()
        self._fail(f"ended in mid-run with status {self._child.process.returncode}")

    def _fail(self, how: str) -> NoReturn:
        self._log.check()
        raise ToolError(f"{self._name} {how}{self._log.tail()}")


def _stop(owner: int, child: Child, farewell: bytes, requests: int, replies: int) -> None:
    if os.getpid() != owner:  # a forked worker leaves its parent's simulator alone
        return
    try:
        with suppress(OSError, subprocess.TimeoutExpired):
            os.write(requests, farewell)
            child.process.wait(10)
    finally:
        child.kill()
        _release(requests, replies)


def _release(*pipes: int) -> None:
    for pipe in pipes:
        os.close(pipe)
