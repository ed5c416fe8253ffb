"""Moves that keep an emitter's stop and its next start together. Only a blind search needs them."""

from subnyq._numeric import BoolArray, ComplexArray, FloatArray, IntArray, bare_kernel
from subnyq.estimators.hopping._table import FIRST, LAST, NEW, OPENS, SLOT, TONE_FIELDS

_REACH = 4  # borders by which a hop slides
_GAP = 8  # borders between a stop and a start that may be one hop
_SHORTEST = 3  # borders in either part of a tone that is cut in two


@bare_kernel
def _emit_hop(
    edits: FloatArray,
    used: int,
    before: FloatArray,
    after: FloatArray,
    ends: tuple[int, int, int],
    slots: tuple[int, int],
) -> int:
    """Append a move to the tones `before` and `after` between three `ends`, if there is room."""
    if used + 2 <= len(edits):
        for field in range(TONE_FIELDS):
            edits[used, field], edits[used + 1, field] = before[field], after[field]
        for k in range(2):
            edits[used + k, FIRST], edits[used + k, LAST] = ends[k], ends[k + 1]
            edits[used + k, SLOT], edits[used + k, OPENS] = slots[k], k == 0
    return used + 2


@bare_kernel
def pair_moves(
    edits: FloatArray,
    used: int,
    table: FloatArray,
    atoms: ComplexArray,
    amplitudes: ComplexArray,
    residual: ComplexArray,
    basis: ComplexArray,
    columns: FloatArray,
    borders: IntArray,
    seen: IntArray,
    due: BoolArray,
    running: ComplexArray,
) -> int:
    """Slide one emitter's hop, choose its instant and carriers anew, or cut a tone in two."""
    for i in range(len(table)):
        for j in range(len(table)):
            first, stop = int(table[i, FIRST]), int(table[i, LAST])
            start, last = int(table[j, FIRST]), int(table[j, LAST])
            follows = abs(start - stop) <= _GAP and first < start and stop < last
            if not ((i == j or follows) and (due[stop] or due[start])):
                continue
            if i != j:
                low, high = min(start, stop) - _REACH, max(start, stop) + _REACH
                for hop in range(max(low, first + 1), min(high + 1, last)):
                    used = _emit_hop(edits, used, table[i], table[j], (first, hop, last), (i, j))
            for p in range(len(columns)):
                running[first, p] = 0
            for k in range(first, last):
                for p in range(len(columns)):
                    running[k + 1, p] = running[k, p]
                for n in range(borders[k], borders[k + 1]):
                    sample = residual[n] + amplitudes[i] * atoms[i, n]
                    if i != j:
                        sample += amplitudes[j] * atoms[j, n]
                    for p in range(len(columns)):
                        running[k + 1, p] += basis[n, p] * sample
            most, best, early, late = 0.0, 0, 0, 0
            for hop in range(first + _SHORTEST, last - _SHORTEST + 1):
                left, right, a, b = 0.0, 0.0, 0, 0
                for p in range(len(columns)):
                    head, tail = running[hop, p], running[last, p] - running[hop, p]
                    if head.real**2 + head.imag**2 > left:
                        left, a = head.real**2 + head.imag**2, p
                    if tail.real**2 + tail.imag**2 > right:
                        right, b = tail.real**2 + tail.imag**2, p
                energy = left / max(seen[hop] - seen[first], 1)
                energy += right / max(seen[last] - seen[hop], 1)
                if energy > most and a != b:
                    most, best, early, late = energy, hop, a, b
            if most > 0:
                slots = (i, NEW if i == j else j)
                used = _emit_hop(
                    edits, used, columns[early], columns[late], (first, best, last), slots
                )
    return used
