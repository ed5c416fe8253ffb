"""Finds bursts in a recovered spectrogram, from the measurements alone."""

from collections.abc import Iterator

import numpy as np

from subnyq._numeric import Array, BoolArray, FloatArray
from subnyq.scenarios.framework.scenario import Detection
from subnyq.scenarios.wideband.receiver import Spectra
from subnyq.scenarios.wideband.settings import WidebandSettings
from subnyq.scenarios.wideband.spectrum import bin_frequencies, subchannel_powers, subchannel_sizes

_SHORTEST_FRAMES = 5
_OVER_FLOOR = 10 ** (6 / 10)
_UNDER_PEAK = 10 ** (-10 / 10)
_QUIET_SHARE = 0.2


def find_bursts(nominal: WidebandSettings, result: Spectra) -> list[Detection]:
    """Patches that stand 6 dB over the noise, within 10 dB of their frame's peak, for 5 frames.

    The quietest fifth of the frames gives the noise level. A burst's band is where its mean
    spectrum is within 10 dB of its peak.
    """
    # Sparse recovery gathers noise into a few sub-channels, but into other ones in every frame.
    powers = subchannel_powers(nominal, result.spectra)
    steady = np.sort(_around(powers))[..., _SHORTEST_FRAMES // 2]
    noise = float(np.nanquantile(result.frame_powers, _QUIET_SHARE))
    # A carrier that never stops, such as a DC offset, is the floor for bursts on top of it.
    carriers = np.quantile(steady, _QUIET_SHARE, axis=0)
    floor = np.maximum(noise, carriers * (steady.max(axis=0) > _OVER_FLOOR * carriers))
    threshold = np.maximum(_OVER_FLOOR * floor, _UNDER_PEAK * steady.max(axis=1, keepdims=True))
    borders = np.concatenate([[0], np.cumsum(subchannel_sizes(nominal))])
    bins, length, bursts = np.arange(nominal.bins), nominal.aic.frame, []
    for frames, subchannels in _patches(steady * (steady > threshold)):
        with_neighbours = borders[max(subchannels.start - 1, 0) : subchannels.stop + 2]
        near = (bins >= with_neighbours[0]) & (bins < with_neighbours[-1])
        low, high = _band(nominal, np.mean(np.abs(result.spectra[frames]) ** 2, axis=0), near)
        bursts.append(Detection(frames.start * length, frames.stop * length, low, high, "burst"))
    return sorted(bursts, key=lambda burst: burst.start)


def _patches(levels: FloatArray) -> Iterator[tuple[slice, slice]]:
    """Frames and sub-channels of each patch. A much weaker tail is a patch of its own."""
    shortest = min(_SHORTEST_FRAMES, len(levels))
    while levels.any():
        for frames, subchannels, inside in _regions(np.asarray(_around(levels > 0).any(axis=-1))):
            patch = levels[frames, subchannels]
            strong = inside & (patch >= _UNDER_PEAK * patch[inside].max())
            first, last = np.flatnonzero(strong.any(axis=1))[[0, -1]].tolist()
            patch[first : last + 1][inside[first : last + 1]] = 0
            if strong.sum(axis=0).max() >= shortest:
                yield slice(frames.start + first, frames.start + last + 1), subchannels


def _around(values: Array) -> Array:
    """The frames around each frame, along a new last axis. The record's ends are mirrors."""
    padded = np.pad(values, ((_SHORTEST_FRAMES // 2,) * 2, (0, 0)), mode="reflect")
    return np.lib.stride_tricks.sliding_window_view(padded, _SHORTEST_FRAMES, axis=0)


def _regions(marked: BoolArray) -> Iterator[tuple[slice, slice, BoolArray]]:
    """The box around each set of marked cells that touch, and which of its cells belong to it."""
    if len(marked) == 1:  # the usual scene, which is over before ndimage would be imported
        edges = np.flatnonzero(np.diff(marked[0], prepend=False, append=False)).tolist()
        for start, stop in zip(edges[::2], edges[1::2], strict=True):
            yield slice(0, 1), slice(start, stop), marked[:, start:stop]
        return
    from scipy import ndimage

    labels = ndimage.label(marked, np.ones((3, 3)))[0]
    for label, (frames, subchannels) in enumerate(ndimage.find_objects(labels), 1):
        yield frames, subchannels, labels[frames, subchannels] == label


def _band(nominal: WidebandSettings, powers: FloatArray, near: BoolArray) -> tuple[float, float]:
    strong = bin_frequencies(nominal)[near & (powers >= _UNDER_PEAK * powers[near].max())]
    half_bin, rate = 0.5 / nominal.aic.frame, nominal.clock.rate
    return float((strong[0] - half_bin) * rate), float((strong[-1] + half_bin) * rate)
