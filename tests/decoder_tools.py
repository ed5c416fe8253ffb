"""A real meter's burst beside a blocker, and rtl_433 as the judge of what is recovered of it."""

import json
import subprocess

import numpy as np
from scipy import signal

METER = "ism/rtlsdr_868.625M_2M4_issue48.cu8"
START, COUNT = 71680, 20480


def meter_burst(path):
    """The burst, and the values that put a QPSK blocker 30 dB over it."""
    burst = ((np.fromfile(path, np.uint8) - 127.5) / 128).view(complex)[START : START + COUNT]
    level = 10 * np.log10(np.mean(np.abs(burst[2000:-2500]) ** 2)) + 30
    blocker = {"kind": "qpsk", "level": level, "frequency": -0.2137 * 2.4e6}
    return burst, {f"emitter.blocker.{name}": value for name, value in blocker.items()}


def messages(samples, folder):
    """What rtl_433 reads once the meter's channel is moved to the centre and filtered."""
    centred = samples * np.exp(-2j * np.pi * 0.117 * np.arange(len(samples)))
    centred *= signal.windows.tukey(len(samples), 0.02)  # or the blocker's cut ends would click
    path = folder / "meter_868.95M_2400k.cs16"
    decoder, found = ["rtl_433", "-c", "0", "-F", "json", "-r", path], []
    for corner in (0.06, 0.075, 0.09):
        taps = signal.firwin(129, corner, fs=1, window=("kaiser", 9))
        channel = np.pad(np.convolve(centred, taps, "same"), 20000)
        (8000 * channel / np.abs(channel).max()).view(float).astype("<i2").tofile(path)
        lines = subprocess.check_output(decoder, text=True, stderr=subprocess.DEVNULL)
        found += [{**json.loads(line), "time": None} for line in lines.splitlines()]
    return found
