"""Parameters of the modulated wideband converter, the multicoset and the non-uniform sampler."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from subnyq.emulator.blocks.amplifier_settings import UNLIMITED_HZ
from subnyq.emulator.blocks.filter import FilterSettings
from subnyq.emulator.parameters import Block, nonideality, parameter
from subnyq.errors import InputError

_MULTICOSET = {"receiver.kind": "multicoset"}
_LARGEST_FILE = 1 << 20


class MwcSettings(Block):
    """The modulated wideband converter. It keeps branches x collapse / period of the samples."""

    branches: int = parameter(
        8, "Branches, each with a mixer, a filter and an ADC.", low=1, high=64
    )
    period: int = parameter(32, "Chips in a pattern, and slices of the band.", low=4, high=512)
    collapse: int = parameter(
        1, "Conversions of a branch in each period. It must divide the period.", low=1, high=64
    )
    patterns: Literal["search", "lfsr", "tabu", "sdr", "eigenvector", "exhaustive"] = parameter(
        "search",
        "The least coherent of many draws, the register's first bits, or shifts of what one of "
        "blocker's designers makes to notch mwc.notch.",
    )
    notch: float | None = parameter(None, "The centre of a known blocker.", unit="Hz")
    notch_width: float = parameter(0.0, "The width of that blocker.", unit="Hz", low=0)
    file: str = parameter(
        "",
        "A text file of your own patterns: a line for each branch, or one pattern to be shifted. "
        "Chips are 1 and -1, + and -, or bits with 1 for -1.",
    )
    chips: tuple[str, ...] = parameter(
        (), "Your own patterns as + and -, in place of mwc.patterns. A file fills them in."
    )

    def updated(self, values: Mapping[str, Any]) -> Self:
        # A capture holds both, and must open where the file is gone.
        if values.get("file") and not values.get("chips"):
            values = {**values, "chips": read_patterns(values["file"])}
        return super().updated(values)

    def check(self) -> None:
        if self.period % self.collapse:
            raise InputError(
                f"mwc.collapse must divide mwc.period ({self.period}), not be {self.collapse}"
            )
        given = "mwc.file" if self.file else "mwc.chips"
        if len(self.chips) not in (0, 1, self.branches):
            raise InputError(
                f"{given} must hold 1 pattern or mwc.branches ({self.branches}), "
                f"not {len(self.chips)}"
            )
        for pattern in self.chips:
            if len(pattern) != self.period or pattern.strip("+-"):
                raise InputError(
                    f"each pattern of {given} must be mwc.period ({self.period}) chips of + or -, "
                    f"not the {len(pattern)} of {pattern!r:.60}"
                )
        if self.is_shaped and self.notch is None:
            raise InputError(f"mwc.notch must be a frequency for the designer {self.patterns}")
        if self.notch is not None and not (self.is_shaped or self.chips):
            raise InputError(
                f"mwc.patterns must be a designer such as tabu for mwc.notch, not {self.patterns}"
            )

    @property
    def is_shaped(self) -> bool:
        return not self.chips and self.patterns not in ("search", "lfsr")


def read_patterns(file: str) -> tuple[str, ...]:
    """The patterns in a text file, as + and -. A single column is one pattern."""
    try:
        with Path(os.path.expanduser(file)).open(encoding="utf-8-sig", errors="replace") as opened:
            text = opened.read(_LARGEST_FILE)
    except OSError as error:
        raise InputError(f"mwc.file must be readable, but {file}: {error.strerror}") from None
    lines = [re.split(r"#|//|%", line)[0].strip() for line in text.splitlines()]
    rows = [re.split(r"[\s,;]+", line.strip(",;")) for line in lines if line]
    rows = [list(row[0]) if re.fullmatch(r"[01]+|[+-]+", " ".join(row)) else row for row in rows]
    try:
        numbers = [[float(t + "1" if t in ("+", "-") else t) for t in row] for row in rows]
    except ValueError as error:
        raise InputError(f"mwc.file must hold chips, but in {file} it {error}") from None
    levels = {number for row in numbers for number in row}
    if not numbers or not (levels <= {1, -1} or levels <= {0, 1}):
        found = ", ".join(f"{level:g}" for level in sorted(levels)[:5]) or "nothing"
        raise InputError(f"mwc.file must hold 1 and -1, or 0 and 1, but {file} has {found}")
    low = 1 if 0 in levels else -1
    patterns = ["".join("-" if number == low else "+" for number in row) for row in numbers]
    return ("".join(patterns),) if max(map(len, patterns)) == 1 else tuple(patterns)


class BranchFilter(FilterSettings):
    """The low-pass filter in each branch of the modulated wideband converter."""

    corner: float | None = parameter(  # type: ignore[assignment]
        None,
        "Where the gain is 3 dB down; for chebyshev and elliptic, where the ripple ends. If none, "
        "half of a branch's ADC rate.",
        unit="Hz", low=1e-6, high=1e13,
    )  # fmt: skip

    def before(self, adc_rate: float) -> FilterSettings:
        """The filter with its corner settled, for an ADC of that rate in Hz."""
        return self.model_copy(update={"corner": self.corner or adc_rate / 2})


class MulticosetSettings(Block):
    """The multicoset sampler: slow converters that each take one sample of every period."""

    period: int = parameter(32, "Samples in a period, and slices of the band.", low=2, high=512)
    branches: int = parameter(8, "Converters, if their cosets are searched for.", low=1, high=64)
    search: Literal["coherence", "ruler"] = parameter(
        "coherence", "Cosets that tell slices apart, or a circular ruler that has every lag."
    )
    cosets: tuple[int, ...] = parameter(
        (), "The samples of a period that are taken, in place of a search.", low=0, high=511
    )

    def check(self) -> None:
        if len(set(self.cosets)) < len(self.cosets) or max(self.cosets, default=0) >= self.period:
            raise InputError(
                f"multicoset.cosets must differ and be under multicoset.period ({self.period}), "
                f"not {list(self.cosets)}"
            )
        if (count := len(self.cosets) or self.branches) > min(self.period, 64):
            name = "cosets" if self.cosets else "branches"
            raise InputError(
                f"multicoset.{name} must number at most {min(self.period, 64)}, not {count}"
            )


class NonuniformSettings(Block):
    """One converter whose clock skips chips in a pattern that the LFSR draws and a ROM repeats."""

    spacing: float = parameter(4.0, "Mean chips from one sample to the next.", low=1, high=64)
    least_spacing: int = parameter(
        2, "The fewest, which set the converter's speed.", low=1, high=64
    )
    length: int = parameter(256, "Samples before the pattern repeats.", low=8, high=4096)

    def check(self) -> None:
        if self.least_spacing > self.spacing:
            raise InputError(
                f"nonuniform.least_spacing must be at most nonuniform.spacing ({self.spacing:g}), "
                f"not {self.least_spacing}"
            )
        if self.length % 8:
            raise InputError(f"nonuniform.length must be a multiple of 8, not {self.length}")


class SamplerSettings(Block):
    """The track-and-holds of the multicoset, non-uniform and Nyquist receivers."""

    bandwidth: float = nonideality(
        "Frequency at which the tracking gain is 3 dB down.",
        unit="Hz", off=UNLIMITED_HZ, typical=10e9, severe=1e9, low=1e-3, high=UNLIMITED_HZ,
        given=_MULTICOSET,
        model="One pole, 1 / (1 + j f / bandwidth). Only calibration equalises it.",
    )  # fmt: skip
    bandwidth_spread: float = nonideality(
        "Relative error of that bandwidth, rms over cosets.",
        off=0, typical=0.01, severe=0.1, high=0.2,
        given={**_MULTICOSET, "sampler.bandwidth": 2e9},
        model="Each track-and-hold draws one Gaussian error; I and Q share it.",
    )  # fmt: skip
