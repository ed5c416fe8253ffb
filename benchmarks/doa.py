"""Direction finding: SPICE against the paper's iteration, doa-py and pyroomacoustics.

python benchmarks/doa.py [FOLDER of the microphone recordings]
"""

import sys
import time
import warnings
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from _measure import cpu_seconds, print_table  # isort: skip

import numpy as np
from scipy import signal
from scipy.io import wavfile

from subnyq.estimators import doa

ANGLES, MODULI = np.array([10.0, 40.0, 55.0]), np.array([3.0, 10.0, 10.0])
GRID = np.linspace(-90, 90, 1801)
RATE = 16000
SQUARE = 0.02285 * np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]])
RECORDINGS = {
    "a180e19_3_1b6ede00.wav": (SQUARE, [180]),
    "a180e19_a224e34_3_1a9b2d80.wav": (SQUARE, [180, 225]),
    "a180e19_a224e34_a269e49_3_1d690880.wav": (SQUARE, [180, 225, 270]),
    "uca16_egs.wav": (doa.uca(16, 0.1 * np.sin(np.pi / 16)), [59]),
}
PEERS = ("NormMUSIC", "SRP", "MUSIC")


def scene(rng, snr_db, *, elements=10, coherent=False):
    """Section V-A of the paper, with the sources moved off the grid by up to half a cell."""
    array, angles = doa.ula(elements) + 0.5, ANGLES + rng.uniform(-0.05, 0.05, 3)
    signals = np.exp(2j * np.pi * rng.random((3, 200)))
    if coherent:
        signals[2] = signals[0]
    noise = rng.normal(size=(elements, 200, 2)) @ [1, 1j] * np.sqrt(50 / 10 ** (snr_db / 10))
    return doa.steering(array, angles) * MODULI @ signals + noise, array, angles


def plain_spice(variant, Y, A, target, limit):
    """The paper's iteration in NumPy, until the objective is `target`. Returns the iterations."""
    n, adjoint = len(Y), np.ascontiguousarray(A.conj().T)
    sample = Y @ Y.conj().T
    sample /= sample.trace().real / n
    norms = np.sum(np.abs(A) ** 2, axis=0)
    p = np.sum((adjoint @ sample) * A.T, axis=1).real / norms**2
    root, w = sample, norms / n
    if variant != "spice":
        root = np.linalg.cholesky(sample)
        w = np.sum((adjoint @ np.linalg.inv(sample)) * A.T, axis=1).real / n
    if variant == "spice_plus":
        p[-n:] = np.sort(p[:-n])[:n].sum()
    root_w = np.sqrt(w)
    for iteration in range(limit):
        p /= w @ p
        solved = np.linalg.solve((A * p) @ adjoint, root)
        if np.vdot(root, solved).real <= target:
            return iteration
        rows = (adjoint @ solved).view(float)
        gain = np.sqrt(np.einsum("ij,ij->i", rows, rows)) / root_w
        if variant == "spice_plus":
            gain[-n:] = np.linalg.norm(solved) / np.sqrt(w[-n:].sum())
        p *= gain
    return limit


def time_to_objective():
    """Both sides stop at the first iteration within 1e-6 of the minimum, on a prepared grid."""
    rows, limit = [], 20000
    for elements, scenes in ((10, 5), (32, 1)):
        for variant in ("spice", "spice_nonuniform", "spice_plus"):
            rng, measured = np.random.default_rng(100), []
            for _ in range(scenes):
                Y, array, _ = scene(rng, 10, elements=elements)
                A = np.hstack([doa.steering(array, GRID), np.eye(elements)])
                solve = partial(doa.ESTIMATORS[variant], Y, array, step=0.1)
                target = solve(tolerance=1e-7).objective * (1 + 1e-6)
                tolerance = next(
                    t for t in np.logspace(-2, -6, 9) if solve(tolerance=t).objective <= target
                )
                ours = cpu_seconds(partial(solve, tolerance=tolerance), 5)
                alone = cpu_seconds(partial(_fit_only, variant, Y, array, tolerance), 5)
                start = time.process_time()
                iterations = plain_spice(variant, Y, A, target, limit)
                plain = time.process_time() - start
                if plain < 0.1:
                    plain = cpu_seconds(partial(plain_spice, variant, Y, A, target, limit))
                measured.append([iterations, 1e3 * plain, 1e3 * alone, plain / alone, 1e3 * ours])
            iterations, *rest = np.median(measured, axis=0).tolist()
            rows.append([variant, elements, int(iterations), *rest])
    header = ["variant", "elements", "plain iterations", "plain ms", "subnyq ms", "ratio"]
    title = "Time to within 1e-6 of the minimum, 10 dB"
    print_table(title, [*header, "subnyq ms with angles and powers"], rows)


def _fit_only(variant, Y, array, tolerance):
    """The same job as `plain_spice`: from snapshots to powers, with no peak picking."""
    from subnyq.estimators.doa._fit import Criterion, minimise
    from subnyq.estimators.doa._problem import Problem

    problem = Problem.of(variant, Y, array, 3, 1.0, 0.1)
    R, manifold = problem.covariance, problem.manifold
    criterion = Criterion.of(variant, R, manifold)
    minimise(criterion, R, manifold, tolerance=tolerance, max_iterations=1000)


def narrowband_methods():
    methods = {
        name: lambda Y, array, name=name: doa.ESTIMATORS[name](Y, array).angles
        for name in ("music", "spice_plus", "spice_ml")
    }
    if not find_spec("doa_py"):
        print("doa-py is not installed: its rows are left out")
        return methods
    from doa_py.algorithm import music, root_music
    from doa_py.arrays import UniformLinearArray

    line, frequency = UniformLinearArray(10, 0.5), 3e8  # its steering sign is the opposite of ours

    def peer_music(Y, _):
        spectrum = music(Y.conj(), 3, line, frequency, GRID)
        peaks = signal.find_peaks(spectrum)[0]
        return np.sort(GRID[peaks[np.argsort(-spectrum[peaks])[:3]]])

    return methods | {
        "doa-py MUSIC": peer_music,
        "doa-py root-MUSIC": lambda Y, _: root_music(Y.conj(), 3, line, frequency),
    }


def accuracy(trials=200):
    cases = {"-4 dB": (-4, False), "10 dB": (10, False), "20 dB coherent": (20, True)}
    rng = np.random.default_rng(101)
    scenes = [
        [scene(rng, snr, coherent=coherent) for _ in range(trials)]
        for snr, coherent in cases.values()
    ]
    rows = []
    for name, method in narrowband_methods().items():
        method(*scenes[0][0][:2])
        start, cells = time.process_time(), []
        for case in scenes:
            errors = np.array([np.resize(method(Y, x), 3) - truth for Y, x, truth in case])
            outliers = np.mean(np.abs(errors).max(axis=1) > 5)
            cells.append(f"{np.sqrt(np.mean(errors**2)):.3g} ({outliers:.0%})")
        rows.append([name, *cells, 1e3 * (time.process_time() - start) / (trials * len(cases))])
    print_table(f"RMSE in degrees (outliers), {trials} trials", ["method", *cases, "ms"], rows)


def peer_wideband(name, x, positions, sources):
    """As in its documentation, on a circle of 1 degree steps, over the band without aliases."""
    import pyroomacoustics as pra

    spectra = pra.transform.stft.analysis(x.T, 512, 256, win=pra.hann(512)).transpose(2, 1, 0)
    finder = pra.doa.algorithms[name](positions.T, RATE, 512, c=343.0, num_src=sources)
    finder.locate_sources(spectra, freq_range=[500, 3700 if len(x) == 4 else 7500])
    return np.sort(np.degrees(finder.azimuth_recon))


def wideband_methods():
    """The periodogram runs in the same voting, which shows that the lead is not SPICE's."""

    def voting(method, *given):
        return doa.wideband(*given, sample_rate=RATE, method=method).angles

    methods = {f"patch voting, {m}": partial(voting, m) for m in ("spice_plus", "periodogram")}
    if not find_spec("pyroomacoustics"):
        print("pyroomacoustics is not installed: its rows and the rooms are left out")
        return methods
    return methods | {f"pyroomacoustics {name}": partial(peer_wideband, name) for name in PEERS}


def recordings(folder):
    rows = []
    for name, method in wideband_methods().items():
        start, cells = time.process_time(), []
        for file, (positions, truth) in RECORDINGS.items():
            with warnings.catch_warnings(action="ignore"):  # about a chunk of tags
                x = wavfile.read(folder / file)[1].T / 32768
            cells.append(", ".join(f"{angle:.1f}" for angle in method(x, positions, len(truth))))
        rows.append([name, *cells, time.process_time() - start])
    stated = [", ".join(map(str, truth)) for _, truth in RECORDINGS.values()]
    print_table("Recordings: azimuths in degrees", ["method", *stated, "s for all"], rows)


def babble(rng, samples):
    """Syllables of pulses through four formants, or of hiss, with short pauses."""
    out, start, pitch = np.zeros(samples), int(rng.uniform(0.1, 0.6) * RATE), rng.uniform(95, 230)
    while start < samples - RATE // 2:
        length = int(rng.uniform(0.08, 0.28) * RATE)
        source, formants = rng.normal(size=length), [(rng.uniform(3000, 6500), 2000, 1)]
        if rng.random() < 0.75:
            glide = pitch * rng.uniform(0.85, 1.2) * np.linspace(1, rng.uniform(0.85, 1.15), length)
            source = np.diff(np.floor(np.cumsum(glide) / RATE), prepend=0) + 0.01 * source
            centres = rng.uniform([300, 900, 2300, 3300], [800, 2200, 3000, 4200])
            formants = zip(centres, [150] * 4, [1, 0.5, 0.3, 0.15], strict=True)
        sound = sum(
            gain * signal.lfilter(*signal.iirpeak(centre, centre / width, RATE), source)
            for centre, width, gain in formants
        )
        level = 10 ** (rng.uniform(-12, 0) / 20) / sound.std()
        out[start : start + length] = level * sound * signal.windows.tukey(length, 0.4)
        start += length + int(rng.exponential(0.06) * RATE)
    return out


def room(rng, talkers, distance):
    """Five seconds at the square array: RT60 0.25 to 0.7 s, SNR 10 to 25 dB."""
    import pyroomacoustics as pra

    size = np.array([rng.uniform(6.6, 8), rng.uniform(6.6, 7), 3.4])
    centre = np.array([*(size[:2] / 2 + rng.uniform(-0.2, 0.2, 2)), 0.8])
    absorption, order = pra.inverse_sabine(rng.uniform(0.25, 0.7), size)
    box = pra.ShoeBox(size, RATE, materials=pra.Material(absorption), max_order=min(order, 30))
    azimuths = (rng.uniform(0, 360) + rng.uniform(45, 120) * np.arange(talkers)) % 360
    for azimuth in np.radians(azimuths):
        up = np.radians(rng.uniform(0, 50))
        towards = [np.cos(azimuth) * np.cos(up), np.sin(azimuth) * np.cos(up), np.sin(up)]
        box.add_source(centre + distance * np.array(towards), signal=babble(rng, 5 * RATE))
    box.add_microphone_array((np.column_stack([SQUARE, np.zeros(4)]) + centre).T)
    box.simulate()
    x = box.mic_array.signals[:, : 5 * RATE]
    return x + x.std() * 10 ** (-rng.uniform(10, 25) / 20) * rng.normal(size=x.shape), azimuths


def rooms(each=12):
    rng, distances = np.random.default_rng(102), (1, 2, 3)
    scenes = [[room(rng, 1 + k % 3, distance) for k in range(each)] for distance in distances]
    rows = []
    for name, method in wideband_methods().items():
        cells = []
        for case in scenes:
            errors = []
            for x, truth in case:
                apart = (method(x, SQUARE, len(truth)) - truth[:, None] + 180) % 360 - 180
                errors.extend(np.abs(apart).min(axis=1, initial=180))
            cells.append(f"{np.median(errors):.1f} ({np.mean(np.array(errors) <= 10):.0%})")
        rows.append([name, *cells])
    title = f"Simulated rooms, {each} at each distance: median error in degrees (share within 10)"
    print_table(title, ["method", *(f"{distance} m" for distance in distances)], rows)


def main():
    time_to_objective()
    accuracy()
    if len(sys.argv) > 1:
        recordings(Path(sys.argv[1]))
    else:
        print("\nNo folder of recordings was given: that table is left out")
    if find_spec("pyroomacoustics"):
        rooms()


if __name__ == "__main__":
    main()
