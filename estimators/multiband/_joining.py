"""Putting together the pieces that belong to one emitter."""

import numpy as np

from subnyq._numeric import FloatArray
from subnyq.estimators.multiband._emitters import HANG, Detection, Evidence, find_pieces
from subnyq.estimators.multiband._waterfall import WINDOW

_NEAR = 0.06  # cycles a sample between an emitter's lobes or tones
_ALIKE = 4.0  # the ratio of powers within which pieces can be peers
_VALLEY = 0.003  # of the weaker peak: a deeper valley parts two emitters
_MINOR = 0.1
_SPLATTER = 1e-3
_FAINT = 30.0
_CLICK_PIECES = 3


def list_emitters(evidence: Evidence) -> tuple[Detection, ...]:
    """The emitters in order of start, then frequency."""
    # Twice, since the sweeps of a chirp meet only once each is whole.
    emitters = _joined(_joined(find_pieces(evidence), evidence), evidence)
    return tuple(sorted(emitters, key=lambda emitter: (emitter.start, emitter.low)))


def _joined(pieces: list[Detection], evidence: Evidence) -> list[Detection]:
    pieces = sorted(pieces, key=lambda piece: -piece.power)
    spans = np.array([(piece.start, piece.stop) for piece in pieces]).reshape(-1, 2)
    owners, brief = np.arange(len(pieces)), spans[:, 1] - spans[:, 0] <= HANG
    for index, piece in enumerate(pieces):
        earlier = spans[:index]
        near = (earlier[:, 0] <= piece.stop + HANG) & (piece.start <= earlier[:, 1] + HANG)
        for other in np.flatnonzero(near):
            if _are_peers(pieces[other], piece, evidence):
                pair = owners[[int(other), index]]
                owners[owners == pair.max()] = pair.min()
        if owners[index] == index:
            # A jump in an emitter's phase or frequency shows as brief pieces all over the band.
            together = (spans[:, 0] < piece.stop) & (piece.start < spans[:, 1])
            click = brief[index] and np.count_nonzero(together & brief) >= _CLICK_PIECES
            parents = (
                i
                for i in np.flatnonzero(near)
                if (click and together[i] and piece.power < _MINOR * pieces[i].power)
                or _is_part(pieces[i], piece, evidence)
            )
            owners[index] = owners[next(parents, index)]
    return [_whole([pieces[i] for i in np.flatnonzero(owners == o)]) for o in np.unique(owners)]


def _gap(one: Detection, two: Detection) -> float:
    return max(one.low - two.high, two.low - one.high)


def _are_peers(strong: Detection, weak: Detection, evidence: Evidence) -> bool:
    """Whether one goes on where the other ends, as in a sweep, or they alternate, as in FSK."""
    if strong.power > _ALIKE * weak.power or _gap(strong, weak) > _NEAR:
        return False
    start, stop = max(strong.start, weak.start), min(strong.stop, weak.stop)
    if _gap(strong, weak) < 0 or stop - start < 4 * WINDOW:
        return _gap(strong, weak) <= (4 / WINDOW if stop - start < WINDOW else 0)
    rows = evidence.powers[start // evidence.row_samples + 1 : stop // evidence.row_samples - 1]
    if len(rows) < 8:
        return False
    one, two = (
        rows[:, _bins(piece, evidence)].sum(axis=1, dtype=float) for piece in (strong, weak)
    )
    steadiness = np.var(one + two) / (np.var(one) + np.var(two) + 1e-300)
    return bool(steadiness < (0.5 if stop - start > 16 * WINDOW else 0.15))


def _is_part(strong: Detection, weak: Detection, evidence: Evidence) -> bool:
    """Whether `weak` is a lobe of the same burst, or the splatter of one of its edges."""
    slack = max(evidence.decision, HANG)
    # A noise-like emitter may fade just at an end of the record, which makes it no burst.
    fade = min(WINDOW, evidence.samples // 8)
    steady = any(p.start <= fade and p.stop >= evidence.samples - fade for p in (strong, weak))
    if steady:
        return False
    edges = [edge for edge in (strong.start, strong.stop) if 0 < edge < evidence.samples]
    minor = weak.power < _MINOR * strong.power
    if _gap(strong, weak) > _NEAR:  # an abrupt edge fills the band, and folds to anywhere in it
        # What is near the noise is timed only to a decision.
        coarse = weak.power < _SPLATTER * strong.power
        reach = max(WINDOW, evidence.decision if coarse else evidence.row_samples)
        return minor and any(weak.stop - reach <= edge <= weak.start + reach for edge in edges)
    on_edge = any(weak.start - WINDOW <= edge <= weak.stop + WINDOW for edge in edges)
    if minor and on_edge and weak.stop - weak.start <= slack:
        return True
    if max(abs(strong.start - weak.start), abs(strong.stop - weak.stop)) > (
        slack if minor else WINDOW
    ):
        return False
    rows = slice(strong.start // evidence.row_samples, -(-strong.stop // evidence.row_samples))
    spectrum: FloatArray = evidence.powers[rows].mean(axis=0, dtype=float)
    peaks = [
        bins.start + int(np.argmax(spectrum[bins]))
        for bins in (_bins(weak, evidence), _bins(strong, evidence))
    ]
    valley = spectrum[min(peaks) : max(peaks) + 1].min()
    noise = evidence.floors[min(strong.start // evidence.decision, len(evidence.floors) - 1)].mean()
    # A valley that reaches the noise shows a gap only if the peak stands well over the noise.
    bridged = minor or valley > 2 * noise or spectrum[peaks[0]] < _FAINT * noise
    return bool(bridged and valley + noise > _VALLEY * spectrum[peaks[0]])


def _bins(piece: Detection, evidence: Evidence) -> slice:
    return slice(*np.searchsorted(evidence.frequencies, [piece.low, piece.high]))


def _whole(pieces: list[Detection]) -> Detection:
    """One emitter. Pieces with under 1% of its energy add to its power, but not to its extent."""
    energies = [piece.power * (piece.stop - piece.start) for piece in pieces]
    main = [
        piece
        for piece, energy in zip(pieces, energies, strict=True)
        if energy > 0.01 * max(energies) or _ALIKE * piece.power > pieces[0].power
    ]
    timed = [piece for piece in main if piece.power >= _MINOR * main[0].power]
    start, stop = min(piece.start for piece in timed), max(piece.stop for piece in timed)
    return Detection(
        start,
        stop,
        min(piece.low for piece in main),
        max(piece.high for piece in main),
        sum(energies) / (stop - start),
        min(piece.p_value for piece in pieces),
    )
