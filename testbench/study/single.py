"""The results of a run at one point, which keep their first trial for its picture."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from subnyq._numeric import FloatArray
from subnyq.emulator.parameters import Settings
from subnyq.emulator.signals.recording import Recording
from subnyq.errors import InputError
from subnyq.estimators.result import Result
from subnyq.scenarios.framework.pipeline import Point
from subnyq.scenarios.framework.scenario import Detection
from subnyq.testbench.study.results import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Run"]


@dataclass(frozen=True, eq=False)
class Run(Results):
    """What `run` returns: `Results` with a row for each estimator, and the first trial in full.

    Attributes:
        settings: The settings of the run.
        truth: The scene of the first trial; None for a capture whose scene is unknown.
        estimates: Each estimator's result in the first trial, unless it failed.
        scores: By estimator and metric, the trials' scores as three rows: trial, value, weight.

    Example:
        >>> results = subnyq.run("doa", estimators="music", trials=1, workers=1)
        >>> results.estimates["music"].angles.round().ravel()
        array([10., 40., 55.])
    """

    settings: Settings
    truth: Any
    estimates: Mapping[str, Result]
    scores: Mapping[str, Mapping[str, FloatArray]] = field(default_factory=dict)

    def described(self) -> "Run":
        """A copy whose rows carry their estimate."""
        describe = self.setup.scenario.describe
        rows = [
            replace(
                row, estimate=describe(self._nominal(row.estimator), self.estimates[row.estimator])
            )
            if row.estimator in self.estimates
            else row
            for row in self.rows
        ]
        return replace(self, rows=rows)

    def _nominal(self, estimator: str) -> Settings:
        return Point(self.setup.scenario, self.settings).variant(estimator)[2]

    def detections(self) -> Sequence[Detection]:
        """What the estimators found in the first trial, labelled with their names."""
        return [
            replace(found, label=f"{name}: {found.label}")
            for name, result in self.estimates.items()
            for found in self.setup.scenario.detections(self._nominal(name), result)
        ]

    def recovered(self, estimator: str | None = None) -> Recording:
        """The samples that `estimator`, by default the first, recovered in the first trial.

        They have the length, timing and scale of the input.

        Raises:
            InputError: The scenario or the estimator recovers no samples, or the trial failed.
        """
        name, scenario = estimator or self.plan.estimators[0], self.setup.scenario
        if name not in self.estimates:
            raise InputError(f"{name} has no estimate of the first trial, so it has no samples")
        samples = scenario.recovered(self._nominal(name), self.estimates[name])
        if samples is None:
            raise InputError(f"{name} recovers no samples from this {scenario.name} receiver")
        return samples

    def plot(self, metric: str | None = None) -> "Figure":
        """The scenario's picture of the first trial, or with `metric` that metric's values."""
        from subnyq.scenarios.framework.style import drawing, plain
        from subnyq.testbench.study.plots.labels import caption

        if metric or not self.estimates:
            return super().plot(metric)
        with drawing() as figure:
            named = {plain(name): result for name, result in self.estimates.items()}
            self.setup.scenario.draw(figure, self.settings, self.truth, named)
            caption(figure, self, "the first trial")
        return figure
