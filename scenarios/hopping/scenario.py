"""The `hopping` scenario."""

import cmath
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from subnyq.emulator.core.capture import MAIN, Capture
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.signals.recording import Recording
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.sim.bench import Bench, Progress
from subnyq.emulator.sim.chains import sampling_receiver
from subnyq.estimators import hopping
from subnyq.scenarios.framework.excerpt import Excerpt
from subnyq.scenarios.framework.inputs import frequency_unit, rate_values, sampled
from subnyq.scenarios.framework.metrics import Score
from subnyq.scenarios.framework.scenario import Acquisition, Detection, Revision, Scenario
from subnyq.scenarios.hopping import dump, picture, receiver, scoring, tuner
from subnyq.scenarios.hopping.patterns import PAPER_CHIRP
from subnyq.scenarios.hopping.receiver import Reading, Received
from subnyq.scenarios.hopping.settings import LEAST_SAMPLES, HoppingSettings
from subnyq.scenarios.hopping.stimulus import Scene, recorded_scene, synthetic_scene

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Hopping(Scenario[HoppingSettings, Scene, Received, Reading]):
    """Angelosante, Giannakis and Sidiropoulos, behind an emulated amplifier and I/Q sampler."""

    name = "hopping"
    paper = "subnyq.scenarios.papers.hopping"
    summary = "Hop instants and tones of frequency-hopping emitters, by sparse regression"
    settings = HoppingSettings()
    estimators = dict(hopping.ESTIMATORS)
    default_estimators = ("slr_polish", "slr", "entropy")
    metrics = scoring.METRICS
    revisions = (Revision("a blind slr_polish parts close hops; modulated dwells stay whole"),)
    presets = {
        "paper": HoppingSettings().at_level("off").changes(),
        "realistic": {
            **HoppingSettings().at_level("typical").changes(),
            "signal.samples": 256,
            "signal.pattern": "lfsr",
            "signal.dwell": 40,
            "signal.carrier_spread": 0.2,
            "signal.fsk_deviation": 0.1,
            "signal.near_far_db": 3,
            "signal.snr_db": 20,
            "sampler.keep": 0.75,
            "search.count_known": False,
        },
        "field": {
            **HoppingSettings().at_level("typical").changes(),
            "signal.samples": 96,
            "signal.pattern": "random",
            "signal.dwell": 40,
            "signal.carrier_spread": 0.5,
            "signal.fsk_deviation": 0.1,
            "signal.ramp": 1,
            "signal.near_far_db": 6,
            "signal.snr_db": 20,
            "search.count_known": False,
        },
        "chirps": {
            "signal.pattern": "chirps",
            "search.carriers": 20,
            "search.chirps": (-PAPER_CHIRP, 0.0, PAPER_CHIRP),
            "search.lambda1": 0.3,
            "search.lambda2": 1.5,
        },
    }

    def recording_values(self, settings: HoppingSettings, recording: Recording) -> dict[str, Any]:
        least = LEAST_SAMPLES * (settings.tuner.decimation or (1 if recording.is_complex else 2))
        recording.require(channels=1, samples=least)
        centre, decimation = tuner.choose_tuning(recording, settings.tuner)
        return {
            "clock.rate": rate_values(recording)["clock.rate"] / decimation,
            "signal.samples": -(-recording.samples // decimation),
            "tuner.centre": centre,
            "tuner.decimation": decimation,
        }

    def excerpt(self, settings: HoppingSettings, packets: range) -> Excerpt:
        return dump.excerpt(settings, packets)

    def record_samples(self, settings: HoppingSettings) -> int:
        return settings.signal.samples

    def memory(self, settings: HoppingSettings, estimators: Sequence[str]) -> int:
        return 370 * settings.signal.samples  # as measured; the scene's tones take most

    def core_design(self, settings: HoppingSettings) -> CoreDesign:
        return receiver.core_design(settings)

    def stimulus(self, settings: HoppingSettings, rngs: Rngs, recording: Recording | None) -> Scene:
        if recording is None:
            return synthetic_scene(settings, rngs)
        return recorded_scene(settings, recording)

    def acquire(self, settings: HoppingSettings, truth: Scene, bench: Bench) -> Acquisition:
        graph = sampling_receiver(settings, truth.source, self.core_design(settings))
        bitstream = bench.record(graph, receiver.periods_to_run(settings)).bitstream
        known: dict[str, float] = {"gain": truth.gain}
        if settings.search.count_known and truth.hops is not None:
            known["hops"] = len(truth.hops)
        return Acquisition({MAIN: bitstream}, known)

    def decode(self, nominal: HoppingSettings, capture: Capture) -> Received:
        return receiver.decode(nominal, capture)

    def estimate(
        self, nominal: HoppingSettings, observation: Received, name: str, progress: Progress
    ) -> Reading:
        return receiver.read(nominal, observation, self.estimators[name], progress)

    def score(self, settings: HoppingSettings, truth: Scene, result: Reading) -> dict[str, Score]:
        return scoring.score(settings, truth, result)

    def describe(self, nominal: HoppingSettings, result: Reading) -> dict[str, Any]:
        clock = tuner.input_clock(nominal)
        per_radian = clock.rate / (2 * math.pi)
        return {
            "hops": tuner.input_samples(result.hops, nominal.tuner).tolist(),
            "dwells": [
                {
                    "start": dwell.start,
                    "stop": dwell.stop,
                    "frequency": dwell.frequency * clock.rate,
                    "bandwidth": dwell.bandwidth * clock.rate,
                    "level_db": 10 * math.log10(max(dwell.power, 1e-300)),
                }
                for dwell in (tuner.input_dwell(found, nominal.tuner) for found in result.dwells)
            ],
            "tones": [
                {
                    "carrier": float(tone.frequency(tone.start)) * per_radian,
                    "start": tone.start,
                    "stop": tone.stop,
                    "amplitude": abs(tone.amplitude),
                    "phase": cmath.phase(tone.waveform(tone.start)) if result.has_tones else None,
                    "chirp": tone.chirp * per_radian,
                }
                for tone in (tuner.input_tone(found, nominal.tuner) for found in result.tones)
            ],
            "method": "tones" if result.has_tones else "dwells",
            "frequency_unit": frequency_unit(clock),
            "centre": (nominal.tuner.centre or 0.0) * clock.rate,
            "decimation": nominal.tuner.decimation or 1,
            "sample_fraction": float(result.received.present.mean()),
        }

    def told(self, settings: HoppingSettings, estimator: str, recorded: bool) -> list[str]:
        if settings.search.method == "dwells":
            return []
        if settings.search.hops is not None:
            return [f"that there are {settings.search.hops} hops"]
        return ["the number of hops"] * (settings.search.count_known and not recorded)

    def draw(
        self,
        figure: "Figure",
        settings: HoppingSettings,
        truth: Scene | None,
        results: Mapping[str, Reading],
    ) -> None:
        picture.draw(figure, settings, truth, results)

    def detections(self, nominal: HoppingSettings, result: Reading) -> Sequence[Detection]:
        rate, detections = tuner.input_clock(nominal).rate, []
        if not result.has_tones:
            for dwell in (tuner.input_dwell(found, nominal.tuner) for found in result.dwells):
                low = max(dwell.frequency - dwell.bandwidth / 2, -0.5) * rate
                high = min(dwell.frequency + dwell.bandwidth / 2, 0.5) * rate
                detections.append(Detection(dwell.start, dwell.stop, low, high, "dwell"))
            return detections
        half_step = nominal.clock.rate / (2 * nominal.search.carriers)
        for found in result.tones:
            tone = tuner.input_tone(found, nominal.tuner)
            first = float(tone.frequency(tone.start)) * rate / (2 * math.pi)
            last = first + tone.chirp * (tone.stop - tone.start) * rate / (2 * math.pi)
            low = max(min(first, last) - half_step, -rate / 2)
            high = min(max(first, last) + half_step, rate / 2)
            detections.append(Detection(tone.start, tone.stop, low, high, "dwell"))
        return detections

    def waveform(self, settings: HoppingSettings, truth: Scene) -> Recording:
        return sampled(truth.source, settings.clock, settings.signal.samples)
