"""The tone search of a window whose number of hops is unknown."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from subnyq._numeric import FloatArray
from subnyq.estimators.hopping._joining import greedy_table
from subnyq.estimators.hopping._search import Fit, Search
from subnyq.estimators.hopping._table import EDIT_FIELDS, FIRST, LAST, OPENS, SLOT, TONE_FIELDS

_SHORT = 128  # samples
_REACH = 6  # borders on each side of a hop that may be its place
_LEVEL_STEP = 0.8  # the usual |ln| of the ratio of an emitter's powers on two channels
_STEP_PRICE = 6.0


def search_blind(search: Search, starts: Sequence[FloatArray]) -> Fit:
    """The best of several descents, with each hop at the mean of its likely places.

    The price of an unpaired end is a barrier to some moves, so one descent starts without it.
    """
    loose = Search(search.window, search.borders, replace(search.prior, paired=False))
    if len(search.window.y) <= _SHORT:
        tables = [*starts, loose.descend(starts[-1]).table, greedy_table(search)]
    else:  # each descent errs somewhere, so more of them gain nothing
        tables = [min(map(loose.descend, starts), key=lambda fit: fit.cost).table]
    best = min(map(search.descend, tables), key=lambda fit: fit.cost + _level_steps(fit))
    search.converged &= loose.converged
    return search.without_transients(_centred(search, best))


def _level_steps(fit: Fit) -> float:
    """A price for hops at which the power changes, as when two near carriers pass for one."""
    powers, borders = np.abs(fit.amplitudes) ** 2, len(fit.marks)
    rising, falling = (
        np.bincount(fit.table[:, end].astype(np.int64), powers, borders) for end in (FIRST, LAST)
    )
    both = (rising > 0) & (falling > 0)
    return float(
        _STEP_PRICE * np.log1p((np.log(rising[both] / falling[both]) / _LEVEL_STEP) ** 2).sum()
    )


def _centred(search: Search, fit: Fit) -> Fit:
    """Where two carriers stay in phase for some samples, the best place for a hop is a gamble."""
    table, last = fit.table.copy(), len(search.borders) - 1
    instants = np.flatnonzero(fit.marks).tolist()
    taken = set(instants)
    for here in instants:
        rows, ends = np.nonzero(fit.table[:, FIRST : LAST + 1] == here)
        others = table[rows, LAST - ends]
        low = max(others[others < here].max(initial=0) + 1, here - _REACH)
        high = min(others[others > here].min(initial=last) - 1, here + _REACH)
        places = np.arange(low, high + 1)
        edits = np.zeros((len(places), len(rows), EDIT_FIELDS))
        edits[:, :, :TONE_FIELDS], edits[:, :, SLOT], edits[:, 0, OPENS] = fit.table[rows], rows, 1
        edits[:, np.arange(len(rows)), ends] = places[:, None]
        gains = search.weigh(fit, edits.reshape(-1, EDIT_FIELDS))[2]
        weights = np.exp(gains - gains.max())
        place = round(float(weights @ places / weights.sum()))
        if place not in taken:
            table[rows, ends] = place
            taken ^= {here, place}
    return fit if np.array_equal(table, fit.table) else search.refit(table)
