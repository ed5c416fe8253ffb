"""From decisions and the waterfall to a list of emitters, strongest first.

Each emitter claims its skirts and the splatter of its edges, so that they seed no others.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from subnyq._numeric import Array, BoolArray, FloatArray
from subnyq.estimators.multiband._skirts import CORE, best_seed, claim, skirt_end, unclaimed_mean
from subnyq.estimators.multiband._waterfall import WINDOW

HANG = 1024  # samples of silence that do not end a burst
_FADE = 0.1  # of its level near the seed: where it is off
_CLEAR = 10.0  # over the noise: strong enough to be timed row by row
_STILL_THERE = 0.05  # the p-value at which a weak emitter is taken to go on
_LINEAR = 2.5  # a band's signal over its noise, up to which the detector measures it
_LASTING = 3  # decisions
_OUTSIDE = 0.005  # the share of an emitter's power on each side of its band


@dataclass(frozen=True)
class Detection:
    """One emitter, or one burst of it.

    Attributes:
        start: Its first sample.
        stop: The sample after its last.
        low: The lower edge of the band that holds 99% of its power, in cycles a sample.
        high: The upper edge.
        power: Its mean power from start to stop, in the input's unit squared.
        p_value: The least of its decisions' p-values; 0 if it stands far above the noise.
    """

    start: int
    stop: int
    low: float
    high: float
    power: float
    p_value: float


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the list is made from. `floors` is the noise in a bin, by decision and band."""

    powers: Array
    frequencies: FloatArray
    row_samples: int
    samples: int
    decision: int
    p_values: FloatArray
    excess: FloatArray
    floors: FloatArray
    pfa: float


def find_pieces(evidence: Evidence) -> list[Detection]:
    """Boxes in time and frequency that between them account for every detection."""
    return _Search(evidence).run()


class _Search:
    def __init__(self, evidence: Evidence) -> None:
        self.evidence, self.powers = evidence, evidence.powers
        rows, bins = self.powers.shape
        decisions, bands = evidence.p_values.shape
        self.claimed = np.zeros((rows, bins), bool)
        self.band_of = (2 * np.arange(bins) + 1) * bands // (2 * bins)
        self.first_bin = np.searchsorted(self.band_of, np.arange(bands + 1)).tolist()
        centres = (np.arange(rows) + 0.5) * evidence.row_samples
        self.decision_of = np.minimum(centres // evidence.decision, decisions - 1).astype(int)
        self.first_row = np.searchsorted(self.decision_of, np.arange(decisions + 1))
        self.occupied = evidence.p_values < evidence.pfa
        self.smear = -(-WINDOW // (2 * evidence.row_samples))

    def run(self) -> list[Detection]:
        queue = [(-np.inf, int(d), int(b)) for d, b in np.argwhere(self.occupied)]
        found = []
        while queue:
            key, decision, band = heapq.heappop(queue)
            rows, bins = self._cell(decision, band)
            floor = self.evidence.floors[decision, band]
            level, row, column = best_seed(
                self.powers[rows], self.claimed[rows], bins.start, bins.stop, floor
            )
            if row < 0:
                continue
            # A cell's turn comes by what is left in it, which claims may have lowered.
            heapq.heappush(queue, (-level, decision, band))
            if key == -level and (piece := self._grow(rows.start + row, column)):
                found.append(piece)
        return found

    def _cell(self, decision: int, band: int) -> tuple[slice, slice]:
        return slice(*self.first_row[decision : decision + 2]), slice(
            *self.first_bin[band : band + 2]
        )

    def _spectrum(self, start: int, stop: int) -> tuple[FloatArray, FloatArray]:
        """The mean unclaimed power of some rows, and the noise floor under it."""
        decisions = slice(self.decision_of[start], self.decision_of[stop - 1] + 1)
        floor = self.evidence.floors[decisions].mean(axis=0)[self.band_of]
        return unclaimed_mean(self.powers[start:stop], self.claimed[start:stop]), floor

    def _grow(self, row: int, peak: int) -> Detection | None:
        """The emitter that holds one point of the waterfall, unless others explain it."""
        start, stop = self.first_row[self.decision_of[row] :][:2]
        for _ in range(2):
            spectrum, floor = self._spectrum(start, stop)
            low, high = _extent(spectrum, floor, peak)
            inside = np.flatnonzero(spectrum[low:high] >= CORE * spectrum[low:high].max())
            core = slice(low + inside[0], low + inside[-1] + 1)
            start, stop, clear = self._span(row, core, floor[core].sum())
        spectrum, floor = self._spectrum(start, stop)
        low, high = _extent(spectrum, floor, peak)
        if not clear:
            low, high = self._detected_part(start, stop, low, high, peak)
        detection = self._measure(start, stop, low, high, spectrum, floor, clear)
        genuine = clear or self._has_own_detection(start, stop, low, high)
        # Skirts are widest where the emitter starts and stops, so they are followed piece by piece.
        begin, end = max(0, start - self.smear), min(len(self.powers), stop + self.smear)
        cuts = self.first_row[(self.first_row > begin) & (self.first_row < end)]
        cuts = np.concatenate([[begin], cuts, [end]])
        floors = self.evidence.floors[self.decision_of[cuts[:-1]]].take(self.band_of, axis=1)
        edges = np.array([low, core.start, core.stop - 1, high - 1])
        claim(self.powers, self.claimed, cuts, floors, edges)
        self.claimed[row, peak] = True
        return detection if genuine else None

    def _detected_part(
        self, start: int, stop: int, low: int, high: int, peak: int
    ) -> tuple[int, int]:
        """Of a faint piece's bins, those in or beside the bands that the detector sees it in."""
        decisions = slice(self.decision_of[start], self.decision_of[stop - 1] + 1)
        seen = np.median(self.evidence.p_values[decisions], axis=0) < _STILL_THERE
        first = last = self.band_of[peak]
        while first > 0 and seen[first - 1]:
            first -= 1
        while last + 1 < len(seen) and seen[last + 1]:
            last += 1
        return max(low, self.first_bin[first] - 3), min(high, self.first_bin[last + 1] + 3)

    def _has_own_detection(self, start: int, stop: int, low: int, high: int) -> bool:
        """Whether a faint piece lasts, or is detected where no stronger emitter is."""
        first, last = self.decision_of[[start, stop - 1]]
        bands = slice(self.band_of[low], self.band_of[high - 1] + 1)
        occupied = self.occupied[first : last + 1, bands]
        if len(occupied) > _LASTING and occupied.any(axis=1).mean() > 0.75:
            return True
        cells = np.argwhere(occupied) + np.array([first, bands.start])
        return any(not self.claimed[self._cell(*cell)].any() for cell in cells)

    def _span(self, row: int, core: slice, noise: float) -> tuple[int, int, bool]:
        """The rows about `row` in which `core` is on, and whether it is clear of the noise."""
        evidence, reach = self.evidence, 64
        bands = slice(self.band_of[core.start], self.band_of[core.stop - 1] + 1)
        while True:
            begin, end = max(0, row - reach), min(len(self.powers), row + reach)
            taken = self.claimed[begin:end, core]
            envelope = np.sum(self.powers[begin:end, core], axis=1, dtype=float, where=~taken)
            p_values = evidence.p_values[self.decision_of[begin:end], bands].min(axis=1)
            nearby = envelope[max(0, row - begin - 8) : row - begin + 9]
            level = nearby[nearby >= _FADE * envelope[row - begin]].mean()
            clear = bool(level > _CLEAR * noise)
            hidden = taken.mean(axis=1) > 0.5
            if clear:
                on = sure = (envelope > max(_FADE * level, _CLEAR / 3 * noise)) & ~hidden
            else:
                hidden = np.isin(self.decision_of[begin:end], self.decision_of[begin:end][hidden])
                on = (p_values < max(_STILL_THERE, evidence.pfa)) & ~hidden
                sure = on & (p_values < evidence.pfa)
            on[row - begin] = sure[row - begin] = True
            hang = (HANG if clear else evidence.decision) // evidence.row_samples
            limit = hang + 2 * evidence.decision // evidence.row_samples
            first, last = _run(on, hidden, row - begin, hang, limit)
            if clear and (pedestal := _pedestal(envelope[first:last][on[first:last]], level, hang)):
                on = sure = on & (
                    envelope > min(np.sqrt(level * pedestal), envelope[row - begin] / 2)
                )
                on[row - begin] = True
                first, last = _run(on, hidden, row - begin, hang, limit)
            if (first > limit or not begin) and (last + limit < len(on) or end == len(self.powers)):
                kept = first + np.flatnonzero(sure[first:last])
                return begin + int(kept[0]), begin + int(kept[-1]) + 1, clear
            reach *= 8

    def _measure(
        self,
        start: int,
        stop: int,
        low: int,
        high: int,
        spectrum: FloatArray,
        floor: FloatArray,
        clear: bool,
    ) -> Detection:
        evidence, step = self.evidence, self.evidence.row_samples
        sums = np.cumsum(spectrum[low:high]) + 1e-300
        first, last = low + np.searchsorted(sums, sums[-1] * np.array([_OUTSIDE, 1 - _OUTSIDE]))
        begin, end = start, stop
        if clear:  # an edge lies where the envelope has half its power
            envelope = self.powers[start:stop, first : last + 1].sum(axis=1)
            on = np.flatnonzero(
                envelope >= 0.4 * np.median(envelope[envelope >= envelope.mean() / 2])
            )
            begin += min(int(on[0]), self.smear)
            end -= min(len(envelope) - 1 - int(on[-1]), self.smear)
        begin, end = begin * step, min(end * step, evidence.samples)
        power = sums[-1] * (min(stop * step, evidence.samples) - start * step) / (end - begin)
        # The posterior mean of a signal of power p in noise n has only p^2 / (p + n).
        noise = floor[first : last + 1].sum()
        power = (power + np.sqrt(power**2 + 4 * power * noise)) / 2
        decisions = slice(self.decision_of[start], self.decision_of[stop - 1] + 1)
        bands = slice(self.band_of[low], self.band_of[high - 1] + 1)
        p_value = evidence.p_values[decisions, bands].min()
        # Near the noise the recovered power holds noise too, and the detector's measure does not.
        excess = evidence.excess[decisions, bands]
        if not clear and excess.max() < _LINEAR:
            tested = np.mean(excess * evidence.floors[decisions, bands], axis=0).clip(0)
            power = tested @ np.diff(self.first_bin)[bands] or power
        edges = evidence.frequencies[[first, last]] + np.array([-0.5, 0.5]) / WINDOW
        return Detection(int(begin), int(end), *map(float, (*edges, power, p_value)))


def _extent(spectrum: FloatArray, floor: FloatArray, peak: int) -> tuple[int, int]:
    low, high = (skirt_end(spectrum, floor, peak, way, True) for way in (-1, 1))
    return low, high + 1


def _pedestal(envelope: FloatArray, level: float, rows: int) -> float:
    """The power of a steady carrier, such as a receiver's DC, that a burst stands on; else 0."""
    lower = envelope[envelope < level / 3]
    if len(lower) <= rows:
        return 0.0
    low, middle, high = np.quantile(lower, [0.2, 0.5, 0.8])
    return float(middle) if high < 1.7 * low else 0.0


def _run(on: BoolArray, hidden: BoolArray, seed: int, hang: int, limit: int) -> tuple[int, int]:
    """The rows about `seed` without a gap of more than `hang`, or of `limit` with hidden rows."""
    rows = np.flatnonzero(on)
    silent = np.diff(np.cumsum(~on & ~hidden)[rows])
    breaks = np.flatnonzero((silent > hang) | (np.diff(rows) > limit))
    index = np.searchsorted(rows[breaks], seed)
    first = rows[breaks[index - 1] + 1] if index else rows[0]
    return int(first), int(rows[breaks[index]] if index < len(breaks) else rows[-1]) + 1
