"""A user's receiver, of which only the graph is given. Its response is measured from that."""

from collections.abc import Callable
from typing import Any

import numpy as np

from subnyq._numeric import Array, ComplexArray, FloatArray, IntArray
from subnyq.emulator.core.capture import Capture
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.core.protocol import Core
from subnyq.emulator.signals.waveform import Source, from_rails, repeating
from subnyq.emulator.sim import chains
from subnyq.emulator.sim.bench import Bench
from subnyq.emulator.sim.components.analog import Input
from subnyq.emulator.sim.components.converters import Adc
from subnyq.emulator.sim.components.core import DigitalCore
from subnyq.emulator.sim.components.link import Link
from subnyq.emulator.sim.graph import Receiver
from subnyq.emulator.sim.ports import Samples
from subnyq.errors import InputError
from subnyq.estimators.multiband import Response
from subnyq.scenarios.monitor.kinds.base import Kind, Measurements, received
from subnyq.scenarios.monitor.settings import MonitorSettings

Wiring = Callable[[Receiver, Any], object]

_LEAD_CHIPS = 3  # that a sampler's interpolation looks ahead
_LONGEST_MEMORY = 1024  # chips
_MOST_TAPS = 1 << 26
_TOLERANCE = 1e-5  # of the measured response, on noise that it was not measured with


class OwnReceiver(Kind):
    """The receiver that `wiring` adds behind the amplifier."""

    def __init__(self, name: str, wiring: Wiring) -> None:
        self._name, self._wiring = name, wiring
        self._measured: tuple[object, Response] | None = None

    def core_design(self, nominal: MonitorSettings) -> CoreDesign:
        return _core(self._bare(nominal, repeating(_like(nominal, np.zeros((1, 2)))))).design

    def graph(self, settings: MonitorSettings, source: Source, core: Core) -> Receiver:
        receiver = self._wired(chains.antenna(settings, source), settings)
        running = DigitalCore(core, lfsr=settings.lfsr, tie=_core(receiver).tie)
        receiver.placed["core"] = receiver.placed["core"]._replace(component=running)
        if "link" not in receiver.placed:
            receiver.add("link", Link(settings.link), data="core.tx")
        return receiver

    def measure(self, nominal: MonitorSettings, capture: Capture) -> Measurements:
        key = [item for item in nominal.known_values().items() if not item[0].startswith("adc.")]
        if not self._measured or self._measured[0] != key:
            self._measured = key, self._response(nominal)
        core, response = self.core_design(nominal), self._measured[1]
        packets = -(-response.size * nominal.rails // core.packet_codes)
        volts, usable = received(nominal, capture, core, packets)
        values = from_rails(volts, not nominal.signal.real).ravel()
        return Measurements(values[: response.size], usable.ravel()[: response.size], response)

    def _wired(self, receiver: Receiver, settings: MonitorSettings) -> Receiver:
        self._wiring(receiver, settings)
        for name, kind in (("adc", Adc), ("core", DigitalCore)):
            if not isinstance(getattr(receiver.placed.get(name), "component", None), kind):
                raise InputError(f"the {self._name} receiver needs a {kind.__name__} called {name}")
        core, adc = _core(receiver).design, receiver.placed["adc"].component.settings
        if core.processor or receiver.placed["core"].feeds.get("codes") not in ("adc", "adc.out"):
            raise InputError(f"the core of the {self._name} receiver must frame the codes of adc")
        if adc != settings.adc:
            raise InputError(f"the adc of the {self._name} receiver must take settings.adc")
        if core.packet_codes % settings.rails:
            raise InputError(f"packet_codes must be even for I and Q, not {core.packet_codes}")
        return receiver

    def _bare(self, nominal: MonitorSettings, source: Source) -> Receiver:
        """The nominal graph, with `source` in the place of the amplifier."""
        return self._wired(Receiver(nominal.clock).add("amplifier", Input(source)), nominal)

    def _before_adc(self, nominal: MonitorSettings, source: Source, chips: int) -> Samples:
        receiver = self._bare(nominal, source)
        output = receiver.placed["adc"].feeds["signal"]
        rows = Bench().record(receiver, chips, watch=[output])[output]
        rows = rows.cut(rows.first, chips)
        return rows.carrying(from_rails(rows.values, not nominal.signal.real))

    def _response(self, nominal: MonitorSettings) -> Response:
        """Try longer and longer memories on a short record, until the taps explain the graph."""
        core, chips = self.core_design(nominal), self.chips(nominal)
        memory = core.window + 2 * _LEAD_CHIPS
        while memory <= _LONGEST_MEMORY + core.window:
            short = min(4 * memory + 256, chips)
            if self._explains(nominal, memory, short):
                at, taps = self._taps(nominal, memory, chips)
                return _Measured(at, taps, chips, core.window, nominal.clock.oversampling)
            memory += memory // 2
        raise InputError(
            f"the {self._name} receiver must be linear up to its adc, treat I and Q alike, and "
            f"forget its input within {_LONGEST_MEMORY} chips"
        )

    def _taps(self, nominal: MonitorSettings, memory: int, chips: int) -> tuple[IntArray, Array]:
        """Each row's chip, and its weights on the grid points of the `memory` that ends there.

        One run for each phase of a comb of impulses, of which a row can see only one.
        """
        step = nominal.clock.oversampling
        points, taps, at = memory * step, np.zeros((0, 0, 0)), np.zeros(0, np.int64)
        for phase in range(points):
            comb = _like(nominal, np.outer(np.arange(points) == phase, [1.0, 0.0]))
            rows = self._before_adc(nominal, repeating(comb), chips)
            if not phase:
                if rows.values.size * points > _MOST_TAPS:
                    most = int(chips * _MOST_TAPS / (rows.values.size * points))
                    raise InputError(
                        f"signal.samples must be at most {most} for the {self._name} receiver, "
                        f"whose response is held in memory, not {nominal.signal.samples}"
                    )
                at, taps = rows.chips, np.zeros((*rows.values.shape, points), rows.values.dtype)
            taps[np.arange(len(at)), :, (phase - (at + _LEAD_CHIPS) * step) % points] = rows.values
        return at, taps if taps.imag.any() else taps.real

    def _explains(self, nominal: MonitorSettings, memory: int, chips: int) -> bool:
        step = nominal.clock.oversampling
        noise = _like(nominal, np.random.default_rng(0).standard_normal((2 * chips * step, 2)))
        noise[-chips * step // 2 :] = 0  # before the record
        actual = self._before_adc(nominal, repeating(noise), chips).values
        at, taps = self._taps(nominal, memory, chips)
        points = (at[:, None] + _LEAD_CHIPS) * step + np.arange(-memory * step, 0)
        predicted = np.einsum("rct,rt->rc", taps, noise[points % len(noise), 0])
        return bool(np.linalg.norm(predicted - actual) <= _TOLERANCE * np.linalg.norm(actual))


def _core(receiver: Receiver) -> DigitalCore:
    core = receiver.placed["core"].component
    assert isinstance(core, DigitalCore)
    return core


def _like(nominal: MonitorSettings, pairs: FloatArray) -> Array:
    """Rows of (I, Q) as one channel of the receiver's kind of signal."""
    return pairs[:, :1].copy() if nominal.signal.real else from_rails(pairs, True)


class _Measured(Response):
    """Rows at the chips `at`, with `taps` of shape (rows, channels, grid points)."""

    def __init__(self, at: IntArray, taps: Array, samples: int, step: int, points: int) -> None:
        self.samples, self.step, self.size = samples, step, taps.shape[0] * taps.shape[1]
        self._lags = np.arange(-taps.shape[2], 0) / points + _LEAD_CHIPS
        self._at, self._taps = np.repeat(at, taps.shape[1]), taps.reshape(self.size, -1)
        # A measurement belongs to the frame that holds the middle of what it sees.
        energy = np.sum(np.abs(self._taps) ** 2, axis=0)
        middle = round(float(energy @ self._lags / energy.sum())) if energy.any() else 0
        self._middles = np.clip(self._at + middle, 0, samples - 1)
        self._phasors: tuple[FloatArray, ComplexArray] | None = None

    def rows(self, starts: IntArray, length: int) -> IntArray:
        first, stop = np.searchsorted(self._middles, [starts, starts + length])
        rows = first[:, None] + np.arange(max(1, (stop - first).max()))
        return np.where(rows < stop[:, None], rows, -1)

    def columns(self, start: int, length: int, frequencies: FloatArray) -> ComplexArray:
        if not self._phasors or not np.array_equal(self._phasors[0], frequencies):
            self._phasors = frequencies, np.exp(2j * np.pi * np.outer(self._lags, frequencies))
        rows = slice(*np.searchsorted(self._middles, [start, start + length]))
        chips, which = np.unique(self._at[rows] - start, return_inverse=True)
        turns = np.exp(2j * np.pi * np.outer(chips, frequencies))[which]
        return np.asarray(self._taps[rows] @ self._phasors[1] * turns)
