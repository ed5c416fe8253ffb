"""How a stretch from the middle of a core's run becomes a record of its own."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from subnyq._numeric import Array
from subnyq.emulator.blocks.register import LfsrSettings
from subnyq.emulator.core.capture import Capture
from subnyq.errors import InputError

__all__ = ["Excerpt", "continued", "refuse_second_record", "whole_units"]

_FEWEST_MEASUREMENTS = 32
# Folds share their rows, which doubles the variance: this is 4 standard deviations of chance.
_CONVINCING = 16.0


@dataclass(frozen=True, kw_only=True)
class Excerpt:
    """The part of a dump that is used, as the record of a core that was reset just before it.

    Attributes:
        packets: Their numbers, counted from the real reset. The first becomes packet 0. A network's
            packets are all used as they are.
        values: By dotted path, the record's length and the LFSR's state at its start.
        known: The Capture's `known`.
        confirm: Set if wrong chips give a wrong estimate. It takes the record's settings and
            Capture, and says whether the data bear the chips out; None if too few to tell.
            For any other misfit it raises InputError.
    """

    packets: range = range(0)
    values: Mapping[str, Any] = field(default_factory=dict)
    known: Mapping[str, Any] = field(default_factory=dict)
    confirm: Callable[[Any, Capture], bool | None] | None = None


def whole_units(packets: range, size: int, unit: str, *, least: int = 1, slack: int = 0) -> range:
    """The numbers of the units of `size` packets that lie within `packets`.

    Only if they are fewer than `least` may those at the ends lack `slack` packets.
    """
    units = range(-(-packets.start // size), packets.stop // size)
    if len(units) < least:
        units = range(-(-(packets.start - slack) // size), (packets.stop + slack) // size)
    if len(units) < least:
        raise InputError(
            f"a dump must hold {least} or more whole {unit} of {size} packets, but packets "
            f"{packets.start} to {packets.stop - 1} hold {len(units)}"
        )
    return units


def continued(lfsr: LfsrSettings, bits: int) -> dict[str, int]:
    """The values under which the register starts where `lfsr` is after `bits` outputs."""
    return {"lfsr.seed": lfsr.register().state_after(bits)} if bits else {}


def predicts(actual: Array, predicted: Array) -> bool | None:
    """Whether measurements that were held back follow their predictions; None if too few to tell.

    The evidence is the log-likelihood ratio for a positive correlation, against none.
    """
    seen, expected = actual.view(float), predicted.view(float)
    if (overlap := float(seen @ expected)) > 0:
        explained = overlap**2 / float((seen @ seen) * (expected @ expected))
        if -len(seen) / 2 * math.log(max(1 - explained, 1e-12)) > _CONVINCING:
            return True
    return False if len(actual) >= _FEWEST_MEASUREMENTS else None


def refuse_second_record(path: str, value: object) -> None:
    """Refuse the parameter `path`, which asks for a calibration record, if it is set."""
    if value:
        raise InputError(f"a dump holds no calibration record, so {path} cannot be {value}")
