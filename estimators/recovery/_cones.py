"""A dense interior-point method for second-order cone programs.

It minimises the sum of the cones' heads subject to ``rows.T @ x = b``. Cone i is
``x[starts[i]:starts[i + 1]]``; its first entry, the head, bounds the norm of the rest. The steps
are Mehrotra's predictor and correctors under Nesterov-Todd scaling, one Cholesky factor each.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from subnyq._numeric import FloatArray, IntArray, fast_kernel
from subnyq._scipy import blas, lapack

_MAX_STEPS = 60
_CORRECTORS = 4
_STEP_BACK = 0.99  # share of the way to the cones' boundary that a step goes


class Iterate(NamedTuple):
    """A primal point `x` and the `slack` of a feasible dual point; their product is the gap."""

    x: FloatArray
    slack: FloatArray


def central_path(rows: FloatArray, b: FloatArray, starts: IntArray) -> Iterator[Iterate]:
    """Ever better iterates, until rounding error stops them. The caller decides when to stop."""
    x = np.zeros(len(rows))
    x[starts[:-1]] = 1
    slack = x.copy()
    boost, point, gain = np.empty_like(x), np.empty_like(x), np.empty(len(starts) - 1)
    scaled = np.empty_like(rows)
    for _ in range(_MAX_STEPS):
        _find_scaling(x, slack, starts, boost, gain, point)
        if not np.isfinite(point @ point):
            return
        _apply_scaling(boost, gain, starts, rows, scaled)
        factor = _factor(scaled)
        if factor is None:
            return

        change, primal, reach = _direction(scaled, factor, b - x @ rows, point, starts)
        step = min(1.0, _STEP_BACK * reach)
        if not step > 1e-6:
            return
        move = np.empty((len(x), 1))
        _apply_scaling(boost, gain, starts, primal.reshape(-1, 1), move)
        x = x + step * move[:, 0]
        slack = slack - step * (rows @ change)
        yield Iterate(x, slack)


def _direction(
    scaled: FloatArray,
    factor: FloatArray,
    residual: FloatArray,
    point: FloatArray,
    starts: IntArray,
) -> tuple[FloatArray, FloatArray, float]:
    """The change of the multipliers, the scaled change of x, and how far along them one can go."""

    def solve(target: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray, float]:
        change = lapack.dpotrs(factor, residual - target @ scaled, lower=1)[0]
        dual = scaled @ -change
        primal = target - dual
        return change, primal, dual, min(_reach(point, primal, starts), _reach(point, dual, starts))

    change, primal, dual, reach = solve(-point)
    centring = (1 - min(reach, 1.0)) ** 3 * float(point @ point) / (len(starts) - 1)
    reach = 0.0
    # A further corrector costs a fraction of a new factor, and usually lengthens the step.
    for _ in range(_CORRECTORS):
        corrected = solve(_corrector(point, primal, dual, starts, centring))
        if not corrected[-1] > reach:
            break
        change, primal, dual, reach = corrected
        if reach > 1:
            break
    return change, primal, reach


def _factor(scaled: FloatArray) -> FloatArray | None:
    """Cholesky factor of the normal equations, which turn singular near a sparse solution."""
    normal = blas.dsyrk(1.0, scaled.T, lower=1)
    for ridge in (1e-15, 1e-13, 1e-11):
        factor, failed = lapack.dpotrf(normal, lower=1, clean=0)
        if not failed:
            return np.asarray(factor)
        normal[np.diag_indices_from(normal)] *= 1 + ridge
    return None


@fast_kernel
def _find_scaling(
    x: FloatArray,
    z: FloatArray,
    starts: IntArray,
    boost: FloatArray,
    gain: FloatArray,
    point: FloatArray,
) -> None:
    """Fill in the scaling W, a gain times a Lorentz boost per cone, and point = W z = x / W."""
    for cone in range(len(gain)):
        head, stop = starts[cone], starts[cone + 1]
        xx = zz = xz = 0.0
        for k in range(head + 1, stop):
            xx += x[k] * x[k]
            zz += z[k] * z[k]
            xz += x[k] * z[k]
        x_size, z_size = np.sqrt(x[head] * x[head] - xx), np.sqrt(z[head] * z[head] - zz)
        x_head, z_head = x[head] / x_size, z[head] / z_size
        middle = np.sqrt((1 + x_head * z_head + xz / (x_size * z_size)) / 2)
        size = np.sqrt(x_size * z_size)
        gain[cone] = np.sqrt(x_size / z_size)
        boost[head] = (x_head + z_head) / (2 * middle)
        point[head] = size * middle
        for k in range(head + 1, stop):
            x_unit, z_unit = x[k] / x_size, z[k] / z_size
            boost[k] = (x_unit - z_unit) / (2 * middle)
            mixed = (middle + z_head) * x_unit + (middle + x_head) * z_unit
            point[k] = size * mixed / (x_head + z_head + 2 * middle)


@fast_kernel
def _apply_scaling(
    boost: FloatArray, gain: FloatArray, starts: IntArray, rows: FloatArray, out: FloatArray
) -> None:
    """out = W rows."""
    width = rows.shape[1]
    along = np.empty(width)
    for cone in range(len(gain)):
        head, stop, scale = starts[cone], starts[cone + 1], gain[cone]
        lead = boost[head]
        for j in range(width):
            along[j] = 0.0
        for k in range(head + 1, stop):
            share = boost[k]
            for j in range(width):
                along[j] += share * rows[k, j]
        for j in range(width):
            out[head, j] = scale * (lead * rows[head, j] + along[j])
        for j in range(width):
            along[j] = rows[head, j] + along[j] / (1 + lead)
        for k in range(head + 1, stop):
            share = boost[k]
            for j in range(width):
                out[k, j] = scale * (rows[k, j] + share * along[j])


@fast_kernel
def _reach(point: FloatArray, direction: FloatArray, starts: IntArray) -> float:
    """The longest step from `point` along `direction` that stays inside every cone."""
    worst = 1e-30
    for cone in range(len(starts) - 1):
        head = starts[cone]
        pp = point[head] * point[head]
        pd = point[head] * direction[head]
        dd = direction[head] * direction[head]
        for k in range(head + 1, starts[cone + 1]):
            pp -= point[k] * point[k]
            pd -= point[k] * direction[k]
            dd -= direction[k] * direction[k]
        worst = max(worst, (np.sqrt(max(pd * pd - pp * dd, 0.0)) - pd) / pp)
    return 1 / worst


@fast_kernel
def _corrector(
    point: FloatArray, primal: FloatArray, dual: FloatArray, starts: IntArray, centring: float
) -> FloatArray:
    """Solve point o (t + point) = centring e - primal o dual for t, o the Jordan product."""
    target = np.empty(len(point))
    for cone in range(len(starts) - 1):
        head, stop = starts[cone], starts[cone + 1]
        first = centring - primal[head] * dual[head]
        determinant, overlap = point[head] * point[head], 0.0
        for k in range(head + 1, stop):
            first -= primal[k] * dual[k]
            target[k] = -primal[head] * dual[k] - dual[head] * primal[k]
            determinant -= point[k] * point[k]
            overlap += point[k] * target[k]
        lead = (point[head] * first - overlap) / determinant
        target[head] = lead - point[head]
        for k in range(head + 1, stop):
            target[k] = (target[k] - lead * point[k]) / point[head] - point[k]
    return target
