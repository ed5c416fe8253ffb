"""The scene: synthetic sub-channels, or a recording behind an AGC."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from subnyq._numeric import Array, BoolArray, ComplexArray
from subnyq.emulator.signals.recording import Recording
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.signals.waveform import Source, repeating, upsampled, white_noise
from subnyq.errors import InputError
from subnyq.scenarios.framework.inputs import agc_gain
from subnyq.scenarios.wideband.models import draw_prior, draw_spectrum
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
        vacant: Which hold none, if not all the others: some may hold an emitter's skirt.
        prior: The sub-channels that ``prior.size`` tells the receiver of.
    """

    settings: WidebandSettings
    source: Source
    samples: Source
    gain: float = 1.0
    occupied: BoolArray | None = None
    prior: tuple[int, ...] = ()
    vacant: BoolArray | None = None

    @cached_property
    def spectra(self) -> ComplexArray:
        """The Nyquist-rate spectrum of each frame, shape (frames, bins)."""
        length = self.settings.signal.frames * self.settings.aic.frame
        return frame_spectra(self.settings, self.samples(0, length))


def synthetic_scene(settings: WidebandSettings, rngs: Rngs) -> Scene:
    """``signal.model`` in randomly chosen sub-channels. Every frame holds the same bins."""
    signal, oversampling = settings.signal, settings.clock.oversampling
    if signal.active > settings.subchannels:
        raise InputError(
            f"signal.active must be at most the {settings.subchannels} sub-channels, "
            f"not {signal.active}"
        )
    vacant = None
    if signal.model == "emitters":
        from subnyq.scenarios.wideband import on_air

        clean, occupied, vacant = on_air.scene(settings, rngs)
    else:
        rng = rngs.rng("signal")
        occupied = rng.permutation(settings.subchannels) < signal.active
        spectrum = draw_spectrum(rng, signal.model, subchannel_sizes(settings), occupied)
        clean = _carriers(settings, spectrum)
    noise = upsampled(white_noise(rngs.rng("signal.noise"), 1, not signal.real), oversampling)
    noise_rms = 10 ** (-signal.snr_db / 20)

    def source(start: int, stop: int) -> Array:
        return np.asarray(clean(start, stop) + noise_rms * noise(start, stop))

    def samples(start: int, stop: int) -> Array:
        return clean(start * oversampling, stop * oversampling)[::oversampling]

    prior = draw_prior(rngs, occupied, settings.prior.size, settings.prior.reliability)
    return Scene(settings, source, samples, occupied=occupied, prior=prior, vacant=vacant)


def _carriers(settings: WidebandSettings, spectrum: ComplexArray) -> Source:
    """The signal of 1 V rms with a carrier ``signal.off_grid`` above each bin of `spectrum`."""
    oversampling = settings.clock.oversampling
    period = synthesise(settings, spectrum, oversampling)[:, None]
    if not settings.signal.off_grid:
        return repeating(period / math.sqrt(np.mean(np.abs(period) ** 2)))
    both = np.hstack([period, synthesise(settings, 1j * spectrum, oversampling)[:, None]])
    quadratures = repeating(both / math.sqrt(np.mean(np.abs(both) ** 2)))
    turn = 2 * math.pi * settings.signal.off_grid / len(period)

    def shifted(start: int, stop: int) -> Array:
        parts, phase = quadratures(start, stop), turn * np.arange(start, stop)[:, None]
        return np.asarray(parts[:, :1] * np.cos(phase) + parts[:, 1:] * np.sin(phase))

    return shifted


def recorded_scene(settings: WidebandSettings, recording: Recording) -> Scene:
    """`recording`, scaled so that its strongest frame is 1 V rms."""
    if settings.prior.size:
        raise InputError(
            f"prior.size must be 0 for a recording, not {settings.prior.size}; "
            "name the sub-channels with prior.subchannels"
        )
    gain = agc_gain(recording, settings.aic.frame)
    source = upsampled(
        lambda start, stop: gain * recording.read(start, stop), settings.clock.oversampling
    )
    return Scene(settings, source, recording.read, gain)
