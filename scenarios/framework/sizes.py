"""Whether a trial fits in this machine's memory, found out before it starts."""

import os
import warnings
from contextlib import suppress
from pathlib import Path

from subnyq.errors import InputError, SubnyqWarning

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_SMALL = 1 << 26
_SLOW = 1 << 31
_UNKNOWN = 1 << 62


def free_memory() -> int:
    """Bytes that this process may still take: of the machine, its container and its ulimit."""
    limits = [_UNKNOWN]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    limits.append(_proc_bytes("/proc/meminfo", "MemAvailable") or _UNKNOWN)
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()) - _proc_bytes("/proc/self/status", "VmRSS"))
    with suppress(ImportError):
        import resource

        for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append(limit - _proc_bytes("/proc/self/status", used))
    return max(min(limits), 0)


def _proc_bytes(path: str, key: str) -> int:
    with suppress(OSError):
        for line in Path(path).read_text().splitlines():
            if line.startswith(f"{key}:"):
                return 1024 * int(line.split()[1])
    return 0


def is_large(needed: int) -> bool:
    """Whether `needed` bytes are worth asking the system about."""
    return needed >= _SMALL


def trials_that_fit(needed: int) -> int:
    """How many trials of `needed` bytes can run side by side; at least 1."""
    return max(free_memory() // needed, 1) if is_large(needed) else _UNKNOWN


def check_memory(needed: int, sizes: str) -> None:
    """Refuse a trial that needs more bytes than are free. `sizes` names what makes it large."""
    cause = f" with {sizes}" if sizes else ""
    if needed > (free := free_memory()):
        raise InputError(
            f"a trial must fit in the {free / 1e9:.3g} GB of memory that are free, but would take "
            f"about {needed / 1e9:.3g} GB{cause}"
        )
    if needed >= _SLOW:  # LAPACK holds the interpreter's lock, and so the progress display too
        message = (
            f"a trial takes about {needed / 1e9:.2g} GB{cause}; it can run for minutes, "
            "and shows no progress while it factorises a matrix"
        )
        warnings.warn(message, SubnyqWarning, stacklevel=2)
