"""`multiband` against the plain form of its method and against `block_sbl`; then a long record.

All get the same measurements, from the bitstream. `multiband`'s time includes its detector, its
waterfall and its emitter list, which the plain method lacks. Arguments choose among the
receivers, `file` and `long`.
"""

import os
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from _measure import command_cost, cpu_seconds, print_table  # isort: skip
import numpy as np
from _monitor import THREE_QPSK, trial
from scipy.linalg import cho_factor, cho_solve

from subnyq.estimators.multiband import Periodic, multiband
from subnyq.estimators.recovery import block_sbl
from subnyq.scenarios.framework.pipeline import Point, Trial
from subnyq.scenarios.framework.spare_cores import lending
from subnyq.scenarios.monitor import SCENARIO
from subnyq.scenarios.monitor.kinds import KINDS
from subnyq.testbench.io import open_recording

SAMPLES = 1 << 16
SLOW_SAMPLES = 2048  # the others cost the same for every frame, so a short stretch shows it
ROUNDS, POOL, GROUPS = 25, 4, 128
STREAMED_SAMPLES, LONG_SAMPLES = 1 << 20, 10**7


def plain(y, response, samples):
    """The first `samples` by dense algebra, with a cold start in every pool of frames."""
    frame = response.frame
    frequencies = np.fft.fftshift(np.fft.fftfreq(2 * frame))
    middle = np.exp(2j * np.pi * np.outer(np.arange(frame // 4, 3 * frame // 4), frequencies))
    pieces, pool = [], max(2, POOL * 256 // frame)
    for starts in np.arange(0, samples, frame // 2).reshape(-1, pool):
        rows = [own[own >= 0] for own in response.rows(starts, frame)]
        frames = [
            (response.columns(start, frame, frequencies), y[own])
            for start, own in zip(starts, rows, strict=True)
        ]
        power = np.mean(np.abs(y[np.concatenate(rows)]) ** 2)
        powers, noise = np.full(2 * frame, power / (2 * frame)), 0.1 * power
        for _ in range(ROUNDS):
            seen, expected, matches = np.zeros(2 * frame + 1), np.zeros(2 * frame + 1), []
            for A, values in frames:
                identity = np.eye(len(A))
                inverse = cho_solve(
                    cho_factor(A * powers @ A.conj().T + noise * identity), identity
                )
                whitened = inverse @ values
                matches.append(powers * (whitened @ A.conj()))
                seen += np.append(np.abs(whitened @ A.conj()) ** 2, np.sum(np.abs(whitened) ** 2))
                expected += np.append(np.sum(A.conj() * (inverse @ A), 0), inverse.trace()).real
            ratios = seen[:-1].reshape(GROUPS, -1).sum(1) / expected[:-1].reshape(GROUPS, -1).sum(1)
            powers = powers * np.repeat(ratios, 2 * frame // GROUPS)
            noise *= seen[-1] / expected[-1]
        pieces += [middle @ amplitudes for amplitudes in matches]
    return np.concatenate([np.zeros(frame // 4), *pieces])


def compare(kind):
    one = trial({**THREE_QPSK, "receiver.kind": kind, "signal.samples": SAMPLES})
    measured, truth = one.back_end().observation, one.truth.samples(0, SAMPLES)[:, 0]
    y, response = measured.values.ravel() / measured.gain, measured.response
    span, results = slice(response.frame // 4, SLOW_SAMPLES), {}

    def timed(name, job, samples, repeats=2):
        def keep():
            results[name] = job()

        seconds = cpu_seconds(keep, repeats, warm_up=name != "plain") / samples
        error = np.sum(np.abs(results[name][span] - truth[span]) ** 2)
        return 1e6 * seconds, 10 * np.log10(error / np.sum(np.abs(truth[span]) ** 2))

    ours, our_error = timed("ours", lambda: multiband(y, response).samples, SAMPLES, 3)
    slow, slow_error = timed("plain", partial(plain, y, response, SLOW_SAMPLES), SLOW_SAMPLES)
    row = [kind, ours, our_error, slow / ours, slow_error]
    if isinstance(response, Periodic) and response.frame > 256:
        return [*row, "not run", ""]
    short = trial({**THREE_QPSK, "receiver.kind": kind, "signal.samples": SLOW_SAMPLES})
    measured = short.back_end().observation
    job = partial(multiband, measured.values, measured.response, gain=measured.gain)
    sparse, sparse_error = timed("block_sbl", lambda: job(solver=block_sbl).samples, SLOW_SAMPLES)
    return [*row, sparse / ours, sparse_error]


def recording(folder, samples):
    """Three emitters in noise as a file."""
    source = trial({**THREE_QPSK, "signal.samples": samples}).truth.samples
    path, rng = Path(folder, "long.cf32"), np.random.default_rng(0)
    with path.open("wb") as file:
        for start in range(0, samples, 1 << 16):
            x = source(start, min(start + (1 << 16), samples))
            x = x + 1e-5 * rng.standard_normal((len(x), 2)).view(complex)
            file.write(x.astype(np.complex64).tobytes())
    return path


def throughput(folder):
    """From a file, through the emulator and the bitstream, to the emitter list."""
    opened, rows = open_recording(recording(folder, STREAMED_SAMPLES), rate=1e6), []
    for kind in KINDS:
        values = {**SCENARIO.recording_values(SCENARIO.settings, opened), "receiver.kind": kind}
        warm = {**THREE_QPSK, "receiver.kind": kind, "signal.samples": 4096}
        trial(warm).back_end().result("multiband")
        point = Point(SCENARIO, SCENARIO.settings.with_values(values), recording=opened)
        before, start = np.array(os.times()), time.perf_counter()
        with lending(2):
            Trial(point).back_end().result("multiband")
        wall, spent = time.perf_counter() - start, np.array(os.times()) - before
        own, workers = spent[:2].sum(), spent[2:4].sum()
        rows.append(
            [kind, *(STREAMED_SAMPLES / 1e3 / t for t in (own + workers, own + workers / 2, wall))]
        )
    header = [
        "receiver",
        "a CPU second",
        "on two cores, from CPU times",
        "on two cores, by the clock",
    ]
    print_table("Thousands of input samples a second", header, rows)


def long_record(folder):
    command = ["run", "monitor", "--input", recording(folder, LONG_SAMPLES), "--rate", "1M"]
    cost = command_cost(*command, "--out", folder, "--recovered", Path(folder, "out.cf32"))
    print_table("The whole command", ["samples", "CPU s", "peak MB"], [[LONG_SAMPLES, *cost]])


def main():
    chosen = sys.argv[1:] or ["demodulator", "nonuniform", "multicoset", "mwc", "file", "long"]
    if rows := [compare(kind) for kind in chosen if kind in KINDS]:
        header = ["receiver", "us a sample", "NMSE dB", "plain / ours", "its NMSE"]
        print_table("CPU time for each sample", [*header, "block_sbl / ours", "its NMSE"], rows)
    with tempfile.TemporaryDirectory() as folder:
        if "file" in chosen:
            throughput(folder)
        if "long" in chosen:
            long_record(folder)


if __name__ == "__main__":
    main()
