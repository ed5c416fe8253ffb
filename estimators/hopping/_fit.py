"""Least-squares fit of a table of tones, and what a move would do to it."""

import math

import numpy as np

from subnyq._numeric import (
    Array,
    BoolArray,
    ComplexArray,
    FloatArray,
    IntArray,
    bare_kernel,
)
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

# Columns of the result of `score`. The changes come in the order of `tally`, after the misfit.
MISFIT, TONES, ODDITIES, BRIEF_TONES, INSTANTS, HOPS, UNPAIRED, SPAN_FIRST, SPAN_LAST = range(9)
BRIEF_SAMPLES = 8


@bare_kernel
def _draw(atom: ComplexArray, tone: FloatArray, borders: IntArray, present: BoolArray) -> None:
    """Write the unit waveform of `tone` over its span, with 0 for missing samples."""
    start, chirp = borders[int(tone[FIRST])], tone[CHIRP]
    phase = (tone[CARRIER] + chirp * start / 2) * start
    rate = tone[CARRIER] + chirp * (start + 0.5)
    value, turn = complex(math.cos(phase), math.sin(phase)), complex(math.cos(rate), math.sin(rate))
    bend = complex(math.cos(chirp), math.sin(chirp)) if chirp else 1 + 0j
    for n in range(start, borders[int(tone[LAST])]):
        atom[n] = value if present[n] else 0j
        value *= turn
        turn *= bend


@bare_kernel
def _inner(a: ComplexArray, b: ComplexArray, start: int, stop: int) -> complex:
    total = 0j
    for n in range(start, stop):
        total += a[np.uint64(n)].conjugate() * b[np.uint64(n)]
    return total


@bare_kernel
def _project(gram: ComplexArray, b: ComplexArray, size: int) -> float:
    """Return b' inv(G) b. G's lower triangle becomes its Cholesky factor L, and b inv(L) b.

    A tone that the ones before it all but span is left out, so amplitudes stay bounded.
    """
    energy = 0.0
    for i in range(size):
        pivot = length = gram[i, i].real
        for j in range(i):
            entry = gram[i, j]
            for k in range(j):
                entry -= gram[i, k] * gram[j, k].conjugate()
            entry *= gram[j, j].real
            gram[i, j] = entry
            pivot -= entry.real**2 + entry.imag**2
            b[i] -= entry * b[j]
        # The diagonal holds the reciprocal, so that 0 leaves a tone out.
        gram[i, i] = 1 / math.sqrt(pivot) if pivot > 0.02 * length else 0.0
        b[i] *= gram[i, i].real
        energy += b[i].real ** 2 + b[i].imag ** 2
    return energy


def fit(
    y: ComplexArray, present: BoolArray, borders: IntArray, table: FloatArray
) -> tuple[ComplexArray, ComplexArray, ComplexArray, ComplexArray, FloatArray]:
    """Joint least-squares amplitudes.

    Returns the atoms (tones x samples), their Gram matrix, the amplitudes, the residual, and for
    each tone off the grid the Gauss-Newton step of its carrier.
    """
    count = len(table)
    atoms, gram = np.zeros((count, len(y)), complex), np.zeros((count, count), complex)
    outputs = atoms, gram, np.empty(count, complex), y.copy(), np.zeros(count)
    _solve(y, present, borders, table, *outputs, gram.copy())
    return outputs


@bare_kernel
def _solve(
    y: ComplexArray,
    present: BoolArray,
    borders: IntArray,
    table: FloatArray,
    atoms: ComplexArray,
    gram: ComplexArray,
    amplitudes: ComplexArray,
    residual: ComplexArray,
    steps: FloatArray,
    factor: ComplexArray,
) -> None:
    count = len(table)
    for i in range(count):
        start, stop = borders[int(table[i, FIRST])], borders[int(table[i, LAST])]
        _draw(atoms[i], table[i], borders, present)
        amplitudes[i] = _inner(atoms[i], y, start, stop)
        for j in range(i + 1):
            low = max(start, borders[int(table[j, FIRST])])
            high = min(stop, borders[int(table[j, LAST])])
            gram[i, j] = factor[i, j] = _inner(atoms[i], atoms[j], low, high)
            gram[j, i] = gram[i, j].conjugate()
    _project(factor, amplitudes, count)
    for i in range(count - 1, -1, -1):
        for j in range(i + 1, count):
            amplitudes[i] -= factor[j, i].conjugate() * amplitudes[j]
        amplitudes[i] *= factor[i, i].real
        for n in range(borders[int(table[i, FIRST])], borders[int(table[i, LAST])]):
            residual[n] -= amplitudes[i] * atoms[i, n]
    for i in range(count):
        if table[i, COLUMN] == OFF_GRID:
            slope = weight = moment = inertia = 0.0
            for n in range(borders[int(table[i, FIRST])], borders[int(table[i, LAST])]):
                value = amplitudes[i] * atoms[i, n]
                power = value.real**2 + value.imag**2
                slope += n * (value.conjugate() * residual[n]).imag
                weight, moment, inertia = (
                    weight + power,
                    moment + n * power,
                    inertia + n * n * power,
                )
            if inertia * weight > moment**2 * (1 + 1e-9):
                steps[i] = slope / (inertia - moment**2 / weight)


@bare_kernel
def _same_carrier(table: FloatArray, i: int, j: int, step: float) -> bool:
    apart = table[j, CARRIER] - table[i, CARRIER]
    apart -= 2 * np.pi * np.floor(apart / (2 * np.pi) + 0.5)
    return bool(abs(apart) < step / 2 and table[j, CHIRP] == table[i, CHIRP])


@bare_kernel
def is_hop(table: FloatArray, i: int, end: int, step: float) -> bool:
    """Whether the FIRST or LAST `end` of tone `i` changes the set of carriers.

    It does not if another tone holds that carrier on the far side, as when fading or modulation
    is fitted piece by piece.
    """
    beyond = table[i, end] + (0.5 if end == LAST else -0.5)
    for j in range(len(table)):
        if table[j, FIRST] < beyond < table[j, LAST] and _same_carrier(table, i, j, step):
            return False
    return True


@bare_kernel
def tally(
    table: FloatArray, borders: IntArray, low: int, high: int, step: float, marks: IntArray
) -> tuple[int, int, int, int, int, int]:
    """Count tones, oddities, brief tones; and instants, hops and unpaired ends at `low` to `high`.

    An oddity is a tone off the grid, or two tones on one carrier at once. A stop is unpaired if no
    tone starts there, and a start if none stops. `marks` has an entry for each border, and gets 1
    at an instant and 2 at a hop.
    """
    low, high = max(low, 1), min(high, len(marks) - 2)
    oddities = brief = instants = hops = unpaired = 0
    for border in range(low, high + 1):
        marks[border] = 0
    for i in range(len(table)):
        for end in range(FIRST, LAST + 1):
            if low <= table[i, end] <= high:
                marks[int(table[i, end])] += 1 if end == FIRST else -1
    for border in range(low, high + 1):
        unpaired += abs(marks[border])
        marks[border] = 0
    for i in range(len(table)):
        oddities += table[i, COLUMN] == OFF_GRID
        start, stop = borders[int(table[i, FIRST])], borders[int(table[i, LAST])]
        brief += stop - start <= BRIEF_SAMPLES and start > 0 and stop < borders[-1]
        for j in range(i):
            if table[j, FIRST] < table[i, LAST] and table[i, FIRST] < table[j, LAST]:
                oddities += _same_carrier(table, i, j, step)
        for end in range(FIRST, LAST + 1):
            border = int(table[i, end])
            if low <= border <= high and marks[border] < 2:
                instants += marks[border] == 0
                marks[border] = 2 if is_hop(table, i, end, step) else 1
                hops += marks[border] == 2
    return len(table), oddities, brief, instants, hops, unpaired


def score_room(tones: int, edits: int, samples: int, borders: int) -> tuple[Array, ...]:
    """The last arguments of `score`, for so many tones, and edits in one move."""
    size = tones + edits
    return (
        np.empty((edits, samples), complex),
        np.empty((size, size), complex),
        np.empty(size, complex),
        np.empty((size, TONE_FIELDS)),
        np.empty((size, TONE_FIELDS)),
        np.empty(size, np.int64),
        np.empty(borders, np.int64),
    )


@bare_kernel
def score(
    edits: FloatArray,
    opens: IntArray,
    table: FloatArray,
    atoms: ComplexArray,
    gram: ComplexArray,
    amplitudes: ComplexArray,
    residual: ComplexArray,
    present: BoolArray,
    borders: IntArray,
    step: float,
    changes: FloatArray,
    drawn: ComplexArray,
    system: ComplexArray,
    b: ComplexArray,
    before: FloatArray,
    after: FloatArray,
    members: IntArray,
    marks: IntArray,
) -> None:
    """Write in `changes` what each move does when the tones that it touches are fitted again.

    Move m is edits ``opens[m]`` to ``opens[m + 1]``. The residual is orthogonal to every tone,
    so only the inner products of the new waveforms have to be computed.
    """
    count = len(table)
    for move in range(len(opens) - 1):
        # A literal 0 for `high` would have numba compile `tally` a second time.
        low, high, removed = len(borders), opens[0], 0
        for e in range(opens[move], opens[move + 1]):
            if edits[e, FIRST] < edits[e, LAST]:
                low, high = min(low, int(edits[e, FIRST])), max(high, int(edits[e, LAST]))
            if edits[e, SLOT] != NEW:
                slot = members[removed] = int(edits[e, SLOT])
                low, high = min(low, int(table[slot, FIRST])), max(high, int(table[slot, LAST]))
                removed += 1
        # The members are the tones taken out, then their neighbours.
        total = removed
        for i in range(count):
            near = table[i, FIRST] <= high and table[i, LAST] >= low
            for k in range(removed):
                near = near and members[k] != i
            if near:
                members[total] = i
                total += 1
        lost = 0.0
        for k in range(total):
            i, shared = members[k], 0j
            for field in range(TONE_FIELDS):
                before[k, field] = table[i, field]
            for j in range(removed):
                shared += gram[i, members[j]] * amplitudes[members[j]]
            if k < removed:
                lost += (amplitudes[i].conjugate() * shared).real
                continue
            b[k - removed] = shared
            for field in range(TONE_FIELDS):
                after[k - removed, field] = table[i, field]
            for j in range(removed, k + 1):
                system[k - removed, j - removed] = gram[i, members[j]]
        size = kept = total - removed
        for e in range(opens[move], opens[move + 1]):
            if edits[e, FIRST] >= edits[e, LAST]:
                continue
            for field in range(TONE_FIELDS):
                after[size, field] = edits[e, field]
            atom = drawn[size - kept]
            start, stop = borders[int(edits[e, FIRST])], borders[int(edits[e, LAST])]
            _draw(atom, after[size], borders, present)
            b[size] = _inner(atom, residual, start, stop)
            for k in range(total + size - kept + 1):
                other = before[k] if k < total else after[k - removed]
                product = _inner(
                    atom,
                    atoms[members[k]] if k < total else drawn[k - total],
                    max(start, borders[int(other[FIRST])]),
                    min(stop, borders[int(other[LAST])]),
                )
                if k < removed:
                    b[size] += product * amplitudes[members[k]]
                else:
                    system[size, k - removed] = product
            size += 1
        changes[move, MISFIT] = lost - _project(system, b, size)
        old = tally(before[:total], borders, low, high, step, marks)
        new = tally(after[:size], borders, low, high, step, marks)
        for k in range(len(new)):
            changes[move, TONES + k] = new[k] - old[k]
        changes[move, SPAN_FIRST], changes[move, SPAN_LAST] = low, high


def move_starts(edits: FloatArray) -> IntArray:
    """The `opens` argument of `score`."""
    return np.concatenate((edits[:, OPENS].nonzero()[0], (len(edits),)))
