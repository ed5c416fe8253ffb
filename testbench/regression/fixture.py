"""What the ``subnyq_bench`` fixture gives a test."""

import os
import shutil
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NoReturn, Unpack, cast

import pytest

from subnyq._checks import check_choice
from subnyq.emulator.parameters.rivals import rivals_of
from subnyq.errors import SubnyqError, SubnyqWarning
from subnyq.hdl.verification.lockstep import Agreement, MismatchError
from subnyq.scenarios.framework.registry import scenario_names
from subnyq.scenarios.framework.style import image_bytes
from subnyq.testbench import api
from subnyq.testbench.config.scenario_file import flatten
from subnyq.testbench.config.setup import PathLike, Setup, SetupOptions, prepare
from subnyq.testbench.io import write_atomically
from subnyq.testbench.io.capture_file import write_capture
from subnyq.testbench.regression.baseline import Baseline, compare
from subnyq.testbench.regression.cosimulation import compare_with_model, repeat_command
from subnyq.testbench.report.tables import interval_cell
from subnyq.testbench.study import offline
from subnyq.testbench.study.requirement import Requirement
from subnyq.testbench.study.single import Run
from subnyq.testbench.trial import Point, Trial

__all__ = ["RegressionBench"]


@dataclass(frozen=True, kw_only=True)
class RegressionBench:
    """Runs scenarios on a test's core and corner. A failed check keeps what is needed to debug it.

    Attributes:
        corner: A level for every nonideality, or values by path.
        folder: The test's own folder, from which scenario files and ``baselines/`` are found.
        artifacts: Where a failure leaves its capture, VCD and plot.
        earlier_baseline_name: What release 0.1.0 called this test's baseline.
        properties: The test's properties for JUnit XML.
    """

    core: str | None
    corner: str | Mapping[str, Any] | None
    seed: int | None
    folder: Path
    artifacts: Path
    baseline_name: str
    earlier_baseline_name: str = ""
    update_baselines: bool
    properties: list[tuple[str, object]]

    def run(self, scenario: PathLike, **options: Unpack[api.Options]) -> Run:
        """`subnyq.run` on this test's core, corner and seed, and in this process by default."""
        scenario = self._locate(scenario)
        merged = cast(api.Options, {"workers": 1, **options, **self._options(scenario, options)})
        results = api.run(scenario, **merged)
        self.properties.append(("subnyq_command", results.plan.command))
        return results

    def assert_bit_exact(self, scenario: PathLike, **options: Unpack[SetupOptions]) -> Agreement:
        """Check the core against the model, as ``subnyq cosim`` does."""
        __tracebackhide__ = True
        scenario = self._locate(scenario)
        setup = prepare(scenario, **options | self._options(scenario, options))
        if setup.core == "model":
            pytest.fail("the model always equals itself: name a core, as with subnyq_cores")
        try:
            return compare_with_model(setup)
        except MismatchError as error:
            problem = error.report()
        self._fail(setup, problem, repeat_command(setup), lockstep=True)

    def assert_meets(self, results: Run, *requirements: str) -> None:
        """Check that no trial failed, and that each whole 95% interval keeps to its requirement."""
        __tracebackhide__ = True
        if not requirements:
            raise TypeError("assert_meets needs a requirement, such as 'nmse_db<=-20'")
        metrics = [metric.name for metric in results.setup.metrics()]
        problems = [
            f"{row.estimator}: {row.failed} of {row.trials} trials failed: {row.messages[0]}"
            for row in results.rows
            if row.failed
        ]
        for requirement in (Requirement.parse(text, metrics) for text in requirements):
            for row in results.rows:
                if not row.shows(requirement):
                    interval = row.metrics.get(requirement.metric)
                    problems.append(
                        f"{row.estimator}: {requirement.metric} is {interval_cell(interval).text} "
                        f"over {row.trials} trials, which does not show {requirement}"
                    )
        if problems:
            self._fail(results.setup, "\n".join(problems), results.plan.command)

    def assert_baseline(
        self, results: Run, *metrics: str, name: str | None = None, resolution: float | None = None
    ) -> None:
        """Check that `results` is not significantly worse than ``baselines/NAME.json``.

        Args:
            metrics: Those to check; by default all. The share of failed trials is always checked.
            name: By default the test's, with its corner but without its core.
            resolution: Fail if there are too few trials to catch a regression of this size in the
                first of the metrics, 9 times in 10 on a fresh seed.
        """
        __tracebackhide__ = True
        path = self.folder / "baselines" / f"{name or self.baseline_name}.json"
        current = Baseline.of(results)
        if self.update_baselines:
            current.write(path)
        if not (name or path.exists()):
            path = self._earlier_baseline(current) or path
        if not path.exists():
            pytest.fail(f"there is no baseline {path}: run pytest --subnyq-update-baselines")
        known = {metric.name: metric for metric in results.setup.metrics()}
        chosen = {m: known[check_choice("metric", m, known)] for m in metrics} or known
        problems = []
        for found in compare(Baseline.read(path), current, chosen):
            label = f"{found.estimator}: {found.metric}"
            if found.regressed:
                problems.append(f"{label} regressed from {found.before:.4g} to {found.after:.4g}")
            elif (
                resolution and found.metric == next(iter(chosen)) and found.resolution > resolution
            ):
                problems.append(
                    f"{label} needs more trials: these resolve {found.resolution:.3g}, "
                    f"not {resolution:g}"
                )
        if problems:
            problems.append(f"baseline: {path}; --subnyq-update-baselines accepts a change")
            self._fail(results.setup, "\n".join(problems), results.plan.command)

    def _earlier_baseline(self, current: Baseline) -> Path | None:
        """The file under the test's earlier name, unless that is now another test's."""
        path = self.folder / "baselines" / f"{self.earlier_baseline_name}.json"
        if not path.exists() or (stored := Baseline.read(path)).name:
            return None
        if stored.command != current.command:
            warnings.warn(
                f"{path.name} was made by `{stored.command}`, and may be another test's: "
                "--subnyq-update-baselines gives each test a file of its own",
                SubnyqWarning,
                stacklevel=3,
            )
        return path

    def _locate(self, scenario: PathLike) -> PathLike:
        beside = self.folder / scenario
        return (
            beside if os.fspath(scenario) not in scenario_names() and beside.is_file() else scenario
        )

    def _options(self, scenario: PathLike, given: SetupOptions) -> SetupOptions:
        """The test's core, seed and corner, wherever the call does not give its own."""
        corner = self.corner or {}
        if isinstance(corner, str):
            setup = prepare(scenario, parts=given.get("parts"), set=given.get("set"))
            declared = setup.scenario.settings.declarations()
            free = [
                path
                for path, d in declared.items()
                if d.is_nonideality and not (d.known or d.needs or d.opt_in)
            ]
            rivals = rivals_of(declared, [p for p in setup.values if declared[p].opt_in]).values()
            chosen = {*setup.values, *(path for paths in rivals for path in paths)}
            corner = {path: corner for path in free if path not in chosen}
        return {
            "core": given.get("core") or self.core,
            "seed": self.seed if given.get("seed") is None else given.get("seed"),
            "set": {**flatten(corner), **flatten(given.get("set") or {})},
        }

    def _fail(
        self, setup: Setup, problem: str, command: str, *, lockstep: bool = False
    ) -> NoReturn:
        __tracebackhide__ = True
        self._keep_artifacts(setup, lockstep)
        kept = ", ".join(sorted(path.name for path in self.artifacts.iterdir())) or "nothing"
        self.properties.extend(
            [("subnyq_seed", setup.seed), ("subnyq_artifacts", str(self.artifacts))]
        )
        lines = [problem, f"seed: {setup.seed}", f"repeat it with: {command}"]
        pytest.fail("\n".join([*lines, f"kept in {self.artifacts}: {kept}"]), pytrace=False)

    def _keep_artifacts(self, setup: Setup, lockstep: bool) -> None:
        """Run the first trial again and keep what can be had: a broken core may allow little."""
        shutil.rmtree(self.artifacts, ignore_errors=True)
        self.artifacts.mkdir(parents=True)
        vcd, first = self.artifacts / "core.vcd", replace(setup, estimators=setup.estimators[:1])
        traced = vcd if setup.parallel else None  # a board has no waveforms
        if lockstep:
            with suppress(SubnyqError):
                compare_with_model(setup, vcd=traced)
        with suppress(SubnyqError):
            cores = setup.cores(vcd=None if lockstep else traced, check=not lockstep)
            capture, origin = offline.acquire(Trial(Point(first), cores=cores))
            write_capture(self.artifacts / "trial.capture", capture, origin)
            names = first.estimators if setup.scenario.estimator_parameter else setup.estimators
            picture = offline.estimate(capture, origin, names).plot()
            write_atomically(self.artifacts / "trial.png", image_bytes(picture, "png"))
