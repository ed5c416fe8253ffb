"""The `monitor` scenario."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from subnyq.emulator.core.capture import Capture
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.signals.recording import Recording
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.signals.waveform import Source
from subnyq.emulator.sim.bench import Bench, Progress
from subnyq.estimators import recovery
from subnyq.estimators.multiband import ctf_music, ctf_somp, multiband, ruler
from subnyq.scenarios.framework.additions import add_choice
from subnyq.scenarios.framework.excerpt import Excerpt, refuse_second_record
from subnyq.scenarios.framework.inputs import frequency_unit, rate_values
from subnyq.scenarios.framework.metrics import Metric, Score
from subnyq.scenarios.framework.scenario import Acquisition, Detection, Scenario
from subnyq.scenarios.monitor import back_end, hardware, picture, scoring
from subnyq.scenarios.monitor.back_end import Findings
from subnyq.scenarios.monitor.kinds import KINDS, lacks
from subnyq.scenarios.monitor.kinds.base import Measurements
from subnyq.scenarios.monitor.kinds.own import OwnReceiver, Wiring
from subnyq.scenarios.monitor.scene import Scene, draw_scene
from subnyq.scenarios.monitor.settings import MonitorSettings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A recording at 0 dBm would drive an LNA far into compression.
_AT_AN_LNA = {"amplifier.noise_figure": 3, "signal.full_scale": -30}
# The typical conversion time is that of a slow branch, and would overrun a faster receiver's ADC.
_FAST_ENOUGH = {"adc.conversion_time": "off"}
_TYPICAL = MonitorSettings().at_level("typical").with_values(_AT_AN_LNA | _FAST_ENOUGH)
_SHORTEST_RECORD = 256
_BYTES_A_MEASUREMENT = 64


class Monitor(Scenario[MonitorSettings, Scene, Measurements, Findings]):
    """Emitters as they are on the air, a choice of receivers, and a blind back end."""

    name = "monitor"
    summary = "Find and recover signals as they are on the air, a weak one beside a strong one"
    settings = MonitorSettings()
    estimators = {
        "multiband": multiband,
        "ctf_somp": ctf_somp,
        "ctf_music": ctf_music,
        "ruler": ruler,
        **recovery.ESTIMATORS,
    }
    default_estimators = ("multiband",)
    metrics = scoring.metrics(settings)
    presets = {
        "empty": {"emitter.defaults": "drop"},
        "paper": {"signal.real": True, "aic.branches": 10},
        "realistic": _TYPICAL.changes(),
        "field": {**_TYPICAL.changes(), "calibration.enabled": True},
    }
    small = {"signal.samples": 512}
    recording_parameters = frozenset({"signal.temperature", "signal.snr_db"})

    def add_kind(self, name: str, wiring: Wiring) -> None:
        """Offer a user's receiver as ``receiver.kind``; see `register_receiver`."""
        KINDS[name] = OwnReceiver(name, wiring)
        add_choice(self, "receiver.kind", name)

    def metrics_for(self, settings: MonitorSettings) -> Sequence[Metric]:
        return scoring.metrics(settings)

    def recording_values(self, settings: MonitorSettings, recording: Recording) -> dict[str, Any]:
        recording.require(channels=1, samples=_SHORTEST_RECORD)
        return {
            **rate_values(recording),
            "signal.real": not recording.is_complex,
            "signal.samples": recording.samples,
            "signal.center": recording.center_frequency or 0.0,
            "signal.temperature": 0.0,
            "emitter.defaults": "drop",
        }

    def excerpt(self, settings: MonitorSettings, packets: range) -> Excerpt:
        refuse_second_record("calibration.enabled", settings.calibration.enabled)
        return KINDS[settings.receiver.kind].excerpt(settings, packets)

    def core_design(self, settings: MonitorSettings) -> CoreDesign:
        return KINDS[settings.receiver.kind].core_design(settings)

    def stimulus(self, settings: MonitorSettings, rngs: Rngs, recording: Recording | None) -> Scene:
        return draw_scene(settings, rngs, recording)

    def acquire(self, settings: MonitorSettings, truth: Scene, bench: Bench) -> Acquisition:
        return hardware.acquire(settings, truth, bench)

    def decode(self, nominal: MonitorSettings, capture: Capture) -> Measurements:
        return back_end.decode(nominal, capture)

    def estimate(
        self, nominal: MonitorSettings, observation: Measurements, name: str, progress: Progress
    ) -> Findings:
        return back_end.estimate(nominal, observation, self.estimators[name], progress)

    def score(self, settings: MonitorSettings, truth: Scene, result: Findings) -> dict[str, Score]:
        return scoring.score(settings, truth, result)

    def describe(self, nominal: MonitorSettings, result: Findings) -> dict[str, Any]:
        return back_end.describe(nominal, result)

    def draw(
        self,
        figure: "Figure",
        settings: MonitorSettings,
        truth: Scene | None,
        results: Mapping[str, Findings],
    ) -> None:
        picture.draw(figure, settings, truth, results)

    def detections(self, nominal: MonitorSettings, result: Findings) -> Sequence[Detection]:
        return back_end.detections(nominal, result)

    def waveform(self, settings: MonitorSettings, truth: Scene) -> Recording:
        step = settings.clock.oversampling
        return _as_file(
            settings, lambda start, stop: truth.source(start * step, stop * step)[::step]
        )

    def recovered(self, nominal: MonitorSettings, result: Findings) -> Recording | None:
        return _as_file(nominal, result.recovered) if result.recovered else None

    def record_samples(self, settings: MonitorSettings) -> int:
        return settings.signal.samples

    def memory(self, settings: MonitorSettings, estimators: Sequence[str]) -> int:
        share = KINDS[settings.receiver.kind].sample_fraction(settings)
        return round(settings.signal.samples * share * _BYTES_A_MEASUREMENT)

    def told(self, settings: MonitorSettings, estimator: str, recorded: bool) -> Sequence[str]:
        told = []
        if settings.recovery.slices and estimator.startswith("ctf_"):
            told.append(f"the count of occupied slices ({settings.recovery.slices})")
        if settings.receiver.kind == "mwc" and settings.mwc.is_shaped:
            told.append("the blocker's band, for the patterns' notch")
        return told

    def lacks(self, settings: MonitorSettings, path: str) -> bool:
        return lacks(settings.receiver.kind, path)

    def mixers(self, settings: MonitorSettings) -> int:
        return KINDS[settings.receiver.kind].mixers(settings)

    def branches(self, settings: MonitorSettings) -> int:
        return KINDS[settings.receiver.kind].branches(settings)


def _as_file(nominal: MonitorSettings, volts: Source) -> Recording:
    """The record of `volts`, one a chip, on the scale of ``signal.full_scale``."""
    return Recording(
        name="samples",
        format="array",
        samples=nominal.signal.samples,
        channels=1,
        is_complex=not nominal.signal.real,
        sample_rate=nominal.clock.rate if frequency_unit(nominal.clock) == "Hz" else None,
        center_frequency=nominal.signal.center or None,
        reader=lambda start, stop: volts(start, stop) / nominal.file_volts,
    )
