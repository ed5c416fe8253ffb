"""Writes what an RTL-SDR might record at 868 MHz: two FSK bursts, 25 dB apart, in noise."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

RATE, SAMPLES, SAMPLES_PER_BIT = 2.4e6, 32768, 60
rng = np.random.default_rng(0)


def burst(start, stop, centre, level_dbfs):
    bits = np.repeat(rng.choice([-1.0, 1.0], SAMPLES), SAMPLES_PER_BIT)[:SAMPLES]
    frequency = centre + 20e3 * gaussian_filter1d(bits, SAMPLES_PER_BIT / 4)
    is_on = (np.arange(SAMPLES) >= start) & (np.arange(SAMPLES) < stop)
    envelope = 10 ** (level_dbfs / 20) * gaussian_filter1d(1.0 * is_on, 30)
    return envelope * np.exp(2j * np.pi * np.cumsum(frequency) / RATE)


signal = burst(4000, 14000, 300e3, -8) + burst(18000, 29000, -650e3, -33)
rails = np.column_stack([signal.real, signal.imag]) + rng.normal(0, 0.005, (SAMPLES, 2))
np.round(127.5 + 128 * rails).astype(np.uint8).tofile("meters_868M_2400k.cu8")
