"""The metrics of the sensor network."""

import numpy as np

from subnyq._numeric import FloatArray
from subnyq.estimators.frugal import exact_powers, nmse, power_spectrum
from subnyq.scenarios.framework.metrics import Metric, Score, Share
from subnyq.scenarios.frugal.fusion import Fused
from subnyq.scenarios.frugal.settings import FrugalSettings
from subnyq.scenarios.frugal.stimulus import Scene

POINTS = 512

METRICS = (
    Metric(
        "nmse",
        "Squared error of the spectrum over its energy, each first divided by its peak.",
        "positive",
    ),
    Metric("peak_error", "Distance to the true highest peak, in cycles per sample.", "median"),
    Metric("contradicted", "Share of the received bits that the estimate contradicts.", "rate"),
    Metric("wrong_bits", "Share of the received bits that exact powers would not give.", "rate"),
    Metric("ones", "Share of the received bits that are 1.", "rate"),
)


def peak_frequency(spectrum: FloatArray, *, real: bool) -> float:
    """Where `spectrum` is highest, in cycles per sample: from -1/2, or from 0 if it is even."""
    frequency = float(np.fft.fftfreq(len(spectrum))[spectrum.argmax()])
    return abs(frequency) if real else frequency


def score(settings: FrugalSettings, scene: Scene, result: Fused) -> dict[str, Score]:
    """One trial's scores."""
    votes, real = result.votes, settings.signal.real
    found, true = result.estimate.spectrum(POINTS), power_spectrum(scene.reference, POINTS)
    ideal = exact_powers(votes.filters, scene.autocorrelation) >= votes.thresholds
    distance = abs(peak_frequency(found, real=real) - peak_frequency(true, real=real))
    return {
        "nmse": nmse(found, true),
        "peak_error": min(distance, 1 - distance),
        "contradicted": Share(result.estimate.contradicted, len(ideal)),
        "wrong_bits": Share(int(np.sum(votes.bits != ideal)), len(ideal)),
        "ones": Share(int(votes.bits.sum()), len(ideal)),
    }
