"""The back end: samples from the bitstream, at the times that the LFSR's seed gives."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from subnyq._numeric import BoolArray, ComplexArray
from subnyq.emulator.core.capture import Capture
from subnyq.emulator.core.design import CoreDesign, LfsrDrive
from subnyq.emulator.core.lfsr import Lfsr
from subnyq.emulator.signals.waveform import from_rails
from subnyq.emulator.sim.bench import Progress
from subnyq.errors import InputError
from subnyq.estimators import hopping
from subnyq.estimators.hopping import Dwell, DwellEstimate, HopEstimate
from subnyq.scenarios.framework.scenario import Estimator, call_with
from subnyq.scenarios.hopping import dwells
from subnyq.scenarios.hopping.settings import GATE_BITS, HoppingSettings

_FEWEST_SAMPLES = 4
_GATE_BLOCK = 1 << 16
_EXACT_TOLERANCE = 1e-4  # behind an ADC, more digits would only fit the quantisation


@dataclass(frozen=True, eq=False)
class Received:
    """One value for each clock period, in the units of the input; 0 where not `present`.

    Attributes:
        hops: The number of hops, if the receiver is told it.
        floor_db: How far down to look for long dwells; None not to look.
    """

    y: ComplexArray
    present: BoolArray
    hops: int | None
    floor_db: float | None = None

    @cached_property
    def long_dwells(self) -> DwellEstimate | None:
        """Found once for all estimators."""
        if self.floor_db is None:
            return None
        return hopping.find_dwells(self.y, present=self.present, floor_db=self.floor_db)


@dataclass(frozen=True, kw_only=True, eq=False)
class Reading(HopEstimate):
    """An estimate in clock periods, with the samples that it was made from.

    Attributes:
        has_tones: False if the record is long dwells, for which `tones` only stand in.
    """

    received: Received
    has_tones: bool = True

    @cached_property
    def residual(self) -> float:
        """The share of the received power that is left unexplained; NaN if nothing arrived."""
        received = self.received
        if not self.has_tones and received.long_dwells:
            return received.long_dwells.residual
        if not received.present.any():
            return math.nan
        rest = received.y.copy()
        for tone in self.tones:
            n = np.arange(max(tone.start, 0), min(tone.stop, len(rest)))
            rest[n] -= tone.amplitude * np.exp(1j * (tone.carrier + tone.chirp * n / 2) * n)
        rest *= received.present
        return float(np.vdot(rest, rest).real / np.vdot(received.y, received.y).real)

    @cached_property
    def dwells(self) -> tuple[Dwell, ...]:
        """The long dwells or the tones, whichever describe the record."""
        found = self.received.long_dwells
        if found and not self.has_tones:
            return found.dwells
        return dwells.choose(found, self.tones, self.residual)


def core_design(nominal: HoppingSettings) -> CoreDesign:
    """A strobe on every clock, or on those whose LFSR byte is below the gate."""
    gate = round(nominal.sampler.keep * 2**GATE_BITS)
    register = nominal.lfsr.register() if gate < 2**GATE_BITS else None
    return _core_design(register, gate, nominal.adc.bits, nominal.sampler.packet)


@lru_cache(maxsize=8)
def _core_design(register: Lfsr | None, gate: int, bits: int, packet: int) -> CoreDesign:
    return CoreDesign(
        name="hopping",
        drive=None if register is None else LfsrDrive(register, GATE_BITS),
        gate=None if register is None else gate,
        adc_bits=bits,
        channels=2,
        packet_codes=2 * packet,
    )


def strobes(core: CoreDesign, count: int, start: int = 0) -> BoolArray:
    """Which of `count` clock periods from `start` a faultless core samples."""
    if not isinstance(core.drive, LfsrDrive) or core.gate is None:
        return np.ones(count, bool)
    kept = np.empty(count, bool)
    for first in range(0, count, _GATE_BLOCK):
        words = core.drive.lfsr.words(min(_GATE_BLOCK, count - first), GATE_BITS, start + first)
        kept[first : first + _GATE_BLOCK] = words < core.gate
    return kept


def periods_to_run(nominal: HoppingSettings) -> int:
    """The record, and as many more clock periods as it takes to fill its last packet."""
    core, samples = core_design(nominal), nominal.signal.samples
    short = -int(strobes(core, samples).sum()) % nominal.sampler.packet
    if not short:
        return samples
    later = np.flatnonzero(strobes(core, int((4 * short + 40) / nominal.sampler.keep), samples))
    if len(later) < short:
        raise InputError(
            f"sampler.keep must let this LFSR open the gate, which {nominal.sampler.keep} does not"
        )
    return samples + int(later[short - 1]) + 1


def decode(nominal: HoppingSettings, capture: Capture) -> Received:
    """Put each code that arrived at the time of its strobe."""
    core = core_design(nominal)
    present = strobes(core, nominal.signal.samples)
    codes, arrived = capture.packets(core).gather(2 * int(present.sum()))
    volts = nominal.adc.volts(codes) * arrived / capture.known.get("gain", 1.0)
    y = np.zeros(len(present), np.complex128)
    y[present] = from_rails(volts, True)
    present[present.copy()] = arrived[::2]
    search, recorded = nominal.search, nominal.tuner.decimation is not None
    told = capture.known.get("hops") if search.hops is None else search.hops
    looks = search.method == "dwells" or (search.method == "auto" and recorded)
    return Received(y, present, told, search.floor_db if looks else None)


def read(
    nominal: HoppingSettings, received: Received, estimator: Estimator, progress: Progress
) -> Reading:
    """Run `estimator` with the options of ``nominal.search`` that it takes."""
    if (count := int(received.present.sum())) < _FEWEST_SAMPLES:
        # Scored as a miss: as a failed trial it would leave the rates too good.
        return Reading(
            hops=np.zeros(0, np.int64),
            tones=(),
            statistic=np.zeros(len(received.y)),
            received=received,
            converged=False,
            iterations=0,
            message=f"only {count} samples arrived",
        )
    search, long = nominal.search, received.long_dwells
    # A user's own estimator gives way only if that is asked for.
    yields = estimator in hopping.ESTIMATORS.values() or search.method == "dwells"
    if long and yields and dwells.stand_alone(nominal, long):
        return Reading(
            hops=long.hops,
            tones=tuple(map(dwells.as_tone, long.dwells)),
            statistic=np.zeros(len(received.y)),
            received=received,
            has_tones=False,
            converged=long.converged,
            iterations=0,
            message=long.message,
        )
    found = call_with(
        estimator,
        received.y,
        carriers=search.carriers,
        hops=received.hops,
        present=received.present,
        chirps=search.chirps,
        lambda1=search.lambda1,
        lambda2=search.lambda2,
        floor_db=search.floor_db,
        window=search.window,
        progress=progress,
        **({"tolerance": _EXACT_TOLERANCE} if estimator is hopping.slr_exact else {}),
    )
    return Reading(
        hops=np.sort(np.asarray(found.hops, np.int64)),
        tones=tuple(getattr(found, "tones", ())),
        statistic=getattr(found, "statistic", np.zeros(len(received.y))),
        received=received,
        converged=found.converged,
        iterations=found.iterations,
        message=found.message,
    )
