"""Acquisitions for `graphs.py`, written to the names that the release has too."""

import hashlib
from functools import cache, partial

import _measure  # noqa: F401 - one thread
from _release import serve

# isort: split
import numpy as np

from subnyq import Recording
from subnyq.testbench.setup import prepare
from subnyq.testbench.trial import Point, Trial

SCENARIOS = ("wideband", "doa", "hopping", "holes", "frugal", "blocker")
CASES = [*SCENARIOS, *(f"{name}, realistic" for name in SCENARIOS), "wideband, recording"]


@cache
def point(case: str) -> Point:
    name, _, variant = case.partition(", ")
    if variant == "recording":
        noise = np.random.default_rng(0).standard_normal((2**18, 2)).view(complex)
        return Point(prepare(name, input=Recording.from_array(noise)))
    return Point(prepare(name, preset=variant or None))


def acquire(case: str) -> str:
    """From the stimulus to the capture of one trial; gives a digest of the bitstreams."""
    at = point(case)
    streams = Trial(at).capture(at.setup.estimators[0]).streams
    return hashlib.sha1(b"".join(bytes(streams[name]) for name in sorted(streams))).hexdigest()


if __name__ == "__main__":
    serve({case: partial(acquire, case) for case in CASES})
