"""How well `monitor` recovers and detects, through the bitstream at default settings.

Arguments name the tables to make, by their functions.
"""

import sys

from _measure import print_table  # isort: skip
import numpy as np
from _monitor import THREE_QPSK, scored

OTHER_KINDS = ["tone", "bpsk", "qam16", "ofdm", "gfsk", "fm", "chirp", "radar", "noise"]
RATES = (1e-1, 1e-2, 1e-3)


def errors(values, trials, estimator="multiband"):
    """The median and the worst NMSE in dB. `values` may be a function of the trial's number."""
    scenes = [values(k) if callable(values) else values for k in range(trials)]
    found = [scored(scene, k, estimator)[0]["nmse_db"][0] for k, scene in enumerate(scenes)]
    return [float(np.median(found)), max(found)]


def mix(index):
    """Three other kinds within 10 dB: one steady, one a single burst and one a train of them."""
    rng = np.random.default_rng(index)
    timing = [{}, {"duration": 5e-6, "start": "random"}, {"duty_cycle": 0.4, "start": "random"}]
    values = {"signal.snr_db": 60}
    for name, kind, own in zip("abc", rng.choice(OTHER_KINDS, 3, False), timing, strict=True):
        fields = {"kind": str(kind), "level": rng.uniform(-50, -40), **own}
        values |= {f"emitter.{name}.{field}": value for field, value in fields.items()}
    return values


def recovery():
    rows = [["three QPSK", 12, 30, *errors(THREE_QPSK, 30)], ["mixes", 12, 30, *errors(mix, 30)]]
    for bits in (4, 6, 8, 10):
        rows.append(["three QPSK", bits, 8, *errors({**THREE_QPSK, "adc.bits": bits}, 8)])
    print_table("NMSE in dB at 60 dB SNR", ["scene", "bits", "trials", "median", "worst"], rows)


def weak(trials=40):
    rows = []
    for under, bits in ((45, 12), (60, 12), (60, 16)):
        values = {"emitter.a.kind": "qpsk", "emitter.a.level": -20, "adc.bits": bits}
        values |= {"emitter.b.kind": "qpsk", "emitter.b.level": -20 - under}
        scores = [scored(values, k)[0] for k in range(trials)]
        found = sum(round(score["pd_b"][0]) for score in scores)
        level = np.sqrt(np.mean([score["level_error_db"][0] ** 2 for score in scores]))
        rows.append([under, bits, f"{found} of {trials}", level])
    header = ["dB under", "bits", "found", "level error dB"]
    print_table("A QPSK emitter beside one of -20 dBm, in thermal noise", header, rows)


def false_alarms(trials=12):
    strong = {"emitter.a.kind": "qpsk", "emitter.a.level": -20}
    scenes = {
        "noise alone": {"emitter.defaults": "drop"},
        "beside -20 dBm": strong,
        "the same, typical mixer mismatch": {**strong, "mixer.gain_mismatch": "typical"},
    }
    rows = []
    for name, values in scenes.items():
        p_values = []
        for k in range(trials if "mixer.gain_mismatch" not in values else trials // 4):
            survey = scored({**values, "signal.samples": 1 << 17}, k)[1]
            centres = (survey.band_edges[:-1] + survey.band_edges[1:]) / 2
            clear = np.ones(len(centres), bool)
            if "emitter.a.kind" in values:
                loudest = max(survey.emitters, key=lambda emitter: emitter.power)
                clear = np.abs(centres - (loudest.low + loudest.high) / 2) > 2 / 32
            p_values.append(survey.p_values[:, clear].ravel())
        pooled = np.concatenate(p_values)
        rows.append([name, len(pooled), *(np.mean(pooled < rate) / rate for rate in RATES)])
    print_table("False alarms over the rate asked for", ["scene", "decisions", *RATES], rows)


TABLES = [recovery, weak, false_alarms]

if __name__ == "__main__":
    for table in TABLES:
        if table.__name__ in sys.argv or len(sys.argv) == 1:
            table()
