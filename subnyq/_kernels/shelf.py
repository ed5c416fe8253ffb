"""Where machine code is kept between processes, and when it is out of date."""

import hashlib
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from subnyq._kernels.loading import MachineCode, processor
from subnyq._unpackaged import locate


class Place:
    """The place of one function, compiled in the way and for the types that `variant` describes."""

    def __init__(self, function: Callable[..., Any], variant: str) -> None:
        source = Path(function.__code__.co_filename)
        name = f"{source.stem}.{function.__name__}"
        digest = _digest(f"{function.__module__} {name} {variant} {_machine()}".encode()).hex()
        self._stamp = _stamp(source)
        self._paths = [folder / f"{name}.{digest}.kernel" for folder in _folders(source.parent)]
        self.symbol = f"subnyq_{digest}{self._stamp.hex()}"

    def read(self) -> MachineCode | None:
        """What was written, unless it is damaged or anything that it was made from has changed."""
        for path in self._paths:
            with suppress(OSError):
                data = path.read_bytes()
                if data[:16] == _digest(self._stamp + data[16:]):
                    return MachineCode(*pickle.loads(data[16:]))
        return None

    def write(self, code: MachineCode) -> None:
        """Keep `code` in the first folder that takes it, if any does."""
        data = pickle.dumps(tuple(code))
        for path in self._paths:
            partial = path.with_suffix(f".{os.urandom(4).hex()}")
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(_digest(self._stamp + data) + data)
                partial.replace(path)
                return
            except OSError:
                with suppress(OSError):
                    partial.unlink()


def _folders(home: Path) -> Iterator[Path]:
    own = f"{home.name}-{_digest(os.fsencode(home)).hex()}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, own)
        return
    yield home / "__pycache__"
    with suppress(RuntimeError):  # a user without a home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "subnyq", own)


@cache
def _machine() -> str:
    """What gives a kernel a file of its own, since several may share one folder."""
    options = {name: value for name, value in os.environ.items() if name.startswith("NUMBA_")}
    options.pop("NUMBA_CACHE_DIR", None)
    return f"{sys.implementation.cache_tag} {sys.platform} {processor()} {sorted(options.items())}"


@cache
def _stamp(source: Path) -> bytes:
    return _digest(_tools() + source.read_bytes())


@cache
def _tools() -> bytes:
    versions = [Path(str(locate(f"{name}._version").origin)) for name in ("numba", "llvmlite")]
    files = [*versions, *sorted(Path(__file__).parent.glob("*.py"))]
    return _digest(b"".join([np.__version__.encode(), *map(Path.read_bytes, files)]))


def _digest(data: bytes) -> bytes:
    return hashlib.blake2b(data, digest_size=16).digest()
