"""The `wideband` scenario."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from subnyq.emulator.core.bitstream import Bytes
from subnyq.emulator.core.capture import MAIN, Capture
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.core.protocol import Core
from subnyq.emulator.signals.recording import Recording
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.signals.waveform import Source
from subnyq.emulator.sim.bench import Bench, Progress
from subnyq.emulator.sim.chains import demodulator
from subnyq.errors import SubnyqWarning
from subnyq.estimators import recovery
from subnyq.scenarios.framework import calibration
from subnyq.scenarios.framework.excerpt import Excerpt
from subnyq.scenarios.framework.inputs import frequency_unit, rate_values, sampled
from subnyq.scenarios.framework.metrics import Score
from subnyq.scenarios.framework.plotting import power_db
from subnyq.scenarios.framework.scenario import Acquisition, Detection, Revision, Scenario, accepts
from subnyq.scenarios.wideband import dump, occupancy, picture, receiver, scoring, whole_record
from subnyq.scenarios.wideband.bursts import find_bursts
from subnyq.scenarios.wideband.receiver import Measurements, Spectra
from subnyq.scenarios.wideband.settings import WidebandSettings
from subnyq.scenarios.wideband.spectrum import subchannel_powers
from subnyq.scenarios.wideband.stimulus import Scene, recorded_scene, synthetic_scene

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RECORDING_NOTE = (
    "wideband takes signals to lie on its DFT grid, which a recording does not, so leakage and not "
    "the hardware sets its error; for signals off the air use `subnyq run monitor --input`"
)


def _record(
    core: Core, settings: WidebandSettings, bench: Bench, source: Source, windows: int
) -> Bytes:
    chips = windows * settings.aic.window
    return bench.record(demodulator(settings, source, core), chips).bitstream


class Wideband(Scenario[WidebandSettings, Scene, Measurements, Spectra]):
    """Section 3.3 of the thesis, behind emulated mixer, integrator and ADC branches."""

    name = "wideband"
    paper = "subnyq.scenarios.papers.wideband"
    summary = "Random demodulator and block-sparse recovery of a wideband spectrum"
    settings = WidebandSettings()
    estimators = {**recovery.ESTIMATORS, "multiband": whole_record.recover}
    default_estimators = ("l2l1", "ir1", "block_sbl")
    metrics = scoring.METRICS
    revisions = (Revision(adds="nmse_aligned_db"),)
    presets = {
        "paper": {
            "signal.real": True,
            "signal.model": "flat",
            "signal.active": 4,
            "aic.subchannels": 16,
            "aic.branches": 10,
        },
        "realistic": {**WidebandSettings().at_level("typical").changes(), "signal.snr_db": 30},
        "field": {
            **WidebandSettings().at_level("typical").changes(),
            "signal.model": "emitters",
            "signal.frames": 8,
            "signal.snr_db": 30,
        },
    }
    preset_estimators = {"field": ("multiband", "block_sbl")}

    def recording_values(self, settings: WidebandSettings, recording: Recording) -> dict[str, Any]:
        recording.require(channels=1, samples=settings.aic.frame)
        return {
            **rate_values(recording),
            "signal.real": not recording.is_complex,
            "signal.frames": recording.samples // settings.aic.frame,
            "detector.threshold_db": 3,  # above the band's mean, which noise alone reaches
        }

    def excerpt(self, settings: WidebandSettings, packets: range) -> Excerpt:
        return dump.excerpt(settings, packets)

    def core_design(self, settings: WidebandSettings) -> CoreDesign:
        return receiver.core_design(settings)

    def stimulus(
        self, settings: WidebandSettings, rngs: Rngs, recording: Recording | None
    ) -> Scene:
        if recording is None:
            return synthetic_scene(settings, rngs)
        warnings.warn(_RECORDING_NOTE, SubnyqWarning, stacklevel=2)
        return recorded_scene(settings, recording)

    def acquire(self, settings: WidebandSettings, truth: Scene, bench: Bench) -> Acquisition:
        with bench.cores(self.core_design(settings)) as core:
            record = partial(_record, core)
            windows = settings.signal.frames * settings.frame_windows
            streams = {MAIN: record(settings, bench, truth.source, windows)}
            streams |= calibration.records(settings, bench, record)
        told = {"prior": list(truth.prior)} if truth.prior else {}
        return Acquisition(streams, {"gain": truth.gain, **told})

    def decode(self, nominal: WidebandSettings, capture: Capture) -> Measurements:
        return receiver.decode(nominal, capture)

    def estimate(
        self, nominal: WidebandSettings, observation: Measurements, name: str, progress: Progress
    ) -> Spectra:
        if name == "multiband":
            return whole_record.recover(nominal, observation, progress)
        return receiver.recover(nominal, observation, self.estimators[name], progress)

    def score(self, settings: WidebandSettings, truth: Scene, result: Spectra) -> dict[str, Score]:
        return scoring.score(settings, truth, result)

    def describe(self, nominal: WidebandSettings, result: Spectra) -> dict[str, Any]:
        return {
            "bursts": [
                {"start": burst.start, "stop": burst.stop, "band": [burst.low, burst.high]}
                for burst in find_bursts(nominal, result)
            ],
            "occupied": np.flatnonzero(occupancy.decide(nominal, result)).tolist(),
            "frequency_unit": frequency_unit(nominal.clock),
            "sample_fraction": nominal.aic.branches / nominal.aic.window,
            "subchannel_power_db": power_db(
                subchannel_powers(nominal, result.spectra).mean(axis=0)
            ).tolist(),
        }

    def told(self, settings: WidebandSettings, estimator: str, recorded: bool) -> list[str]:
        prior, function = settings.prior, self.estimators.get(estimator)
        facts = {
            f"{prior.size or len(prior.subchannels)} sub-channels to expect": (
                (prior.size or prior.subchannels) and accepts(function, "prior_support")
            ),
            "the noise level": settings.recovery.noise_std is not None
            and accepts(function, "noise_std"),
        }
        return [fact for fact, is_told in facts.items() if is_told]

    def draw(
        self,
        figure: "Figure",
        settings: WidebandSettings,
        truth: Scene | None,
        results: Mapping[str, Spectra],
    ) -> None:
        picture.draw(figure, settings, truth, results)

    def detections(self, nominal: WidebandSettings, result: Spectra) -> Sequence[Detection]:
        return find_bursts(nominal, result)

    def waveform(self, settings: WidebandSettings, truth: Scene) -> Recording:
        return sampled(truth.source, settings.clock, settings.signal.frames * settings.aic.frame)

    def record_samples(self, settings: WidebandSettings) -> int:
        return settings.signal.frames * settings.aic.frame

    def memory(self, settings: WidebandSettings, estimators: Sequence[str]) -> int:
        if not estimators:
            return 0
        # Measured bytes for each entry of the sensing matrix, and of its Gram matrix.
        entry, gram = (75, 30) if {*estimators} <= {"block_sbl", "vamp"} else (170, 90)
        rows = settings.frame_windows * settings.aic.branches
        solver = rows * (entry * settings.aic.frame + gram * rows) * settings.rails // 2
        return solver + super().memory(settings, estimators)

    def branches(self, settings: WidebandSettings) -> int:
        return settings.aic.branches
