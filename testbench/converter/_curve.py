"""A static curve from harmonics, and which harmonics no such curve explains."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subnyq._numeric import FloatArray
from subnyq.testbench.converter._estimate import SIGNIFICANT, Estimate, Solution, solve
from subnyq.testbench.converter._sine_fit import ToneFit

ORDERS = (2, 3, 4, 5)
_TOLERANCE = 0.2  # of a harmonic's amplitude, about 2 dB
_STEEPEST = 0.5  # change of the slope at full scale


@dataclass(frozen=True)
class Harmonics:
    """One capture's tone, and for each of `ORDERS` that it shows a signed peak and its error."""

    amplitude: float
    peaks: dict[int, tuple[float, float]]


def signed_harmonics(tone: ToneFit, residual: FloatArray) -> Harmonics:
    """A static curve puts each harmonic in phase with the tone or against it.

    One in another phase keeps its size and takes the nearer sign, so that no distortion is lost.
    """
    phase, peaks = tone.phase(len(residual)), {}
    for order in (order for order in ORDERS if order in tone.orders):
        if abs(order * tone.frequency % 1 - 0.5) * len(residual) < 1:
            continue  # at half the rate, the samples show only one of its two phases
        turn = np.exp(-1j * order * np.angle(tone.amplitudes[1]))
        peak = complex(tone.amplitudes[tone.orders.index(order)] * turn)
        error = 2 * float(np.linalg.norm(residual * np.cos(order * phase))) / len(residual) + 1e-15
        is_turned = abs(peak.imag) > SIGNIFICANT * error
        peaks[order] = math.copysign(abs(peak), peak.real) if is_turned else peak.real, error
    return Harmonics(float(abs(tone.amplitudes[1])), peaks)


def fit_curve(captures: Sequence[Harmonics]) -> tuple[dict[int, Estimate], dict[int, str]]:
    """The coefficients of u + c2 u^2 + ... by their order, and why any order was left out."""
    shown = {
        order
        for capture in captures
        for order, (peak, error) in capture.peaks.items()
        if abs(peak) > SIGNIFICANT * error
    }
    seen = {order for capture in captures for order in capture.peaks}
    orders = sorted(k for k in seen if k < 4 or k in shown)
    left_out: dict[int, str] = {}
    while orders:
        solution, contradicted = _solve(captures, orders)
        steep = [k for k, c in zip(orders, solution.values, strict=True) if abs(k * c) > _STEEPEST]
        if not contradicted and not steep:
            pairs = zip(orders, solution.values, solution.deviations * solution.misfit, strict=True)
            curve = {order: Estimate.about(value, error) for order, value, error in pairs}
            return {k: c if {k, k + 2} & shown else c.hidden() for k, c in curve.items()}, left_out
        order = min(contradicted) if contradicted else max(steep)
        if order in shown:
            left_out[order] = _contradiction(captures, order) if contradicted else _too_steep(order)
        orders = [k for k in orders if k not in (order, order + 2)]  # u^5 has a third harmonic
    return {}, left_out


def straightened(bent: FloatArray, polynomial: FloatArray) -> FloatArray:
    """The u for which u + polynomial(u) is `bent`. The lowest power comes first."""
    u = bent
    for _ in range(8 * bool(polynomial.any())):
        u = bent - np.polynomial.polynomial.polyval(u.clip(-1, 1), polynomial)
    return u


def _share(power: int, harmonic: int) -> float:
    """The peak of a harmonic of cos(phi) to the `power`."""
    is_there = power >= harmonic and (power - harmonic) % 2 == 0
    return math.comb(power, (power - harmonic) // 2) / 2.0 ** (power - 1) if is_there else 0.0


def _solve(captures: Sequence[Harmonics], orders: list[int]) -> tuple[Solution, set[int]]:
    """The coefficients, and the harmonics that they fail to give."""
    places = [(n, k) for n, capture in enumerate(captures) for k in orders if k in capture.peaks]
    peaks, errors = np.array([captures[n].peaks[k] for n, k in places]).T
    outputs = np.array([capture.amplitude for capture in captures])
    inputs = outputs
    for _ in range(4):  # the curve changes the tone too
        regressors = np.array([[_share(p, k) * inputs[n] ** p for p in orders] for n, k in places])
        solution = solve(regressors / errors[:, None], peaks / errors)
        gained = np.array([_share(p, 1) * inputs**p for p in orders]).T @ solution.values
        inputs = outputs - np.clip(gained, -outputs / 4, outputs / 4)
    modelled = regressors @ solution.values
    allowed = np.maximum(4 * errors, _TOLERANCE * np.maximum(np.abs(peaks), np.abs(modelled)))
    wrong = np.abs(peaks - modelled) > allowed
    return solution, {k for (_, k), is_wrong in zip(places, wrong, strict=True) if is_wrong}


def _contradiction(captures: Sequence[Harmonics], order: int) -> str:
    having = sorted((c for c in captures if order in c.peaks), key=lambda c: -c.amplitude)
    levels = [20 * math.log10(abs(c.peaks[order][0]) / c.amplitude + 1e-15) for c in having]
    drops = [20 * math.log10(having[0].amplitude / c.amplitude) for c in having]
    listed = ", ".join(f"{level:.1f}" for level in levels)
    expected = ", ".join(f"{levels[0] - (order - 1) * drop:.1f}" for drop in drops)
    return (
        f"harmonic {order} is {listed} dBc, from the highest tone to the lowest, where a static "
        f"curve gives {expected}, all with one sign. It is probably the generator's, unless it "
        "depends on frequency, and is left out of the part"
    )


def _too_steep(order: int) -> str:
    return (
        f"harmonic {order} is so high for the tone's level that its curve would bend over below "
        "full scale. It is left out of the part; a capture near full scale would settle it"
    )
