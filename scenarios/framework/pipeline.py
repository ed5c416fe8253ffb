"""One trial: draw the scene, acquire it once, and give the Capture to every estimator."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from subnyq.emulator.blocks.recorded_chips import with_recorded_chips
from subnyq.emulator.core.capture import Capture
from subnyq.emulator.core.model import ModelCore
from subnyq.emulator.core.protocol import CoreFactory
from subnyq.emulator.parameters import Settings
from subnyq.emulator.signals.recording import Recording
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.sim.bench import Bench, Probe, Progress, no_progress
from subnyq.emulator.sim.events import events_in
from subnyq.emulator.sim.graph import Receiver
from subnyq.emulator.sim.outside import receivers
from subnyq.errors import CheckError, InputError, SubnyqError, ToolError
from subnyq.estimators.result import Result
from subnyq.scenarios.framework.additions import Fitter
from subnyq.scenarios.framework.metrics import split
from subnyq.scenarios.framework.scenario import AnyScenario
from subnyq.scenarios.framework.sizes import check_memory, is_large

MOST_RECORD_SAMPLES = 1 << 26

Status = Literal["done", "unconverged", "failed", "refused"]
"""``refused`` is a failure in which the estimator rejected its input."""

Varies = Literal["scene", "hardware", "nothing"]
"""What makes one trial differ from the next. ``hardware`` stands behind a recorded scene."""

_PEAK = "peak_ppm"  # the count in which the ADCs keep their largest input

Watcher = Callable[[str], Progress]
"""Gives a `Progress` for a named stage of the work."""


def unwatched(stage: str) -> Progress:
    """The `Watcher` that shows nothing."""
    return no_progress


@dataclass(frozen=True)
class Outcome:
    """How one estimator did in one trial.

    Attributes:
        scores: (value, weight) for each metric; see `Metric`.
        range_used: The largest input of any ADC over its full scale.
        revision: How many of the scenario's revisions it includes.
    """

    estimator: str
    status: Status
    message: str = ""
    seconds: float = 0.0
    scores: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    counts: Mapping[str, int] = field(default_factory=dict)
    range_used: float | None = None
    varies: Varies = "scene"
    revision: int = 0


@dataclass(frozen=True)
class _WatchedRngs(Rngs):
    """Notes in `started` which generators were asked for, by these or by their children."""

    started: set[str] = field(default_factory=set, compare=False)

    def rng(self, name: str) -> np.random.Generator:
        self.started.add(name)
        return super().rng(name)

    def fixed(self, name: str) -> np.random.Generator:
        self.started.add(name)
        return super().fixed(name)


def check_record(
    scenario: AnyScenario, settings: Settings, recording: Recording | None = None
) -> None:
    """Refuse a record that is too long to estimate from. A capture streams, and may be longer."""
    taken = recording.samples if recording and scenario.whole_recording else 0
    if (samples := taken or scenario.record_samples(settings)) > MOST_RECORD_SAMPLES:
        raise InputError(
            f"estimators hold the record in memory, so it must have at most {MOST_RECORD_SAMPLES} "
            f"samples, not {samples}; shorten it, or choose a span with --start and --count"
        )


def check_fits(scenario: AnyScenario, settings: Settings, estimators: Sequence[str]) -> None:
    """Refuse a trial that cannot fit in this machine's memory."""
    needed = scenario.memory(settings, estimators)
    if is_large(needed):
        declared = settings.declarations()
        counts = {p: v for p, v in settings.changes().items() if declared[p].is_integer}
        check_memory(needed, ", ".join(f"{path} = {value}" for path, value in counts.items()))


def _failure(estimator: str, error: Exception) -> Outcome:
    reason = str(error) if isinstance(error, SubnyqError) else f"{type(error).__name__}: {error}"
    return Outcome(estimator, "refused" if isinstance(error, InputError) else "failed", reason)


class BackEnd:
    """The estimators' side of one Capture. Nothing here can reach the truth."""

    def __init__(self, scenario: AnyScenario, nominal: Settings, capture: Capture) -> None:
        self.scenario, self.capture = scenario, capture
        self.nominal = with_recorded_chips(nominal, capture)
        self.results: dict[str, Result] = {}

    @cached_property
    def observation(self) -> Any:
        """What the estimators take, decoded once for all of them."""
        check_record(self.scenario, self.nominal)
        return self.scenario.decode(self.nominal, self.capture)

    def result(self, name: str, progress: Progress = no_progress) -> Any:
        """Run one estimator, and let it fail."""
        return self.scenario.estimate(self.nominal, self.observation, name, progress)

    def estimate(self, name: str, progress: Progress = no_progress) -> Outcome:
        """Run one estimator and keep its result. A failure is an outcome, not an exception."""
        try:
            _ = self.observation  # decoding is no part of the estimator's time
            start = time.process_time()
            result = self.result(name, progress)
            if not isinstance(result, Result):
                raise CheckError(f"an estimator must return a Result, not {type(result).__name__}")
        except Exception as error:
            return replace(_failure(name, error), counts=self.capture.link_counts())
        self.results[name] = result
        return Outcome(
            name,
            "done" if result.converged else "unconverged",
            result.message,
            time.process_time() - start,
            counts=self.capture.link_counts(),
        )


class Point:
    """A scenario at one set of values, with all that its trials share worked out once."""

    def __init__(
        self,
        scenario: AnyScenario,
        settings: Settings,
        *,
        seed: int = 0,
        recording: Recording | None = None,
    ) -> None:
        self.scenario, self.settings = scenario, settings
        self.seed, self.recording = seed, recording
        self._variants: dict[str | None, tuple[Settings, dict[str, Any], Settings]] = {}

    def cores(self, settings: Settings) -> CoreFactory:
        """What starts the digital core."""
        return ModelCore

    def variant(self, estimator: str | None) -> tuple[Settings, dict[str, Any], Settings]:
        """The settings that `estimator` runs under, the known values, and the nominal settings."""
        path = self.scenario.estimator_parameter
        key = estimator if path else None
        if key not in self._variants:
            settings = self.settings.with_values({path: key}) if path and key else self.settings
            known = settings.known_values()
            self._variants[key] = settings, known, nominal_settings(self.scenario, known)
        return self._variants[key]


def nominal_settings(scenario: AnyScenario, known: Mapping[str, Any]) -> Settings:
    """The settings that a back end sees: `known`, with all else at its default."""
    nominal: Settings = scenario.settings.with_values(known, check=False)
    return nominal


class Trial:
    """Trial `index` at `point`. `cores` replaces the point's back end, and `probe` listens in."""

    def __init__(
        self,
        point: Point,
        index: int = 0,
        *,
        cores: CoreFactory | None = None,
        probe: Probe | None = None,
        watcher: Watcher = unwatched,
    ) -> None:
        self.point, self.index, self.scenario = point, index, point.scenario
        self.results: dict[str, Result] = {}
        self._cores, self._probe, self._watcher = cores, probe, watcher
        self._rngs = _WatchedRngs(point.seed, index)
        self._acquired: dict[str | None, tuple[BackEnd, Counter[str]]] = {}

    @cached_property
    def truth(self) -> Any:
        """The scene."""
        return self.scenario.stimulus(self.point.settings, self._rngs, self.point.recording)

    def capture(self, estimator: str | None = None) -> Capture:
        """Run the hardware, once. `estimator` matters only where it changes the hardware."""
        return self.back_end(estimator).capture

    def back_end(self, estimator: str | None = None) -> BackEnd:
        """The estimators' side of `capture`."""
        return self._acquire(estimator)[0]

    def receivers(self, estimator: str | None = None) -> list[Receiver]:
        """The graph of the hardware, after any that holds it, without running it."""
        settings = self.point.variant(estimator)[0]
        bench = Bench(rngs=self._rngs, fit=Fitter(self.scenario.name, settings) or None)
        found = receivers(lambda own: self.scenario.acquire(settings, self.truth, own), bench)
        return [receiver for receiver, _, _ in found]

    def run(self, estimators: Iterable[str]) -> list[Outcome]:
        """Estimate and score. The estimators' results stay in `results`."""
        outcomes = []
        for name in estimators:
            try:
                back_end, counts = self._acquire(name)
            except (ToolError, OSError):
                raise  # no fault of the trial, so it must not be stored
            except Exception as error:
                if not self.scenario.estimator_parameter:
                    raise
                # This estimator could not build its hardware; the others still can.
                outcomes.append(_failure(name, error))
                continue
            outcome = back_end.estimate(name, self._watcher(name))
            events = {**counts, **outcome.counts}
            peak = events.pop(_PEAK, None)
            outcome = replace(outcome, counts=events, range_used=peak and peak / 1e6)
            if name in back_end.results:
                outcome = self.score(outcome, back_end.results[name])
                if outcome.status != "failed":
                    self.results[name] = back_end.results[name]
            outcomes.append(outcome)
        varies: Varies = "scene" if self.point.recording is None else "hardware"
        varies = varies if self._rngs.started else "nothing"
        revision = len(self.scenario.revisions)
        return [replace(outcome, varies=varies, revision=revision) for outcome in outcomes]

    def score(self, outcome: Outcome, result: Result) -> Outcome:
        """`outcome` with the scores of `result` against this trial's truth, or a failure."""
        settings, truth = self.point.variant(outcome.estimator)[0], self.truth
        try:
            given = self.scenario.score(settings, truth, result)
            scores = {name: split(score) for name, score in given.items()}
            for name, (value, _) in scores.items():
                if math.isinf(value):
                    raise CheckError(f"{name} is {value}")
        except Exception as error:
            message = f"the estimate cannot be scored: {_failure(outcome.estimator, error).message}"
            return replace(outcome, status="failed", message=message)
        return replace(outcome, scores=scores)

    def bench(self, settings: Settings) -> Bench:
        """A `Bench` with this trial's generators and core, and the events of `settings`."""
        return Bench(
            rngs=self._rngs,
            cores=self._cores or self.point.cores(settings),
            progress=self._watcher("emulating"),
            probe=self._probe,
            events=events_in(settings),
            fit=Fitter(self.scenario.name, settings) or None,
        )

    def _acquire(self, estimator: str | None) -> tuple[BackEnd, Counter[str]]:
        key = estimator if self.scenario.estimator_parameter else None
        if key not in self._acquired:
            settings, known, nominal = self.point.variant(key)
            bench = self.bench(settings)
            acquired = self.scenario.acquire(settings, self.truth, bench)
            capture = Capture(
                scenario=self.scenario.name,
                design=known,
                streams={**acquired.streams, **getattr(bench.cores, "records", {})},
                known=acquired.known,
            )
            self._acquired[key] = BackEnd(self.scenario, nominal, capture), bench.counts
        return self._acquired[key]
