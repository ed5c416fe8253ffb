"""Scenes and ideal receivers for the tests of `multiband`, written without the emulator."""

import numpy as np

from subnyq.estimators.multiband import Demodulator, Periodic, Sampler

COSETS = [0, 3, 4, 5, 15, 17, 22, 26]


def white(rng, samples):
    return rng.standard_normal((samples, 2)).view(complex)[:, 0] / np.sqrt(2)


def band_noise(rng, samples, centre, width=1 / 32):
    """Power 1, and not periodic in `samples`."""
    length = samples + 777
    inside = np.abs(np.fft.fftfreq(length)) < width / 2
    x = np.fft.ifft(np.fft.fft(white(rng, length)) * inside)[:samples]
    return x / np.sqrt(np.mean(np.abs(x) ** 2)) * np.exp(2j * np.pi * centre * np.arange(samples))


def gate(samples, start, stop, ramp=100):
    t = np.arange(samples)
    return np.sin(np.pi / 2 * np.clip(np.minimum(t - start, stop - t) / ramp + 0.5, 0, 1)) ** 2


def acquire(kind, rng, x, delays=None):
    """The measurements and the response for all of `x` but 256 samples at each end."""
    samples = len(x) - 512
    if kind == "demodulator":
        f = np.fft.fftfreq(len(x))
        late = np.exp(2j * np.pi * np.outer(np.zeros(8) if delays is None else delays, f))
        charges = np.fft.ifft(np.fft.fft(x) * np.sinc(f) * late)[:, 256:-256]
        chips = rng.choice(np.array([-1, 1], np.int8), (samples // 32, 8, 32))
        y = np.einsum("wbj,bwj->wb", chips, charges.reshape(8, -1, 32)) / np.sqrt(32)
        return (y if np.iscomplexobj(x) else y.real), Demodulator(chips, delays=delays)
    if kind == "nonuniform":
        times = np.arange(0, samples, 4) + rng.integers(4, size=samples // 4)
        return x[256 + times], Sampler(times, samples)
    if kind == "multicoset":
        return x[256:-256].reshape(-1, 32)[:, COSETS], Periodic.multicoset(
            COSETS, 32, samples // 32
        )
    return x[256:-256], Periodic.nyquist(samples)


def nmse_db(estimate, x):
    """Against `x` without its 256 samples at each end."""
    x = x[256:-256]
    return 10 * np.log10(np.sum(np.abs(estimate - x) ** 2) / np.sum(np.abs(x) ** 2))
