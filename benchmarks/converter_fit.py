"""How well ``fit`` recovers emulated converters, and how often its 95% intervals cover."""

from _measure import print_table

import numpy as np  # isort: skip

from subnyq.testbench.converter import fit_converter
from subnyq.testbench.converter.emulated import ConverterSettings, emulated_recording

TRIALS, FIRST_SEED, SAMPLES = 100, 2000, 4096
TONES = ((53.17e6, -1), (287.3e6, -1), (287.3e6, -9))
RANGES = {  # of the size of each error, which every trial draws anew
    "noise": (2e-4, 2e-3),
    "jitter": (5e-13, 2e-12),
    "c2": (1e-3, 1e-2),
    "c3": (2e-3, 1e-2),
    "offset": (5e-4, 5e-3),
    "gain": (1e-3, 1e-2),
    "skew": (5e-13, 5e-12),
}


def trial(seed: int) -> list[tuple[float, bool]]:
    """For each parameter its relative error, and whether its interval holds the truth."""
    rng = np.random.default_rng(seed)
    true = {name: np.exp(rng.uniform(*np.log(limits))) for name, limits in RANGES.items()}
    values = {
        "adc.bits": 12,
        "adc.full_scale": 1,
        "adc.noise": true["noise"],
        "adc.aperture_jitter": true["jitter"],
        "adc.curve": [true["c2"], true["c3"]],
        "adc.interleave": 2,
        "signal.samples": SAMPLES,
    }
    values |= {
        f"adc.core_{name}s": [true[name], -true[name]] for name in ("offset", "gain", "skew")
    }
    captures = []
    for k, (frequency, level) in enumerate(TONES):
        tone = {"signal.frequency": frequency, "signal.level_dbfs": level}
        settings = ConverterSettings().with_values(values | tone)
        captures.append(emulated_recording(settings, seed=len(TONES) * seed + k))
    fit = fit_converter(captures, bits=12, interleave=2)
    found = [fit.noise, fit.jitter, fit.curve.get(2), fit.curve.get(3)]
    found += [fit.core_offsets[0], fit.core_gains[0], fit.core_skews[0]]
    return [
        (each.value / value - 1, each.low <= value <= each.high) if each else (-1, False)
        for each, value in zip(found, true.values(), strict=True)
    ]


def main() -> None:
    results = np.array([trial(FIRST_SEED + k) for k in range(TRIALS)])
    errors, covered = 100 * np.abs(results[..., 0]), 100 * results[..., 1].mean(axis=0)
    rows = zip(RANGES, np.median(errors, axis=0), errors.max(axis=0), covered, strict=True)
    header = ["parameter", "median error %", "largest error %", "covered %"]
    print_table(f"Fits to {TRIALS} emulated converters", header, list(map(list, rows)))


if __name__ == "__main__":
    main()
