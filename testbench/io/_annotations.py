"""A SigMF description's annotations, as what is known to be in a span of its samples."""

import math
from typing import Any

from subnyq.emulator.signals.recording import Detection
from subnyq.testbench.io._sigmf import first_index


def read_annotations(
    description: dict[str, Any] | None, span: range, rate: float | None, center: float | None
) -> tuple[Detection, ...]:
    """Those that overlap `span` and the band. Malformed ones are passed over."""
    listed = description.get("annotations") if description else None
    if not description or not isinstance(listed, list):
        return ()
    origin, found = first_index(description) + span.start, []
    for note in listed:
        if not isinstance(note, dict) or (first := _number(note, "core:sample_start")) is None:
            continue
        count = _number(note, "core:sample_count")
        stop = len(span) if count is None else min(int(first + count) - origin, len(span))
        start, band = max(int(first) - origin, 0), _band(note, rate, center)
        if start < stop and (band is None or band[0] <= band[1]):
            label = str(note.get("core:label", ""))
            low, high = band or (None, None)
            found.append(Detection(start, stop, low, high, label))
    return tuple(found)


def _band(
    note: dict[str, Any], rate: float | None, center: float | None
) -> tuple[float, float] | None:
    """The edges from the centre, cut to the band."""
    low, high = (_number(note, f"core:freq_{side}_edge") for side in ("lower", "upper"))
    if rate and low is not None and high is not None:
        # Writers give radio frequencies or offsets; only one of the two can lie in the band.
        middle = (low + high) / 2
        shift = center if center and abs(middle - center) <= max(abs(middle), rate / 2) else 0.0
        return max(low - shift, -rate / 2), min(high - shift, rate / 2)
    low, high = (_number(note, f"subnyq:{s}_edge_cycles_per_sample") for s in ("lower", "upper"))
    return None if low is None or high is None else (low * (rate or 1), high * (rate or 1))


def _number(note: dict[str, Any], key: str) -> float | None:
    value = note.get(key)
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return value if is_number and abs(note[key]) < 1e18 and math.isfinite(note[key]) else None
