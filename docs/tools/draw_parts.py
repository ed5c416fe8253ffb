"""Measures the figures of docs/parts.md through the bitstream, and draws its picture."""

from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.signal import welch

from subnyq.emulator.core.bitstream import decode_packets
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.sim.bench import Bench
from subnyq.emulator.sim.chains import sampling_receiver
from subnyq.scenarios.framework.style import drawing
from subnyq.scenarios.monitor.settings import MonitorSettings
from subnyq.testbench.converter.emulated import ConverterSettings, measure_emulated
from subnyq.testbench.study.lineup import lineup

ROOT = Path(__file__).parents[2]
RATE, SAMPLES, SEED = 100e6, 1 << 21, 11
TABLE = {30e3: -80, 300e3: -85, 1e6: -110, 3e6: -105, 10e6: -125, 40e6: -130}
TONE = 0.25  # cycles a sample


def table_at(offsets):
    return 10 ** (np.interp(np.log(offsets), np.log([*TABLE]), [*TABLE.values()]) / 10)


def sampled_tone(path):
    """An I/Q tone of 1 V behind 24-bit converters with the table at `path`, moved to 0 Hz."""
    values = {"clock.rate": RATE, "adc.bits": 24, path: [*TABLE.items()]}
    settings = MonitorSettings().with_values(values)
    design = CoreDesign(name="tone", adc_bits=24, channels=2, packet_codes=256)
    receiver = sampling_receiver(settings, lambda t: np.exp(2j * np.pi * TONE * RATE * t), design)
    bitstream = Bench(rngs=Rngs(SEED)).record(receiver, SAMPLES).bitstream
    volts = settings.adc.volts(decode_packets(bitstream, design).codes).reshape(-1, 2) @ [1, 1j]
    return volts * np.exp(-2j * np.pi * TONE * np.arange(SAMPLES))


def skirts(x):
    """The upper sideband in dBc/Hz, and its error from the table, in thirds of an octave."""
    f, power = welch(x - x.mean(), RATE, "blackmanharris", 1 << 15, return_onesided=False)
    edges = np.geomspace(20e3, RATE / 2, 35)
    bands = [(f >= low) & (f < high) for low, high in pairwise(edges)]
    centres = np.array([f[band].mean() for band in bands])
    errors = np.array([np.mean(power[band] / table_at(f[band])) for band in bands])
    return centres, 10 * np.log10(errors * table_at(centres)), 10 * np.log10(errors)


def phase_noise():
    fine = np.geomspace(1, RATE / 2, 100_000)
    clocked, mixed = map(
        sampled_tone, ("clock.phase_noise_table", "amplifier.lo_phase_noise_table")
    )
    clocked = np.exp(1j * np.angle(clocked) / TONE)  # referred to the clock's own frequency
    variance = np.mean(np.angle(clocked) ** 2) / (2 * np.trapezoid(table_at(fine), fine))
    print(f"integrated jitter: {10 * np.log10(variance):+.2f} dB from the closed form")
    spectrum = np.abs(np.fft.fft(mixed * np.blackman(SAMPLES))) ** 2
    offsets = np.fft.fftfreq(SAMPLES, 1 / RATE)
    channel = (offsets > 5e6) & (offsets < 6e6)
    ratio = spectrum[channel].sum() / spectrum.sum() / (table_at(offsets[channel]).mean() * 1e6)
    print(f"reciprocal mixing, 5 to 6 MHz: {10 * np.log10(ratio):+.2f} dB from the closed form")
    with drawing(6.5, 3.4) as figure:
        axes = figure.subplots()
        shown = fine[fine > 1e4]
        axes.semilogx(shown, 10 * np.log10(table_at(shown)), color="0.3", label="table")
        for label, x, marker in (("clock", clocked, "o"), ("local oscillator", mixed, "x")):
            centres, levels, errors = skirts(x)
            print(f"{label}: at most {np.abs(errors).max():.2f} dB from the table")
            axes.plot(centres, levels, marker, fillstyle="none", label=f"measured, {label}")
        axes.set(xlabel="Offset (Hz)", ylabel="L(f) (dBc/Hz)")
        axes.legend()
        figure.savefig(ROOT / "docs" / "images" / "phase-noise.png", dpi=90)


def round_trips():
    for more in ({}, {"adc.bits": 14, "clock.rate": "125MHz", "adc.full_scale": "2Vpp"}):
        values = {"adc.snr_db": 67.5, "adc.sfdr_db": 78, **more}
        read = measure_emulated(ConverterSettings().with_values(values), seed=SEED)
        print(f"{values}: SNR {read.snr_db:.2f} dB, SFDR {read.sfdr_db:.2f} dBc")
    stages = {"": (15, 2, 0), "stage2.": (-7, 8, 12), "stage3.": (20, 5, 6)}
    values = {
        f"amplifier.{stage}{name}": figure
        for stage, figures in stages.items()
        for name, figure in zip(("gain", "noise_figure", "iip3"), figures, strict=True)
    }
    for real in (False, True):
        result = lineup("monitor", set={**values, "signal.real": real})
        for key, measured in result.emulated.items():
            print(f"real={real} {key}: {measured:.2f}, formula {getattr(result.rows[-1], key):.2f}")


if __name__ == "__main__":
    round_trips()
    phase_noise()
