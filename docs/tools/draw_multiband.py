"""Draws the picture of the manual's page on `multiband`."""

import numpy as np
from draw_monitor import save
from matplotlib.figure import Figure

import subnyq

SCENE = {
    "emitter.a": {"kind": "qpsk", "level": -20, "frequency": "-130 MHz"},
    "emitter.b": {"kind": "qpsk", "level": -65, "frequency": "210 MHz"},
    "signal.samples": 4096,
}

if __name__ == "__main__":
    run = subnyq.run("monitor", set=SCENE, estimators=["block_sbl", "multiband"], trials=1)
    figure = Figure((8, 3.2), layout="constrained")
    axes = figure.subplots()
    floor = run.estimates["multiband"].survey.noise_floor
    for (name, found), colour in zip(run.estimates.items(), ("0.6", "#0072b2"), strict=True):
        levels = 10 * np.log10((found.survey.spectrum + floor) / run.settings.milliwatt)
        axes.plot(1e3 * found.survey.frequencies, levels, color=colour, label=name)
    axes.set(xlabel="Frequency (MHz)", ylabel="dBm in 1.95 MHz", xlim=(-500, 500))
    axes.set_title("Two QPSK emitters 45 dB apart, from the same 12-bit codes")
    axes.legend()
    save(figure, "multiband.png")
