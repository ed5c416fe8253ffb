"""The cores of an interleaved converter: their errors, and the spurs that these make."""

import math
from dataclasses import dataclass

import numpy as np

from subnyq._checks import check_integer
from subnyq._numeric import FloatArray
from subnyq.errors import InputError
from subnyq.testbench.converter._sine_fit import ToneFit, alias, fit_tone

_ROUNDS = 3
_FEWEST_A_CORE = 16
_FLOOR = 1e-30


@dataclass(frozen=True, kw_only=True)
class Spur:
    """A spur of interleaving.

    Attributes:
        name: Such as ``fs/4`` or ``fs/2 - fin``.
        cause: ``offset``, or whichever of ``gain`` and ``skew`` gives more of it.
        frequency: After aliasing; in Hz, or in cycles per sample if the rate is unknown.
        level_db: Relative to the tone.
    """

    name: str
    cause: str
    frequency: float
    level_db: float


@dataclass(frozen=True, kw_only=True)
class Interleaving:
    """The errors of each core. Core 0 took the first sample of the record.

    Attributes:
        offsets: In the units of the samples, with any DC of the input.
        gains: Relative to their mean: 0.01 is 1% high.
        skews: How much later than their mean they sample, in s, or in sample periods.
        spurs: What these give, the largest first.
        sinad_without_db: SINAD if these errors were corrected.
    """

    offsets: tuple[float, ...]
    gains: tuple[float, ...]
    skews: tuple[float, ...]
    spurs: tuple[Spur, ...]
    sinad_without_db: float


@dataclass(frozen=True, eq=False)
class CoreFit:
    """What the cores have in common, and how each differs.

    Attributes:
        errors: Shape (3, cores): offsets, gain errors and phase leads in radians; each sums to 0.
        deviations: Their standard errors.
        residual: The record less the tone, its harmonics and the effect of `errors`.
    """

    tone: ToneFit
    errors: FloatArray
    deviations: FloatArray
    residual: FloatArray


def fit_cores(x: FloatArray, tone: ToneFit, cores: int) -> CoreFit:
    """Give each of `cores` cores its own DC and tone, starting from the fit of them all."""
    check_integer("interleave", cores, 1, min(1024, len(x) // _FEWEST_A_CORE))
    if cores > 1 and abs(alias(2 * cores * tone.frequency, False)) * len(x) < 2 * cores:
        raise InputError(
            f"the tone must lie at least one bin from every multiple of the rate over {2 * cores}, "
            f"where it hides the errors of {cores} cores, not at {tone.frequency:.6g} of the rate"
        )
    core, mismatch = np.arange(len(x)) % cores, np.zeros(len(x))

    def sums(products: FloatArray) -> FloatArray:
        return np.bincount(core, products, cores).astype(np.float64)

    for _ in range(_ROUNDS if cores > 1 else 1):
        tone = fit_tone(x - mismatch, tone.frequency, tone.orders)[0]
        phase, rest = tone.phase(len(x)), x - tone.waveform(x)
        basis = np.stack([np.ones(len(x)), np.cos(phase), -np.sin(phase)])
        inverse = np.linalg.inv(np.array([[sums(a * b) for a in basis] for b in basis]).T)
        own = np.einsum("cij,jc->ic", inverse, [sums(rest * a) for a in basis])
        own -= own.mean(axis=1, keepdims=True)
        mismatch = (basis * own[:, core]).sum(axis=0)
    residual = rest - mismatch
    # Jitter makes the noise uneven, so each sample counts with its own error.
    scatter = np.array([[sums(a * b * residual**2) for a in basis] for b in basis]).T
    variances = np.einsum("cij,cjk,cki->ic", inverse, scatter, inverse) * (1 - 1 / cores)
    amplitude = abs(tone.amplitudes[1])
    ratios = 1 + (own[1] + 1j * own[2]) / amplitude
    errors = np.stack([own[0], np.abs(ratios) / np.abs(ratios).mean() - 1, np.angle(ratios)])
    return CoreFit(tone, errors, np.sqrt(variances) / [[1], [amplitude], [amplitude]], residual)


def describe_cores(
    x: FloatArray, fit: CoreFit, cycles: float, rate: float, mean: float, scale: float
) -> Interleaving:
    """The result for the record ``mean + scale * x``, whose tone has the signed `cycles`."""
    cores, amplitude = fit.errors.shape[1], abs(fit.tone.amplitudes[1])
    offsets, gains, leads = np.fft.fft(fit.errors) / cores
    images = np.abs(np.fft.fft((1 + fit.errors[1]) * np.exp(1j * fit.errors[2])))

    def spur(name: str, cause: str, frequency: float, power: float) -> Spur:
        level = 10 * math.log10(max(power, _FLOOR))
        return Spur(
            name=name, cause=cause, frequency=alias(frequency, False) * rate, level_db=level
        )

    spurs = []
    for k in range(1, cores):
        near = min(k, cores - k)
        common = math.gcd(near, cores)
        name = f"{near // common if near > common else ''}fs/{cores // common}"
        if k == near:  # at half the rate the two sides of the spectrum are one
            power = abs(offsets[k]) ** 2 * (1 if 2 * k == cores else 2) / (amplitude**2 / 2)
            spurs.append(spur(name, "offset", k / cores, power))
        sign = "+" if (k == near and 2 * k < cores) == (cycles > 0) and 2 * k != cores else "-"
        cause = "gain" if abs(gains[k]) >= abs(leads[k]) else "skew"
        power = (images[k] / images[0]) ** 2
        spurs.append(spur(f"{name} {sign} fin", cause, k / cores + fit.tone.frequency, power))
    unwanted = fit.residual + fit.tone.waveform(x) - fit.tone.waveform(x, (0, 1))
    power = float(unwanted @ unwanted) / (len(x) - 3 * cores)
    return Interleaving(
        offsets=tuple((mean + scale * (fit.errors[0] + fit.tone.amplitudes[0].real)).tolist()),
        gains=tuple(fit.errors[1].tolist()),
        skews=tuple((fit.errors[2] / (math.tau * cycles * rate)).tolist()),
        spurs=tuple(sorted(spurs, key=lambda spur: -spur.level_db)),
        sinad_without_db=-10 * math.log10(max(power / (amplitude**2 / 2), _FLOOR)),
    )


def input_cycles(seen: float, tone: float | None, rate: float) -> float:
    """The input's frequency in cycles per sample, negative where sampling mirrors it.

    Raises:
        InputError: An input at `tone` would not appear at `seen` cycles per sample.
    """
    if tone is None:
        return seen
    expected = tone / rate - round(tone / rate)
    if abs(abs(expected) - seen) > 1e-3 * max(1, tone / rate):
        raise InputError(
            f"the tone must be the one in the record: {tone:.7g} Hz would appear at "
            f"{abs(expected) * rate:.7g} Hz, and the record's is at {seen * rate:.7g} Hz"
        )
    return seen + round(tone / rate) * (1 if expected > 0 else -1)
