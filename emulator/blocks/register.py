"""The LFSR as a piece of hardware: its settings and its faults."""

from dataclasses import replace
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from subnyq.emulator.core.design import LfsrDrive
from subnyq.emulator.core.lfsr import Form, Lfsr
from subnyq.emulator.parameters import Block, nonideality, parameter
from subnyq.emulator.signals.rngs import Rngs
from subnyq.errors import InputError

__all__ = ["LfsrSettings", "RegisterFaults"]


class LfsrSettings(Block):
    """The chip generator. The back end rebuilds the chips from these values and knows no fault."""

    bits: int = parameter(31, "Length of the register.", unit="bits", low=3, high=32)
    polynomial: tuple[int, ...] = parameter(
        (), "Exponents, highest first; empty for a built-in maximal polynomial.", low=0, high=32
    )
    form: Literal["fibonacci", "galois"] = parameter("fibonacci", "Arrangement of the feedback.")
    seed: int = parameter(0, "First state; 0 for a built-in one.", low=0, high=2**32 - 1)
    upset_rate: float = nonideality(
        "Probability in each chip that one bit of the register flips.",
        off=0, typical=1e-15, severe=1e-2, high=1,
        model="The bit is chosen evenly. Feedback spreads it, so about half of all later chips "
        "are wrong until the next reset. Typical is about one upset in 12 days at 1 GHz.",
    )  # fmt: skip
    slip_rate: float = nonideality(
        "Probability in each chip that the register misses its clock.",
        off=0, typical=1e-15, severe=1e-2, high=1,
        model="The last chip repeats, and every later chip comes one chip late.",
    )  # fmt: skip
    wrong_seed: float = nonideality(
        "Probability that a record starts with one bit of the seed wrong.",
        off=0, typical=1e-9, severe=1, high=1,
        model="An upset before the first chip.",
    )  # fmt: skip

    def check(self) -> None:
        if self.polynomial and self.polynomial[0] != self.bits:
            raise InputError(
                f"lfsr.polynomial must start with lfsr.bits ({self.bits}), not {self.polynomial[0]}"
            )
        if self.seed >> self.bits:
            raise InputError(f"lfsr.seed must fit in lfsr.bits ({self.bits}), not {self.seed}")

    def register(self) -> Lfsr:
        """The nominal register."""
        return _register(self.bits, self.seed, self.form, self.polynomial)


@lru_cache(maxsize=64)
def _register(bits: int, seed: int, form: Form, polynomial: tuple[int, ...]) -> Lfsr:
    register = Lfsr.maximal(bits, seed or None, form)
    return replace(register, polynomial=polynomial) if polynomial else register


class RegisterFaults:
    """Follows a faulty twin of the core's register, and tells how its chips differ.

    The difference is applied to the core's ``chips`` port, so no core needs ports for faults.
    """

    def __init__(self, settings: LfsrSettings, drive: LfsrDrive, rngs: Rngs) -> None:
        self._settings, self._drive = settings, drive
        self._upset_rng = rngs.rng("lfsr.upset_rate")
        self._slip_rng = rngs.rng("lfsr.slip_rate")
        self._bit_rng = rngs.rng("lfsr.upset_bit")
        self._chip = 0
        self._state = drive.lfsr.seed
        self._intact = True
        if rngs.rng("lfsr.wrong_seed").random() < settings.wrong_seed:
            self._flip()

    def errors(self, count: int) -> NDArray[np.uint64]:
        """The bits that are wrong in each of the next `count` chips."""
        nominal, width = self._drive.lfsr, self._drive.width
        first, self._chip = self._chip, self._chip + count
        # Both happen on the edge that ends a chip.
        upsets = self._upset_rng.random(count) < self._settings.upset_rate
        slips = self._slip_rng.random(count) < self._settings.slip_rate
        if self._intact:
            if not (upsets.any() or slips.any()):
                return np.zeros(count, np.uint64)
            self._intact, self._state = False, nominal.state_after(first * width)
        words, start = nominal.words(count, width, first), 0
        for last in np.union1d(np.flatnonzero(upsets | slips), [count - 1]).tolist():
            length = last + 1 - start
            if self._state:  # an upset can leave all zeros, which is a fixed point
                register = replace(nominal, seed=self._state)
                words[start : last + 1] ^= register.words(length, width)
                self._state = register.state_after((length - int(slips[last])) * width)
            if upsets[last]:
                self._flip()
            start = last + 1
        return words

    def _flip(self) -> None:
        self._intact = False
        self._state ^= 1 << int(self._bit_rng.integers(self._drive.lfsr.degree))
