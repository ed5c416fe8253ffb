"""A simulator in a child process, which can die or hang without taking Python with it."""

import os
import selectors
import subprocess
import tempfile
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, NoReturn

from subnyq._checks import check_positive
from subnyq.errors import ToolError
from subnyq.hdl._tools import kill, last_lines

TIMEOUT = 60.0
"""Seconds that a simulator may stay silent."""


class SimulatorProcess:
    """Takes requests on standard input and replies on a pipe of its own, so RTL may print.

    Args:
        name: For messages.
        command: Gives the command line for the path of the reply pipe.
        farewell: The request that makes it close its files and exit.
        timeout: Seconds without progress after which it is killed.
    """

    def __init__(
        self,
        name: str,
        command: Callable[[str], Sequence[str | Path]],
        *,
        farewell: bytes,
        timeout: float,
        cwd: Path | None = None,
        shared_files: Sequence[int] = (),
    ) -> None:
        self._name, self._timeout = name, check_positive("timeout", timeout)
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 - closed with the process
        self._replies, reply_end = os.pipe()
        request_end, self._requests = os.pipe()
        os.set_blocking(self._requests, False)
        try:
            self._process = subprocess.Popen(
                command(f"/dev/fd/{reply_end}"), cwd=cwd, stdin=request_end, stdout=self._log,
                stderr=self._log, pass_fds=(reply_end, *shared_files), start_new_session=True,
            )  # fmt: skip
        except OSError as error:
            _release(self._log, self._requests, self._replies)
            raise ToolError(f"cannot start {name}: {error.strerror}") from None
        finally:
            os.close(reply_end)
            os.close(request_end)
        self.close = weakref.finalize(
            self, _stop, os.getpid(), self._process, farewell, self._log, self._requests,
            self._replies,
        )  # fmt: skip

    def exchange(self, request: bytes, reply_bytes: int) -> bytes:
        """Send `request` while collecting its reply, so that neither pipe can fill and block."""
        if not self.close.alive:
            raise ToolError(f"the {self._name} simulation has ended")
        try:
            return self._exchange(memoryview(request), reply_bytes)
        except BaseException:
            kill(self._process)
            self.close()
            raise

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
            self._process.wait(5)
        kill(self._process)
        self._fail(f"ended in mid-run with status {self._process.returncode}")

    def _fail(self, how: str) -> NoReturn:
        raise ToolError(f"{self._name} {how}{log_tail(self._log)}")


def log_tail(log: IO[bytes]) -> str:
    """The end of what a simulator printed, to append to a message."""
    log.seek(max(0, log.seek(0, os.SEEK_END) - 4096))
    return last_lines(log.read(4096).decode(errors="replace"))


def _stop(
    owner: int,
    process: subprocess.Popen[bytes],
    farewell: bytes,
    log: IO[bytes],
    requests: int,
    replies: int,
) -> None:
    if os.getpid() != owner:  # a forked worker leaves its parent's simulator alone
        return
    try:
        with suppress(OSError, subprocess.TimeoutExpired):
            os.write(requests, farewell)
            process.wait(10)
    finally:
        kill(process)
        _release(log, requests, replies)


def _release(log: IO[bytes], *pipes: int) -> None:
    log.close()
    for pipe in pipes:
        os.close(pipe)
