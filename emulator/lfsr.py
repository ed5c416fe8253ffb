"""Linear-feedback shift registers and Gold codes."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class Lfsr:
    """One shift register: `polynomial` holds the exponents, highest first, such as (7, 6, 0)."""

    polynomial: tuple[int, ...]
    seed: int
    form: Literal["fibonacci", "galois"] = "fibonacci"
