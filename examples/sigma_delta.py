"""A first-order sigma-delta modulator, wired from an integrator, a comparator and a DAC.

Its noise rises with frequency, so each doubling of the oversampling ratio gains 9 dB of SNR.
"""

import numpy as np

from subnyq import components as parts

CHIPS, TONE_BIN, RATE = 16384, 13, 1e6
RATIOS = np.array([8, 16, 32, 64, 128])
tone = parts.Input(lambda time: 0.7 * np.sin(2 * np.pi * TONE_BIN / CHIPS * RATE * time))
dithered = parts.ComparatorSettings(noise=0.3)  # breaks up the idle tones of a first-order loop

modulator = parts.Receiver(parts.ClockSettings(rate=RATE))
modulator.add("input", tone)
modulator.add("sampler", parts.Sampler(), signal="input")
modulator.add("error", parts.Summer(1, -1), a="sampler", b="dac")
modulator.add("integrator", parts.Integrator(), signal="error")
modulator.add("comparator", parts.Comparator(dithered), signal="integrator")
modulator.add("dac", parts.Dac(parts.DacSettings(full_scale=2), latency=1), codes="comparator")

bits = parts.Bench().record(modulator, CHIPS, watch=["comparator"])["comparator"].values[:, 0]

power = np.abs(np.fft.rfft((2 * bits + 1) * np.hanning(CHIPS + 1)[:-1])) ** 2
signal = power[TONE_BIN - 1 : TONE_BIN + 2].sum()
snr_db = [10 * np.log10(signal / (power[: CHIPS // 2 // r].sum() - signal)) for r in RATIOS]
slope = np.polyfit(np.log2(RATIOS), snr_db, 1)[0]
for ratio, snr in zip(RATIOS, snr_db, strict=True):
    print(f"oversampling {ratio:3}: SNR {snr:.1f} dB")
print(f"{slope:.2f} dB for each doubling; theory gives 9.03")
assert abs(slope - 9.03) < 0.5
