"""The first release as a baseline: its tree, and processes that run it beside today's."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Self

RELEASE = "6717dea"
TODAY = Path(__file__).resolve().parents[1]


@cache
def released_tree() -> Path:
    """The release, unpacked from this repository's history. It keeps its compiled kernels."""
    cache_home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    tree = cache_home / "subnyq" / f"release-{RELEASE}"
    if not tree.is_dir():
        done = subprocess.run(["git", "archive", RELEASE], cwd=TODAY, capture_output=True)
        if done.returncode:
            sys.exit(f"this benchmark needs commit {RELEASE}: {done.stderr.decode().strip()}")
        tree.parent.mkdir(parents=True, exist_ok=True)
        unpacked = tempfile.mkdtemp(dir=tree.parent)
        with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)
            archive.extractall(unpacked)
        os.rename(unpacked, tree)
    return tree


def environment(tree: Path) -> dict[str, str]:
    """Variables under which ``python -P`` imports subnyq from `tree`."""
    return {**os.environ, "PYTHONPATH": os.pathsep.join([str(tree), str(TODAY / "benchmarks")])}


class Worker:
    """Runs `script`, which calls `serve`, on the subnyq in `tree`. Use it as a context manager."""

    def __init__(self, tree: Path, script: Path, *arguments: str) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", str(script), *arguments],
            env=environment(tree), stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True,
        )  # fmt: skip
        if (found := Path(self._ask())) != tree.resolve():
            sys.exit(f"the worker for {tree} imported subnyq from {found}")

    def run(self, job: str) -> tuple[float, str]:
        """The CPU seconds of one call of `job`, and the text that it returned."""
        seconds, _, answer = self._ask(job).partition(" ")
        return float(seconds), answer

    def _ask(self, line: str | None = None) -> str:
        assert self._process.stdin
        assert self._process.stdout
        if line is not None:
            print(line, file=self._process.stdin, flush=True)
        return self._process.stdout.readline().strip() or sys.exit("a worker has failed")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._process.communicate()


def serve(jobs: Mapping[str, Callable[[], object]]) -> None:
    """The other end of a `Worker`."""
    import time

    import subnyq

    print(Path(subnyq.__file__).resolve().parents[1], flush=True)
    for line in sys.stdin:
        start = time.process_time()
        answer = jobs[line.strip()]()
        print(time.process_time() - start, answer, flush=True)
