"""The moves that the tone search tries: slide, resize, retune, delete, merge and add.

The last arguments of each kernel are room to work in, from `_proposals`; `gone` is all 0.
"""

import math

import numpy as np

from subnyq._numeric import BoolArray, ComplexArray, FloatArray, IntArray, bare_kernel
from subnyq.estimators.hopping._table import (
    CARRIER,
    CHIRP,
    COLUMN,
    FIRST,
    LAST,
    NEW,
    OFF_GRID,
    OPENS,
    SLOT,
    TONE_FIELDS,
)

_SHIFTS = np.array([-1, 1, -2, 2, -3, 3, -5, 5, -9, 9, -20, 20])
# As NumPy scalars these do not make numba compile `_emit` once for each literal.
_OPENING, _FURTHER, _NEW = np.True_, np.False_, np.int64(NEW)
STRETCH = 32  # samples for which the best new tones are proposed
_SIGNAL, _SUMS, _TURNS, _ZOOMED = range(4)  # rows of the `waves` that kernels work in
_GAIN = TONE_FIELDS


@bare_kernel
def _emit(
    edits: FloatArray, used: int, tone: FloatArray, slot: int | np.int64, opens: bool | np.bool_
) -> int:
    """Append an edit if there is room. The count goes on, so the caller can make more room."""
    if used < len(edits):
        for field in range(TONE_FIELDS):
            edits[used, field] = tone[field]
        edits[used, SLOT], edits[used, OPENS] = slot, opens
    return used + 1


@bare_kernel
def _load(tone: FloatArray, table: FloatArray, i: int) -> None:
    for field in range(TONE_FIELDS):
        tone[field] = table[i, field]


@bare_kernel
def _apart(a: float, b: float) -> float:
    return float(abs(a - b - 2 * np.pi * np.floor((a - b) / (2 * np.pi) + 0.5)))


@bare_kernel
def _zoom(
    signal: ComplexArray, tone: FloatArray, borders: IntArray, step: float, waves: ComplexArray
) -> None:
    """Take `tone` off the grid, to the peak of the periodogram within `step` of its carrier."""
    start, stop = borders[int(tone[FIRST])], borders[int(tone[LAST])]
    spacing = 2.0 / (stop - start)
    reach = int(step / spacing) + 2
    turns, sums = waves[_TURNS, : 2 * reach + 1], waves[_ZOOMED, : 2 * reach + 1]
    for k in range(len(turns)):
        sums[k] = 0
        turns[k] = complex(math.cos((k - reach) * spacing), math.sin((k - reach) * spacing))
    rate = tone[CARRIER] + tone[CHIRP] * (start + 0.5)
    value, turn = 1 + 0j, complex(math.cos(rate), -math.sin(rate))
    bend = complex(math.cos(tone[CHIRP]), -math.sin(tone[CHIRP]))
    for n in range(start, stop):
        sample = signal[n] * value
        value *= turn
        turn *= bend
        for k in range(len(turns)):
            sums[k] = sums[k] * turns[k] + sample
    best = reach
    for k in range(1, 2 * reach):
        if abs(sums[k]) > abs(sums[best]):
            best = k
    left, top, right = abs(sums[best - 1]), abs(sums[best]), abs(sums[best + 1])
    offset = (right - left) / (2 * (2 * top - left - right)) if top > max(left, right) else 0.0
    tone[CARRIER] += (best - reach + offset) * spacing
    tone[COLUMN] = OFF_GRID


@bare_kernel
def timing_moves(
    edits: FloatArray,
    used: int,
    table: FloatArray,
    instants: IntArray,
    due: BoolArray,
    tone: FloatArray,
    targets: IntArray,
) -> int:
    """Move the tones that meet at an instant together, and each alone; and delete tones.

    `instants` lists the borders in use, with both ends of the window; `due` marks the borders
    near which to look.
    """
    for k in range(len(instants)):
        here = instants[k]
        if not due[here]:
            continue
        count = 0
        for j in range(len(_SHIFTS) + 6):
            if j < len(_SHIFTS):
                target = here + _SHIFTS[j]
            else:
                target = instants[min(max(k + _SHIFTS[j - len(_SHIFTS)], 0), len(instants) - 1)]
            fresh = 0 <= target < len(due) and target != here
            for earlier in range(count):
                fresh = fresh and targets[earlier] != target
            if fresh:
                targets[count] = target
                count += 1
        for j in range(count):
            meeting = 0
            for together in range(2):
                opens = count > 0
                for i in range(len(table)):
                    if table[i, FIRST] == here or table[i, LAST] == here:
                        _load(tone, table, i)
                        tone[FIRST if table[i, FIRST] == here else LAST] = targets[j]
                        if not together:
                            meeting += 1
                        if (meeting > 1) if together else (tone[FIRST] < tone[LAST]):
                            used = _emit(edits, used, tone, i, opens)
                            opens = not together
    for i in range(len(table)):
        if due[int(table[i, FIRST])] or due[int(table[i, LAST])]:
            _load(tone, table, i)
            tone[LAST] = tone[FIRST]
            used = _emit(edits, used, tone, i, _OPENING)
    return used


@bare_kernel
def carrier_moves(
    edits: FloatArray,
    used: int,
    table: FloatArray,
    atoms: ComplexArray,
    amplitudes: ComplexArray,
    residual: ComplexArray,
    basis: ComplexArray,
    columns: FloatArray,
    borders: IntArray,
    due: BoolArray,
    step: float,
    off_grid: bool,
    tone: FloatArray,
    gone: FloatArray,
    waves: ComplexArray,
) -> int:
    """Retune each tone, and merge it with a tone on much the same carrier nearby.

    `basis` is the conjugate of the dictionary; `columns` is a table of its columns.
    """
    signal, sums = waves[_SIGNAL], waves[_SUMS, : len(columns)]
    for i in range(len(table)):
        for j in range(i + 1):
            first, last = min(table[i, FIRST], table[j, FIRST]), max(table[i, LAST], table[j, LAST])
            lengths = table[i, LAST] - table[i, FIRST] + table[j, LAST] - table[j, FIRST]
            if not (
                (due[int(first)] or due[int(last)])
                and last - first <= 1.3 * lengths + 2
                and table[i, CHIRP] == table[j, CHIRP]
                and _apart(table[i, CARRIER], table[j, CARRIER]) < 2.1 * step
            ):
                continue
            for p in range(len(sums)):
                sums[p] = 0
            for n in range(borders[int(first)], borders[int(last)]):
                sample = residual[n] + amplitudes[i] * atoms[i, n]
                if j != i:
                    sample += amplitudes[j] * atoms[j, n]
                signal[n] = sample
                for p in range(len(sums)):
                    sums[p] += basis[n, p] * sample
            best, most = 0, 0.0
            for p in range(len(sums)):
                power = sums[p].real ** 2 + sums[p].imag ** 2
                if power > most and (j != i or p != table[i, COLUMN]):
                    best, most = p, power
            for p in range(len(columns) + off_grid):
                if p == len(columns):
                    _load(tone, table, i)
                elif p == best or (
                    j == i
                    and p != table[i, COLUMN]
                    and columns[p, CHIRP] == table[i, CHIRP]
                    and _apart(columns[p, CARRIER], table[i, CARRIER]) < 1.1 * step
                ):
                    _load(tone, columns, p)
                else:
                    continue
                tone[FIRST], tone[LAST] = first, last
                if p == len(columns):
                    _zoom(signal, tone, borders, step, waves)
                used = _emit(edits, used, tone, i, _OPENING)
                if j != i:
                    used = _emit(edits, used, gone, j, _FURTHER)
    return used


@bare_kernel
def regrouping_moves(
    edits: FloatArray,
    used: int,
    table: FloatArray,
    atoms: ComplexArray,
    amplitudes: ComplexArray,
    residual: ComplexArray,
    borders: IntArray,
    due: BoolArray,
    step: float,
    off_grid: bool,
    tone: FloatArray,
    gone: FloatArray,
    waves: ComplexArray,
    cluster: IntArray,
) -> int:
    """Undo two ways of fitting one thing with several tones, which no smaller move escapes.

    A tone off the grid may be fitted by a cluster of carriers round it, and a pause by a second
    tone that cancels the first.
    """
    signal = waves[_SIGNAL]
    for i in range(len(table)):
        if not (due[int(table[i, FIRST])] or due[int(table[i, LAST])]):
            continue
        size = 0
        for j in range(len(table)):
            first, last = max(table[i, FIRST], table[j, FIRST]), min(table[i, LAST], table[j, LAST])
            apart = _apart(table[i, CARRIER], table[j, CARRIER])
            if first >= last or table[i, CHIRP] != table[j, CHIRP]:
                continue
            if apart < 3.1 * step and abs(amplitudes[j]) <= 1.5 * abs(amplitudes[i]):
                cluster[size] = j
                size += 1
            if j < i and apart < step / 2:
                for pause in range(2):
                    _load(tone, table, i if table[i, FIRST] < first else j)
                    tone[LAST] = first
                    used = _emit(edits, used, tone, i, _OPENING)
                    _load(tone, table, i if table[i, LAST] > last else j)
                    tone[FIRST] = last
                    used = _emit(edits, used, tone, j, _FURTHER)
                    if not pause:
                        tone[FIRST], tone[LAST] = first, last
                        used = _emit(edits, used, tone, _NEW, _FURTHER)
        if off_grid and size > 1:
            for n in range(borders[int(table[i, FIRST])], borders[int(table[i, LAST])]):
                signal[n] = residual[n]
                for k in range(size):
                    signal[n] += amplitudes[cluster[k]] * atoms[cluster[k], n]
            for k in range(size):
                inner = table[cluster[k]]
                if table[i, FIRST] < inner[FIRST] and inner[LAST] < table[i, LAST]:
                    for side in range(2):
                        _load(tone, table, i)
                        tone[FIRST if side else LAST] = inner[LAST if side else FIRST]
                        _zoom(signal, tone, borders, step, waves)
                        used = _emit(edits, used, tone, _NEW, side == 0)
                    for member in range(size):
                        used = _emit(edits, used, gone, cluster[member], _FURTHER)
            _load(tone, table, i)
            _zoom(signal, tone, borders, step, waves)
            # The ends of a cluster are often staggered, so try each a border either way.
            for shifts in range(9):
                tone[FIRST] = max(table[i, FIRST] + shifts // 3 - 1, 0)
                tone[LAST] = min(table[i, LAST] + shifts % 3 - 1, len(borders) - 1)
                for k in range(size):
                    used = _emit(edits, used, tone if cluster[k] == i else gone, cluster[k], k == 0)
    return used


@bare_kernel
def new_tones(
    edits: FloatArray,
    used: int,
    residual: ComplexArray,
    basis: ComplexArray,
    columns: FloatArray,
    borders: IntArray,
    seen: IntArray,
    instants: IntArray,
    due: BoolArray,
    step: float,
    off_grid: bool,
    waves: ComplexArray,
    running: ComplexArray,
    winners: FloatArray,
) -> int:
    """Add the tones that match the residual best: between instants, and anywhere.

    `seen` counts the samples present before each border.
    """
    for p in range(len(columns)):
        running[0, p] = 0
    for k in range(1, len(borders)):
        for p in range(len(columns)):
            running[k, p] = running[k - 1, p]
        for n in range(borders[k - 1], borders[k]):
            for p in range(len(columns)):
                running[k, p] += basis[n, p] * residual[n]
    for slot in range(len(winners)):
        winners[slot, _GAIN] = 0
    for anywhere in range(2):
        count, length = len(borders) if anywhere else len(instants), 1
        while length < count:
            for k in range(0, count - length, length // 4 + 1):
                first = k if anywhere else instants[k]
                last = k + length if anywhere else instants[k + length]
                samples = seen[last] - seen[first]
                if samples < 2 or not (due[first] or due[last]):
                    continue
                slot = 2 * ((borders[first] + borders[last]) // (2 * STRETCH)) + anywhere
                for p in range(len(columns)):
                    match = running[last, p] - running[first, p]
                    if match.real**2 + match.imag**2 > winners[slot, _GAIN] * samples:
                        winners[slot, _GAIN] = (match.real**2 + match.imag**2) / samples
                        _load(winners[slot], columns, p)
                        winners[slot, FIRST], winners[slot, LAST] = first, last
            length += length // 4 + 1
    for slot in range(len(winners)):
        if winners[slot, _GAIN] > 0:
            used = _emit(edits, used, winners[slot], _NEW, _OPENING)
            if off_grid:
                _zoom(residual, winners[slot], borders, step, waves)
                used = _emit(edits, used, winners[slot], _NEW, _OPENING)
    return used
