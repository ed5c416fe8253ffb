"""The random demodulator: each branch mixes with chips, integrates a window and converts."""

import numpy as np
from numpy.typing import NDArray

from subnyq.emulator.core.bitstream import Bytes
from subnyq.emulator.core.capture import Capture
from subnyq.emulator.core.design import CoreDesign, LfsrDrive
from subnyq.emulator.core.protocol import Core
from subnyq.emulator.signals.waveform import Source, from_rails
from subnyq.emulator.sim import chains
from subnyq.emulator.sim.bench import Bench
from subnyq.emulator.sim.graph import Receiver
from subnyq.estimators.multiband import ChipStream, Demodulator, multiband
from subnyq.scenarios.framework import calibration
from subnyq.scenarios.framework.excerpt import Excerpt, continued, predicts, whole_units
from subnyq.scenarios.monitor.agc import loop_gains, with_loop
from subnyq.scenarios.monitor.kinds.base import Kind, Measurements, Recorder, received
from subnyq.scenarios.monitor.settings import MonitorSettings

_SHORTEST_RECORD = 256
_CHECKED_SAMPLES = 1024
_FOLDS = 8


class RandomDemodulator(Kind):
    """One LFSR gives a chip to every branch, and each window's codes make one packet."""

    parts = ("aic", "mixer", "integrator", "vga", "lfsr")

    def core_design(self, nominal: MonitorSettings) -> CoreDesign:
        channels = nominal.aic.branches * nominal.rails
        core = CoreDesign(
            name="monitor",
            drive=LfsrDrive(nominal.lfsr.register(), nominal.aic.branches),
            window=nominal.aic.window,
            adc_bits=nominal.adc.bits,
            channels=channels,
            packet_codes=channels,
        )
        return with_loop(nominal, core)

    def graph(self, settings: MonitorSettings, source: Source, core: Core) -> Receiver:
        return chains.demodulator(settings, source, core)

    def calibrate(self, settings: MonitorSettings, bench: Bench, run: Recorder) -> dict[str, Bytes]:
        window = settings.aic.window
        return calibration.records(
            settings,
            bench,
            lambda locked, own, tones, count: run(locked, own, tones, count * window),
        )

    def measure(self, nominal: MonitorSettings, capture: Capture) -> Measurements:
        core, windows = self.core_design(nominal), self.chips(nominal) // nominal.aic.window
        volts, usable = received(nominal, capture, core, windows)
        working, delays = np.ones(nominal.aic.branches, bool), None
        if nominal.calibration.enabled:
            found = calibration.estimate(nominal, capture, core)
            volts = found.correct(nominal, volts)
            volts *= nominal.nominal_rms
            working, delays = found.working, found.delays * found.working
        gains = loop_gains(nominal, capture, core, windows)  # they weight the converter's noise
        volts *= gains
        return Measurements(
            from_rails(volts, not nominal.signal.real),
            usable & working,
            Demodulator(_chips(nominal, windows), delays=delays),
            np.broadcast_to(gains, usable.shape) if nominal.agc.loop else 1.0,
        )

    def excerpt(self, nominal: MonitorSettings, packets: range) -> Excerpt:
        aic = nominal.aic
        whole_units(packets, 1, "windows", least=-(-_SHORTEST_RECORD // aic.window))
        values = {
            "signal.samples": len(packets) * aic.window,
            **continued(nominal.lfsr, packets.start * aic.window * aic.branches),
        }
        return Excerpt(packets=packets, values=values, confirm=self._chips_fit)

    def _chips_fit(self, nominal: MonitorSettings, capture: Capture) -> bool | None:
        """Whether, where the record is strongest, some measurements predict the others."""
        measured, window = self.measure(nominal, capture), nominal.aic.window
        assert isinstance(measured.response, Demodulator)
        count = min(-(-_CHECKED_SAMPLES // window), len(measured.values))
        energies = np.cumsum(np.sum(np.abs(measured.values) ** 2, axis=1))
        first = int(np.argmax(energies[count - 1 :] - np.append(0, energies[:-count])))
        span = slice(first, first + count)
        response, length = Demodulator(measured.response.chips[span]), count * window
        y, arrived = measured.values[span].ravel(), measured.arrived[span].ravel()
        if arrived.sum() < 2 * _FOLDS:
            return None
        columns, predicted = (
            response.columns(0, length, np.arange(length) / length - 0.5),
            np.zeros_like(y),
        )
        signs = (-1) ** np.arange(length)  # so that the bins start at -1/2
        for fold in range(_FOLDS):
            held = arrived & (np.cumsum(arrived) % _FOLDS == fold)
            samples = multiband(y, response, arrived=arrived & ~held, bands=4).samples
            values = columns[held] @ np.fft.fft(np.asarray(samples) * signs, norm="forward")
            predicted[held] = values.real if nominal.signal.real else values
        return predicts(y[arrived], predicted[arrived])


def _chips(nominal: MonitorSettings, windows: int) -> ChipStream:
    """The nominal chips, shape (windows, branches, window)."""
    register, branches, window = nominal.lfsr.register(), nominal.aic.branches, nominal.aic.window

    def make(first: int, stop: int) -> NDArray[np.int8]:
        bits = register.bits((stop - first) * branches * window, first * branches * window)
        signs = 1 - 2 * bits.astype(np.int8).reshape(-1, window, branches)
        return np.ascontiguousarray(signs.transpose(0, 2, 1), np.int8)

    return ChipStream(make, (windows, branches, window))
