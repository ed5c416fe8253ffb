"""The filter at the antenna, with the thermal noise of its loss."""

import warnings
from functools import lru_cache

import numpy as np

from subnyq._numeric import FloatArray
from subnyq.emulator.blocks._coloured import Layers, coloured_noise, fit_layers
from subnyq.emulator.blocks.filter import FilterBank, FilterSettings, ShiftedBank
from subnyq.emulator.blocks.preselector import PreselectorSettings
from subnyq.emulator.blocks.touchstone import Fit
from subnyq.emulator.parameters.levels import dbm_to_volts, nyquist_band, thermal_noise_dbm
from subnyq.emulator.parameters.quantities import format_quantity
from subnyq.emulator.signals.waveform import as_rails, from_rails, upsampled
from subnyq.emulator.sim.component import Component
from subnyq.emulator.sim.ports import Samples
from subnyq.errors import SubnyqWarning

_FINEST_DETAIL = 1e-3  # cycles a chip, about 0 Hz, in the spectrum of the loss's noise
_SLACK = 0.02  # of the band, which may lie outside a file's data without a warning


class Preselector(Component):
    """A passive filter on an analog signal; see `PreselectorSettings`.

    Args:
        settings: The filter.
        impedance: In ohms, for a scene in dBm: what the filter takes from the source's thermal
            noise, its own loss at 290 K then puts back. With None it adds no noise.

    Example:
        >>> low_pass = Preselector(PreselectorSettings(corner="300 MHz"))
    """

    inputs = {"signal": ("analog",)}
    role = "preselector"
    constant = frozenset({"kind", "order", "band", "touchstone", "fit", "center"})
    settings: PreselectorSettings

    def __init__(self, settings: PreselectorSettings, *, impedance: float | None = None) -> None:
        super().__init__(settings)
        self._impedance = impedance

    def start(self) -> None:
        self._bank: FilterBank | None = None
        self.retune()

    def retune(self) -> None:
        port, rngs = self.context.inputs["signal"], self.context.rngs.child("preselector")
        assert port.grid
        settings, rate, oversampling = (
            self.settings.nominal(),
            port.grid.rate,
            port.grid.oversampling,
        )
        center, before = self.settings.center if port.iq else 0.0, self._bank
        if center:
            self._bank = ShiftedBank(settings, rngs, rate * oversampling, port.channels, center)
        else:
            self._bank = FilterBank(
                settings, rngs, rate * oversampling, port.channels, port.iq, held=False
            )
        if before:
            self._bank.continue_from(before)
        self._iq, self._noise = port.iq, None
        if self._impedance:
            thermal = dbm_to_volts(thermal_noise_dbm(nyquist_band(rate, port.iq)), self._impedance)
            layers = _loss_layers(settings, rate, center, thermal)
            noise = coloured_noise(layers, rngs.rng("noise"), port.channels, port.iq)
            self._noise = upsampled(noise, oversampling)
        if settings.fit:
            self._warn_of_gaps(max(center - rate / 2, 0), center + rate / 2)

    def _warn_of_gaps(self, low: float, high: float) -> None:
        fit, slack = Fit.from_numbers(self.settings.fit), _SLACK * (high - low)
        if fit.low > low + slack or fit.high < high - slack:
            edges = [format_quantity(f, "Hz") for f in (fit.low, fit.high, low, high)]
            warnings.warn(
                "preselector.touchstone has data from {} to {}, but the band runs from {} to {}; "
                "outside the data the response is a guess (see preselector.center)".format(*edges),
                SubnyqWarning,
                stacklevel=2,
            )

    def step(self, signal: Samples) -> Samples:
        assert self._bank
        values = from_rails(self._bank.filter(as_rails(signal.values))[0], self._iq)
        if self._noise and len(values):
            values = values + self._noise(signal.first, signal.first + len(values))
        return signal.carrying(values)


@lru_cache(maxsize=8)
def _loss_layers(settings: FilterSettings, rate: float, center: float, thermal: float) -> Layers:
    def density(cycles: FloatArray) -> FloatArray:
        gain = settings.response((center + cycles * rate) / (1 + settings.corner_error))
        return np.asarray(thermal**2 * np.maximum(1 - np.abs(gain) ** 2, 0))

    return fit_layers(density, _FINEST_DETAIL)
