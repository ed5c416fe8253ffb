"""The analog side of the block-sparse AIC (thesis section 5.2, figure 5.2b).

PN chips -> low-pass -> window -> a carrier for each sub-channel -> sums along the graph's edges
-> a mixer, an integrator and an ADC for each branch.
"""

import copy
import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from subnyq._numeric import BoolArray, ComplexArray, FloatArray, fast_kernel
from subnyq.emulator.blocks.clock import Clock, ClockSettings
from subnyq.emulator.blocks.mixer import Multiplier
from subnyq.emulator.core.protocol import Core
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.signals.waveform import Interpolator, Source
from subnyq.emulator.sim.chains import add_core, preselected
from subnyq.emulator.sim.component import Component
from subnyq.emulator.sim.components.analog import Amplifier, Input
from subnyq.emulator.sim.components.converters import Adc
from subnyq.emulator.sim.components.sampling import Integrator
from subnyq.emulator.sim.graph import Receiver
from subnyq.emulator.sim.ports import PortType, Samples
from subnyq.scenarios.holes.settings import HolesSettings
from subnyq.scenarios.holes.stimulus import Band, carrier_bins

_LEVELLING_POINTS = 16
_WEAKEST_ENVELOPE = 1e-4


class Envelope:
    """The filtered and windowed PN, exact at `points` instants in each chip."""

    def __init__(self, settings: HolesSettings, points: int) -> None:
        chips = settings.window_chips
        within = np.arange(points) / points
        phase = (np.arange(chips)[:, None] + within) / chips
        windowed = settings.waveform.design != "plain"
        self._taper = np.sin(np.pi * phase) ** 2 if windowed else np.ones_like(phase)
        self._ideal = settings.filter.kind == "ideal"
        if self._ideal:
            # With even B the carrier lies between bins, and the PN is negated every window.
            bins = np.arange(-chips, chips) + (settings.window.bins + 1) % 2 / 2
            bins = bins[np.abs(bins) < settings.cutoff]
            middles = (np.arange(chips)[:, None] + 0.5) / chips
            self._series = np.exp(-2j * np.pi * bins * middles) * np.sinc(bins / chips) / chips
            self._modes = np.exp(2j * np.pi * bins[:, None] * phase.ravel())
        else:
            order = settings.filter.order
            poles = np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))
            residues = 1 / np.prod(poles[:, None] - poles + np.eye(order), axis=1)
            self._step_response = residues / poles  # 1 + sum of these times exp(pole t)
            poles *= 2 * np.pi * settings.cutoff / chips
            self._modes, self._decay = np.exp(poles[:, None] * within), np.exp(poles)
            self._modes = np.stack([self._modes.real, -self._modes.imag], 1).reshape(-1, points)
            self._transient, self._level = np.zeros(order, np.complex128), 0.0

    def next_window(self, levels: FloatArray) -> FloatArray:
        """The envelope for one window's chip `levels`, shape (chips, points)."""
        if self._ideal:
            filtered = (levels @ self._series @ self._modes).real.reshape(self._taper.shape)
            return np.asarray(filtered * self._taper)
        transients = np.empty((len(levels), len(self._decay)), np.complex128)
        for chip, level in enumerate(levels):
            transients[chip] = self._transient + (level - self._level) * self._step_response
            self._transient, self._level = transients[chip] * self._decay, level
        envelope = transients.view(np.float64) @ self._modes  # the product's real part
        envelope += levels[:, None]
        envelope *= self._taper
        return np.asarray(envelope)


@lru_cache(maxsize=4)
def _at_rest(settings: HolesSettings, points: int) -> Envelope:
    """An envelope to copy. Copies share its tables, and a step only replaces their state."""
    return Envelope(settings, points)


class Waveforms:
    """The branches' waveforms, as what they make of a signal.

    A branch's waveform is a sum of modulated carriers and its mixer is linear, so each carrier's
    product with the signal is integrated once and then summed along the edges. `shift`
    moves all carriers up, in sub-channels.
    """

    def __init__(self, settings: HolesSettings, rngs: Rngs, shift: float = 0.0) -> None:
        def errors(path: str, count: int) -> FloatArray:
            return rngs.fixed(path).standard_normal(count)

        clock, carrier, graph = settings.clock, settings.carrier, settings.graph.matrix()
        branches, count = graph.shape
        cycles = (carrier_bins(settings) + shift * settings.window.bins) / settings.window_samples
        cycles += carrier.frequency_error / clock.rate * errors("carrier.frequency_error", count)
        self._radians = 2 * np.pi * cycles
        self._phases = math.radians(carrier.phase_error) * errors("carrier.phase_error", count)
        self._samples, self._oversampling = settings.chip_samples, clock.oversampling
        self._tables = _carrier_tables(self._radians.tobytes(), self._samples, clock.oversampling)

        # A skew is too short for the envelope to notice, so it only turns each carrier.
        skewed = ClockSettings(rate=clock.rate, skew=clock.skew, skew_drift=clock.skew_drift)
        skews = np.broadcast_to(Clock(skewed, rngs, branches).advance(1)[0], branches)
        gains = 1 + settings.waveform.gain_mismatch * errors("waveform.gain_mismatch", graph.nnz)
        turns = np.repeat(self._radians, np.diff(graph.indptr)) * skews[graph.indices]
        self._edges = graph.astype(np.complex128)
        self._edges.data = _amplitude(settings) * gains * np.exp(-1j * turns)

    def correlate(self, first: int, signal: FloatArray, turn: float = 0.0) -> FloatArray:
        """Integrals over each chip of `signal` times each branch's carriers: (chips, branches).

        `signal` has the shape (chips, grid points a chip), and starts with chip `first`. All
        carriers lead by `turn` radians.
        """
        cosines, sines, middles = self._tables
        pieces, half = signal.reshape(-1, self._samples), len(cosines)
        early, late = pieces[:, :half], pieces[:, ::-1][:, :half]
        per_chip = _joined_pieces((early + late) @ cosines, (early - late) @ sines, middles)
        per_chip *= _phasors(self._radians * self._samples, first, len(signal), self._phases + turn)
        return np.ascontiguousarray((self._edges @ per_chip.T).real.T / self._oversampling)


@lru_cache(maxsize=2)
def _carrier_tables(
    radians: bytes, samples: int, pieces: int
) -> tuple[FloatArray, FloatArray, ComplexArray]:
    """The carriers over half a piece of a chip, and their phasors at the pieces' middles.

    Each piece is folded about its middle into an even and an odd part, which keeps these small.
    """
    middle, point = (samples - 1) / 2, np.frombuffer(radians) / pieces
    carriers = _phasors(point, -middle, math.ceil(samples / 2))
    carriers[samples // 2 :] /= 2  # a middle point meets itself in the fold
    middles = _phasors(point * samples, middle / samples, pieces)
    return carriers.real.copy(), carriers.imag.copy(), middles


@fast_kernel
def _joined_pieces(even: FloatArray, odd: FloatArray, middles: ComplexArray) -> ComplexArray:
    pieces, carriers = middles.shape
    chips = np.zeros((len(even) // pieces, carriers), np.complex128)
    for row in range(len(even)):
        chip, middle = chips[row // pieces], middles[row % pieces]
        for n in range(carriers):
            chip[n] += complex(even[row, n], odd[row, n]) * middle[n]
    return chips


def _phasors(
    radians: FloatArray, first: float, count: int, phases: FloatArray | float = 0.0
) -> ComplexArray:
    """``exp(j (n radians + phases))`` in a row for each of `count` n from `first` in steps of 1."""
    rows = np.empty((count, len(radians)), np.complex128)
    rows[0], done = np.exp(1j * (first * radians + phases)), 1
    while done < count:  # doubling the table takes one row of exponentials
        more = min(done, count - done)
        np.multiply(rows[:more], np.exp(1j * done * radians), out=rows[done : done + more])
        done += more
    return rows


@lru_cache(maxsize=4)
def frame_powers(settings: HolesSettings, frames: int) -> FloatArray:
    """The nominal envelope's mean square in each frame, from the LFSR's seed. It is shared."""
    bits = settings.lfsr.register().bits((frames + 1) * settings.window_chips)
    envelope = Envelope(settings, _LEVELLING_POINTS)
    windows = bits.reshape(frames + 1, -1)
    powers = [np.mean(envelope.next_window(np.where(chips, -1.0, 1.0)) ** 2) for chips in windows]
    return np.maximum(powers[1:], _WEAKEST_ENVELOPE)


def _amplitude(settings: HolesSettings) -> float:
    """The carriers' amplitude that gives ``waveform.level`` over the first decision's frames."""
    graph = settings.graph.matrix()
    power = frame_powers(settings, settings.decision_windows).mean()
    filled = settings.graph.subchannels / settings.chip_samples
    return settings.waveform.level / math.sqrt(power / 2 * graph.nnz / graph.shape[0] / filled)


def emulated_receiver(settings: HolesSettings, source: Source, core: Core) -> Receiver:
    """The whole chain on `source`, which lies on the grid of ``clock.oversampling``."""
    graph = Receiver(settings.chip_clock).add("input", Input(source, grid=settings.clock))
    graph.add("amplifier", Amplifier(settings.amplifier), signal=preselected(graph, settings))
    graph.add("mixer", _WaveformMixers(settings), signal="amplifier", chips="core.chips")
    integrator = Integrator(settings.integrator, settings.window_chips)
    graph.add("integrator", integrator, signal="mixer", strobe="core.strobe")
    return _converted(graph, settings, "integrator", core)


def ideal_receiver(settings: HolesSettings, band: Band | None, core: Core) -> Receiver:
    """The graph model y = H s before the ADCs, at the level of the emulated chain."""
    graph = Receiver(settings.chip_clock)
    graph.add("graph", _GraphModel(settings, band), strobe="core.strobe")
    return _converted(graph, settings, "graph", core)


def _converted(graph: Receiver, settings: HolesSettings, volts: str, core: Core) -> Receiver:
    """Add the ADCs, behind the noise that ``signal.snr_db`` adds to each measurement."""
    if (snr_db := settings.signal.snr_db) is not None:
        noise = _MeasurementNoise(settings.waveform.level * 10 ** (-snr_db / 20))
        graph.add("noise", noise, signal=volts)
    graph.add("adc", Adc(settings.adc), signal=volts if snr_db is None else "noise")
    return add_core(graph, settings, core, "adc")


class _WaveformMixers(Component):
    """The PN filter, the carriers and a multiplier for each branch, on the sample clock."""

    inputs = {"signal": ("analog",), "chips": ("word",)}
    role = "mixer"

    def __init__(self, settings: HolesSettings) -> None:
        super().__init__(settings.mixer)
        self._holes, self.granule = settings, settings.window_chips
        self._branches = settings.graph.matrix().shape[0]

    def outputs(self, leading: Any, clock: ClockSettings) -> Mapping[str, PortType]:
        return {"out": PortType("volts", self._branches, blanked=True), "edges": PortType("edges")}

    def start(self) -> None:
        holes, rngs, clock = self._holes, self.context.rngs, self._holes.clock
        chips, points = holes.window_chips, holes.chip_samples * clock.oversampling
        self._timing = Clock(clock.model_copy(update={"skew": 0.0, "skew_drift": 0.0}), rngs)
        self._envelope = copy.copy(_at_rest(holes, points))
        self._waveforms = [Waveforms(holes, rngs, n / 2) for n in range(holes.positions)]
        self._grid = np.arange(chips * points) / clock.oversampling
        blanking = holes.integrator.dead_time * holes.chip_clock.rate
        self._listening = np.ones((chips, points))
        self._listening[0] = np.clip(np.arange(1, points + 1) - blanking * points, 0, 1)
        # The integrator divides by the root of its chips; this makes that the root of N.
        self._listening /= math.sqrt(holes.chip_samples)
        self.retune()

    def retune(self) -> None:
        self._multiplier = Multiplier(self.settings, self.context.rngs, self._branches)

    def step(self, signal: Interpolator, chips: Samples) -> dict[str, Samples]:
        holes, charges, lateness = self._holes, [], []
        for index, bits in enumerate((chips.values != 0).reshape(-1, self.granule)):
            errors = self._timing.advance(holes.window_samples)
            lateness.append(errors[:: holes.chip_samples] / holes.chip_samples)
            charges.append(self._charges(signal, chips.first + index * self.granule, bits, errors))
        starts = np.concatenate(lateness)  # only probes read them, and only the starts
        edges = np.stack([starts, starts], axis=1)
        return {"out": chips.carrying(np.concatenate(charges)), "edges": chips.carrying(edges)}

    def _charges(
        self, interpolator: Interpolator, first: int, bits: BoolArray, errors: FloatArray
    ) -> FloatArray:
        holes, mixer, listening = self._holes, self.settings, self._listening
        # The waveforms follow the clock, so on their time axis it is the signal that jitters.
        if errors.any():
            late = np.repeat(errors, holes.clock.oversampling, axis=0)
            signal = interpolator.values(first * holes.chip_samples, self._grid[:, None] + late)
        else:
            signal = interpolator.points(first * holes.chip_samples, holes.window_samples)
        signal = signal.reshape(listening.shape)
        shape = self._envelope.next_window(np.where(bits, mixer.level_imbalance - 1, 1.0))
        shape *= listening
        pair, position = divmod(first // self.granule - 1, holes.positions)
        # A tone that sits on a carrier is unseen at one phase, so staggered pairs take two.
        waveforms, turn = self._waveforms[position], pair % holes.positions * math.pi / 2
        return self._multiplier.mix(
            product=waveforms.correlate(first, shape * signal, turn),
            signal=np.vecdot(listening, signal)[:, None] / holes.clock.oversampling,
            waveform=waveforms.correlate(first, shape, turn) if mixer.chip_leakage else 0.0,
        )


class _GraphModel(Component):
    """Draws the sub-channels' values at each strobe, and sums them along the graph's edges."""

    inputs = {"strobe": ("word",)}
    role = "graph"

    def __init__(self, settings: HolesSettings, band: Band | None) -> None:
        self._graph = graph = settings.graph.matrix()
        powers = np.zeros(graph.shape[1]) if band is None else band.powers
        self._spreads = settings.waveform.level * np.sqrt(
            powers * math.prod(graph.shape) / graph.nnz
        )

    def outputs(self, leading: Any, clock: ClockSettings) -> Mapping[str, PortType]:
        return {"out": PortType("volts", self._graph.shape[0], strobed=True, period=leading.period)}

    def start(self) -> None:
        self._rng = self.context.rngs.rng("signal.values")

    def step(self, strobe: Samples) -> Samples:
        at = strobe.first + np.flatnonzero(strobe.values)
        values = self._spreads * self._rng.standard_normal((len(at), len(self._spreads)))
        volts = np.ascontiguousarray((self._graph @ values.T).T)
        return Samples(strobe.first, strobe.count, volts, strobe.rate, at)


class _MeasurementNoise(Component):
    role = "noise"

    def __init__(self, rms: float) -> None:
        self._rms = rms

    def start(self) -> None:
        self._rng = self.context.rngs.rng("signal.snr_db")

    def step(self, signal: Samples) -> Samples:
        noise = self._rms * self._rng.standard_normal(signal.values.shape)
        return signal.carrying(signal.values + noise, signal.slopes)
