"""Put the tones of overlapping windows together into the hops and tones of a record."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from subnyq._numeric import BoolArray, FloatArray, IntArray
from subnyq.estimators.hopping._dictionary import wrap
from subnyq.estimators.hopping._fit import is_hop
from subnyq.estimators.hopping._record import Record, Window
from subnyq.estimators.hopping._result import Tone
from subnyq.estimators.hopping._search import Fit, Prior, Search, table_of
from subnyq.estimators.hopping._table import FIRST, LAST, OFF_GRID, TONE_FIELDS

FLOOR_DB = 25.0


@dataclass
class JoinedTones:
    """Hops and tones so far; `add` takes the windows in order.

    Attributes:
        strengths: For each hop, the energy of the tones that start or stop there.
    """

    record: Record
    strengths: dict[int, float] = field(default_factory=dict)
    converged: bool = True
    _settled: list[Tone] = field(default_factory=list)
    _latest: list[Tone] = field(default_factory=list)
    _latest_strengths: dict[int, float] = field(default_factory=dict)
    _end: int = 0
    _cut: int = 0

    def add(self, search: Search, fit: Fit) -> None:
        """Take over from the last window, at a sample far from any hop that either one sees."""
        window = search.window
        tones, strengths = self._read(search, fit)
        low = max(window.origin, self._cut)
        if self._end > low:
            margin = (self._end - low) // 4
            places = np.arange(low + margin, self._end - margin)
            busy = np.array([low, self._end, *strengths, *self._latest_strengths])
            self._cut = int(places[np.abs(places[:, None] - busy).min(axis=1).argmax()])
        cut = self._cut
        self._settled += [replace(t, stop=min(t.stop, cut)) for t in self._latest if t.start < cut]
        for hop in self._latest_strengths:
            if hop >= cut:
                del self.strengths[hop]
        self._latest = [replace(t, start=max(t.start, cut)) for t in tones if t.stop > cut]
        self._latest_strengths = {hop: s for hop, s in strengths.items() if hop >= cut}
        self.strengths |= self._latest_strengths
        self._end = window.origin + len(window.y)
        self.converged &= search.converged

    def hops(self, count: int | None = None) -> IntArray:
        """The hops, or the `count` strongest of them, ascending."""
        ranked = sorted(self.strengths, key=lambda hop: -self.strengths[hop])
        return np.sort(np.array(ranked[:count], np.int64))

    def tones(self) -> tuple[Tone, ...]:
        """The tones in the units of the data, with pieces that continue one carrier joined."""
        groups: list[list[Tone]] = []
        sounding: list[tuple[Tone, list[Tone]]] = []
        for tone in sorted(self._settled + self._latest, key=lambda t: (t.start, t.carrier)):
            sounding = [(t, group) for t, group in sounding if t.stop >= tone.start]
            home = next((group for t, group in sounding if self._same_carrier(t, tone)), [])
            if not home:
                groups.append(home)
            home.append(tone)
            sounding.append((tone, home))
        whole = (_join(group) for group in groups)
        return tuple(replace(t, amplitude=t.amplitude * self.record.peak) for t in whole)

    def _same_carrier(self, a: Tone, b: Tone) -> bool:
        apart = (a.carrier - b.carrier + np.pi) % (2 * np.pi) - np.pi
        return a.chirp == b.chirp and abs(apart) < self.record.dictionary.step / 2

    def _read(self, search: Search, fit: Fit) -> tuple[list[Tone], dict[int, float]]:
        """The tones and hops of a window, in the time of the record."""
        origin, dictionary = search.window.origin, self.record.dictionary
        tones: list[Tone] = []
        strengths: dict[int, float] = {}
        for i, row in enumerate(fit.table.tolist()):
            first, last, carrier, chirp, column = row
            if column == OFF_GRID:
                carrier = float(wrap(carrier - chirp * origin))
            else:
                carrier = float(dictionary.carriers[int(column)])
            start, stop = (origin + int(search.borders[int(end)]) for end in (first, last))
            amplitude = fit.amplitudes[i] * np.exp(-1j * (carrier + chirp * origin / 2) * origin)
            tones.append(Tone(carrier, start, stop, complex(amplitude), chirp))
            for end, hop in ((FIRST, start), (LAST, stop)):
                if fit.marks[int(row[end])] and is_hop(fit.table, i, end, dictionary.step):
                    energy = abs(amplitude) ** 2 * fit.gram[i, i].real
                    strengths[hop] = strengths.get(hop, 0.0) + energy
        return tones, strengths


def _join(pieces: list[Tone]) -> Tone:
    """One tone with the pieces' span, mean carrier and rms size, in phase at the strongest."""
    if len(pieces) == 1:
        return pieces[0]
    energies = np.array([abs(t.amplitude) ** 2 * (t.stop - t.start) for t in pieces]) + 1e-300
    main = pieces[int(energies.argmax())]
    offset = float(np.average(wrap([t.carrier - main.carrier for t in pieces]), weights=energies))
    start, stop = pieces[0].start, max(t.stop for t in pieces)
    energy = energies.sum()
    for i, a in enumerate(pieces):
        for b in pieces[i + 1 :]:
            if b.start >= a.stop:
                break
            n = np.arange(b.start, min(a.stop, b.stop))
            energy += 2 * np.vdot(a.waveform(n), b.waveform(n)).real
    phase = np.angle(main.amplitude) - offset * (main.start + main.stop - 1) / 2
    amplitude = np.sqrt(max(energy, 0) / (stop - start)) * np.exp(1j * phase)
    return Tone(main.carrier + offset, start, stop, complex(amplitude), main.chirp)


def open_borders(present: BoolArray) -> IntArray:
    """Both ends and one border between each two samples present, in the middle of any gap."""
    times = np.flatnonzero(present)
    return np.concatenate([[0], (times[:-1] + times[1:]) // 2 + 1, [len(present)]])


def fit_between(
    record: Record,
    candidates: IntArray,
    tick: Callable[[], None],
    runs: Sequence[FloatArray] | None = None,
    floor_db: float = FLOOR_DB,
) -> JoinedTones:
    """Fit tones that start and stop only at `candidates`, from each window's `runs` if given.

    If the hop count is unknown, a candidate that no tone needs is thereby rejected.
    """
    prior = Prior(borders_are_hops=record.hops is not None, floor_db=floor_db, off_grid=True)
    joined = JoinedTones(record)
    for k, window in enumerate(record.windows()):
        search = Search(window, _borders_within(window, candidates), prior)
        start = greedy_table(search) if runs is None else table_of(search, runs[k])
        joined.add(search, search.descend(start))
        tick()
    return joined


def greedy_table(search: Search) -> FloatArray:
    """Tones to start from, found as if a third of the power were noise.

    With no tones yet the residual is the whole signal, against which no one tone pays its price.
    """
    window = search.window
    power = float(np.sum(np.abs(window.y) ** 2)) / max(int(window.present.sum()), 1)
    hopeful = Search(window, search.borders, replace(search.prior, noise_variance=power / 3))
    return hopeful.descend(np.empty((0, TONE_FIELDS))).table


def _borders_within(window: Window, candidates: IntArray) -> IntArray:
    low, high = np.searchsorted(candidates, [window.origin + 1, window.origin + len(window.y)])
    return np.concatenate([[0], candidates[low:high] - window.origin, [len(window.y)]])


def verdict(
    record: Record, hops: IntArray, joined: JoinedTones, *problems: str
) -> tuple[bool, str]:
    """`converged` and `message` of a result, given the `problems` met so far."""
    found = [problem for problem in problems if problem]
    if not joined.converged:
        found.append("the tone search stopped at its limit of rounds")
    if record.hops is not None and len(hops) < record.hops:
        found.append(f"found only {len(hops)} of {record.hops} hops")
    return not found, "; ".join(found)
