"""Testing each band against a model that holds the noise and the strong emitters, but not it.

The statistic of a band is the sum of |a^H R^-1 y|^2 over its cells and the decision's frames. The
noise's level and colour are not known exactly, so what they explain is regressed out of it. What
remains has a mean, variance and skew that follow from R, and a shifted gamma law gives its p-value.
"""

from dataclasses import dataclass

import numpy as np

from subnyq._numeric import BoolArray, FloatArray
from subnyq._scipy import special
from subnyq.estimators.multiband._fit import Fit, Pool, Record

_STRONG = 8.0  # power over the folded noise from which a group enters the model
_CONFIRMED = 5.0  # and the power that the decision's own frames must then show in it
_RESOLVED = 0.8  # and the share of its freedom that the measurements must fix
_OBVIOUS = 1e3  # unless it is this far over the noise
_BEYOND_DOUBT = 1e-5
_UNMODELLED = 3.0  # a band this far over its mean spoils the others' variances
_CAUTION = 1.02  # on the spread, which comes from one frame and from a fitted noise level
_PASSES = 4
_MEMORY = 0.9  # the share of what is known of the noise's colour that the next decision inherits
_SPREADS = np.array([1.0, 0.2, 0.4, 1.0])  # expected of the noise's split, tilt, bow and roll-off
_STALE = 0.3  # change of a band's log mean from which the bands' correlations are renewed


@dataclass(frozen=True, eq=False)
class Decision:
    """One decision on every band.

    Attributes:
        p_values: The chance of so high a statistic in a vacant band; 0 for a strong emitter.
        excess: Each band's signal over its floor, if it is weak enough to be tested; else NaN.
        floor: The noise that a signal meets in each band, as a power in each cell.
        spread: The standard deviation of a vacant band's statistic, over its mean.
        skew: The skew of that statistic.
    """

    p_values: FloatArray
    excess: FloatArray
    floor: FloatArray
    spread: FloatArray
    skew: FloatArray


def tail(z: FloatArray, skew: FloatArray) -> FloatArray:
    """The chance that a standardised gamma variable with this skew exceeds z."""
    shape = 4 / skew**2
    return np.asarray(special.gammaincc(shape, np.maximum(0, shape + z * np.sqrt(shape))))


def quantile(chance: float, skew: FloatArray) -> FloatArray:
    """The inverse of `tail`."""
    shape = 4 / skew**2
    return np.asarray((special.gammainccinv(shape, chance) - shape) / np.sqrt(shape))


def tempered(p_values: FloatArray) -> tuple[FloatArray, float]:
    """A record's p-values if its noise is rougher than Gaussian, and how much wider it spreads.

    Emitters only raise a statistic, so those that fell below their median show the noise alone.
    """
    decided = p_values[(p_values < 1).any(axis=1)]
    low = special.ndtri(decided[decided > 0.5]).clip(max=4)
    excess = np.mean(low**2) - 1 if len(low) else 0.0
    if excess <= 3 * np.sqrt(2 / max(1, len(low))):
        return p_values, 1.0
    widening = float(np.sqrt(1 + excess))
    return special.ndtr(special.ndtri(p_values) / widening), widening


class Detector:
    """Decides on every band, one stretch of the record after another."""

    def __init__(self, record: Record, bands: int) -> None:
        self._record, self._grid, self._bands = record, record.grid, bands
        frequencies = record.grid.frequencies
        position = 2 * np.abs(frequencies) if record.real else frequencies + 0.5
        self._band_of = (position * bands).astype(np.int64)
        # Every other cell tells as much as all. A real input needs them in mirrored pairs.
        steps = np.arange(record.grid.cells) - record.grid.frame
        tested = (np.maximum(steps, -1 - steps) if record.real else steps) % 2 == 0
        self._tested = np.flatnonzero(tested)
        self._members = (self._band_of[self._tested, None] == np.arange(bands)).astype(float)
        centres = (np.arange(bands) + 0.5) / bands
        x = centres if record.real else 2 * centres - 1
        shapes = np.column_stack([x, x**2, x**8])
        self._shapes = shapes - shapes.mean(axis=0)
        self._colour = np.zeros(3)
        self._input = self._converter = 0.0
        self._knowledge = self._prior = np.diag(_SPREADS**-2)
        self._moments: tuple[FloatArray, FloatArray, FloatArray] | None = None

    def __call__(self, pool: Pool, powers: FloatArray, noise: float) -> Decision:
        """Decide on frames that do not overlap, given what the estimator learnt there."""
        grid, record = self._grid, self._record
        weight = pool.weights.sum() / pool.counts.sum()
        if not noise / 4 < self._noise(weight) < 8 * noise:
            self._input, self._converter = noise / record.white_gain, noise / (2 * weight)
        levels, folding = grid.group_sums(powers), grid.group_sums(record.folding)
        refuted, added = np.zeros((2, len(levels)), bool)
        for remaining in range(_PASSES)[::-1]:
            folded = self._noise(weight) * folding
            strong = (levels > _STRONG * folded) & ~refuted
            modelled = grid.spread(_widened(strong) | added)
            fit = Fit(pool, self._floor()[self._band_of] + modelled * powers, self._converter)
            shown = 2 * grid.group_sums(fit.powers**2 * fit.energies.mean(axis=0))
            seen, means, resolved = self._statistics(fit)
            # Where a receiver can hardly tell a group from strong ones, its noise is far higher.
            blurred = (resolved < _RESOLVED) & (levels < _OBVIOUS * folded)
            doubtful = strong & (blurred | (shown < _CONFIRMED * folded))
            occupied = self._bands_of(strong & ~doubtful)
            scale = _steadied(seen, means, ~occupied, pool)
            self._input, self._converter = scale * self._input, scale * fit.noise
            ratios = seen.sum(axis=0) / (scale * means.sum(axis=0))
            unmodelled = (ratios[:-1] > _UNMODELLED) & ~occupied
            lone = doubtful & ~_widened(strong & ~doubtful)
            if not remaining or (0.7 < scale < 1.4 and not lone.any() and not unmodelled.any()):
                break
            refuted |= lone
            found = grid.group_sums(unmodelled[self._band_of].astype(float)) > 0
            # A band that enters the model can no longer fail the test, so it is settled here.
            added |= found
        occupied |= self._bands_of(added) & (unmodelled | self._bands_of(added & (shown > folded)))
        return self._test(fit, ratios, means, scale, occupied, weight)

    def _floor(self) -> FloatArray:
        """The input's noise in a cell of each band."""
        return np.asarray(self._input * np.exp(self._shapes @ self._colour))

    def _noise(self, weight: float) -> float:
        """All noise in one measurement."""
        return (
            float(self._floor()[self._band_of] @ self._record.strengths) + weight * self._converter
        )

    def _bands_of(self, groups: BoolArray) -> BoolArray:
        return np.bincount(self._band_of[self._grid.spread(groups)], minlength=self._bands) > 0

    def _statistics(self, fit: Fit) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each frame's statistics and their means: the bands', then the converter noise's.

        Also, for each group, the share of its freedom that the measurements fix at best.
        """
        frames = len(fit.pool.y)
        means = np.zeros((frames, self._bands + 1))
        best = np.zeros(self._grid.cells)
        for index in range(1 if fit.pool.alike else frames):
            if fit.pool.counts[index]:
                cells, means[index, -1] = fit.expected(index)
                means[index, :-1] = cells[self._tested] @ self._members
                best = np.maximum(best, cells)
        if fit.pool.alike:
            means[1:] = means[0]
        bands = fit.energies[:, self._tested] @ self._members
        resolved = 2 * self._grid.group_sums(fit.powers * best) / self._grid.group_sizes
        return np.column_stack([bands, fit.noise_energies]), means, resolved

    def _shape(self, fit: Fit, means: FloatArray, occupied: BoolArray) -> tuple[FloatArray, ...]:
        """The covariances and third cumulants of one frame's statistics, if their means are 1.

        They cost more than all else, and change only when the emitters do.
        """
        profile = np.log(means.sum(axis=0))
        profile -= profile[-1]
        if self._moments is not None:
            moved = np.abs(profile - self._moments[0])[:-1] > _STALE
            if not (moved & ~occupied).any():
                return self._moments[1:]
        index = int(np.argmax(fit.pool.counts))
        weights, inverse = fit.pool.weights[index], fit.inverse(index)
        columns = fit.pool.frames.columns(index, self._grid.frequencies[self._tested])
        whitened = inverse @ columns
        gram = columns.conj().T @ whitened
        second = np.empty((self._bands + 1, self._bands + 1))
        second[:-1, :-1] = self._members.T @ (gram.real**2 + gram.imag**2) @ self._members
        second[-1, :-1] = second[:-1, -1] = weights @ np.abs(whitened) ** 2 @ self._members
        second[-1, -1] = weights @ np.abs(inverse) ** 2 @ weights
        first = np.append(gram.diagonal().real @ self._members, weights @ inverse.diagonal().real)
        blocks = (gram[cells][:, cells] for cells in map(np.flatnonzero, self._members.T))
        third = np.array([2 * np.vdot(block, block @ block).real for block in blocks])
        double = 2 if self._record.real else 1
        second *= double / np.outer(first, first)
        self._moments = profile, second, double**2 * third / first[:-1] ** 3
        return self._moments[1:]

    def _test(
        self,
        fit: Fit,
        ratios: FloatArray,
        means: FloatArray,
        scale: float,
        occupied: BoolArray,
        weight: float,
    ) -> Decision:
        """Regress out the noise and the occupied bands, test the rest, and learn the noise."""
        bands, totals = self._bands, means.sum(axis=0)
        second, third = self._shape(fit, means, occupied)
        shares = means / totals
        covariance = second * (shares.T @ shares)
        variances = covariance.diagonal()[:-1]
        skews = third * (shares[:, :-1] ** 3).sum(axis=0) / variances**1.5
        # How the level, the split between input and converter, and the colour change R.
        floor = np.append(2 * self._floor(), 0) * totals / scale
        converter = np.append(np.zeros(bands), self._converter) * totals / scale
        colours = floor[:, None] * np.vstack([self._shapes, np.zeros(3)])
        causes = np.column_stack([floor + converter, floor - converter, colours])
        causes /= 2 if self._record.real else 1
        p_values, excess, free = np.zeros(bands), np.full(bands, np.nan), occupied.copy()
        while True:
            terms = np.hstack([causes, np.eye(bands + 1, bands)[:, free] / variances[free] ** 0.5])
            effects = covariance @ terms
            information = terms.T @ effects + 1e-9 * np.eye(terms.shape[1])
            information[1:5, 1:5] += self._knowledge
            uncertainty = np.linalg.inv(information)
            steps = uncertainty @ (terms.T @ (ratios - 1))
            fitted = np.maximum(1 + effects @ steps, 0.2)[:-1]
            explained = np.sum(effects @ uncertainty * effects, axis=1)[:-1] / variances
            explained = np.clip(explained, 0, 1 - 1e-6)
            spread = _CAUTION * np.sqrt(variances * (1 - explained))
            # A share of a fixed sum follows a beta law, which is less skewed than a gamma law.
            skew = skews * np.maximum(1 - 2 * explained, 0.2) / np.sqrt(1 - explained.clip(0, 0.4))
            z = np.where(free, -np.inf, (ratios[:-1] / fitted - 1) / spread)
            p_values[~free] = tail(z, skew)[~free]
            excess[~free] = ((ratios[:-1] / fitted - 1) / (1 - explained))[~free]
            best = int(np.argmax(z))
            if free[best] or p_values[best] > _BEYOND_DOUBT:
                break
            free[best] = True
        if np.count_nonzero(~free) >= bands / 4:
            self._learn(steps, uncertainty)
        folded = self._record.folding * self._noise(weight)
        vacant = np.bincount(self._band_of, folded) / np.bincount(self._band_of)
        if not free.all():  # emitters use up measurements, which leaves more noise in the rest
            alone = len(means) * (0.5 / folded[self._tested]) @ self._members
            vacant *= np.clip(_median((alone * scale / totals[:-1])[~free]), 1, 2)
        typical = _median(spread[~free]) if not free.all() else np.sqrt(variances.mean())
        return Decision(
            p_values, excess, vacant, np.where(free, typical, spread), np.where(free, skews, skew)
        )

    def _learn(self, steps: FloatArray, uncertainty: FloatArray) -> None:
        """One step of a Kalman filter on the noise's split and colour."""
        level, split = steps[:2]
        self._input *= np.clip(1 + level + split, 0.4, 2.5)
        self._converter *= np.clip(1 + level - split, 0.4, 2.5)
        # Neither part may vanish, or it could not grow back.
        folded = self._input * self._record.white_gain
        self._input = max(folded, 0.01 * self._converter) / self._record.white_gain
        self._converter = max(self._converter, 0.01 * folded)
        limit = 3 * _SPREADS[1:]
        self._colour = np.clip(self._colour + np.clip(steps[2:5], -0.7, 0.7), -limit, limit)
        known = np.linalg.inv(uncertainty[1:5, 1:5])
        self._knowledge = _MEMORY * known + (1 - _MEMORY) * self._prior


def _widened(groups: BoolArray) -> BoolArray:
    wide = groups.copy()
    wide[1:] |= groups[:-1]
    wide[:-1] |= groups[1:]
    return wide


def _steadied(seen: FloatArray, means: FloatArray, vacant: BoolArray, pool: Pool) -> float:
    """The noise's level over the model's. Scales down, in place, the frames that hold a click."""
    bands = np.flatnonzero(vacant)
    if not len(bands):
        return 1.0
    frames = np.flatnonzero(pool.counts)
    levels = _median(seen[frames][:, bands] / means[frames][:, bands]) + 1e-30
    excess = levels / _median(levels)
    clicks = excess > 1 + 5 / np.sqrt(pool.counts[frames])
    seen[frames[clicks]] /= excess[clicks, None]
    return max(float(_median(seen.sum(axis=0)[bands] / means.sum(axis=0)[bands])), 1e-6)


def _median(values: FloatArray) -> FloatArray:
    """The lower median along the last axis, in a tenth of NumPy's time."""
    return np.asarray(np.sort(values)[..., (values.shape[-1] - 1) // 2])
