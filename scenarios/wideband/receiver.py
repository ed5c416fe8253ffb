"""The back end: measurements from the bitstream, and the matrix rebuilt from the LFSR's seed."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from subnyq._numeric import Array, BoolArray, ComplexArray, FloatArray
from subnyq.emulator.core.capture import Capture
from subnyq.emulator.core.design import CoreDesign, LfsrDrive
from subnyq.emulator.core.lfsr import Lfsr
from subnyq.emulator.signals.waveform import from_rails
from subnyq.emulator.sim.bench import Progress
from subnyq.errors import CheckError
from subnyq.estimators.result import Result
from subnyq.scenarios.framework import calibration
from subnyq.scenarios.framework.scenario import Estimator, call_with
from subnyq.scenarios.wideband.settings import WidebandSettings
from subnyq.scenarios.wideband.spectrum import bin_frequencies, bin_numbers, subchannel_sizes


@dataclass(frozen=True, eq=False)
class Measurements:
    """Shape (frames, windows x branches), in the units of the input; and which of them arrived.

    `prior` holds the sub-channels that the receiver was told are occupied.
    """

    values: Array
    arrived: BoolArray
    prior: tuple[int, ...] = ()
    calibrated: calibration.Calibration | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Spectra(Result):
    """The recovered record.

    Attributes:
        spectra: Each frame's unitary DFT, shape (frames, bins); 0 for a frame that was lost.
        frame_powers: Mean power of each frame's measurements, which is about that of a bin;
            NaN for a frame that was lost.
        diverged: Frames in which message passing blew up.
        mean_spectrum: The mean power of each bin without a frame's leakage, if the method has it.
    """

    spectra: ComplexArray
    frame_powers: FloatArray
    diverged: int = 0
    mean_spectrum: FloatArray | None = None


def core_design(nominal: WidebandSettings) -> CoreDesign:
    """One LFSR gives a chip to every branch, and each window's codes make one packet."""
    aic = nominal.aic
    return _core(nominal.lfsr.register(), aic.branches, nominal.rails, aic.window, nominal.adc.bits)


@lru_cache(maxsize=16)
def _core(register: Lfsr, branches: int, rails: int, window: int, adc_bits: int) -> CoreDesign:
    return CoreDesign(
        name="wideband",
        drive=LfsrDrive(register, branches),
        window=window,
        adc_bits=adc_bits,
        channels=branches * rails,
        packet_codes=branches * rails,
    )


def decode(nominal: WidebandSettings, capture: Capture) -> Measurements:
    """The measurements of every frame."""
    frames, rails = nominal.signal.frames, nominal.rails
    count = frames * nominal.frame_windows * nominal.aic.branches * rails
    codes, arrived = capture.packets(core_design(nominal)).gather(count)
    if not arrived.any():
        raise CheckError("no packet arrived")
    volts, calibrated = nominal.adc.volts(codes).reshape(frames, -1), None
    if nominal.calibration.enabled:
        calibrated = calibration.estimate(nominal, capture, core_design(nominal))
        volts = calibrated.correct(nominal, volts)
        arrived &= np.resize(np.repeat(calibrated.working, rails), count)
    volts /= capture.known.get("gain", 1.0)
    return Measurements(
        from_rails(volts, rails == 2),
        arrived.reshape(frames, -1)[:, ::rails],
        tuple(capture.known.get("prior", nominal.prior.subchannels)),
        calibrated,
    )


def chip_matrix(nominal: WidebandSettings, frame: int) -> FloatArray:
    """The matrix from the charges of a frame's chips to its measurements, window by window."""
    aic, windows = nominal.aic, nominal.frame_windows
    bits = nominal.lfsr.register().bits(aic.frame * aic.branches, frame * aic.frame * aic.branches)
    chips = (1 - 2.0 * bits).reshape(windows, aic.window, aic.branches).transpose(0, 2, 1)
    matrix = np.zeros((windows, aic.branches, windows, aic.window))
    matrix[np.arange(windows), :, np.arange(windows)] = chips / math.sqrt(aic.window)
    return matrix.reshape(-1, aic.frame)


def sensing_matrix(
    nominal: WidebandSettings, frame: int, calibrated: calibration.Calibration | None = None
) -> Array:
    """A in y = A x, where `to_spectrum` turns x into the frame's spectrum.

    A chip averages the signal, which weights a bin by sinc(f). That weight stays in x, so that the
    columns are alike. For a real signal x is the DC bin, then Re and Im of each other bin.
    """
    columns = np.fft.ifft(chip_matrix(nominal, frame), norm="ortho")[:, bin_numbers(nominal)]
    if calibrated:
        columns *= calibrated.phases(bin_frequencies(nominal), nominal.frame_windows)
    if not nominal.signal.real:
        return columns
    pairs = math.sqrt(2) * np.ascontiguousarray(columns[:, 1:].conj()).view(float)
    return np.hstack([columns[:, :1].real, pairs])


def to_spectrum(nominal: WidebandSettings, x: Array) -> ComplexArray:
    """The spectrum for a solution of the `sensing_matrix`."""
    if nominal.signal.real:
        x = np.concatenate([x[:1], (x[1::2] + 1j * x[2::2]) / math.sqrt(2)])
    return np.asarray(x / np.sinc(bin_frequencies(nominal)), complex)


def block_sizes(nominal: WidebandSettings) -> list[int]:
    """The unknowns in each sub-channel."""
    sizes = subchannel_sizes(nominal)
    if nominal.signal.real:
        sizes = 2 * sizes - (np.arange(len(sizes)) == 0)
    return [int(size) for size in sizes]


def recover(
    nominal: WidebandSettings, measurements: Measurements, estimator: Estimator, progress: Progress
) -> Spectra:
    """Run `estimator` on each frame, with the rows that arrived."""
    frames = nominal.signal.frames
    options = {name: value for name, value in nominal.recovery if value is not None}
    options |= {
        "blocks": block_sizes(nominal),
        "prior_support": measurements.prior,
        "reliability": nominal.prior.reliability,
    }
    spectra, powers = np.zeros((frames, nominal.bins), complex), np.full(frames, np.nan)
    iterations = unconverged = diverged = 0
    for frame, (y, arrived) in enumerate(
        zip(measurements.values, measurements.arrived, strict=True)
    ):
        if arrived.any():
            A = sensing_matrix(nominal, frame, measurements.calibrated)[arrived]
            result = call_with(estimator, A, y[arrived], **options)
            if np.shape(result.x) != A.shape[1:] or not np.isfinite(result.x).all():
                raise CheckError(f"the estimate x must be {A.shape[1]} finite numbers")
            spectra[frame] = to_spectrum(nominal, result.x)
            powers[frame] = np.mean(np.abs(y[arrived]) ** 2)
            iterations += result.iterations
            unconverged += not result.converged
            diverged += getattr(result, "diverged", False)  # a user's result may lack it
        progress(frame + 1, frames)
    message = f"{unconverged} of {frames} frames did not converge" if unconverged else ""
    return Spectra(
        spectra=spectra,
        frame_powers=powers,
        converged=not unconverged,
        iterations=iterations,
        diverged=diverged,
        message=f"{message}; {diverged} diverged" if diverged else message,
    )
