"""A signal's integral over each chip, for a clock whose edges all keep one place in the grid.

The integral up to an edge is the running sum up to the nearest grid point, plus a remainder that is
a polynomial in the edge's offset (Farrow's form). Its coefficients are fixed filters of the signal,
so everything runs in vectors along time, and a small offset needs only the first few.
"""

import numpy as np

from subnyq._numeric import FloatArray, fast_kernel

STEP = 4  # grid points a chip
REACH = 0.06  # points: up to this offset, the powers that are left out add under 1e-12 of a volt
MIDDLE = 5  # points that an edge needs before its own
FEW_CHIPS = 512  # for so many, `ideal_charges` is as quick, and there is nothing to compile
_TERMS = 8
_CHUNK = 256
HEAD_POINTS = STEP * _CHUNK + 12
_ROW = _CHUNK + 8


def remainder_filters(weights: FloatArray) -> FloatArray:
    """From each power's 12 `weights` on the running sum, those on pairs of the signal's points.

    Column j is for the points j after and j before the edge's own: their difference in even
    powers, and their sum in odd ones. Column 0 is for that point itself.
    """
    return np.ascontiguousarray(np.cumsum(weights[:_TERMS, ::-1], axis=1)[:, MIDDLE::-1])


def ideal_taps(shift: float, filters: FloatArray) -> FloatArray:
    """The one fixed filter that `steady_charges` is without timing errors."""
    terms = shift ** np.arange(_TERMS)[:, None] * filters
    even, odd = terms[::2, 1:].sum(axis=0), terms[1::2].sum(axis=0)
    remainder = np.concatenate([(odd[1:] - even)[::-1], odd[:1] + filters[0, 0], odd[1:] + even])
    taps = np.zeros(STEP + len(remainder))
    taps[MIDDLE : MIDDLE + STEP] = 1 / STEP
    taps[STEP:] += remainder
    taps[:-STEP] -= remainder
    return taps


def ideal_charges(points: FloatArray, taps: FloatArray) -> FloatArray:
    """The charges under `ideal_taps`; shape (chips, columns)."""
    points = np.ascontiguousarray(points)
    (row, column), chips = points.strides, (len(points) - len(taps)) // STEP + 1
    shape, strides = (chips, points.shape[1], len(taps)), (STEP * row, column, row)
    return np.asarray(np.ndarray(shape, float, points, 0, strides) @ taps)


@fast_kernel
def steady_charges(
    head: FloatArray,
    body: FloatArray,
    errors: FloatArray,
    shift: float,
    filters: FloatArray,
    charges: FloatArray,
) -> None:
    """Fill `charges`, shape (chips, lanes, rails a lane), from the points of `head`, then `body`.

    Edge k of a lane lies ``STEP * errors[k, lane] + shift`` points after the middle of point
    ``MIDDLE + STEP * k``. Unless `body` is empty, `head` is whole chunks and 12 points more, and
    `body` starts with those 12.
    """
    count, lanes, width = charges.shape
    columns, late, out = head.shape[1], errors.reshape(-1), charges.reshape(-1)
    x = np.empty(STEP * _ROW)  # the points, sorted by their place in the chip
    offsets, remainders, whole = np.empty(_ROW), np.empty(_ROW), np.empty(_ROW)
    head_chips = (len(head) - 12) // STEP if len(body) else count
    for start in range(0, count, _CHUNK):
        size = min(_CHUNK, count - start)
        points = head[STEP * start :] if start < head_chips else body[STEP * (start - head_chips) :]
        for column in range(columns):
            for n in range(size + 3):
                for phase in range(STEP):
                    x[phase * _ROW + n] = points[STEP * n + phase, column]
            for n in range(size):
                total = x[_ROW + n + 1] + x[2 * _ROW + n + 1] + x[3 * _ROW + n + 1] + x[n + 2]
                whole[n] = total / STEP
            own = column // width  # the lane of this column, unless all lanes see all columns
            for lane in range(own, own + 1 if columns > width else lanes):
                first, stride = np.uint64(start * lanes + lane), np.uint64(lanes)
                for n in range(size + 1):
                    offsets[n] = STEP * late[first + np.uint64(n) * stride] + shift
                for n in range(size + 1):
                    centre, u, total = x[_ROW + n + 1], offsets[n], 0.0
                    a1, b1 = x[2 * _ROW + n + 1], x[n + 1]
                    a2, b2 = x[3 * _ROW + n + 1], x[3 * _ROW + n]
                    a3, b3 = x[n + 2], x[2 * _ROW + n]
                    a4, b4 = x[_ROW + n + 2], x[_ROW + n]
                    a5, b5 = x[2 * _ROW + n + 2], x[n]
                    for pair in range(_TERMS // 2):
                        p = _TERMS - 1 - 2 * pair
                        odd = filters[p, 0] * centre + filters[p, 1] * (a1 + b1)
                        odd = odd + filters[p, 2] * (a2 + b2) + filters[p, 3] * (a3 + b3)
                        odd = odd + filters[p, 4] * (a4 + b4) + filters[p, 5] * (a5 + b5)
                        p -= 1  # of the even powers, only the constant has the centre in it
                        even = filters[p, 1] * (a1 - b1)
                        even = even + filters[p, 2] * (a2 - b2) + filters[p, 3] * (a3 - b3)
                        even = even + filters[p, 4] * (a4 - b4) + filters[p, 5] * (a5 - b5)
                        total = (total * u + odd) * u + even
                    remainders[n] = total + filters[0, 0] * centre
                first = np.uint64((start * lanes + lane) * width + column % width)
                for n in range(size):
                    charge = whole[n] + (remainders[n + 1] - remainders[n])
                    out[first + np.uint64(n) * stride * np.uint64(width)] = charge
