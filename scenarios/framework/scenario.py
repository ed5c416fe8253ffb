"""What a scenario provides, so that one runner, one store and one report serve them all."""

import importlib
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from subnyq.emulator.core.bitstream import Bytes
from subnyq.emulator.core.capture import Capture
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.parameters import Settings
from subnyq.emulator.signals.recording import Detection, Recording
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.sim.bench import Bench, Progress
from subnyq.errors import InputError
from subnyq.estimators.result import Result
from subnyq.scenarios.framework.claims import Experiment
from subnyq.scenarios.framework.excerpt import Excerpt
from subnyq.scenarios.framework.metrics import Metric, Score

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = [
    "Acquisition",
    "AnyScenario",
    "Detection",
    "Estimator",
    "Revision",
    "Scenario",
    "call_with",
]

_BYTES_A_SAMPLE = 96  # the truth, an estimate and their working copies

Estimator = Callable[..., Any]
SettingsT = TypeVar("SettingsT", bound=Settings)
TruthT = TypeVar("TruthT")
ObservationT = TypeVar("ObservationT")
ResultT = TypeVar("ResultT", bound=Result)


@dataclass(frozen=True)
class Acquisition:
    """What the hardware hands over: the `streams` and `known` of a `Capture`."""

    streams: Mapping[str, Bytes]
    known: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Revision:
    """A change to a scenario's results, which trials that were stored before it lack.

    Attributes:
        text: What was corrected.
        adds: If it only added a metric, that one's name. Older trials then serve every study
            that does not depend on it.
    """

    text: str = ""
    adds: str = ""


class Scenario(ABC, Generic[SettingsT, TruthT, ObservationT, ResultT]):
    """A trial is `stimulus`, `acquire`, `decode`, then `estimate` and `score` for each estimator.

    `decode` and `estimate` get only the Capture and the nominal settings, in which all that a
    receiver does not know is back at its default.

    Attributes:
        settings: The default settings.
        estimators: The estimators by name. Users add theirs here.
        default_estimators: Those that run when none is named.
        preset_estimators: Those that run in their place under a preset.
        named_estimators: Those that ``all`` leaves out, as they need values from the user.
        metrics: The first is the one that plots and rankings lead with.
        presets: Sets of values by name, among them ``paper`` and ``realistic``.
        small: Values for a short record, for checks on slow simulators.
        recording_parameters: The ``signal.*`` paths that a receiver does not know and that still
            count with a recording.
        estimator_parameter: If the estimator changes the hardware, the path that names it. Each
            estimator then gets a capture of its own.
        revisions: Each change to its results since it was released, the latest last.
        whole_recording: Whether a trial takes all of a recording, whatever the settings.
        paper: The module whose ``EXPERIMENTS`` put a publication to the test. It imports the
            scenario, never the reverse.
    """

    name: ClassVar[str]
    summary: ClassVar[str]
    settings: SettingsT
    estimators: ClassVar[dict[str, Estimator]]
    default_estimators: ClassVar[tuple[str, ...]]
    preset_estimators: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    named_estimators: ClassVar[frozenset[str]] = frozenset()
    metrics: ClassVar[tuple[Metric, ...]]
    presets: ClassVar[Mapping[str, Mapping[str, Any]]] = {}
    small: ClassVar[Mapping[str, Any]] = {}
    recording_parameters: ClassVar[frozenset[str]] = frozenset()
    estimator_parameter: ClassVar[str | None] = None
    revisions: ClassVar[tuple[Revision, ...]] = ()
    whole_recording: ClassVar[bool] = False
    paper: ClassVar[str | None] = None

    def recording_values(self, settings: SettingsT, recording: Recording) -> Mapping[str, Any]:
        """The values that `recording` dictates or suggests, such as its length and rate.

        The user's own values are applied over them. Raise InputError if it does not suit.
        """
        raise InputError(f"the {self.name} scenario takes no --input")

    def excerpt(self, settings: SettingsT, packets: range) -> Excerpt:
        """The record within `packets` of a raw dump, which are numbered from the core's reset."""
        raise InputError(f"the {self.name} scenario takes no dump")

    def network_excerpt(self, settings: SettingsT, sources: Sequence[int]) -> Excerpt:
        """In place of `excerpt` where `core_count` is above 1: `sources` has each packet's id."""
        raise InputError(f"the {self.name} scenario takes no dump")

    @abstractmethod
    def core_design(self, settings: SettingsT) -> CoreDesign:
        """The digital core, from the nominal settings alone."""

    @abstractmethod
    def stimulus(self, settings: SettingsT, rngs: Rngs, recording: Recording | None) -> TruthT:
        """Draw the scene. The draws must not depend on any nonideality."""

    @abstractmethod
    def acquire(self, settings: SettingsT, truth: TruthT, bench: Bench) -> Acquisition:
        """Run the scene through the emulated hardware."""

    @abstractmethod
    def decode(self, nominal: SettingsT, capture: Capture) -> ObservationT:
        """Turn the bitstream into what the estimators take; done once for all of them."""

    @abstractmethod
    def estimate(
        self, nominal: SettingsT, observation: ObservationT, name: str, progress: Progress
    ) -> ResultT:
        """Run the estimator `name`. An exception counts as a failed trial."""

    @abstractmethod
    def score(self, settings: SettingsT, truth: TruthT, result: ResultT) -> Mapping[str, Score]:
        """The trial's score by metric; a metric that does not apply is left out."""

    @abstractmethod
    def describe(self, nominal: SettingsT, result: ResultT) -> dict[str, Any]:
        """The estimate as plain JSON values, for a row's ``estimate``."""

    @abstractmethod
    def draw(
        self,
        figure: "Figure",
        settings: SettingsT,
        truth: TruthT | None,
        results: Mapping[str, ResultT],
    ) -> None:
        """Draw one trial, for each estimator. A capture read from a file may come without truth."""

    def metrics_for(self, settings: SettingsT) -> Sequence[Metric]:
        """`metrics`, with any whose names follow from `settings`, such as one for each emitter."""
        return self.metrics

    def told(self, settings: SettingsT, estimator: str, recorded: bool) -> Sequence[str]:
        """What `estimator` is told of the scene, as phrases such as ``the source count (3)``.

        They are printed with every result. The nominal settings and what the receiver measured
        itself do not count. `recorded` is true if the scene is a recording.
        """
        return ()

    def lacks(self, settings: SettingsT, path: str) -> bool:
        """Whether the receiver of `settings` has no part to which the parameter `path` applies."""
        return False

    def detections(self, nominal: SettingsT, result: ResultT) -> Sequence[Detection]:
        """What was found in a recording, for SigMF annotations."""
        return ()

    def waveform(self, settings: SettingsT, truth: TruthT) -> Recording | None:
        """The stimulus at the clock rate, so that it can be written to a file."""
        return None

    def recovered(self, nominal: SettingsT, result: ResultT) -> Recording | None:
        """The samples that an estimator recovered, with the input's timing and scale, if any."""
        return None

    def bounds(self, settings: SettingsT) -> Mapping[str, Mapping[str, float]]:
        """Theoretical values to draw beside the curves, as {metric: {label: value}}."""
        return {}

    def record_samples(self, settings: SettingsT) -> int:
        """Samples that the back end holds in memory, if the settings do not limit them already."""
        return 0

    def memory(self, settings: SettingsT, estimators: Sequence[str]) -> int:
        """About the most bytes that a trial holds at once. One that cannot fit is refused.

        Without `estimators` it is only captured, which streams unless a scenario says otherwise.
        """
        return _BYTES_A_SAMPLE * self.record_samples(settings) * bool(estimators)

    def branches(self, settings: SettingsT) -> int:
        """Analog signal paths in the whole receiver: mixers, elements or sensors."""
        return 1

    def antennas(self, settings: SettingsT) -> int:
        """Inputs of the whole receiver, each with an amplifier of its own."""
        return self.core_count(settings)

    def mixers(self, settings: SettingsT) -> int:
        """Mixers that run at ``clock.rate`` in the whole receiver, I and Q apart."""
        core = self.core_design(settings)
        mixes = core.drive and not core.gate and "mixer.feedthrough" in settings.declarations()
        return core.channels if mixes else 0

    def chip_rate(self, settings: SettingsT) -> float:
        """The core's chips a second."""
        return float(settings.values()["clock.rate"])

    def core_count(self, settings: SettingsT) -> int:
        """Copies of the digital core in the whole receiver."""
        return 1

    def experiments(self) -> Sequence[Experiment]:
        """The publication's experiments, for ``subnyq reproduce``."""
        return importlib.import_module(self.paper).EXPERIMENTS if self.paper else ()


AnyScenario = Scenario[Any, Any, Any, Any]


def call_with(estimator: Estimator, *arguments: object, **options: object) -> Any:
    """Call `estimator` with `arguments` and with those of `options` that it has a name for."""
    names = _parameter_names(estimator)
    return estimator(*arguments, **{name: v for name, v in options.items() if name in names})


def accepts(estimator: Estimator | None, option: str) -> bool:
    """Whether `call_with` would hand `option` to `estimator`."""
    return estimator is not None and option in _parameter_names(estimator)


@cache
def _parameter_names(estimator: Estimator) -> frozenset[str]:
    return frozenset(inspect.signature(estimator).parameters)
