"""The `frugal` scenario."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from subnyq.emulator.core.capture import Capture
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.signals.recording import Recording
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.sim.bench import Bench, Progress
from subnyq.errors import SubnyqWarning
from subnyq.estimators import frugal
from subnyq.scenarios.framework.excerpt import Excerpt
from subnyq.scenarios.framework.inputs import frequency_unit, rate_values
from subnyq.scenarios.framework.metrics import Score
from subnyq.scenarios.framework.scenario import Acquisition, Estimator, Scenario
from subnyq.scenarios.frugal import fusion, network, picture, scoring, sensor
from subnyq.scenarios.frugal.fusion import Fused, Votes
from subnyq.scenarios.frugal.settings import FrugalSettings
from subnyq.scenarios.frugal.stimulus import MARGIN, Scene, recorded_scene, synthetic_scene

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LONGEST_BY_DEFAULT = 1 << 20
_RECORDING_ORDER = 20  # real spectra have narrow peaks, which a low order cannot explain


class Frugal(Scenario[FrugalSettings, Scene, Votes, Fused]):
    """The network of Konar, Sidiropoulos and Mehanna, with every sensor emulated in time."""

    name = "frugal"
    paper = "subnyq.scenarios.papers.frugal"
    summary = "Power spectrum from a network of sensors that each report one bit"
    settings = FrugalSettings()
    estimators: ClassVar[dict[str, Estimator]] = dict(frugal.ESTIMATORS)
    default_estimators = ("probit", "lp_ma", "exact")
    metrics = scoring.METRICS
    presets: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "paper": {"network.exact": True, "threshold.mode": "oracle"},
        "realistic": {
            **FrugalSettings().at_level("typical").changes(),
            "signal.snr_db": 20,
            "network.averages": 4096,
            "threshold.spread": 0.1,
        },
        "field": {
            **FrugalSettings().at_level("typical").changes(),
            "signal.emitters": 2,
            "signal.spread_db": 10,
            "signal.snr_db": 10,
            "network.averages": 4096,
            "threshold.mode": "adaptive",
            "threshold.rounds": 3,
            "threshold.spread": 0.1,
            "fusion.order": 12,
            "fusion.choose_order": True,
            "fusion.weigh_bits": True,
        },
    }
    small: ClassVar[Mapping[str, Any]] = {
        "network.sensors": 16,
        "network.filter_length": 8,
        "network.averages": 48,
        "signal.order": 3,
        "fusion.order": 3,
    }

    def recording_values(self, settings: FrugalSettings, recording: Recording) -> dict[str, Any]:
        length = settings.network.filter_length
        recording.require(channels=1, samples=2 * length)
        x = recording.read(0, min(recording.samples, _LONGEST_BY_DEFAULT))
        values = {
            **rate_values(recording),
            "signal.real": not recording.is_complex,
            "network.averages": len(x) - length + 1,
            "fusion.order": min(_RECORDING_ORDER, length - 1),
        }
        if x.any() and not settings.network.exact:
            # The AGC levels the mean power, so the converter needs headroom for bursts.
            crest = 1 / math.sqrt(np.mean(np.abs(x / np.abs(x).max()) ** 2))
            values["adc.full_scale"] = max(settings.adc.full_scale, math.ceil(crest))
        return values

    def network_excerpt(self, settings: FrugalSettings, sources: Sequence[int]) -> Excerpt:
        return fusion.logged_round(settings, sources)

    def core_design(self, settings: FrugalSettings) -> CoreDesign:
        return sensor.core_design(settings)

    def stimulus(self, settings: FrugalSettings, rngs: Rngs, recording: Recording | None) -> Scene:
        if recording is None:
            return synthetic_scene(settings, rngs)
        if settings.network.round_samples < recording.samples:
            warnings.warn(
                f"the sensors hear the first {settings.network.round_samples} of the "
                f"{recording.samples} samples of {recording.name}; network.averages sets how many",
                SubnyqWarning,
                stacklevel=2,
            )
        return recorded_scene(settings, recording)

    def acquire(self, settings: FrugalSettings, truth: Scene, bench: Bench) -> Acquisition:
        return network.acquire(settings, truth, bench)

    def decode(self, nominal: FrugalSettings, capture: Capture) -> Votes:
        return fusion.decode(nominal, capture)

    def estimate(
        self, nominal: FrugalSettings, observation: Votes, name: str, progress: Progress
    ) -> Fused:
        return fusion.fuse(nominal, observation, self.estimators[name])

    def score(self, settings: FrugalSettings, truth: Scene, result: Fused) -> dict[str, Score]:
        return scoring.score(settings, truth, result)

    def describe(self, nominal: FrugalSettings, result: Fused) -> dict[str, Any]:
        estimate, votes = result.estimate, result.votes
        spectrum, taps = estimate.spectrum(scoring.POINTS), estimate.taps
        peak = scoring.peak_frequency(spectrum, real=nominal.signal.real)
        return {
            "peak_frequency": peak * nominal.clock.rate,
            "frequency_unit": frequency_unit(nominal.clock),
            "reports": len(votes.bits),
            "ones": int(votes.bits.sum()),
            "contradicted": estimate.contradicted,
            "order": None if taps is None else len(taps) - 1,
            "levels": votes.levels.tolist(),
            "taps": None if taps is None else np.column_stack([taps.real, taps.imag]).tolist(),
            "spectrum": spectrum.tolist(),
        }

    def told(self, settings: FrugalSettings, estimator: str, recorded: bool) -> list[str]:
        facts = {
            "exact powers, with no averaging": settings.network.exact,
            "a threshold set from the true powers": settings.threshold.mode == "oracle",
            "the source's model order": not (recorded or settings.signal.emitters)
            and not fusion.chooses_order(settings, self.estimators[estimator])
            and settings.fusion.order == settings.signal.order,
        }
        return [fact for fact, is_told in facts.items() if is_told]

    def draw(
        self,
        figure: "Figure",
        settings: FrugalSettings,
        truth: Scene | None,
        results: Mapping[str, Fused],
    ) -> None:
        picture.draw(figure, settings, truth, results)

    def waveform(self, settings: FrugalSettings, truth: Scene) -> Recording:
        rate = settings.clock.rate if frequency_unit(settings.clock) == "Hz" else None
        samples = truth.samples(settings.threshold.round_count - 1)[MARGIN:-MARGIN]
        return Recording.from_array(samples, sample_rate=rate, name="stimulus")

    def branches(self, settings: FrugalSettings) -> int:
        return settings.network.sensors

    def core_count(self, settings: FrugalSettings) -> int:
        return settings.network.sensors
