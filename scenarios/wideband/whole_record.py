"""The estimator `multiband`, which takes the whole record at once and needs no grid."""

import numpy as np

from subnyq.emulator.sim.bench import Progress
from subnyq.scenarios.wideband.receiver import Measurements, Spectra
from subnyq.scenarios.wideband.settings import WidebandSettings
from subnyq.scenarios.wideband.spectrum import bin_frequencies, frame_spectra


def recover(nominal: WidebandSettings, measurements: Measurements, progress: Progress) -> Spectra:
    """Learn the spectrum from many frames, and give the frames of the samples that it recovers."""
    from subnyq.estimators.multiband import Demodulator, multiband

    aic, calibrated = nominal.aic, measurements.calibrated
    bits = nominal.lfsr.register().bits(nominal.signal.frames * aic.frame * aic.branches)
    chips = (1 - 2 * bits.astype(np.int8)).reshape(-1, aic.window, aic.branches).transpose(0, 2, 1)
    delays = calibrated.delays * calibrated.working if calibrated else None
    found = multiband(
        measurements.values,
        Demodulator(np.ascontiguousarray(chips), delays=delays),
        arrived=measurements.arrived,
        bands=4,
        progress=progress,
    )
    heard = measurements.arrived.sum(axis=1)
    energies = np.sum(np.abs(measurements.values) ** 2 * measurements.arrived, axis=1)
    # A frame's own DFT leaks a strong emitter over the band, and the waterfall's window does not.
    width = found.frequencies[1] - found.frequencies[0]
    edges = np.append(found.frequencies - width / 2, found.frequencies[-1] + width / 2)
    below, bins = np.append(0, np.cumsum(found.spectrum)), bin_frequencies(nominal)
    upper, lower = (np.interp(bins + side / aic.frame, edges, below) for side in (0.5, -0.5))
    return Spectra(
        spectra=frame_spectra(nominal, np.asarray(found.samples)),
        frame_powers=np.where(heard, energies / np.maximum(heard, 1), np.nan),
        mean_spectrum=(upper - lower) * nominal.bins,
        converged=found.converged,
        iterations=found.iterations,
        message=found.message,
    )
