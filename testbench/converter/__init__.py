"""Measure a converter from its record of one tone: SINAD, SNR, THD, SFDR, ENOB, INL and DNL."""

from subnyq.testbench.converter._linearity import Linearity
from subnyq.testbench.converter._measure import (
    MAX_SAMPLES,
    ConverterMeasurement,
    Harmonic,
    measure_converter,
    measure_recording,
)
from subnyq.testbench.converter._plot import plot_converter

__all__ = [
    "MAX_SAMPLES",
    "ConverterMeasurement",
    "Harmonic",
    "Linearity",
    "measure_converter",
    "measure_recording",
    "plot_converter",
]
