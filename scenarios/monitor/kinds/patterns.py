"""What the pattern ROMs hold. Each search is seeded, and runs once in a process."""

import math
import warnings
from functools import lru_cache

import numpy as np

from subnyq._numeric import Array, ComplexArray, FloatArray, IntArray
from subnyq.emulator.core.lfsr import Lfsr
from subnyq.errors import InputError, SubnyqWarning
from subnyq.scenarios.framework.scenario import call_with

_DRAWS = 2000
_FINALISTS = 40
_SUPPORTS = 60
_USEFUL_REJECTION_DB = 10
_PIECE = 1 << 21  # entries of the Gram matrices that are held at once


@lru_cache(maxsize=32)
def incoherent_cosets(count: int, period: int) -> tuple[int, ...]:
    """Of the least coherent draws, the one that amplifies noise least on random sets of slices."""
    rng = np.random.default_rng(0)
    if period % count:
        drawn = np.argsort(rng.random((_DRAWS, period)))[:, :count]
    else:  # one coset of each residue keeps every set of slices apart, if the period is 2^n
        drawn = np.arange(count) + count * rng.integers(period // count, size=(_DRAWS, count))
    coherences = np.abs(np.fft.fft(_marks(drawn, period)))[:, 1:].max(axis=1)
    finalists = drawn[np.argsort(coherences.round(9), kind="stable")[:_FINALISTS]]
    matrices = np.exp(2j * np.pi * finalists[..., None] * np.arange(period) / period)
    return tuple(sorted(finalists[_best_conditioned(matrices)].tolist()))


@lru_cache(maxsize=32)
def ruler_cosets(count: int, period: int) -> tuple[int, ...]:
    """Cosets between which every lag occurs, as evenly as a local search can make it."""
    rng, best, least = np.random.default_rng(0), np.arange(count), math.inf
    for _ in range(max(4, min(200, 200_000 // (count * period)))):
        cosets, cost = rng.permutation(period)[:count], math.inf
        while True:
            moves = np.tile(cosets, (count, period, 1))
            moves[np.arange(count), :, np.arange(count)] = np.arange(period)
            marks = _marks(moves.reshape(-1, count), period)
            lags = np.rint(np.fft.irfft(np.abs(np.fft.rfft(marks)) ** 2, period))
            costs = (np.sum(1 / (lags + 1e-3), axis=1) + 1e9 * (lags[:, 0] < count)).round(6)
            if costs.min() >= cost:
                break
            cosets, cost = moves.reshape(-1, count)[np.argmin(costs)], costs.min()
        if cost < least:
            best, least = cosets, cost
    if least > 1e3:
        raise InputError(
            f"multicoset.branches must be enough for a ruler of period {period}, about "
            f"{math.ceil(1.25 * math.sqrt(period)) + 1}, not {count}"
        )
    return tuple(sorted(best.tolist()))


@lru_cache(maxsize=32)
def incoherent_chips(branches: int, period: int, collapse: int) -> IntArray:
    """Patterns of +-1, shape (branches, period): the best conditioned of the least coherent."""
    draws = max(_FINALISTS, min(_DRAWS, 20 * _PIECE // period**2))
    drawn = 1 - 2 * np.random.default_rng(0).integers(2, size=(draws, branches, period))
    coherences = []
    for piece in np.array_split(drawn, -(-draws * period**2 // _PIECE)):
        matrices = _slice_gains(piece, collapse)
        matrices /= np.linalg.norm(matrices, axis=1, keepdims=True) + 1e-12
        gram = np.abs(matrices.conj().transpose(0, 2, 1) @ matrices)
        coherences.append(np.abs(gram - np.eye(period)).max(axis=(1, 2)))
    finalists = drawn[np.argsort(np.concatenate(coherences).round(9), kind="stable")[:_FINALISTS]]
    return np.asarray(finalists[_best_conditioned(_slice_gains(finalists, collapse))])


@lru_cache(maxsize=32)
def shaped_pattern(designer: str, period: int, notched: tuple[int, ...]) -> IntArray:
    """One pattern of +-1 that passes every harmonic but the `notched` ones."""
    from subnyq.estimators import sequences

    passed = [harmonic for harmonic in range(period // 2 + 1) if harmonic not in notched]
    if not passed:
        raise InputError("mwc.notch_width must leave some of the band, but notches all of it")
    shaped = call_with(sequences.ESTIMATORS[designer], period, passed, notched)
    if shaped.rejection_db < _USEFUL_REJECTION_DB:
        warnings.warn(
            f"the pattern of {designer} passes its weakest slice at {shaped.rejection_db:+.0f} dB "
            "against the notch, so signals there are hard to see; try tabu or a longer mwc.period",
            SubnyqWarning,
            stacklevel=2,
        )
    return np.asarray(shaped.chips, np.int64)


def shifted(pattern: IntArray, branches: int) -> IntArray:
    """`pattern` at a delay for each branch, as from taps of one shift register."""
    if branches > len(pattern):
        raise InputError(
            f"mwc.branches must be at most mwc.period ({len(pattern)}) for shifts of one pattern, "
            f"not {branches}"
        )
    return np.array([np.roll(pattern, by) for by in incoherent_cosets(branches, len(pattern))])


@lru_cache(maxsize=32)
def sample_gaps(register: Lfsr, count: int, spacing: float, least: int) -> IntArray:
    """Chips between samples: evenly from `least` to as far above `spacing`, with just that mean."""
    words = register.words(2 * count, 16).astype(np.int64)
    most = math.ceil(2 * spacing - least)
    gaps, order = (
        least + words[:count] % (most - least + 1),
        np.argsort(words[count:], kind="stable"),
    )
    while excess := int(gaps.sum()) - round(count * spacing):
        movable = order[gaps[order] != (least if excess > 0 else most)]
        gaps[movable[: abs(excess)]] -= np.sign(excess)
    return gaps


def _marks(cosets: IntArray, period: int) -> FloatArray:
    marks = np.zeros((len(cosets), period))
    np.put_along_axis(marks, cosets, 1, axis=1)
    return marks


def _slice_gains(chips: Array, collapse: int) -> ComplexArray:
    """How each slice reaches each branch's `collapse` output slices: (draws, rows, slices)."""
    harmonics = np.fft.fft(chips)
    return np.concatenate([np.roll(harmonics, by, axis=-1) for by in range(collapse)], axis=1)


def _best_conditioned(matrices: ComplexArray) -> int:
    """The matrix whose least squares on pairs of neighbouring slices has the least noise."""
    _, rows, slices = matrices.shape
    size = max(1, min(rows, slices) * 3 // 8)
    firsts = 2 * np.argsort(np.random.default_rng(1).random((_SUPPORTS, slices // 2)))[:, :size]
    supports = (np.hstack([firsts, firsts + 1]) + np.arange(_SUPPORTS)[:, None]) % slices
    noise = []
    for matrix in matrices:
        columns = matrix.T[supports]
        spectra = np.linalg.eigvalsh(columns @ columns.conj().transpose(0, 2, 1))
        noise.append(np.log(np.mean(1 / np.maximum(spectra, 1e-9))))
    return int(np.argmin(np.round(noise, 6)))
