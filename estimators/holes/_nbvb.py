"""Node-based verification-based detection (thesis algorithms 6.1 and 6.2.3)."""

import math

import numpy as np

from subnyq._numeric import Array, FloatArray, kernel
from subnyq._scipy import special
from subnyq.estimators.holes._problem import NO_FLOOR, ROUNDING, fit_levels, pose
from subnyq.estimators.holes.result import VerificationResult

_UNDECIDED, _VACANT, _OCCUPIED = 0, 1, 2
# A branch's state is one row, so that a visit to it costs one cache miss.
_DEGREE, _VARIANCE, _RESIDUAL = 0, 1, 2
_TEN_SIGMA = 2 * special.ndtr(-10.0)


def nbvb(
    graph: object,
    y: object,
    noise_std: float | None = None,
    occupancy: float | None = None,
    signal_std: float | None = None,
) -> VerificationResult:
    """Peel the graph with three rules until none applies, in time about linear in its edges.

    A zero branch verifies its blocks as vacant. A branch with one block left gives that block's
    value. Two equal non-zero branches verify the blocks that they do not share as vacant, and give
    the value of a single shared one. With noise, "zero" and "equal" are the MAP test (6.8) on the
    energy of all frames, which does not bound PWZD. Without it, continuous values are never
    verified wrongly.

    Args:
        graph: Sparse or dense M x L matrix of zeros and ones.
        y: M measurements, or M x frames over which the occupancy stays the same.
        noise_std: Noise of one measurement; 0 for none. Fitted to y if None, as are the next two.
        occupancy: Probability that a sub-channel is occupied.
        signal_std: Standard deviation of one occupied sub-channel's contribution to y.
    """
    problem = pose(graph, y, noise_std, occupancy, signal_std)
    levels = fit_levels(problem)
    blocks, frames = problem.graph.shape[1], problem.y.shape[1]
    status = np.zeros(blocks, dtype=np.uint8)
    values = np.zeros((blocks, frames))
    iterations = 0
    if levels.floor_found:
        noiseless = levels.noise_std < ROUNDING
        variance = (ROUNDING / 10 if noiseless else levels.noise_std) ** 2
        by_branch = problem.graph.astype(np.bool_).tocsr()
        iterations = _peel(
            problem.graph.indptr,
            problem.graph.indices,
            by_branch.indptr.astype(np.int32, copy=False),
            by_branch.indices.astype(np.int32, copy=False),
            np.argsort(-np.diff(problem.graph.indptr), kind="stable").astype(np.int32),
            np.column_stack([problem.degrees, np.full(len(problem.y), variance), problem.y]),
            float(special.chdtri(frames, _TEN_SIGMA)),
            0.0 if noiseless else levels.occupancy / (1 - levels.occupancy),
            levels.signal_std**2,
            status,
            values,
        )
    values *= problem.scale
    values[status == _UNDECIDED] = np.nan
    return VerificationResult(
        vacant=status == _VACANT,
        occupied=status == _OCCUPIED,
        values=values[:, 0] if np.ndim(np.asarray(y)) == 1 else values,
        noise_std=levels.noise_std * problem.scale,
        occupancy=levels.occupancy,
        signal_std=levels.signal_std * problem.scale,
        converged=levels.floor_found,
        iterations=iterations,
        message="" if levels.floor_found else NO_FLOOR,
    )


@kernel
def _favours_zero(
    energy: float, variance: float, degree: float, frames: int, odds: float, signal: float
) -> bool:
    """The MAP test (6.8) that none of `degree` blocks is occupied."""
    ratio, ways = 0.0, 1.0
    for count in range(1, int(degree) + 1):
        ways *= odds * (degree - count + 1) / count
        if ways == 0:
            break
        busy = count * signal + variance
        exponent = frames * math.log(variance / busy) + energy * (1 / variance - 1 / busy)
        ratio += ways * math.exp(exponent / 2)
    return ratio < 1


@kernel
def _peel(
    block_starts: Array,
    block_branches: Array,
    branch_starts: Array,
    branch_blocks: Array,
    waiting: Array,
    state: FloatArray,
    gate: float,
    odds: float,
    signal: float,
    status: Array,
    values: FloatArray,
) -> int:
    """Apply the rules in place and return the number of rounds that verified something.

    `waiting` lists the blocks in the order in which the equal-measurement rule visits them.
    Nothing with more energy than `gate` times its variance is zero, whatever (6.8) says: that test
    passes any gap between two branches that have the same blocks.
    """
    frames = values.shape[1]

    def is_zero(m: int) -> bool:
        energy = 0.0
        for t in range(frames):
            energy += state[m, _RESIDUAL + t] ** 2
        variance = state[m, _VARIANCE]
        return energy < gate * variance and _favours_zero(
            energy, variance, state[m, _DEGREE], frames, odds, signal
        )

    def meets(block: int, m: int) -> bool:
        found = False
        for edge in range(block_starts[block], block_starts[block + 1]):
            found |= block_branches[edge] == m
        return found

    def clear(m: int, spare: int) -> None:
        """Verify as vacant the blocks of branch m that are not also in branch `spare`."""
        for slot in range(branch_starts[m], branch_starts[m + 1]):
            block = branch_blocks[slot]
            if status[block] == _UNDECIDED and (spare < 0 or not meets(block, spare)):
                status[block] = _VACANT
                for edge in range(block_starts[block], block_starts[block + 1]):
                    state[block_branches[edge], _DEGREE] -= 1

    def subtract(block: int, a: int, b: int, variance: float) -> None:
        """Verify `block` as occupied, with the mean of branches a and b as its value."""
        status[block] = _OCCUPIED
        for t in range(frames):
            values[block, t] = (state[a, _RESIDUAL + t] + state[b, _RESIDUAL + t]) / 2
        for edge in range(block_starts[block], block_starts[block + 1]):
            m = block_branches[edge]
            state[m, _DEGREE] -= 1
            state[m, _VARIANCE] += variance
            for t in range(frames):
                state[m, _RESIDUAL + t] -= values[block, t]

    rounds, left = 0, len(waiting)
    while True:
        for m in range(len(state)):
            if state[m, _DEGREE] > 0 and is_zero(m):
                clear(m, -1)
        for m in range(len(state)):
            if state[m, _DEGREE] == 1 and not is_zero(m):
                slot = branch_starts[m]
                while status[branch_blocks[slot]] != _UNDECIDED:
                    slot += 1
                subtract(branch_blocks[slot], m, m, state[m, _VARIANCE])
        for index in range(left):
            block = waiting[index]
            for first in range(block_starts[block], block_starts[block + 1]):
                for second in range(first + 1, block_starts[block + 1]):
                    if status[block] != _UNDECIDED:
                        break
                    a, b = block_branches[first], block_branches[second]
                    variance = state[a, _VARIANCE] + state[b, _VARIANCE]
                    gap = 0.0
                    for t in range(frames):
                        gap += (state[a, _RESIDUAL + t] - state[b, _RESIDUAL + t]) ** 2
                    # Two zero branches are equal too, and would mark a vacant block occupied.
                    if gap >= gate * variance or is_zero(a) or is_zero(b):
                        continue
                    shared = 0
                    for slot in range(branch_starts[a], branch_starts[a + 1]):
                        other = branch_blocks[slot]
                        shared += status[other] == _UNDECIDED and meets(other, b)
                    unshared = state[a, _DEGREE] + state[b, _DEGREE] - 2 * shared
                    if _favours_zero(gap, variance, unshared, frames, odds, signal):
                        clear(a, b)
                        clear(b, a)
                        if shared == 1:
                            subtract(block, a, b, variance / 4)
        kept = 0
        for index in range(left):
            if status[waiting[index]] == _UNDECIDED:
                waiting[kept] = waiting[index]
                kept += 1
        if kept == left:
            return rounds
        rounds, left = rounds + 1, kept
