"""The model `emitters`: modulated transmitters at random frequencies and unequal levels."""

from typing import Any

import numpy as np

from subnyq._numeric import BoolArray
from subnyq.emulator.parameters.levels import IMPEDANCE, volts_to_dbm
from subnyq.emulator.signals.emitters import Emitter, EmitterSettings, draw_emitters, on_air
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.signals.waveform import Source
from subnyq.scenarios.wideband.settings import WidebandSettings
from subnyq.scenarios.wideband.spectrum import bin_frequencies, subchannel_sizes

_KINDS: tuple[Any, ...] = ("qpsk", "ofdm", "qam16", "gfsk")
_OCCUPYING = 0.5  # of a sub-channel


def scene(settings: WidebandSettings, rngs: Rngs) -> tuple[Source, BoolArray, BoolArray]:
    """The signal, and which sub-channels are occupied and which vacant."""
    emitters = _draw(settings, rngs)
    source = on_air(emitters, settings.clock.oversampling, real=settings.signal.real)
    return source, *_occupancy(settings, emitters)


def _draw(settings: WidebandSettings, rngs: Rngs) -> tuple[Emitter, ...]:
    """``signal.active`` emitters as wide as a sub-channel, in even steps of level; 1 V together."""
    signal = settings.signal
    powers = 10 ** (-np.linspace(0, signal.spread_db, signal.active) / 10)
    first = int(rngs.rng("signal").integers(len(_KINDS)))
    members = {
        f"e{k}": EmitterSettings(
            kind=_KINDS[(first + k) % len(_KINDS)],
            level=volts_to_dbm(float(np.sqrt(share)), IMPEDANCE),
            bandwidth=settings.bins / settings.aic.frame / settings.subchannels,
        )
        for k, share in enumerate(powers / powers.sum())
    }
    samples = signal.frames * settings.aic.frame
    return draw_emitters(members, rngs, rate=1.0, samples=samples, real=signal.real)


def _occupancy(
    settings: WidebandSettings, emitters: tuple[Emitter, ...]
) -> tuple[BoolArray, BoolArray]:
    """The sub-channels of which an emitter covers half, and those clear of every skirt."""
    widths = subchannel_sizes(settings) / settings.aic.frame
    tops = bin_frequencies(settings)[0] - 0.5 / settings.aic.frame + np.cumsum(widths)
    occupied, vacant = np.zeros(len(tops), bool), np.ones(len(tops), bool)
    for emitter in emitters:
        low, high = emitter.band
        covered = np.minimum(tops, high) - np.maximum(tops - widths, low)
        occupied |= covered >= _OCCUPYING * np.minimum(widths, emitter.bandwidth)
        skirt = (emitter.reach - emitter.bandwidth) / 2 + 1 / settings.aic.frame
        vacant &= covered < -skirt
    return occupied, vacant
