"""Deterministic maximum likelihood: the sources that leave the least power outside their span."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from subnyq._numeric import BoolArray, ComplexArray, FloatArray
from subnyq.estimators.doa._grid import Manifold

_SWEEPS = 2
_POLISH_STEPS = 60


class Waves(Protocol):
    """A model of a source. Its *place* is a row of numbers that starts with its direction."""

    @property
    def cells(self) -> FloatArray:
        """The places that a search tries."""

    @property
    def finer(self) -> "Waves | None":
        """A model with the same places that may fit better."""

    def forms(self, Q: ComplexArray) -> FloatArray:
        """a^H Q a in every cell."""

    def steering(self, places: FloatArray) -> ComplexArray:
        """Steering vectors, (elements, K)."""

    def tangents(self, places: FloatArray) -> FloatArray:
        """The axes (K, T, place) along which each place can move."""

    def log_slopes(self, places: FloatArray, tangents: FloatArray) -> ComplexArray:
        """The change of ln a for a unit move along each tangent, (elements, K, T)."""

    def blocked(self, places: FloatArray, tangents: FloatArray, pull: FloatArray) -> BoolArray:
        """Which of the `pull`s, (K, T), lead out of the possible places."""

    def nearest(self, places: FloatArray) -> FloatArray:
        """The nearest possible places."""


@dataclass(frozen=True, eq=False)
class PlaneWaves:
    """Distant sources, whose place is their direction."""

    manifold: Manifold
    finer: None = None

    @property
    def cells(self) -> FloatArray:
        return self.manifold.grid.directions

    def forms(self, Q: ComplexArray) -> FloatArray:
        return self.manifold.quadratic_form(Q)

    def steering(self, places: FloatArray) -> ComplexArray:
        return self.manifold.geometry.steering(places)

    def tangents(self, places: FloatArray) -> FloatArray:
        return self.manifold.geometry.tangents(places)

    def log_slopes(self, places: FloatArray, tangents: FloatArray) -> ComplexArray:
        coordinates = self.manifold.geometry.coordinates
        return np.asarray(2j * np.pi * (tangents @ coordinates.T).transpose(2, 0, 1))

    def blocked(self, places: FloatArray, tangents: FloatArray, pull: FloatArray) -> BoolArray:
        """A source on the horizon that is pulled beyond it moves only along it."""
        outward = (tangents @ places[:, :, None])[:, :, 0]
        return np.asarray((np.abs(outward) > 1 - 1e-12) & (outward * pull > 0))

    def nearest(self, places: FloatArray) -> FloatArray:
        return self.manifold.geometry.nearest_real(places)


class Polished(NamedTuple):
    """Places, the projector off their span, whether two have merged, and the power outside."""

    waves: Waves
    places: FloatArray
    outside: ComplexArray
    merged: bool
    cost: float
    steps: int
    converged: bool


def complement(A: ComplexArray) -> ComplexArray:
    """The projector off the columns of A."""
    return _off(np.linalg.svd(A, full_matrices=False)[0])


def _off(basis: ComplexArray) -> ComplexArray:
    P = -basis @ basis.conj().T
    P.flat[:: len(P) + 1] += 1
    return np.asarray(P)


def search(R: ComplexArray, waves: Waves, start: FloatArray, count: int) -> FloatArray:
    """Alternating projection on the grid, which also adds the sources that `start` lacks."""
    places = np.zeros((count, start.shape[1]))
    places[: len(start)] = start
    A, found = waves.steering(places), len(start)

    def move(k: int, others: ComplexArray) -> bool:
        P = complement(others)
        left, outside = P @ R @ P, waves.forms(P)
        outside[outside <= 1e-6 * len(R)] = np.inf
        gain = waves.forms(left) / outside
        cell = gain.argmax()
        if k < found:
            a = P @ A[:, k]
            # An off-grid direction that beats every cell stays where it is.
            if np.vdot(a, left @ a).real >= (1 - 1e-12) * gain[cell] * np.vdot(a, a).real:
                return False
        places[k] = waves.cells[cell]
        A[:, k : k + 1] = waves.steering(places[k : k + 1])
        return True

    for k in range(found, count):
        move(k, A[:, :k])
    found, settled, order = count, 0, np.arange(count)
    for turn in range(_SWEEPS * count):
        k = turn % count
        settled = 1 if move(k, A[:, order != k]) else settled + 1
        if settled == count:
            break
    return places


def curvature(slopes: ComplexArray, P: ComplexArray, signal: ComplexArray) -> FloatArray:
    """Re[(D^H P D) o signal^T], with a row for each source and tangent."""
    _, count, axes = slopes.shape
    D = slopes.reshape(len(P), -1)
    blocks = (D.conj().T @ P @ D).reshape(count, axes, count, axes) * signal.T[:, None, :, None]
    return np.asarray(blocks.real.reshape(count * axes, -1))


def polish(R: ComplexArray, waves: Waves, places: FloatArray) -> Polished:
    """Gauss-Newton steps off the grid; with the finer model if that halves the misfit."""
    fit = _descend(R, waves, places)
    if waves.finer is None:
        return fit
    finer = _descend(R, waves.finer, fit.places)
    least = np.linalg.eigvalsh(R)[: -len(places)].sum()
    return finer if finer.cost - least < (fit.cost - least) / 2 else fit


def _descend(R: ComplexArray, waves: Waves, places: FloatArray) -> Polished:
    def span(places: FloatArray) -> tuple[ComplexArray, bool, ComplexArray, ComplexArray]:
        A = waves.steering(places)
        U, values, Vh = np.linalg.svd(A, full_matrices=False)
        inverses = (values > 1e-15 * values[0]) / (values + 1e-300)
        merged = bool(values[-1] < 1e-3 * len(A) ** 0.5)
        return A, merged, (Vh.conj().T * inverses) @ U.conj().T, _off(U)

    A, merged, unmix, P = span(places)
    cost = float(np.vdot(P, R).real)
    for steps in range(1, _POLISH_STEPS + 1):
        tangents, seen = waves.tangents(places), unmix @ R
        slopes = waves.log_slopes(places, tangents) * A[:, :, None]
        pull = ((seen @ P).T[:, :, None] * slopes).sum(axis=0).real
        free = ~waves.blocked(places, tangents, pull).ravel()
        bend = curvature(slopes, P, seen @ unmix.conj().T) * free * free[:, None]
        move = np.linalg.lstsq(bend, pull.ravel() * free, rcond=1e-13)[0]
        if move @ pull.ravel() <= 1e-10 * cost:  # what the step would gain
            return Polished(waves, places, P, merged, cost, steps, True)
        shift = (move.reshape(len(places), 1, -1) @ tangents)[:, 0]
        for halvings in range(12):
            trial = waves.nearest(places + 0.5**halvings * shift)
            outcome = span(trial)
            gained = cost - float(np.vdot(outcome[3], R).real)
            if gained > 0:
                places, (A, merged, unmix, P), cost = trial, outcome, cost - gained
                break
        if gained <= 1e-8 * cost + 1e-14:
            return Polished(waves, places, P, merged, cost, steps, True)
    return Polished(waves, places, P, merged, cost, _POLISH_STEPS, False)
