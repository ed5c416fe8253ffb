"""Measure a converter from its records of one or two tones, and fit a model to them."""

from subnyq.testbench.converter._cores import Interleaving, Spur
from subnyq.testbench.converter._estimate import Estimate
from subnyq.testbench.converter._fit_plot import plot_fit
from subnyq.testbench.converter._linearity import Linearity
from subnyq.testbench.converter._measure import (
    MAX_SAMPLES,
    ConverterMeasurement,
    Harmonic,
    measure_converter,
    measure_recording,
)
from subnyq.testbench.converter._model import ConverterFit, fit_converter
from subnyq.testbench.converter._plot import plot_converter
from subnyq.testbench.converter._two_tone import TwoToneMeasurement, measure_two_tones

__all__ = [
    "MAX_SAMPLES",
    "ConverterFit",
    "ConverterMeasurement",
    "Estimate",
    "Harmonic",
    "Interleaving",
    "Linearity",
    "Spur",
    "TwoToneMeasurement",
    "fit_converter",
    "measure_converter",
    "measure_recording",
    "measure_two_tones",
    "plot_converter",
    "plot_fit",
]
