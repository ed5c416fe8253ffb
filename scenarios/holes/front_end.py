"""The analog side of the block-sparse AIC (thesis section 5.2, figure 5.2b).

PN chips -> low-pass -> window -> a carrier for each sub-channel -> sums along the graph's edges
-> a mixer, an integrator and an ADC for each branch.
"""

import math
from collections.abc import Callable

import numpy as np

from subnyq._numeric import BoolArray, ComplexArray, FloatArray, IntArray
from subnyq.emulator.blocks.adc import Adc
from subnyq.emulator.blocks.clock import Clock, ClockSettings
from subnyq.emulator.blocks.drive import Drive, FrontEnd, Held
from subnyq.emulator.blocks.integrator import Integrator
from subnyq.emulator.blocks.mixer import Multiplier
from subnyq.emulator.signals.streams import Streams
from subnyq.emulator.signals.waveform import Source
from subnyq.emulator.sim.bench import Bench
from subnyq.emulator.sim.front_ends import amplified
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
        windowed = settings.waveform.design == "windowed"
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
        return np.asarray((levels[:, None] + (transients @ self._modes).real) * self._taper)


class Waveforms:
    """The branches' waveforms, as what they make of a signal.

    A branch's waveform is a sum of modulated carriers and its mixer is linear, so each carrier's
    product with the signal is integrated once and then summed along the edges.
    """

    def __init__(self, settings: HolesSettings, streams: Streams) -> None:
        def errors(path: str, count: int) -> FloatArray:
            return streams.fixed(path).standard_normal(count)

        clock, carrier, graph = settings.clock, settings.carrier, settings.graph.matrix()
        branches, count = graph.shape
        cycles = carrier_bins(settings) / settings.window_samples
        cycles += carrier.frequency_error / clock.rate * errors("carrier.frequency_error", count)
        self._radians = 2 * np.pi * cycles
        self._phases = math.radians(carrier.phase_error) * errors("carrier.phase_error", count)
        self._samples, self._oversampling = settings.chip_samples, clock.oversampling
        # A chip is taken in `oversampling` pieces, and each is folded about its middle into an even
        # and an odd part, which keeps these tables small.
        middle, point = (self._samples - 1) / 2, self._radians / clock.oversampling
        carriers = _phasors(point, -middle, math.ceil(self._samples / 2))
        carriers[self._samples // 2 :] /= 2  # a middle point meets itself in the fold
        self._cosines, self._sines = carriers.real.copy(), carriers.imag.copy()
        self._middles = _phasors(point * self._samples, middle / self._samples, clock.oversampling)

        # A skew is too short for the envelope to notice, so it only turns each carrier.
        skewed = ClockSettings(rate=clock.rate, skew=clock.skew)
        skews = np.broadcast_to(Clock(skewed, streams, branches).advance(1)[0], branches)
        gains = 1 + settings.waveform.gain_mismatch * errors("waveform.gain_mismatch", graph.nnz)
        turns = np.repeat(self._radians, np.diff(graph.indptr)) * skews[graph.indices]
        self._edges = graph.astype(np.complex128)
        self._edges.data = _amplitude(settings) * gains * np.exp(-1j * turns)

    def correlate(self, first: int, signal: FloatArray) -> FloatArray:
        """Integrals over each chip of `signal` times each branch's carriers: (chips, branches).

        `signal` has the shape (chips, grid points a chip), and starts with chip `first`.
        """
        pieces, half = signal.reshape(-1, self._samples), len(self._cosines)
        early, late = pieces[:, :half], pieces[:, ::-1][:, :half]
        sums = (early + late) @ self._cosines + 1j * ((early - late) @ self._sines)
        per_chip = (sums.reshape(len(signal), self._oversampling, -1) * self._middles).sum(axis=1)
        per_chip *= _phasors(self._radians * self._samples, first, len(signal), self._phases)
        return np.ascontiguousarray((self._edges @ per_chip.T).real.T / self._oversampling)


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


def frame_powers(settings: HolesSettings, frames: int) -> FloatArray:
    """The nominal envelope's mean square in each frame, rebuilt from the LFSR's seed."""
    bits = settings.lfsr.register().bits((frames + 1) * settings.window_chips)
    envelope = Envelope(settings, _LEVELLING_POINTS)
    windows = bits.reshape(frames + 1, -1)
    powers = [np.mean(envelope.next_window(np.where(chips, -1.0, 1.0)) ** 2) for chips in windows]
    return np.maximum(powers[1:], _WEAKEST_ENVELOPE)


def _amplitude(settings: HolesSettings) -> float:
    """The carriers' amplitude that gives ``waveform.level`` over the first decision's frames."""
    graph, power = settings.graph.matrix(), frame_powers(settings, settings.window.frames).mean()
    filled = settings.graph.subchannels / settings.chip_samples
    return settings.waveform.level / math.sqrt(power / 2 * graph.nnz / graph.shape[0] / filled)


def emulated_front_end(settings: HolesSettings, bench: Bench, source: Source) -> FrontEnd:
    """The whole analog chain on `source`, which lies on the grid of ``clock.oversampling``."""
    streams, clock, branches = bench.streams, settings.clock, settings.graph.matrix().shape[0]
    chips, points = settings.window_chips, settings.chip_samples * clock.oversampling
    tape = amplified(settings, bench, source)
    timing = Clock(clock.model_copy(update={"skew": 0.0}), streams)
    envelope, waveforms = Envelope(settings, points), Waveforms(settings, streams)
    multiplier = Multiplier(settings.mixer, streams, branches)
    integrator = Integrator(settings.integrator, settings.chip_clock, streams, branches, chips)
    convert = _converter(settings, bench)
    grid = np.arange(chips * points) / clock.oversampling
    listening = np.ones((chips, points))
    listening[0] = np.clip(np.arange(1, points + 1) - integrator.blanking * points, 0, 1)
    # The integrator divides by the root of its chips; this makes that the root of N.
    listening /= math.sqrt(settings.chip_samples)

    def charges(first: int, bits: BoolArray, lateness: list[FloatArray]) -> FloatArray:
        # The waveforms follow the clock, so on their time axis it is the signal that jitters.
        errors = timing.advance(settings.window_samples)
        lateness.append(errors[:: settings.chip_samples] / settings.chip_samples)
        late = np.repeat(errors, clock.oversampling, axis=0)
        signal = tape.values(first * settings.chip_samples, grid[:, None] + late)
        signal = signal.reshape(chips, points)
        shape = envelope.next_window(np.where(bits, settings.mixer.level_imbalance - 1, 1.0))
        shape *= listening
        return multiplier.mix(
            product=waveforms.correlate(first, shape * signal),
            signal=np.sum(listening * signal, axis=1, keepdims=True) / clock.oversampling,
            waveform=waveforms.correlate(first, shape) if settings.mixer.chip_leakage else 0.0,
        )

    def run(drive: Drive) -> IntArray:
        windows = (drive.chips != 0).reshape(-1, chips)
        mixed = [
            charges(drive.first + index * chips, bits, drive.lateness)
            for index, bits in enumerate(windows)
        ]
        return convert(integrator.integrate(np.concatenate(mixed), drive.strobe))

    return run


def ideal_front_end(settings: HolesSettings, bench: Bench, band: Band | None) -> FrontEnd:
    """The graph model y = H s before the ADCs, at the level of the emulated chain."""
    graph, convert = settings.graph.matrix(), _converter(settings, bench)
    powers = np.zeros(graph.shape[1]) if band is None else band.powers
    spreads = settings.waveform.level * np.sqrt(powers * math.prod(graph.shape) / graph.nnz)
    random = bench.streams.rng("signal.values")

    def run(drive: Drive) -> IntArray:
        values = spreads * random.standard_normal((np.count_nonzero(drive.strobe), len(spreads)))
        volts = np.ascontiguousarray((graph @ values.T).T)
        return convert(Held(volts, lambda: np.zeros_like(volts)))

    return run


def _converter(settings: HolesSettings, bench: Bench) -> Callable[[Held], IntArray]:
    """The ADCs, behind the noise that ``signal.snr_db`` adds to each measurement."""
    branches, snr_db = settings.graph.matrix().shape[0], settings.signal.snr_db
    streams, chips = bench.streams, settings.window_chips
    adc = Adc(settings.adc, settings.chip_clock, streams, branches, chips, bench.counts)
    noise_std = 0.0 if snr_db is None else settings.waveform.level * 10 ** (-snr_db / 20)
    random = streams.rng("signal.snr_db")

    def convert(held: Held) -> IntArray:
        noise = noise_std * random.standard_normal(held.volts.shape)
        return adc.convert(Held(held.volts + noise, held.slopes))

    return convert
