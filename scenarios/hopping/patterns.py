"""Hop patterns: which emitter is on which carrier, and when."""

import math
from collections.abc import Iterator

import numpy as np

from subnyq._numeric import IntArray
from subnyq.emulator.core.lfsr import Lfsr
from subnyq.emulator.signals.rngs import Rngs
from subnyq.estimators.hopping import Tone
from subnyq.scenarios.hopping.settings import HoppingSignal

Dwell = tuple[float, ...]
"""(channel from 1, start, stop), and perhaps a chirp rate."""

PAPER_CHIRP = math.pi / 5
_END = math.inf
_REGISTER_BITS = 23

# Channels, and the dwells of each emitter: sections V-A and V-D of the paper.
_PAPER: dict[str, tuple[int, list[list[Dwell]]]] = {
    "paper": (
        32,
        [
            [(10, 0, 10), (20, 10, _END)],
            [(25, 0, 30), (5, 30, _END)],
            [(15, 0, 20), (30, 20, _END)],
        ],
    ),
    "varying": (
        32,
        [[(10, 0, 10), (20, 10, 35), (30, 35, _END)], [(15, 0, 20)], [(25, 0, 30), (5, 30, _END)]],
    ),
    "chirps": (
        20,
        [
            [(7, 0, 25), (12, 25, _END)],
            [(15, 0, 15), (8, 15, 32, -PAPER_CHIRP), (1, 32, _END, PAPER_CHIRP)],
        ],
    ),
}


def channel_step(signal: HoppingSignal) -> float:
    """Spacing of the pattern's channels, in radians per sample."""
    from_paper = signal.pattern in _PAPER and not signal.dwells
    return 2 * math.pi / (_PAPER[signal.pattern][0] if from_paper else signal.channels)


def draw_tones(signal: HoppingSignal, rngs: Rngs) -> list[Tone]:
    """The unmodulated tones in the order of their starts. The first emitter has amplitude 1."""
    is_fixed = bool(signal.dwells) or signal.pattern in _PAPER
    step, tones = channel_step(signal), []
    for index, dwells in enumerate(_emitters(signal, rngs)):
        is_drawn = signal.carrier_spread or not is_fixed
        rng = rngs.rng(f"signal.tones{index}") if is_drawn else None
        level = 10 ** (-index * signal.near_far_db / 20)
        for channel, start, stop, *chirp in dwells:
            spread, phase = rng.uniform(-1, 1, 2).tolist() if rng else (0.0, 0.0)
            place = channel - 0.5 + signal.carrier_offset + spread * signal.carrier_spread
            # The paper's emitters are in phase.
            amplitude = level if is_fixed else level * complex(np.exp(1j * math.pi * phase))
            ends = int(start), int(min(stop, signal.samples))
            if ends[0] < ends[1]:
                tones.append(Tone(place * step - math.pi, *ends, amplitude, *chirp))
    return sorted(tones, key=lambda tone: tone.start)


def hops_of(tones: list[Tone], samples: int) -> IntArray:
    """The samples at which a tone starts or stops, apart from the ends of the record."""
    ends = {end for tone in tones for end in (tone.start, tone.stop)}
    return np.array(sorted(ends - {0, samples}), np.int64)


def _emitters(signal: HoppingSignal, rngs: Rngs) -> list[list[Dwell]]:
    if signal.dwells:
        return [list(signal.dwells)]
    if signal.pattern in _PAPER:
        emitters = _PAPER[signal.pattern][1]
        return emitters[: signal.emitters] if signal.pattern == "paper" else emitters
    return [list(_hopper(signal, rngs.rng(f"signal.pattern{n}"))) for n in range(signal.emitters)]


def _hopper(signal: HoppingSignal, rng: np.random.Generator) -> Iterator[Dwell]:
    """One emitter. No dwell, not even the first or the last, is shorter than the shortest drawn."""
    spread = round(signal.dwell * signal.dwell_spread)
    shortest = max(signal.dwell - spread, 2)
    count = signal.samples // shortest + 1
    if signal.pattern == "lfsr":
        register = Lfsr.maximal(_REGISTER_BITS, int(rng.integers(1, 2**_REGISTER_BITS)))
        words = register.words(count, _REGISTER_BITS).astype(np.int64)
        lengths = np.full(count, signal.dwell)
        lengths[0] = shortest + rng.integers(signal.dwell)  # emitters are not synchronised
    else:
        words = rng.integers(2**_REGISTER_BITS, size=count)
        lengths = rng.integers(shortest, signal.dwell + spread + 1, count)
    # Each word is a step of 1 to channels - 1, so that a hop always changes the channel.
    channels = np.cumsum(1 + words % (signal.channels - 1)) % signal.channels + 1
    hops = np.cumsum(lengths)
    ends = [0, *hops[hops <= signal.samples - shortest].tolist(), signal.samples]
    sending, chirps = rng.random(count) < signal.activity, rng.choice(signal.chirps, count)
    for k in np.flatnonzero(sending[: len(ends) - 1]):
        yield int(channels[k]), ends[k], ends[k + 1], float(chirps[k])
