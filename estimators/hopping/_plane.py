"""A record's power over time and frequency, at the resolution that suits its signals."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from subnyq._numeric import Array, FloatArray

SHORTEST_FRAME, _LONGEST_FRAME = 32, 1 << 14
FEWEST_FRAMES = 16
_ENOUGH = 0.7  # of the best concentration; longer frames than that only blur the edges
_BLOCK = 1 << 18


@dataclass(frozen=True, eq=False)
class Plane:
    """Row t is the frame of `frame` samples that is centred on sample t * frame / 2.

    Attributes:
        power: (frames, bins) in the order of the FFT. A row sums to the frame's mean square.
        noise: What `power` would be without the signals.
    """

    power: Array
    noise: Array
    frame: int

    @classmethod
    def of(cls, y: Array) -> "Plane":
        """With the shortest frames that gather most of each signal's power into few cells."""
        longest = min(len(y) // FEWEST_FRAMES, _LONGEST_FRAME)
        frames = SHORTEST_FRAME << np.arange(int(np.log2(longest / SHORTEST_FRAME)) + 1)
        sharpness = np.array([_concentration(_spectrogram(y, frame)) for frame in frames])
        frame = int(frames[np.argmax(sharpness >= _ENOUGH * sharpness.max())])
        power = _spectrogram(y, frame)
        return cls(power, _noise(power), frame)

    @property
    def stride(self) -> int:
        """Samples from one frame to the next."""
        return self.frame // 2


def _spectrogram(y: Array, frame: int) -> Array:
    taper = np.hanning(frame + 1)[:-1]
    taper = (taper / np.sqrt(frame * taper @ taper)).astype(np.float32)
    frames = sliding_window_view(np.pad(y, frame // 2), frame)[:: frame // 2]
    power, step = np.empty(frames.shape, np.float32), max(_BLOCK // frame, 1)
    for first in range(0, len(frames), step):
        power[first : first + step] = np.abs(np.fft.fft(frames[first : first + step] * taper)) ** 2
    return power


def _concentration(power: Array) -> float:
    """The squared powers beyond those of white noise, for which the frame's length is no matter."""
    squares = np.einsum("tk,tk->t", power, power).sum(dtype=np.float64) / power.size
    return float(max(squares / max(power.mean(dtype=np.float64), 1e-150) ** 2 - 2, 0))


def _noise(power: Array) -> Array:
    """The floor of each bin, which filters shape, or of each frame, which lost samples raise."""
    bins = power.shape[1]
    by_bin = np.median(power, axis=0)
    # A steady carrier is no noise, so a bin's floor is the median of its neighbours'.
    reach = max(bins // 16, 6)
    around = sliding_window_view(np.pad(by_bin, reach, "wrap"), 2 * reach + 1)
    by_bin = np.maximum(np.median(around[:, :: reach // 32 + 1], axis=1), np.median(by_bin))
    by_frame: FloatArray = np.median(power, axis=1, keepdims=True)
    least = np.float32(1e-9 * power.max() + 1e-30)
    return np.asarray(np.maximum(np.maximum(by_bin, by_frame) / np.float32(np.log(2)), least))
