"""The `blocker` scenario."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from subnyq._checks import check_choice
from subnyq.emulator.core.capture import MAIN, Capture
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.signals.recording import Recording
from subnyq.emulator.signals.streams import Streams
from subnyq.emulator.sim.bench import Bench, Progress
from subnyq.errors import InputError
from subnyq.estimators import sequences
from subnyq.scenarios.blocker import front_end, pattern, picture
from subnyq.scenarios.blocker.receiver import Reception, follows_schedule, measure
from subnyq.scenarios.blocker.settings import PAPER_INTERFERER, PAPER_MESSAGE, BlockerSettings
from subnyq.scenarios.blocker.stimulus import Scene, Schedule, draw_scene, source
from subnyq.scenarios.framework.excerpt import Excerpt
from subnyq.scenarios.framework.inputs import sampled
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


class Blocker(Scenario[BlockerSettings, Scene, Reception, Reception]):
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
        "realistic": {
            **BlockerSettings().at_level("typical").changes(),
            "adc.bits": 12,
            "signal.snr_db": 30,
        },
    }
    small = {
        "sequence.length": 15,
        "sequence.message": (2, 3),
        "sequence.interferer": (6,),
        "signal.periods": 4,
    }

    def excerpt(self, settings: BlockerSettings, packets: range) -> Excerpt:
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
        self, settings: BlockerSettings, streams: Streams, recording: Recording | None
    ) -> Scene:
        return draw_scene(settings, streams)

    def acquire(self, settings: BlockerSettings, truth: Scene, bench: Bench) -> Acquisition:
        design = self._designed(settings)
        graph = front_end.receiver(settings, source(settings, truth), design.chips)
        bitstream = bench.record(graph, Schedule(settings).periods * len(design.chips)).bitstream
        return Acquisition({MAIN: bitstream}, _known(design))

    def decode(self, design: BlockerSettings, capture: Capture) -> Reception:
        return measure(design, capture)

    def estimate(
        self, design: BlockerSettings, observation: Reception, name: str, progress: Progress
    ) -> Reception:
        if name != design.sequence.designer:
            raise InputError(
                f"the capture was made with the chips of {design.sequence.designer}, "
                f"so it says nothing about {name}"
            )
        return observation

    def score(self, settings: BlockerSettings, truth: Scene, result: Reception) -> dict[str, Score]:
        bands, rise = settings.sequence.bands(), settings.mixer.rise_time * settings.clock.rate
        message, blocker = (
            pattern.pulse_gains(result.chips, pattern.signed(bins, bands.length) + offset, rise)
            for bins, offset in ((bands.message, 0), (bands.interferer, settings.blocker.offset))
        )
        return {
            "rejection_db": result.rejection_db,
            "designed_db": pattern.held_db(bands.judge(result.chips).rejection_db),
            "calculated_db": decibels(message.min(), blocker.max()),
            "sinad_db": result.sinad_db,
            "desense_db": result.desense_db,
            "measurable_db": result.measurable_db,
        }

    def describe(self, design: BlockerSettings, result: Reception) -> dict[str, Any]:
        return {
            "chips": pattern.to_text(result.chips),
            "rejection_db": result.rejection_db,
            "sinad_db": result.sinad_db,
            "message_gain_db": power_db(result.message_gains).tolist(),
            "blocker_gain_db": power_db(result.blocker_gains).tolist(),
        }

    def told(self, settings: BlockerSettings, estimator: str, recorded: bool) -> list[str]:
        return ["the bins of the message and the blocker", "when each tone is on"]

    def draw(
        self,
        figure: "Figure",
        settings: BlockerSettings,
        truth: Scene | None,
        results: Mapping[str, Reception],
    ) -> None:
        picture.draw(figure, settings, results)

    def waveform(self, settings: BlockerSettings, truth: Scene) -> Recording:
        chips = Schedule(settings).periods * settings.sequence.length
        return sampled(source(settings, truth), settings.clock, chips)

    def _designed(self, settings: BlockerSettings) -> sequences.Design:
        name = check_choice("sequence.designer", settings.sequence.designer, self.estimators)
        return pattern.designed(self.estimators[name], settings.sequence)


def _known(design: sequences.Design) -> dict[str, Any]:
    chips = pattern.to_text(design.chips)
    return {"chips": chips, "converged": design.converged, "remark": design.message}
