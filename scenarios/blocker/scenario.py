"""The `blocker` scenario."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from subnyq._checks import check_choice
from subnyq.emulator.core.capture import MAIN, Capture
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.signals.recording import Recording
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.signals.waveform import Source, repeating
from subnyq.emulator.sim.bench import Bench, Progress
from subnyq.errors import InputError
from subnyq.estimators import sequences
from subnyq.scenarios.blocker import front_end, on_air, pattern, picture
from subnyq.scenarios.blocker.on_air import Air, Baseband
from subnyq.scenarios.blocker.receiver import Reception, follows_schedule, measure
from subnyq.scenarios.blocker.settings import (
    FEWEST_AIR_PERIODS,
    PAPER_INTERFERER,
    PAPER_MESSAGE,
    BlockerSettings,
)
from subnyq.scenarios.blocker.stimulus import Scene, Schedule, draw_scene, source
from subnyq.scenarios.framework.excerpt import Excerpt
from subnyq.scenarios.framework.inputs import rate_values, sampled
from subnyq.scenarios.framework.metrics import Metric, Score, decibels
from subnyq.scenarios.framework.plotting import power_db
from subnyq.scenarios.framework.scenario import Acquisition, Revision, Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_METRICS = {
    "rejection_db": "Measured gain of the weakest message bin over that of the strongest blocker.",
    "designed_db": "The rejection of the chips alone, on the bins or across a notch with a width.",
    "calculated_db": "The rejection that follows from the chips, their pulse shape and the "
    "blocker's offset.",
    "sinad_db": "Measured message over blocker, noise and distortion, each summed over the bins.",
    "desense_db": "Gain that the blocker takes from the message by compression.",
    "measurable_db": "The rejection that a perfect null would read above noise and the ADC's step.",
}
_TYPICAL = BlockerSettings().at_level("typical").changes()
_RECORDED_EXCESS_DB = 20
Measured = Reception | Baseband


class Blocker(Scenario[BlockerSettings, Scene | Air, Measured, Measured]):
    """The sequences of Mo and Duarte in a receiver. Its estimators are the designers."""

    name = "blocker"
    paper = "subnyq.scenarios.papers.blocker"
    summary = "Shaped chip sequences that notch a strong blocker, measured through the hardware"
    settings = BlockerSettings()
    estimators = {**sequences.ESTIMATORS, "given": pattern.given}
    default_estimators = ("tabu", "sdr", "m_sequence")
    named_estimators = frozenset({"given"})
    estimator_parameter = "sequence.designer"
    metrics = tuple(
        Metric(name, text, better="lower" if name == "desense_db" else "higher")
        for name, text in _METRICS.items()
    )
    revisions = (Revision("a probe that compresses no longer lowers sinad_db and rejection_db"),)
    presets = {
        "paper": {
            "sequence.length": 128,
            "sequence.message": PAPER_MESSAGE,
            "sequence.interferer": PAPER_INTERFERER,
        },
        "realistic": {**_TYPICAL, "adc.bits": 12, "signal.snr_db": 30},
        # Twice the first blocker's frequency less the second's falls into the message band.
        "field": {
            **{
                path: value
                for path, value in _TYPICAL.items()
                if not path.startswith(("integrator.", "amplifier.noise"))
            },
            "signal.test": "air",
            "signal.level": -70,
            "signal.snr_db": 27,  # thermal noise in 1 GHz
            "blocker.excess_db": 25,
            "blocker.count": 2,
            "blocker.spread_db": 10,
            "sequence.message": (22, 23, 24),
            "sequence.interferer": (37, 51),
            "sequence.message_width": 1,
            "sequence.notch_width": 1,
            "sequence.duty_cycle_error": _TYPICAL["clock.duty_cycle_error"],
            "lna.gain": 15,
            "lna.noise_figure": 3,
            "lna.iip3": -5,
            "filter.kind": "butterworth",
            "filter.corner_error": 0.005,
            "amplifier.gain": 25,
            "amplifier.noise_figure": 10,
            "adc.bits": 12,
        },
    }
    small = {
        "sequence.length": 15,
        "sequence.message": (2, 3),
        "sequence.interferer": (6,),
        "signal.periods": 4,
    }

    def recording_values(self, settings: BlockerSettings, recording: Recording) -> dict[str, Any]:
        rate = rate_values(recording)
        settling = settings.with_values(rate, check=False).settling_periods
        length = settings.sequence.length
        recording.require(channels=1, samples=(settling + FEWEST_AIR_PERIODS) * length)
        values = {
            "signal.test": "air",
            "signal.air_periods": recording.samples // length - settling,
        }
        # The message is part of what is levelled here, and the chips give it gain.
        excess_db = min(settings.blocker.excess_db, _RECORDED_EXCESS_DB)
        return {**rate, **values, "blocker.excess_db": excess_db}

    def record_samples(self, settings: BlockerSettings) -> int:
        return _chips(settings) if settings.signal.test == "air" else 0

    def excerpt(self, settings: BlockerSettings, packets: range) -> Excerpt:
        if settings.signal.test == "air":
            raise InputError("signal.test must be steps for a dump, not air")
        schedule = Schedule(settings)
        if packets.start > schedule.guard or packets.stop < schedule.periods:
            raise InputError(
                f"a dump must span the whole test, packets {schedule.guard} to "
                f"{schedule.periods - 1} after the reset, not {packets.start} to {packets.stop - 1}"
            )
        known = _known(self._designed(settings))
        return Excerpt(packets=range(schedule.periods), known=known, confirm=follows_schedule)

    def core_design(self, settings: BlockerSettings) -> CoreDesign:
        return pattern.core_design(settings, self._designed(settings).chips)

    def stimulus(
        self, settings: BlockerSettings, rngs: Rngs, recording: Recording | None
    ) -> Scene | Air:
        if recording is not None:
            return on_air.recorded_air(settings, recording)
        return (on_air.draw_air if settings.signal.test == "air" else draw_scene)(settings, rngs)

    def acquire(self, settings: BlockerSettings, truth: Scene | Air, bench: Bench) -> Acquisition:
        shaped = self._designed(settings)
        graph = front_end.receiver(settings, _source(settings, truth), shaped.chips)
        streams = {MAIN: bench.record(graph, _chips(settings)).bitstream}
        if isinstance(truth, Air):
            graph = front_end.receiver(settings, repeating(np.zeros((1, 1), complex)), shaped.chips)
            chips = (settings.settling_periods + on_air.IDLE_PERIODS) * len(shaped.chips)
            streams[on_air.IDLE] = bench.for_record(on_air.IDLE).record(graph, chips).bitstream
        return Acquisition(streams, _known(shaped))

    def decode(self, nominal: BlockerSettings, capture: Capture) -> Measured:
        return (on_air.receive if nominal.signal.test == "air" else measure)(nominal, capture)

    def estimate(
        self, nominal: BlockerSettings, observation: Measured, name: str, progress: Progress
    ) -> Measured:
        if name != nominal.sequence.designer:
            raise InputError(
                f"the capture was made with the chips of {nominal.sequence.designer}, "
                f"so it says nothing about {name}"
            )
        return observation

    def score(
        self, settings: BlockerSettings, truth: Scene | Air, result: Measured
    ) -> Mapping[str, Score]:
        bands = settings.sequence.bands()
        designed_db = pattern.designed_db(settings, result.chips)
        if isinstance(result, Baseband):
            assert isinstance(truth, Air)
            return {**on_air.score(settings, truth, result), "designed_db": designed_db}
        message, blocker = (
            pattern.pulse_gains(settings, result.chips, pattern.signed(bins, bands.length) + offset)
            for bins, offset in ((bands.message, 0), (bands.interferer, settings.blocker.offset))
        )
        return {
            "rejection_db": result.rejection_db,
            "designed_db": designed_db,
            "calculated_db": decibels(message.min(), blocker.max()),
            "sinad_db": result.sinad_db,
            "desense_db": result.desense_db,
            "measurable_db": result.measurable_db,
        }

    def describe(self, nominal: BlockerSettings, result: Measured) -> dict[str, Any]:
        if isinstance(result, Baseband):
            return {
                "chips": pattern.to_text(result.chips),
                "baseband_rate": nominal.clock.rate / nominal.sequence.length,
                "baseband": [[each.real, each.imag] for each in result.samples.tolist()],
            }
        return {
            "chips": pattern.to_text(result.chips),
            "rejection_db": result.rejection_db,
            "sinad_db": result.sinad_db,
            "message_gain_db": power_db(result.message_gains).tolist(),
            "blocker_gain_db": power_db(result.blocker_gains).tolist(),
        }

    def told(self, settings: BlockerSettings, estimator: str, recorded: bool) -> list[str]:
        if settings.signal.test == "air":
            return ["the band plan, which the chips are designed for"]
        return ["the bins of the message and the blocker", "when each tone is on"]

    def draw(
        self,
        figure: "Figure",
        settings: BlockerSettings,
        truth: Scene | Air | None,
        results: Mapping[str, Measured],
    ) -> None:
        picture.draw(figure, settings, truth if isinstance(truth, Air) else None, results)

    def waveform(self, settings: BlockerSettings, truth: Scene | Air) -> Recording:
        return sampled(_source(settings, truth), settings.clock, _chips(settings))

    def _designed(self, settings: BlockerSettings) -> sequences.ShapedSequence:
        name = check_choice("sequence.designer", settings.sequence.designer, self.estimators)
        return pattern.designed(self.estimators[name], settings.sequence, settings.hardware())


def _source(settings: BlockerSettings, truth: Scene | Air) -> Source:
    return truth.source if isinstance(truth, Air) else source(settings, truth)


def _chips(settings: BlockerSettings) -> int:
    """The length of the record."""
    is_air = settings.signal.test == "air"
    periods = on_air.periods(settings) if is_air else Schedule(settings).periods
    return periods * settings.sequence.length


def _known(shaped: sequences.ShapedSequence) -> dict[str, Any]:
    chips = pattern.to_text(shaped.chips)
    return {"chips": chips, "converged": shaped.converged, "remark": shaped.message}
