"""Named random number generators, so that one block's draws never disturb another's."""

import hashlib
from dataclasses import dataclass
from functools import cache

import numpy as np

from subnyq._numeric import FloatArray

__all__ = ["Rngs"]


@dataclass(frozen=True)
class Rngs:
    """The random number generators of one trial, by name.

    What a generator gives depends on the seed, the trial and its name alone. Each call starts it
    afresh, so a block asks once and keeps it.
    """

    seed: int = 0
    trial: int = 0
    scope: str = ""
    record: str = ""

    def rng(self, name: str) -> np.random.Generator:
        """The generator for what changes from record to record, such as noise."""
        return self._generator(f"{self.scope}/{name}@{self.record}")

    def fixed(self, name: str) -> np.random.Generator:
        """The generator for what is built into this trial's hardware, such as a gain error."""
        return self._generator(f"{self.scope}/{name}")

    def child(self, name: str) -> "Rngs":
        """The generators of one of several like parts, such as a sensor."""
        return Rngs(self.seed, self.trial, f"{self.scope}/{name}", self.record)

    def for_record(self, name: str) -> "Rngs":
        """The same hardware with fresh noise, as for a calibration record."""
        return Rngs(self.seed, self.trial, self.scope, name)

    def _generator(self, name: str) -> np.random.Generator:
        key = (self.trial, _name_key(name))
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))


def spread(rngs: Rngs, name: str, rms: float, *parts: int) -> FloatArray:
    """Gaussian errors of like parts, in the shape `parts`, the same in every record of a trial."""
    return rms * rngs.fixed(name).standard_normal(parts) if rms else np.zeros(parts)


@cache
def _name_key(name: str) -> int:
    return int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest())
