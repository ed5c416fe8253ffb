from dataclasses import dataclass

import numpy as np
import pytest


@dataclass
class Scene:
    """Unit tones as (carrier number from 1, start, stop), written straight from the paper."""

    dwells: list
    samples: int = 48
    offset: float = 0.0
    phases: object = None

    @property
    def hops(self):
        return sorted({n for _, *ends in self.dwells for n in ends} - {0, self.samples})

    @property
    def basis(self):
        carriers = (2 * np.arange(1, 33) - 33) * np.pi / 32 + self.offset
        return np.exp(1j * np.outer(np.arange(self.samples), carriers))

    @property
    def x(self):
        x = np.zeros((self.samples, 32), complex)
        for k, (carrier, start, stop) in enumerate(self.dwells):
            x[start:stop, carrier - 1] += 1 if self.phases is None else np.exp(1j * self.phases[k])
        return x

    def y(self, snr_db=np.inf, seed=0):
        x = self.x
        sigma = np.sqrt(np.sum(np.abs(x) ** 2) / self.samples / 10 ** (snr_db / 10))
        noise = np.random.default_rng(seed).standard_normal((self.samples, 2)) @ [1, 1j]
        return (self.basis * x).sum(axis=1) + sigma / np.sqrt(2) * noise

    def missed_by(self, result):
        return len(result.hops) != len(self.hops) or np.any(np.abs(result.hops - self.hops) > 2)


@pytest.fixture
def scene():
    return Scene


@pytest.fixture
def two():
    return Scene([(10, 0, 10), (20, 10, 48), (25, 0, 30), (5, 30, 48)])


@pytest.fixture
def three(two):
    return Scene([*two.dwells, (15, 0, 20), (30, 20, 48)])


@pytest.fixture
def long_scene():
    """One emitter that hops every 15 to 39 samples."""

    def make(samples):
        rng = np.random.default_rng(samples)
        ends = np.cumsum(rng.integers(15, 40, samples // 15))
        ends = [0, *ends[ends < samples - 10], samples]
        carriers = np.cumsum(rng.integers(3, 30, len(ends) - 1)) % 32 + 1
        dwells = list(zip(carriers, ends[:-1], ends[1:], strict=True))
        return Scene(dwells, samples, phases=rng.uniform(0, 2 * np.pi, len(dwells)))

    return make
