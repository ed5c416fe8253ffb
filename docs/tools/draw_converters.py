"""Draws the picture of docs/converters.md: a fit to captures of an emulated converter."""

from pathlib import Path

from subnyq.scenarios.framework.style import drawing
from subnyq.testbench.converter import fit_converter, plot_fit
from subnyq.testbench.converter.emulated import ConverterSettings, emulated_recording
from subnyq.testbench.converter.fitted import emulate_captures
from subnyq.testbench.io import Recording

BENCH = {
    "adc.bits": 12,
    "adc.snr_db": 68,
    "adc.sfdr_db": 72,
    "adc.aperture_jitter": "0.3ps",
    "adc.interleave": 2,
    "adc.core_gains": [5e-4, -5e-4],
    "signal.snr_db": 69,
    "signal.samples": 16384,
}
TONES = {"full.csv": ("71.3MHz", -1), "low.csv": ("311.7MHz", -10)}


def main() -> None:
    captures = []
    for seed, (name, (frequency, level)) in enumerate(TONES.items()):
        tone = {"signal.frequency": frequency, "signal.level_dbfs": level}
        made = emulated_recording(ConverterSettings().with_values(BENCH | tone), seed=seed)
        captures.append(Recording.from_array(made.read(), sample_rate=made.sample_rate, name=name))
    fit = fit_converter(captures, bits=12, interleave=2)
    with drawing(11, 5.5) as figure:
        plot_fit(fit, emulate_captures(fit, seed=2), figure)
        figure.savefig(Path(__file__).parents[1] / "images" / "converter-fit.png", dpi=80)


if __name__ == "__main__":
    main()
