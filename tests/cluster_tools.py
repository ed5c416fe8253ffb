"""A real Dask scheduler and workers as processes of our own."""

import os
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

# Every listener stays on loopback; Dask serves HTTP even without its dashboard.
_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    """Lives in the empty folder `home`, so that its workers see none of our files."""

    def __init__(self, home):
        self._home, self._processes = home, []

    def __enter__(self):
        from distributed import Client

        self.scheduler = self._start("scheduler", "--port", "0")
        try:
            file = str(self._home / "scheduler.json")
            self.client = Client(scheduler_file=file, timeout=120, set_as_default=False)
        except BaseException:
            self._kill_all()
            raise
        self.address = self.client.scheduler.address
        return self

    def __exit__(self, *exception):
        try:
            self.client.close()
        finally:
            self._kill_all()

    def add_workers(self, count=1, threads=1, **environment):
        wanted = len(self.client.nthreads()) + count
        flags = ["worker", "--nthreads", str(threads), "--no-nanny"]
        started = [self._start(*flags, **environment) for _ in range(count)]
        self.client.wait_for_workers(wanted, timeout=120)
        return started

    def _start(self, *arguments, **environment):
        command = [sys.executable, "-m", "dask", *arguments, "--scheduler-file", "scheduler.json"]
        process = subprocess.Popen(
            [*command, *_LOOPBACK],
            cwd=self._home,
            env={**os.environ, **environment},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        self._processes.append(process)
        return process

    def _kill_all(self):
        for process in self._processes:
            process.kill()
            process.wait()


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextmanager
def killing(process, condition, seconds=120):
    """Kill `process` once `condition` holds, while the body runs."""
    thread = threading.Thread(
        target=lambda: (wait_for(condition, seconds), process.kill()), daemon=True
    )
    thread.start()
    yield
    thread.join()
