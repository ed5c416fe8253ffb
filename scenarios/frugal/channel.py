"""What one sensor receives: the scene behind its fading, gain, noise and AGC."""

import math

import numpy as np

from subnyq._numeric import Array
from subnyq.emulator.signals.rngs import Rngs, spread
from subnyq.scenarios.frugal.settings import AgcSettings, ChannelSettings, FrugalSettings
from subnyq.scenarios.frugal.stimulus import MARGIN, gaussian


def received_samples(settings: FrugalSettings, rngs: Rngs, x: Array) -> Array:
    """The AGC's output for the samples `x` of a round, margins included."""
    channel, real = settings.channel, settings.signal.real
    if channel.fading:
        x = _faded(channel, rngs.rng("channel.fading"), x, real)
    x = x * _path_gain(channel, rngs)
    if channel.noise:
        x += channel.noise * gaussian(rngs.rng("channel.noise"), len(x), real=real)
    heard = x[MARGIN:-MARGIN]
    x *= _agc_gain(settings.agc, rngs, np.vdot(heard, heard).real / len(heard))
    return x


def received_autocorrelation(settings: FrugalSettings, rngs: Rngs, lags: Array) -> Array:
    """The lags of the AGC's output under endless averaging, in which fading averages out."""
    lags = lags * _path_gain(settings.channel, rngs) ** 2
    lags[0] += settings.channel.noise**2
    return lags * _agc_gain(settings.agc, rngs, lags[0].real) ** 2


def _faded(channel: ChannelSettings, rng: np.random.Generator, x: Array, real: bool) -> Array:
    fade = (np.arange(len(x)) - MARGIN) // min(channel.coherence, len(x))
    fade -= fade[0]
    y = math.sqrt(1 - channel.fading) * x
    for delay in range(channel.paths):
        gains = math.sqrt(channel.fading / channel.paths) * gaussian(rng, fade[-1] + 1, real=real)
        y[delay:] += gains[fade[delay:]] * x[: len(x) - delay]
    return y


def _path_gain(channel: ChannelSettings, rngs: Rngs) -> float:
    return _log_normal(channel.gain_spread_db, rngs, "channel.gain_spread_db")


def _agc_gain(agc: AgcSettings, rngs: Rngs, power: float) -> float:
    most = math.pow(10, agc.range_db / 20)
    wanted = _log_normal(agc.error_db, rngs, "agc.error_db") / math.sqrt(power)
    return min(max(wanted, 1 / most), most)


def _log_normal(spread_db: float, rngs: Rngs, name: str) -> float:
    return math.pow(10, spread(rngs, name, spread_db, 1)[0] / 20)
