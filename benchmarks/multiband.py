"""`multiband` against the plain form of its method and against `block_sbl`; then a long record.

All get the same measurements, from the bitstream. `multiband`'s time includes its detector, its
waterfall and its emitter list, which the plain method lacks. Arguments name the receivers to run.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

from _measure import command_cost, cpu_seconds, print_table  # isort: skip
import numpy as np
from _monitor import THREE_QPSK, trial
from scipy.linalg import cho_factor, cho_solve

from subnyq.estimators.multiband import Periodic, multiband
from subnyq.estimators.recovery import block_sbl
from subnyq.scenarios.monitor.kinds import KINDS

SAMPLES = 1 << 16
SLOW_SAMPLES = 2048  # the others cost the same for every frame, so a short stretch shows it
ROUNDS, POOL, GROUPS = 25, 4, 128
LONG_SAMPLES = 10**7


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


def long_record():
    """Three emitters in noise as a file, through the whole command."""
    source = trial({**THREE_QPSK, "signal.samples": LONG_SAMPLES}).truth.samples
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "long.cf32")
        with path.open("wb") as file:
            for start in range(0, LONG_SAMPLES, 10**5):
                noise = 1e-5 * rng.standard_normal((10**5, 2)).view(complex)
                file.write((source(start, start + 10**5) + noise).astype(np.complex64).tobytes())
        command = ["run", "monitor", "--input", path, "--rate", "1M", "--out", folder]
        seconds, memory = command_cost(*command, "--recovered", Path(folder, "out.cf32"))
    print_table(
        "A long recording", ["samples", "CPU s", "peak MB"], [[LONG_SAMPLES, seconds, memory]]
    )


def main():
    chosen = sys.argv[1:] or ["demodulator", "nonuniform", "multicoset", "mwc", "long"]
    rows = [compare(kind) for kind in chosen if kind in KINDS]
    header = ["receiver", "us a sample", "NMSE dB", "plain / ours", "its NMSE"]
    print_table("CPU time for each input sample", [*header, "block_sbl / ours", "its NMSE"], rows)
    if "long" in chosen:
        long_record()


if __name__ == "__main__":
    main()
