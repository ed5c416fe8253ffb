"""The scene: synthetic sub-channels, or a recording behind an AGC."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from subnyq._numeric import Array, BoolArray, ComplexArray
from subnyq.emulator.recording import Recording
from subnyq.emulator.streams import Streams
from subnyq.emulator.waveform import Source, repeating, upsampled, white_noise
from subnyq.errors import InputError
from subnyq.scenarios.inputs import agc_gain
from subnyq.scenarios.wideband.settings import WidebandSettings
from subnyq.scenarios.wideband.spectrum import frame_spectra, subchannel_sizes, synthesise


@dataclass(frozen=True, eq=False)
class Scene:
    """The truth of one trial.

    Attributes:
        source: The receiver's input on the oversampled grid, noise and AGC gain included.
        samples: What is to be recovered, one sample a chip: without the gain or synthetic noise.
        gain: The AGC's gain, which the receiver knows.
        occupied: Which sub-channels hold a signal; None for a recording.
    """

    settings: WidebandSettings
    source: Source
    samples: Source
    gain: float = 1.0
    occupied: BoolArray | None = None

    @cached_property
    def spectra(self) -> ComplexArray:
        """The Nyquist-rate spectrum of each frame, shape (frames, bins)."""
        length = self.settings.signal.frames * self.settings.aic.frame
        return frame_spectra(self.settings, self.samples(0, length))


def synthetic_scene(settings: WidebandSettings, streams: Streams) -> Scene:
    """Gaussian bins in randomly chosen sub-channels. Every frame holds the same signal."""
    signal, subchannels = settings.signal, settings.aic.subchannels
    if signal.active > subchannels:
        raise InputError(
            f"signal.active must be at most aic.subchannels ({subchannels}), not {signal.active}"
        )
    rng = streams.rng("signal")
    occupied = rng.permutation(subchannels) < signal.active
    spectrum = rng.standard_normal((settings.bins, 2)).view(complex)[:, 0]
    spectrum *= np.repeat(occupied, subchannel_sizes(settings))
    oversampling = settings.clock.oversampling
    period = synthesise(settings, spectrum, oversampling)[:, None]
    period /= math.sqrt(np.mean(np.abs(period) ** 2))
    clean = repeating(period)
    noise = upsampled(white_noise(streams.rng("signal.noise"), 1, not signal.real), oversampling)
    noise_rms = 10 ** (-signal.snr_db / 20)

    def source(start: int, stop: int) -> Array:
        return np.asarray(clean(start, stop) + noise_rms * noise(start, stop))

    return Scene(settings, source, repeating(period[::oversampling]), occupied=occupied)


def recorded_scene(settings: WidebandSettings, recording: Recording) -> Scene:
    """`recording`, scaled so that its strongest frame is 1 V rms."""
    gain = agc_gain(recording, settings.aic.frame)
    source = upsampled(
        lambda start, stop: gain * recording.read(start, stop), settings.clock.oversampling
    )
    return Scene(settings, source, recording.read, gain)
