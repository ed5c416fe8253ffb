"""The `doa` scenario."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from subnyq.emulator.core.capture import Capture
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.signals.recording import Recording
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.sim.bench import Bench, Progress
from subnyq.estimators import doa
from subnyq.scenarios.doa import hardware, picture, receiver, scoring, stimulus
from subnyq.scenarios.doa.receiver import Bearings, Snapshots
from subnyq.scenarios.doa.settings import DoaSettings
from subnyq.scenarios.doa.stimulus import Scene
from subnyq.scenarios.framework.excerpt import Excerpt, refuse_second_record
from subnyq.scenarios.framework.metrics import Score
from subnyq.scenarios.framework.scenario import Acquisition, Revision, Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Doa(Scenario[DoaSettings, Scene, Snapshots, Bearings]):
    """Section V of Stoica, Babu and Li, behind an emulated array."""

    name = "doa"
    paper = "subnyq.scenarios.papers.doa"
    summary = "Direction finding with an antenna or microphone array and the SPICE family"
    settings = DoaSettings()
    estimators = dict(doa.ESTIMATORS)
    default_estimators = ("spice_plus", "spice_ml", "music")
    recording_parameters = frozenset({"signal.angles", "signal.start"})
    metrics = scoring.METRICS
    revisions = (Revision("spice_ml allows for errors of the array; iaa no longer leans upwards"),)
    presets = {
        "paper": {"adc.bits": 24, "adc.full_scale": 16.0, "receiver.drop_dead": False},
        "realistic": {
            **DoaSettings().at_level("typical").changes(),
            "array.dead_elements": 0,
        },
        "field": {
            **DoaSettings().at_level("typical").changes(),
            "array.dead_elements": 0,
            "signal.separation": 10,
            "signal.spread_db": 20,
            "signal.waveform": "emitters",
            "receiver.count_known": False,
            "receiver.remove_dc": True,
        },
        "tracking": {
            "array.elements": 16,
            "signal.angles": (30.0, 60.0),
            "signal.travel": (30.0, -30.0),
            "signal.snapshots": 1000,
            "receiver.window": 100,
            "receiver.hop": 50,
        },
    }
    small = {"signal.snapshots": 24}

    def recording_values(self, settings: DoaSettings, recording: Recording) -> dict[str, Any]:
        return stimulus.recording_values(settings, recording)

    def excerpt(self, settings: DoaSettings, packets: range) -> Excerpt:
        refuse_second_record("calibration.enabled", settings.calibration.enabled)
        known = {"sources": settings.signal.count} if settings.receiver.count_known else {}
        return Excerpt(packets=packets, values={"signal.snapshots": len(packets)}, known=known)

    def core_design(self, settings: DoaSettings) -> CoreDesign:
        return hardware.core_design(settings)

    def stimulus(self, settings: DoaSettings, rngs: Rngs, recording: Recording | None) -> Scene:
        if recording is None:
            return stimulus.synthetic_scene(settings, rngs)
        return stimulus.recorded_scene(settings, recording)

    def acquire(self, settings: DoaSettings, truth: Scene, bench: Bench) -> Acquisition:
        return hardware.acquire(settings, truth, bench)

    def decode(self, nominal: DoaSettings, capture: Capture) -> Snapshots:
        return receiver.decode(nominal, capture)

    def estimate(
        self, nominal: DoaSettings, observation: Snapshots, name: str, progress: Progress
    ) -> Bearings:
        return receiver.locate(nominal, observation, name, self.estimators[name])

    def score(self, settings: DoaSettings, truth: Scene, result: Bearings) -> dict[str, Score]:
        return scoring.score(settings, truth, result)

    def describe(self, nominal: DoaSettings, result: Bearings) -> dict[str, Any]:
        estimate = receiver.as_estimate(nominal, result.latest)
        if result.dropped:
            estimate["dead_elements"] = list(result.dropped)
        if nominal.receiver.window:
            estimate["track"] = [
                {"time": float(time), "angles": angles[~np.isnan(angles)].tolist()}
                for time, angles in zip(result.times, result.angles, strict=True)
            ]
        return estimate

    def told(self, settings: DoaSettings, estimator: str, recorded: bool) -> list[str]:
        return ["the number of sources"] * settings.receiver.count_known

    def draw(
        self,
        figure: "Figure",
        settings: DoaSettings,
        truth: Scene | None,
        results: Mapping[str, Bearings],
    ) -> None:
        picture.draw(figure, settings, truth.angles if truth else None, results)

    def waveform(self, settings: DoaSettings, truth: Scene) -> Recording:
        source = stimulus.element_signals(settings.at_level("off"), truth, Rngs())
        return Recording.from_array(
            source(0, settings.signal.snapshots),
            sample_rate=settings.clock.rate,
            center_frequency=settings.signal.frequency,
            name="stimulus",
        )

    def bounds(self, settings: DoaSettings) -> dict[str, dict[str, float]]:
        bound = scoring.bound(settings)
        names = ("rmse_deg", "inlier_rmse_deg") if bound else ()
        return {name: {scoring.BOUND: bound} for name in names if bound}

    def antennas(self, settings: DoaSettings) -> int:
        return settings.array.count

    def memory(self, settings: DoaSettings, estimators: Sequence[str]) -> int:
        return 130 * settings.signal.snapshots * settings.array.count  # as measured

    def branches(self, settings: DoaSettings) -> int:
        return settings.array.count
