"""Named random streams, so that one block's draws never disturb another's."""

import hashlib
from dataclasses import dataclass
from functools import cache

import numpy as np

from subnyq._numeric import FloatArray

__all__ = ["Streams"]


@dataclass(frozen=True)
class Streams:
    """The randomness of one trial. A stream depends on the seed, the trial and its name alone.

    Each call starts its stream afresh, so a block asks once and keeps the generator.
    """

    seed: int = 0
    trial: int = 0
    scope: str = ""
    record: str = ""

    def rng(self, name: str) -> np.random.Generator:
        """The stream for what changes from record to record, such as noise."""
        return self._generator(f"{self.scope}/{name}@{self.record}")

    def fixed(self, name: str) -> np.random.Generator:
        """The stream for what is built into this trial's hardware, such as a gain error."""
        return self._generator(f"{self.scope}/{name}")

    def child(self, name: str) -> "Streams":
        """The streams of one of several like parts, such as a sensor."""
        return Streams(self.seed, self.trial, f"{self.scope}/{name}", self.record)

    def for_record(self, name: str) -> "Streams":
        """The same hardware with fresh noise, as for a calibration record."""
        return Streams(self.seed, self.trial, self.scope, name)

    def _generator(self, name: str) -> np.random.Generator:
        key = (self.trial, _name_key(name))
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))


def spread(streams: Streams, name: str, rms: float, *parts: int) -> FloatArray:
    """Gaussian errors of like parts, in the shape `parts`, the same in every record of a trial."""
    return rms * streams.fixed(name).standard_normal(parts) if rms else np.zeros(parts)


@cache
def _name_key(name: str) -> int:
    return int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest())
