"""Describe one window as a few tones, by steepest descent on a penalised likelihood."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from subnyq._numeric import BoolArray, ComplexArray, FloatArray, IntArray
from subnyq.estimators.hopping import _fit
from subnyq.estimators.hopping._dictionary import Dictionary
from subnyq.estimators.hopping._proposals import Proposer
from subnyq.estimators.hopping._record import Window
from subnyq.estimators.hopping._table import (
    CARRIER,
    CHIRP,
    COLUMN,
    FIRST,
    LAST,
    NEW,
    OFF_GRID,
    SLOT,
    TONE_FIELDS,
)

# Prices in units of log likelihood, set for 48 samples and 32 carriers.
_TONE = 8.0
_ODDITY = 4.0
_INSTANT = 5.0
_WRONG_COUNT = 8.0
_PAIRED_TONE = 2.0  # on top of _TONE, for the instant that each tone brings
_PAIRED_INSTANT = 1.0
_PAIRED_RELIEF = 2.0  # off _ODDITY: real carriers do leave the grid, and collide
_UNPAIRED = 6.0
_BRIEF = 60.0  # at the floor; in noise, where no transient shows, it shrinks to almost nothing
_FORBIDDEN = 1e100
_LEAST_GAIN = 0.05
_SAMPLES_PER_TONE = 3
_CREST_FACTOR = 1.7
_TRANSIENT_SIZE = 0.35  # of the amplitude of a tone that sounds at the same time


@dataclass(frozen=True, kw_only=True)
class Prior:
    """What the search assumes.

    Attributes:
        hops: The number of hops in the window, if known.
        borders_are_hops: Every border is known to be a hop, so using one costs nothing.
        noise_variance: In units of the record's peak; None takes it from the residual.
        floor_db: A residual this far below the signal's power is not worth explaining.
        off_grid: Whether a tone may leave the grid.
        paired: Emitters hop independently, and mostly start one dwell as they stop another. So
            an instant costs little, and an end of a tone that has no partner costs more.
    """

    hops: int | None = None
    borders_are_hops: bool = False
    noise_variance: float | None = None
    floor_db: float
    off_grid: bool
    paired: bool = False


@dataclass(frozen=True, eq=False)
class Fit:
    """A table of tones with what `_fit.fit` and `_fit.tally` say about it."""

    table: FloatArray
    atoms: ComplexArray
    gram: ComplexArray
    amplitudes: ComplexArray
    residual: ComplexArray
    steps: FloatArray
    marks: IntArray
    totals: FloatArray
    cost: float


class Search:
    """The search in one window, whose tones may start and stop only at `borders`."""

    def __init__(self, window: Window, borders: IntArray, prior: Prior) -> None:
        self.window, self.borders, self.prior = window, borders, prior
        self.rounds = 0
        self.converged = True
        self._propose = Proposer(window, borders, prior.off_grid, prior.paired)
        self._samples = int(np.count_nonzero(window.present))
        self.max_tones = max(self._samples // _SAMPLES_PER_TONE, 1)
        # In a quiet window the floor stays with the record's peak, or every spur is an emitter.
        energy = float(np.vdot(window.y, window.y).real)
        energy = max(energy, max(self._samples, 1) / _CREST_FACTOR**2)
        self._floor = 10 ** (-prior.floor_db / 10) * energy
        # The more places there are to look, the better the best match to noise alone.
        places = max(self._samples / 48, 1) * max(len(window.dictionary.carriers) / 32, 1)
        self._tone_price = _TONE + math.log(places)
        self._ends: dict[frozenset[tuple[float, ...]], Fit] = {}  # where descents came to rest

    def descend(self, table: FloatArray) -> Fit:
        """Improve `table` until no move lowers the cost."""
        if (known := self._ends.get(_key(table))) is not None:
            return known
        fit = self.refit(table)
        due = everywhere = np.ones(len(self.borders), bool)
        for _ in range(50 + 4 * self.max_tones):
            self.rounds += 1
            better, unsettled = self._improve(fit, due)
            if better is None and due.all():
                self._ends[_key(table)] = self._ends[_key(fit.table)] = fit
                return fit
            if better is not None and (known := self._ends.get(_key(better.table))) is not None:
                return known
            # The noise level moves with the fit, so the last look covers everything.
            fit, due = (fit, everywhere) if better is None else (better, unsettled)
        self.converged = False
        return fit

    def without_transients(self, fit: Fit) -> Fit:
        """`fit` less what a real transmitter and a filter make of a hop.

        The one settles through brief, weaker tones. The other smears a hop over one sample, which
        would count as a stop and a start; so would a ramp down and up.
        """
        start, stop = self.borders[fit.table[:, FIRST : LAST + 1].astype(np.int64)].T
        size, length = np.abs(fit.amplitudes), stop - start
        if length.min(initial=99) > _fit.BRIEF_SAMPLES and not fit.totals[_fit.UNPAIRED]:
            return fit
        reach = stop + self.prior.paired  # that prior fills a smeared sample with a tone of its own
        overlaps = (start[:, None] < reach) & (start < reach[:, None])
        strongest = np.max(overlaps * size, axis=1, initial=0)
        limit = np.where(length <= 2, 1, _TRANSIENT_SIZE) * (length <= _fit.BRIEF_SAMPLES)
        table = fit.table[size >= limit * strongest]
        if self.prior.hops is None or fit.totals[_fit.HOPS] > self.prior.hops:
            # The ends of the window count as the stop before it and the start after it.
            starts, stops = {*table[:, FIRST], len(self.borders) - 1}, {*table[:, LAST], 0}
            for end in stops - starts:
                ramps = (end + 2, end + 3) if self.prior.paired and end else ()
                for beside in {end - 1, end + 1, *ramps} & (starts - stops):
                    ends = table[:, FIRST : LAST + 1]
                    ends[np.isin(ends, (end, beside))] = beside if end else 0
            table = table[table[:, FIRST] < table[:, LAST]]
        return fit if np.array_equal(table, fit.table) else self.refit(table)

    def _cost(self, misfit: Any, *counts: Any) -> Any:
        """Cost of the misfit and the counts of `_fit.tally`: numbers, or arrays of them."""
        tones, oddities, brief, instants, hops, unpaired = counts
        prior, floor_variance = self.prior, self._floor / max(self._samples, 1)
        misfit = misfit + _BRIEF * floor_variance * brief
        if prior.noise_variance is None:
            cost = self._samples * np.log(np.maximum(misfit, 0) + self._floor)
        else:
            cost = misfit / (prior.noise_variance + floor_variance)
        cost = cost + self._tone_price * tones + _ODDITY * oddities
        if prior.hops is not None:
            cost = cost + _INSTANT * (instants - hops) + _WRONG_COUNT * abs(hops - prior.hops)
        elif prior.paired:
            cost = cost + _PAIRED_TONE * tones + _PAIRED_INSTANT * instants
            cost = cost + _UNPAIRED * unpaired - _PAIRED_RELIEF * oddities
        elif not prior.borders_are_hops:
            cost = cost + _INSTANT * instants
        return cost + _FORBIDDEN * (tones > self.max_tones)

    def _evaluate(self, table: FloatArray) -> Fit:
        window = self.window
        atoms, gram, amplitudes, residual, steps = _fit.fit(
            window.y, window.present, self.borders, table
        )
        marks = np.zeros(len(self.borders), np.int64)
        counts = _fit.tally(table, self.borders, 0, len(marks), window.dictionary.step, marks)
        misfit = float(np.vdot(residual, residual).real)
        totals, cost = np.array([misfit, *counts]), float(self._cost(misfit, *counts))
        return Fit(table, atoms, gram, amplitudes, residual, steps, marks, totals, cost)

    def refit(self, table: FloatArray) -> Fit:
        """Fit `table`, and tune the carriers that are off the grid while that pays."""
        fit = self._evaluate(table)
        for _ in range(4 if fit.steps.any() else 0):
            table = fit.table.copy()
            table[:, CARRIER] += fit.steps
            tuned = self._evaluate(table)
            gain = fit.cost - tuned.cost
            fit = tuned if gain > 0 else fit
            if gain < 10 * _LEAST_GAIN:
                break
        return fit

    def weigh(self, fit: Fit, edits: FloatArray) -> tuple[IntArray, FloatArray, FloatArray]:
        """Where each move of `edits` opens, what it changes, and by how much it lowers the cost."""
        window, opens = self.window, _fit.move_starts(edits)
        tones = fit.table, fit.atoms, fit.gram, fit.amplitudes, fit.residual
        changes = np.empty((len(opens) - 1, _fit.SPAN_LAST + 1))
        longest = int((opens[1:] - opens[:-1]).max(initial=0))
        room = _fit.score_room(len(fit.table), longest, len(window.y), len(self.borders))
        where = window.present, self.borders, window.dictionary.step
        _fit.score(edits, opens, *tones, *where, changes, *room)
        return (
            opens,
            changes,
            fit.cost - self._cost(*(fit.totals + changes[:, : _fit.SPAN_FIRST]).T),
        )

    def _improve(self, fit: Fit, due: BoolArray) -> tuple[Fit | None, BoolArray]:
        """Make the best moves that are far enough apart, and say where to look next."""
        in_use = fit.marks > 0
        in_use[0] = in_use[-1] = True
        tones = fit.table, fit.atoms, fit.amplitudes, fit.residual
        edits = self._propose(tones, in_use.nonzero()[0], due)
        opens, changes, gains = self.weigh(fit, edits)
        helpful = (gains > _LEAST_GAIN).nonzero()[0]
        if not len(helpful):
            return None, due
        helpful = helpful[(-gains[helpful]).argsort(kind="stable")]
        first, last = changes[helpful, _fit.SPAN_FIRST :].astype(np.int64).T
        edges = np.bincount(first, minlength=len(due) + 1)
        edges -= np.bincount(last + 1, minlength=len(due) + 1)
        unsettled = edges[:-1].cumsum() > 0
        chosen, free = [], np.ones(len(helpful), bool)
        while free[k := free.argmax()]:
            chosen.append(edits[opens[helpful[k]] : opens[helpful[k] + 1]])
            free &= (first > last[k]) | (last < first[k])
        # Moves interact through the tones between them; if together they fail, take the best.
        for moves in (chosen, chosen[:1])[: len(chosen)]:
            better = self.refit(_edited(fit.table, np.concatenate(moves)))
            if better.cost < fit.cost:
                return better, unsettled
        return None, unsettled


def _key(table: FloatArray) -> frozenset[tuple[float, ...]]:
    return frozenset((*row, len(table)) for row in table.tolist())


def _edited(table: FloatArray, edits: FloatArray) -> FloatArray:
    stays = np.ones(len(table), bool)
    stays[edits[edits[:, SLOT] != NEW, SLOT].astype(np.int64)] = False
    return np.concatenate([table[stays], edits[edits[:, FIRST] < edits[:, LAST], :TONE_FIELDS]])


def runs_of(x: ComplexArray, dictionary: Dictionary, level: float) -> FloatArray:
    """The runs of |x| above `level` times its maximum, strongest first.

    The result is a table whose FIRST and LAST are samples.
    """
    size = np.abs(x)
    strong = size > level * size.max()
    used = strong.any(axis=0).nonzero()[0]
    x, active = x[:, used], np.zeros((len(used), len(x) + 2), bool)
    active[:, 1:-1] = strong.T[used]
    row, edge = (active[:, 1:] != active[:, :-1]).nonzero()
    row, start, stop = row[::2], edge[::2], edge[1::2]
    # A tone between two carriers shows as an amplitude that keeps turning.
    turning = np.zeros(x.shape, complex)
    (x[1:] * x[:-1].conj()).cumsum(axis=0, out=turning[1:])
    turn, column = turning[stop - 1, row] - turning[start, row], used[row]
    drift = np.arctan2(turn.imag, turn.real)
    adrift = np.abs(drift) * (stop - start) > np.pi
    runs = np.empty((len(column), TONE_FIELDS))
    runs[:, FIRST], runs[:, LAST], runs[:, CHIRP] = start, stop, dictionary.chirps[column]
    runs[:, CARRIER] = dictionary.carriers[column] + adrift * drift
    runs[:, COLUMN] = np.where(adrift, OFF_GRID, column)
    order: IntArray = (-np.abs(turn)).argsort(kind="stable")
    return runs[order[: np.count_nonzero(stop - start > 1)]]


def table_of(search: Search, runs: FloatArray) -> FloatArray:
    """A table to start from: the strongest `runs`, moved to the nearest borders."""
    table = runs.copy()
    middles = (search.borders[1:] + search.borders[:-1]) / 2
    table[:, FIRST : LAST + 1] = middles.searchsorted(runs[:, FIRST : LAST + 1])
    usable = table[:, FIRST] < table[:, LAST]
    if not search.prior.off_grid:
        usable &= table[:, COLUMN] != OFF_GRID
    return table[usable][: (search.max_tones + 1) // 2]
