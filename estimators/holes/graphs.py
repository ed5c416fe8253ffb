"""Sensing graphs: which sub-channels' waveforms are summed into which branch."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Self

import numpy as np
from scipy.sparse import csc_array, issparse

from subnyq._checks import check_array, check_integer, check_number
from subnyq._numeric import IntArray
from subnyq.errors import InputError

_SWAPS_PER_REPEAT = 2000


@dataclass(frozen=True, kw_only=True)
class Ensemble:
    """A family of random graphs, given by the fraction of *nodes* that has each degree.

    The polynomials ``lambda(x) = 0.9 x^3 + 0.1 x^13`` and ``rho(x) = x^8`` are
    ``Ensemble(blocks={3: 0.9, 13: 0.1}, branches={8: 1})``. Coding theory's edge fractions and
    exponents of degree minus one must be converted first.

    Attributes:
        blocks: Degrees of the sub-channels (variable nodes). Degree 0 is never observed.
        branches: Degrees of the branches (measurement nodes).
    """

    blocks: Mapping[int, float]
    branches: Mapping[int, float]

    def __post_init__(self) -> None:
        object.__setattr__(self, "blocks", _check_fractions("blocks", self.blocks, 0))
        object.__setattr__(self, "branches", _check_fractions("branches", self.branches, 1))
        if self.block_degree == 0:
            raise InputError(f"blocks must have a degree above 0, not only {self.blocks}")

    def __hash__(self) -> int:
        return hash((tuple(self.blocks.items()), tuple(self.branches.items())))

    @classmethod
    def regular(cls, block_degree: float, branch_degree: float) -> Self:
        """The (dV, dM)-regular family. A fractional degree mixes the two nearest whole ones."""
        return cls(
            blocks=_nearest_degrees(check_number("block_degree", block_degree, 0)),
            branches=_nearest_degrees(check_number("branch_degree", branch_degree, 1)),
        )

    @classmethod
    def of(cls, graph: object) -> Self:
        """The degrees that `graph` (M x L) has. Branches without an edge are left out."""
        matrix = check_graph(graph)
        per_branch = np.bincount(matrix.indices)
        return cls(
            blocks=_fractions(np.diff(matrix.indptr)),
            branches=_fractions(per_branch[per_branch > 0]),
        )

    @property
    def block_degree(self) -> float:
        """Mean number of branches that a sub-channel feeds, dV."""
        return sum(degree * share for degree, share in self.blocks.items())

    @property
    def branch_degree(self) -> float:
        """Mean number of sub-channels in a branch, dM."""
        return sum(degree * share for degree, share in self.branches.items())


def sensing_graph(subchannels: int, ensemble: Ensemble, *, seed: int) -> csc_array:
    """Draw which sub-channels each branch of a block-sparse converter listens to.

    No edge is repeated. Where the edges do not divide evenly, a few branches get one more or one
    fewer. A seed (0 to 2**32 - 1) gives the same graph on every machine and NumPy version, so a
    back end needs only the seed.

    Args:
        subchannels: Their number, L.
        ensemble: The degrees: each sub-channel feeds dV branches, and each branch sums dM
            sub-channels.
        seed: Chooses the graph.

    Returns:
        A sparse matrix of zeros and ones, shape (M, L), with M = L dV / dM rounded.

    Raises:
        InputError: If there are too few sub-channels for these degrees.

    Example:
        >>> sensing_graph(100, Ensemble.regular(2, 4), seed=1).shape
        (50, 100)
    """
    subchannels = check_integer("subchannels", subchannels, 1)
    # RandomState, unlike Generator, promises never to change its stream.
    random = np.random.RandomState(check_integer("seed", seed, 0, 2**32 - 1))
    per_block = random.permutation(_apportion(ensemble.blocks, subchannels))
    edges = int(per_block.sum())
    branches = max(1, round(edges / ensemble.branch_degree))
    per_branch = _apportion(ensemble.branches, branches)
    each, rest = divmod(edges - int(per_branch.sum()), branches)
    per_branch += each + (np.arange(branches) < rest)

    starts = np.concatenate([[0], np.cumsum(per_block)])
    if per_branch.min() >= 1 and per_branch.max() <= subchannels and per_block.max() <= branches:
        ends = random.permutation(np.repeat(np.arange(branches), per_branch))
        if _swap_repeats_away(starts, ends, random):
            return check_graph(csc_array((np.ones(edges), ends, starts), (branches, subchannels)))
    raise InputError(
        f"subchannels must be enough for block degrees {list(ensemble.blocks)} and branch degrees "
        f"{list(ensemble.branches)} without a repeated edge, not {subchannels}"
    )


def check_graph(graph: object) -> csc_array:
    """A copy of a sparse or dense 0/1 matrix, by columns, with sorted 32-bit indices."""
    matrix = csc_array(graph if issparse(graph) else check_array("graph", graph, ndim=2), copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if matrix.nnz == 0:
        raise InputError(f"graph must have an edge, but all of its {matrix.shape} entries are 0")
    wrong = matrix.data != 1
    if wrong.any():
        raise InputError(f"graph must hold only 0 and 1, not {matrix.data[wrong][0]}")
    matrix.indices = matrix.indices.astype(np.int32, copy=False)
    matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    return matrix


def _swap_repeats_away(starts: IntArray, ends: IntArray, random: np.random.RandomState) -> bool:
    """Exchange the branch ends of edges, in place, until no block meets a branch twice."""
    owners = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    keys = owners * len(ends) + ends
    order = np.argsort(keys, kind="stable")
    pending = order[1:][np.diff(keys[order]) == 0].tolist()
    for _ in range(_SWAPS_PER_REPEAT * len(pending)):
        if not pending:
            break
        edge = pending[-1]
        neighbours = ends[starts[owners[edge]] : starts[owners[edge] + 1]]
        if np.count_nonzero(neighbours == ends[edge]) == 1:
            pending.pop()
            continue
        other = random.randint(len(ends), dtype=np.int64)
        if ends[other] not in neighbours:
            ends[edge], ends[other] = ends[other], ends[edge]
            pending[-1] = other  # the repeat may only have moved
    return not pending


def _apportion(fractions: Mapping[int, float], nodes: int) -> IntArray:
    """Ascending degrees of `nodes` nodes, by largest remainder."""
    exact = nodes * np.array(list(fractions.values()))
    counts = np.floor(exact).astype(np.int64)
    counts[np.argsort(counts - exact, kind="stable")[: nodes - counts.sum()]] += 1
    return np.repeat(np.array(list(fractions), dtype=np.int64), counts)


def _fractions(degrees: IntArray) -> dict[int, float]:
    return {degree: n / len(degrees) for degree, n in enumerate(np.bincount(degrees).tolist()) if n}


def _nearest_degrees(mean: float) -> dict[int, float]:
    low = math.floor(mean)
    return {low: low + 1 - mean, low + 1: mean - low}


def _check_fractions(name: str, fractions: object, lowest: int) -> dict[int, float]:
    if not isinstance(fractions, Mapping):
        raise InputError(f"{name} must map each degree to a fraction of nodes, not {fractions!r}")
    checked = {
        check_integer(f"a degree in {name}", degree, lowest): check_number(
            f"{name}[{degree}]", share, 0, 1
        )
        for degree, share in fractions.items()
    }
    total = sum(checked.values())
    if abs(total - 1) > 1e-6:
        raise InputError(f"the fractions in {name} must add up to 1, not {total:.6g}")
    return {degree: share / total for degree, share in sorted(checked.items()) if share > 0}


THESIS_ENSEMBLES: Mapping[str, Ensemble] = MappingProxyType(
    {
        "regular-1/2": Ensemble.regular(4, 8),
        "irregular-1/2": Ensemble(blocks={3: 0.896, 12: 0.04, 13: 0.064}, branches={8: 1}),
        "regular-4/5": Ensemble.regular(4, 5),
        "irregular-4/5": Ensemble(blocks={3: 0.9, 13: 0.1}, branches={4: 0.9375, 20: 0.0625}),
    }
)
"""The four families of the thesis's section 6.4.1, named by M / L."""
