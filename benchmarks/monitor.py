"""How well `monitor` recovers and detects, through the bitstream at default settings.

Arguments name the tables to make, by their functions.
"""

import sys

from _measure import print_table  # isort: skip
import numpy as np
from _monitor import THREE_QPSK, scored, trial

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


def receivers(trials=20):
    rows = []
    for kind, estimator in (
        *((kind, "multiband") for kind in ("nonuniform", "multicoset", "mwc", "collapsed")),
        *((kind, name) for kind in ("multicoset", "mwc") for name in ("ctf_music", "ctf_somp")),
    ):
        values = {**THREE_QPSK, "receiver.kind": kind}
        if kind == "collapsed":
            values |= {"receiver.kind": "mwc", "mwc.branches": 2, "mwc.collapse": 4}
        whole, inner, found = [], [], 0
        count = 2 * trials if (kind, estimator) == ("multicoset", "ctf_music") else trials
        for k in range(count):
            one = trial(values, k)
            whole.append(one.run([estimator])[0].scores["nmse_db"][0])
            result, true = one.results[estimator], one.truth.samples(4096, 12288)
            error = np.linalg.norm(result.recovered(4096, 12288) - true) / np.linalg.norm(true)
            inner.append(20 * np.log10(error))
            found += occupied_slices(one.truth) <= set(getattr(result.survey, "support", ()))
        support = "" if estimator == "multiband" else f"{found} of {count}"
        rows.append([kind, estimator, np.median(whole), max(whole), np.median(inner), support])
    header = ["receiver", "estimator", "median", "worst", "middle half", "support found"]
    print_table("NMSE in dB of three QPSK emitters at 60 dB SNR", header, rows)


def occupied_slices(scene):
    """Those that hold over 1% of one of the three emitters."""
    powers = np.abs(np.fft.fft(scene.samples(0, 16384)[:, 0] * np.hanning(16384))) ** 2
    shares = np.bincount(np.rint(32 * np.fft.fftfreq(16384)).astype(int) + 16, powers)
    return set(np.flatnonzero(shares > 0.01 / 3 * powers.sum()) - 16)


def calibration(trials=4):
    rows = []
    for kind, path, value in (
        ("multicoset", "clock.skew", 50e-12),
        ("mwc", "filter.corner_error", 0.02),
        ("mwc", "filter.corner_spread", 0.02),
        ("nonuniform", "sampler.bandwidth", 1e9),
    ):
        values = {**THREE_QPSK, "receiver.kind": kind, path: value}
        medians = [errors({**values, "calibration.enabled": on}, trials)[0] for on in (0, 1)]
        rows.append([kind, path, value, *medians])
    print_table("Median NMSE in dB", ["receiver", "fault", "size", "plain", "calibrated"], rows)


def ruler(trials=8):
    values = {"receiver.kind": "multicoset", "multicoset.search": "ruler"}
    values |= {"emitter.a.kind": "noise", "emitter.a.bandwidth": 900e6, "emitter.b.kind": "qpsk"}
    rows = []
    for samples in (1 << 12, 1 << 14, 1 << 16, 1 << 18):
        scores = [scored({**values, "signal.samples": samples}, k, "ruler") for k in range(trials)]
        rows.append([samples, np.mean([score["spectrum_error_db"][0] for score, _ in scores])])
    print_table("The ruler's error on a full band", ["samples", "mean dB"], rows)


TABLES = [recovery, weak, false_alarms, receivers, calibration, ruler]

if __name__ == "__main__":
    for table in TABLES:
        if table.__name__ in sys.argv or len(sys.argv) == 1:
            table()
