"""When a record is described by its long dwells in place of tones, and the one as the other."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from subnyq.estimators.hopping import Dwell, DwellEstimate, Tone
from subnyq.scenarios.hopping.settings import HoppingSettings

_EXPLAINED = 0.8
_PURE = 0.5
_MOST_PAUSES = 0.2  # more is keying, whose transitions the tones follow
_SHORT_RECORD = 2048  # samples below which a spectrogram cannot part neighbouring channels
_LONG_RECORD = 1 << 15  # samples from which fitting tones takes over ten seconds
_SHORTEST_TONE = 8  # samples; a median below it means that the tones chase a modulation


def stand_alone(nominal: HoppingSettings, found: DwellEstimate) -> bool:
    """Whether `found` says all that there is to say, so that no tones need be fitted.

    The dwells must hold the signal and be steady, and none may be a burst of FSK whose shifts are
    wide enough to count as hops.
    """
    if nominal.search.method != "auto":
        return nominal.search.method == "dwells"
    if found.explained < _EXPLAINED or nominal.signal.samples < _SHORT_RECORD:
        return False
    energies = [dwell.power * (dwell.stop - dwell.start) for dwell in found.dwells]
    traits = [(dwell.purity, dwell.pauses, dwell.bandwidth) for dwell in found.dwells]
    purity, pauses, bandwidth = np.average(traits, axis=0, weights=energies)
    strong = [d for d, e in zip(found.dwells, energies, strict=True) if e > 0.05 * max(energies)]
    moves = any(
        abs((a.frequency - b.frequency + 0.5) % 1 - 0.5) > (a.bandwidth + b.bandwidth) / 2
        and b.start > (a.start + 3 * a.stop) / 4
        for a, b in pairwise(strong)
    )
    return bool(
        pauses < _MOST_PAUSES
        and (purity < _PURE or nominal.signal.samples > _LONG_RECORD)
        and (moves or bandwidth < 1 / nominal.search.carriers)
    )


def choose(
    found: DwellEstimate | None, tones: Sequence[Tone], residual: float
) -> tuple[Dwell, ...]:
    """The tones as dwells, unless `found` fits better; the tones leave the share `residual`."""
    if found and found.explained > _EXPLAINED:
        length = np.median([tone.stop - tone.start for tone in tones] or [0])
        if residual > found.residual + 0.2 or length < _SHORTEST_TONE:
            return found.dwells
    return tuple(map(_as_dwell, tones))


def as_tone(dwell: Dwell) -> Tone:
    """The dwell's carrier and rms level. Its phase means nothing."""
    return Tone(2 * math.pi * dwell.frequency, dwell.start, dwell.stop, math.sqrt(dwell.power))


def _as_dwell(tone: Tone) -> Dwell:
    length = tone.stop - tone.start
    middle = tone.carrier + tone.chirp * (tone.start + (length - 1) / 2)
    return Dwell(
        start=tone.start,
        stop=tone.stop,
        frequency=(middle / (2 * math.pi) + 0.5) % 1 - 0.5,
        bandwidth=min(1 / length + abs(tone.chirp) * length / (2 * math.pi), 1.0),
        power=abs(tone.amplitude) ** 2,
    )
