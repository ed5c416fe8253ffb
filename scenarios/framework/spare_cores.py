"""How many cores one trial's estimator may use."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

SPARE_CORES = ContextVar("spare_cores", default=1)
"""More than 1 only while no other trial runs. Results must not depend on it."""


@contextmanager
def lending(cores: int) -> Iterator[None]:
    """Let the estimators that run inside use `cores`."""
    token = SPARE_CORES.set(cores)
    try:
        yield
    finally:
        SPARE_CORES.reset(token)
