"""Measure an ADC from its captures, and fit a part to them."""

from subnyq.testbench.config.part_file import Part, part_text
from subnyq.testbench.converter import (
    ConverterFit,
    ConverterMeasurement,
    fit_converter,
    measure_converter,
    measure_two_tones,
)
from subnyq.testbench.converter.correction import correct_recording
from subnyq.testbench.converter.fitted import fitted_part

__all__ = [
    "ConverterFit",
    "ConverterMeasurement",
    "Part",
    "correct_recording",
    "fit_converter",
    "fitted_part",
    "measure_converter",
    "measure_two_tones",
    "part_text",
]
