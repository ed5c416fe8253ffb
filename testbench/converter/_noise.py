"""Whose noise it is: the converter's, its jitter's, or the generator's and the clock's.

For a tone A cos(phi) of c cycles a sample, what is left of a sample has the variance

    floor + generator A^2 / 2 + (jitter + wander) (2 pi c A sin(phi))^2.

Jitter shows within one capture, since it vanishes at the crests. Wander is the part of it that lies
close to the tone: an aperture is white, so this is the clock's or the generator's. The generator's
noise shows only between captures, as a floor that follows the level.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subnyq._numeric import FloatArray
from subnyq.testbench.converter._estimate import SIGNIFICANT, Estimate, solve

LEVELS_APART_DB = 2.0
_WIDEST_SKIRT = 0.05  # of the rate, to each side of the tone
_FIRST_BAND = 8
_CHECK_ORDERS = (1, 3, 4, 5)
_TINY = 1e-30


@dataclass(frozen=True, kw_only=True, eq=False)
class NoiseSplit:
    """The noise of one capture, in units of full scale squared.

    Attributes:
        power: Of the tone.
        slope_power: Its mean square slope, for a sample period.
        white: The variance at the crests, and the mean that the slopes add to it.
        covariance: Of those two.
        phase_skirt: Power close to the tone that moves its phase.
        amplitude_skirt: The same for its amplitude.
    """

    power: float
    slope_power: float
    white: FloatArray
    covariance: FloatArray
    phase_skirt: float
    amplitude_skirt: float


@dataclass(frozen=True, kw_only=True)
class NoiseModel:
    """The four variances of the module's formula. `generator` is None at a single level."""

    floor: Estimate
    jitter: Estimate
    generator: Estimate | None
    skirt: float
    wander: float
    misfit: float


def split_noise(
    residual: FloatArray, phase: FloatArray, amplitude: float, cycles: float, fitted: int
) -> NoiseSplit:
    """Split what a fit of `fitted` numbers left of a tone of `cycles` cycles a sample."""
    residual = residual * math.sqrt(len(residual) / (len(residual) - fitted))
    seen = abs(cycles - round(cycles))
    reach = int(min(_WIDEST_SKIRT, max(min(seen, 0.5 - seen), _WIDEST_SKIRT / 10)) * len(phase))
    skirts = []
    for carrier in (np.sin(phase), np.cos(phase)):
        before = float(np.mean(residual**2))
        residual = residual - carrier * _above_floor(2 * residual * carrier, reach)
        skirts.append(before - float(np.mean(residual**2)))

    squares, regressors = (
        residual**2,
        np.column_stack([np.ones(len(phase)), 2 * np.sin(phase) ** 2]),
    )
    mean = max(float(squares.mean()), _TINY)
    variance = np.full(len(phase), mean)
    for _ in range(4):  # a square scatters as much as its mean, so the crests weigh most
        weighted = regressors / variance[:, None]
        inverse = np.linalg.pinv(weighted.T @ weighted)
        white = inverse @ (weighted.T @ (squares / variance))
        variance = np.maximum(regressors @ white, 0.02 * mean)
    errors = (squares - regressors @ white) / variance
    scatter = weighted * errors[:, None]
    # Uneven codes also tie the variance to the phase, but at every order, not only the second.
    checks = np.array([np.mean(errors * np.cos(order * phase)) for order in _CHECK_ORDERS])
    uneven = max(1, np.mean(checks**2) * 2 * len(phase) / max(float(np.mean(errors**2)), _TINY))
    covariance = uneven * inverse @ (scatter.T @ scatter) @ inverse
    return NoiseSplit(
        power=amplitude**2 / 2,
        slope_power=(math.tau * cycles * amplitude) ** 2 / 2,
        white=white,
        covariance=covariance + np.eye(2) * (1e-6 * mean) ** 2,
        phase_skirt=skirts[0],
        amplitude_skirt=skirts[1],
    )


def _above_floor(modulation: FloatArray, reach: int) -> FloatArray:
    """What must go from the lowest `reach` bins, octave by octave, to leave them at the floor."""
    spectrum = np.fft.rfft(modulation)
    power = np.abs(spectrum) ** 2
    floor, excess = np.median(power[reach:]) / math.log(2), np.zeros_like(spectrum)
    low, high = 0, _FIRST_BAND
    while low < reach:
        band = power[low : min(high, reach)]
        if band.mean() > floor * (1 + 6 / math.sqrt(len(band))):
            kept = math.sqrt(floor / band.mean())
            excess[low : low + len(band)] = spectrum[low : low + len(band)] * (1 - kept)
        low, high = high, 2 * high
    return np.fft.irfft(excess, len(modulation))


def fit_noise(splits: Sequence[NoiseSplit]) -> NoiseModel:
    """One model for all captures. A term that they do not show is 0, with an upper limit."""
    powers = [split.power for split in splits]
    has_levels = 10 * math.log10(max(powers) / min(powers)) >= LEVELS_APART_DB
    rows, data = [], []
    for split in splits:
        whiten = np.linalg.inv(np.linalg.cholesky(split.covariance))
        rows.append(whiten @ [[1, 0, split.power], [0, split.slope_power, 0]])
        data.append(whiten @ split.white)
    regressors, measured = np.vstack(rows)[:, : 2 + has_levels], np.concatenate(data)
    full = solve(regressors, measured)
    shown = full.values > SIGNIFICANT * full.deviations
    shown[0] = True
    values = np.zeros(len(shown))
    values[shown] = solve(regressors[:, shown], measured).values
    estimates = []
    for value, free, deviation in zip(values, full.values, full.deviations, strict=True):
        interval = Estimate.about(free, deviation * full.misfit)
        estimates.append(
            Estimate(float(value), min(interval.low, value), max(interval.high, value))
        )

    # Noise through the generator's band-pass moves amplitude and phase alike.
    skirt = sum(2 * split.amplitude_skirt for split in splits) / sum(powers)
    wander = sum(split.phase_skirt - split.amplitude_skirt for split in splits)
    if wander < 0:
        skirt, wander = skirt + wander / sum(powers), 0.0
    return NoiseModel(
        floor=estimates[0],
        jitter=estimates[1],
        generator=estimates[2] if has_levels else None,
        skirt=skirt,
        wander=wander / sum(split.slope_power for split in splits),
        misfit=full.misfit,
    )
