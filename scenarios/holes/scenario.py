"""The `holes` scenario."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from subnyq.emulator.core.bitstream import Bytes
from subnyq.emulator.core.capture import MAIN, Capture
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.core.protocol import Core
from subnyq.emulator.signals.recording import Recording
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.signals.waveform import repeating
from subnyq.emulator.sim.bench import Bench, Progress
from subnyq.errors import InputError
from subnyq.estimators import holes
from subnyq.scenarios.framework.excerpt import Excerpt, continued, refuse_second_record, whole_units
from subnyq.scenarios.framework.inputs import sampled
from subnyq.scenarios.framework.metrics import Score, Share
from subnyq.scenarios.framework.scenario import (
    Acquisition,
    Detection,
    Estimator,
    Revision,
    Scenario,
)
from subnyq.scenarios.holes import picture, receiver, scoring
from subnyq.scenarios.holes.front_end import emulated_receiver, ideal_receiver
from subnyq.scenarios.holes.receiver import Frames, HoleMap
from subnyq.scenarios.holes.settings import HolesSettings
from subnyq.scenarios.holes.stimulus import Band, Replay, draw_band, recorded_window

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RECORDED_SUBCHANNELS = 64


class Holes(Scenario[HolesSettings, Band | Replay, Frames, HoleMap]):
    """Chapters 5 and 6 of the thesis, with the front end of section 5.2 emulated in time."""

    name = "holes"
    paper = "subnyq.scenarios.papers.holes"
    summary = "Block-sparse AIC that finds vacant sub-channels without reconstructing the signal"
    settings = HolesSettings()
    estimators: ClassVar[dict[str, Estimator]] = dict(holes.ESTIMATORS)
    default_estimators = ("zmd", "nbvb", "ep")
    recording_parameters = frozenset({"signal.snr_db"})
    metrics = scoring.METRICS
    revisions = (Revision("ep learns a spread of levels, and a lost frame no longer costs others"),)
    presets: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "paper": {
            "waveform.design": "plain",
            "filter.kind": "ideal",
            "signal.periodic": True,
            "window.bins": 8,
            "window.frames": 1,
            "adc.bits": 24,
        },
        "realistic": {
            **HolesSettings().at_level("typical").changes(),
            "signal.spread_db": 20,
            "detector.idle_frames": 16,
        },
        "field": {
            **HolesSettings().at_level("typical").changes(),
            "signal.emitters": True,
            "signal.spread_db": 20,
            "waveform.design": "staggered",
            "waveform.level": 0.25,
            "detector.edge_ratio": 0,
            "detector.idle_frames": 8,
        },
    }
    whole_recording = True
    small: ClassVar[Mapping[str, Any]] = {"graph.subchannels": 200}

    def recording_values(self, settings: HolesSettings, recording: Recording) -> dict[str, Any]:
        count = settings.graph.subchannels
        if count == self.settings.graph.subchannels:
            count = _RECORDED_SUBCHANNELS
        # A recording brings its own noise, and one burst may hold all of its power.
        values = {
            "graph.subchannels": count,
            "signal.snr_db": None,
            "detector.equalise": True,
            "detector.margin": 1,
            "detector.spread": False,
            "waveform.level": 0.125,
        }
        if recording.sample_rate:
            real_rate = recording.sample_rate * (2 if recording.is_complex else 1)
            values["clock.rate"] = real_rate * (count + 2) / count
        return values

    def excerpt(self, settings: HolesSettings, packets: range) -> Excerpt:
        refuse_second_record("detector.idle_frames", settings.detector.idle_frames)
        core, frames = self.core_design(settings), settings.decision_windows
        size = core.channels // core.packet_codes
        # The first window that is used has the carriers on the centres, as window 1 does.
        skipped = -(-max(packets.start - size, 0) // (size * settings.positions))
        settled = range((1 + skipped * settings.positions) * size, packets.stop)
        windows = whole_units(settled, size, "windows", least=frames)
        # A record opens with a window in which the filter settles, and whose codes are not used.
        opening, decisions = windows.start - 1, len(windows) // frames
        return Excerpt(
            packets=range(opening * size, (windows.start + decisions * frames) * size),
            values=continued(settings.lfsr, opening * settings.window_chips),
            known={**_known(settings, None), "decisions": decisions},
        )

    def core_design(self, settings: HolesSettings) -> CoreDesign:
        return receiver.core_design(settings)

    def stimulus(
        self, settings: HolesSettings, rngs: Rngs, recording: Recording | None
    ) -> Band | Replay:
        if recording is None:
            return draw_band(settings, rngs)
        if settings.graph.model == "ideal":
            raise InputError("graph.model must be waveform for a recording, not ideal")
        decision = recorded_window(settings, recording) * settings.decision_windows
        recording.require(channels=1, samples=decision)
        return Replay(recording)

    def acquire(self, settings: HolesSettings, truth: Band | Replay, bench: Bench) -> Acquisition:
        known = _known(settings, truth)
        with bench.cores(self.core_design(settings)) as core:
            windows = known["decisions"] * settings.decision_windows
            streams = {MAIN: _record(settings, truth, bench, core, windows)}
            if idle := settings.detector.idle_frames:
                idle_bench = bench.for_record(receiver.IDLE)
                streams[receiver.IDLE] = _record(settings, None, idle_bench, core, idle)
        return Acquisition(streams, known)

    def decode(self, nominal: HolesSettings, capture: Capture) -> Frames:
        return receiver.decode(nominal, capture)

    def estimate(
        self, nominal: HolesSettings, observation: Frames, name: str, progress: Progress
    ) -> HoleMap:
        return receiver.detect(nominal, observation, self.estimators[name], progress)

    def score(
        self, settings: HolesSettings, truth: Band | Replay, result: HoleMap
    ) -> Mapping[str, Score]:
        if isinstance(truth, Replay):
            return {}
        scores = scoring.rates(truth.occupied, result.vacant[0])
        if settings.signal.tones:
            scores["tone_miss"] = Share(int(result.vacant[0, truth.tones].sum()), len(truth.tones))
        return scores

    def describe(self, nominal: HolesSettings, result: HoleMap) -> dict[str, Any]:
        return {
            "vacant_bands": [list(band) for band in result.vacant_bands()],
            "frequency_unit": result.unit,
            "center_frequency": result.center_frequency,
            "subchannel_edges": result.edges.tolist(),
            "decision_samples": result.samples,
            "occupancy_map": (~result.vacant).astype(int).tolist(),
        }

    def told(self, settings: HolesSettings, estimator: str, recorded: bool) -> list[str]:
        return ["the noise level"] * (settings.detector.noise_std is not None)

    def draw(
        self,
        figure: "Figure",
        settings: HolesSettings,
        truth: Band | Replay | None,
        results: Mapping[str, HoleMap],
    ) -> None:
        picture.draw(figure, settings, truth, results)

    def detections(self, nominal: HolesSettings, result: HoleMap) -> Sequence[Detection]:
        stop = len(result.vacant) * result.samples
        return [Detection(0, stop, low, high, "vacant") for low, high in result.vacant_bands()]

    def waveform(self, settings: HolesSettings, truth: Band | Replay) -> Recording | None:
        if isinstance(truth, Replay) or settings.graph.model == "ideal":
            return None
        samples = (settings.decision_windows + 1) * settings.window_samples
        return sampled(truth.source(settings), settings.clock, samples)

    def chip_rate(self, settings: HolesSettings) -> float:
        return settings.chip_clock.rate

    def branches(self, settings: HolesSettings) -> int:
        return int(settings.graph.matrix().shape[0])


def _known(settings: HolesSettings, truth: Band | Replay | None) -> dict[str, Any]:
    """Where the receiver is tuned, and for how long it listens."""
    if isinstance(truth, Replay):
        recording = truth.recording
        return {
            "decisions": truth.decisions(settings),
            "samples": recorded_window(settings, recording) * settings.decision_windows,
            "band": list(truth.band()),
            "unit": "Hz" if recording.sample_rate else "cycles/sample",
            "center_frequency": recording.center_frequency,
        }
    bins, bin_width = settings.window.bins, settings.clock.rate / settings.window_samples
    return {
        "decisions": 1,
        "samples": settings.window_samples * settings.decision_windows,
        "band": [(n * bins - 0.5) * bin_width for n in (1, settings.graph.subchannels + 1)],
        "unit": "Hz",
        "center_frequency": None,
    }


def _record(
    settings: HolesSettings, scene: Band | Replay | None, bench: Bench, core: Core, windows: int
) -> Bytes:
    """Run for `windows`, after one in which the filter settles. No scene means no input."""
    if settings.graph.model == "ideal" and not isinstance(scene, Replay):
        graph = ideal_receiver(settings, scene, core)
    else:
        source = scene.source(settings) if scene else repeating(np.zeros((1, 1)))
        graph = emulated_receiver(settings, source, core)
    return bench.record(graph, (windows + 1) * settings.window_chips).bitstream
