"""`run`, `sweep`, `sensitivity` and `budget`: what the commands of those names do."""

import math
import shlex
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar, Unpack, cast

from subnyq._checks import check_integer, check_positive
from subnyq.emulator.parameters.quantities import parse_quantity
from subnyq.errors import InputError, SubnyqWarning
from subnyq.scenarios.framework.pipeline import check_fits, check_record
from subnyq.scenarios.framework.spare_cores import lending
from subnyq.testbench.config.advice import warn_if_idle
from subnyq.testbench.config.scenario_file import flatten
from subnyq.testbench.config.setup import PathLike, Setup, SetupOptions, prepare, value_text
from subnyq.testbench.study import gain
from subnyq.testbench.study.budget import Budget
from subnyq.testbench.study.criteria import budget_trials
from subnyq.testbench.study.opening import OpenStudy, open_study
from subnyq.testbench.study.part_sweep import cases_at, check_rivals
from subnyq.testbench.study.plan import DEFAULT_TRIALS, Case, Kind, Plan, point_key
from subnyq.testbench.study.progress import watching
from subnyq.testbench.study.ranges import Axis, Vary, grid_points, parse_axes, sobol_points
from subnyq.testbench.study.requirement import Requirement
from subnyq.testbench.study.results import Results
from subnyq.testbench.study.runner import Execution, check_size
from subnyq.testbench.study.search import find_limits
from subnyq.testbench.study.sensitivity import Sensitivity, sensitivity_cases
from subnyq.testbench.study.single import Run
from subnyq.testbench.study.store import records
from subnyq.testbench.study.tally import Tally
from subnyq.testbench.study.workers import available_cores, single_threaded
from subnyq.testbench.trial import Point, Trial

__all__ = ["Options", "budget", "run", "sensitivity", "sweep"]

_Results = TypeVar("_Results", bound=Results)


class Options(SetupOptions, total=False):
    """The keywords that `run`, `sweep`, `sensitivity` and `budget` share.

    Attributes:
        trials: Trials at each point: 20 by default, or 1 with a recording.
        workers: Local processes; by default one for each core.
        scheduler: Address of a Dask scheduler, to run there instead.
        progress: Show progress on standard error.

    Example:
        >>> options = Options(set={"clock.jitter": "2ps"}, estimators="music", trials=2, workers=1)
        >>> subnyq.run("doa", **options).row().trials
        2
    """

    trials: int | None
    workers: int | None
    scheduler: str | None
    progress: bool


class _Request:
    """The options of one call, checked."""

    def __init__(self, scenario: PathLike, options: Options) -> None:
        rest = dict(options)
        for key in Options.__annotations__.keys() - SetupOptions.__annotations__.keys():
            rest.pop(key, None)
        self.setup: Setup = prepare(scenario, **cast(SetupOptions, rest))
        trials = options.get("trials")
        self.trials_given = trials is not None
        default = 1 if self.setup.recording else DEFAULT_TRIALS
        self.trials = default if trials is None else check_integer("trials", trials, 1)
        self.execution = Execution(options.get("workers"), options.get("scheduler"))
        if not self.setup.parallel and (options.get("workers") or 1) > 1:
            raise InputError(f"a device runs on 1 worker, not --workers {options.get('workers')}")
        if not self.setup.parallel and options.get("scheduler"):
            raise InputError("a device runs in this process, not on --scheduler")
        self._progress = options.get("progress", False)

    def plan(self, kind: Kind, cases: Sequence[Case], flags: Sequence[str], **fields: Any) -> Plan:
        """The plan of `cases`, each of which is checked before any trial runs."""
        check_size(len(cases), self.trials)
        self.check(cases)
        setup = self.setup
        if setup.preset and not setup.file:  # as --set, its errors would be in the ideal receiver
            flags = ["--preset", setup.preset, *flags]
            setup = replace(setup, preset_values={})
        words = ["subnyq", kind, *setup.flags(), *flags, "--trials", str(self.trials)]
        estimators, command = self.setup.estimators, shlex.join(words)
        fields["recording"] = (setup.recording.name or "given") if setup.recording else ""
        return Plan(kind=kind, estimators=estimators, cases=tuple(cases), command=command, **fields)

    def check(self, cases: Sequence[Case]) -> None:
        for case in cases:
            settings = self.setup.settings(case.values)
            check_record(self.setup.scenario, settings, self.setup.recording)
            check_fits(self.setup.scenario, settings, self.setup.estimators)
            self.setup.check_core(settings)

    @contextmanager
    def study(self, out: PathLike | None) -> Iterator[OpenStudy]:
        with watching(self._progress) as watcher:
            self.execution = replace(self.execution, watcher=watcher)
            folder = None if out is None else Path(out).expanduser()
            with open_study(self.setup, folder, self.execution) as study:
                yield study


def run(scenario: PathLike, **options: Unpack[Options]) -> Run:
    """Run trials of one receiver: scene, hardware, bitstream, estimators and scores.

    Args:
        scenario: A scenario's name, or the path of a scenario file.
        options: Any of `Options`, such as `set`, `estimators`, `trials` and `seed`.

    Returns:
        A `Row` for each estimator, with the scene and the estimates of the first trial.

    Raises:
        InputError: A value breaks its rule, or the recording cannot be read.
        CheckError: Your own core has wrong chips, loses packets or fails an assertion.
        ToolError: A simulator or a board fails.

    Example:
        >>> results = subnyq.run("wideband", estimators="block_sbl", trials=3, workers=1)
        >>> results.row().metrics["nmse_db"].value < -50
        True
    """
    request = _Request(scenario, options)
    plan, point = request.plan("run", [Case({}, request.trials)], []), Point(request.setup)
    with request.study(None) as study:
        first = Trial(point, watcher=request.execution.watcher)
        with single_threaded(), lending(request.execution.workers or available_cores()):
            study.store.add(point_key({}), records(0, first.run(plan.estimators)))
        study.store.commit()
        results, scores = study.run(plan, Results), {}
        for name in plan.estimators:
            tally = Tally(study.store.outcomes(point_key({}), name, range(request.trials)))
            scores[name] = {metric.name: tally.scores(metric) for metric in results.metrics()}
    detail = point.settings, first.truth, first.results, scores
    return _with_caveats(Run(request.setup, plan, results.rows, *detail).described())


def sweep(
    scenario: PathLike,
    vary: Vary,
    *,
    sobol: int | None = None,
    precision: float | str | None = None,
    max_trials: int = 10_000,
    fit_gain: bool = False,
    out: PathLike | None = None,
    **options: Unpack[Options],
) -> Results:
    """Run trials at each point of a grid, or of a Sobol sample.

    Args:
        scenario: A scenario's name, or the path of a scenario file.
        vary: For each path a list, or text such as ``4,6,8`` or ``0.1ps..100ps:7:log``. The path
            ``part`` takes part files.
        sobol: Take this many points from the ranges instead of their grid.
        precision: Double each point's trials until the half-width of every estimator's interval is
            at most this: a number for the leading metric, or text such as ``pd=0.01``.
        max_trials: Where the doubling stops.
        fit_gain: At each point, set ``adc.full_scale`` to where the leading metric is best.
        out: A folder that keeps every trial. The same call resumes it, and more trials or points
            extend it.
        options: Any of `Options`, such as `set`, `estimators`, `trials` and `seed`.

    Returns:
        A `Row` for each point and estimator. Trial k has the same scene at every point.

    Raises:
        InputError: A value breaks its rule, or `out` holds the trials of another receiver.

    Example:
        >>> quick = {"estimators": "block_sbl", "trials": 2, "workers": 1}
        >>> subnyq.sweep("wideband", {"adc.bits": "4,8"}, **quick).frame()["adc.bits"].tolist()
        [4, 8]
    """
    request = _Request(scenario, options)
    axes = _checked_axes(request.setup, vary)
    vary = _by_axis(vary, axes)
    for path in vary.keys() & flatten(options.get("set") or {}).keys():
        _warn(f"{path} is varied, so the value that was set for it is not used")
    points = grid_points(axes) if sobol is None else sobol_points(axes, sobol, request.setup.seed)
    flags = _vary_flags(vary, axes) + ([] if sobol is None else ["--sobol", str(sobol)])
    if precision is not None:
        goal = _precision_goal(request.setup, precision)
        check_size(len(points), check_integer("max_trials", max_trials, request.trials))
        flags += ["--precision", str(precision), "--max-trials", str(max_trials)]
    cases = cases_at(request.setup, points, request.trials)
    flags += _fit_flags(request.setup, vary, fit_gain)
    plan = request.plan("sweep", cases, flags, paths=tuple(vary), sampled=sobol is not None)
    with request.study(out) as study:
        if fit_gain:
            plan = replace(
                plan, cases=tuple(gain.fit_gain(study, cases, request.setup.metrics()[0]))
            )
        results = study.run(plan, Results)
        if precision is not None:
            results = _refine(study, results, *goal, max_trials)
    return _with_caveats(results)


def _precision_goal(setup: Setup, precision: float | str) -> tuple[str, float]:
    metrics = [metric.name for metric in setup.metrics()]
    name, _, text = str(precision).rpartition("=")
    half_width = check_positive("precision", parse_quantity("precision", text))
    return Requirement.parse(f"{name or metrics[0]}<0", metrics).metric, half_width


def _refine(
    study: OpenStudy, results: Results, metric: str, half_width: float, max_trials: int
) -> Results:
    while True:
        wide = set()
        for row in results.rows:
            if interval := row.metrics.get(metric):
                width = interval.high - interval.low
                if math.isnan(width) or width > 2 * half_width:
                    wide.add(point_key(row.params))
        cases = tuple(
            replace(case, trials=min(2 * case.trials, max_trials))
            if point_key(case.params) in wide
            else case
            for case in results.plan.cases
        )
        if cases == results.plan.cases:
            if wide:
                _warn(f"{len(wide)} points miss the precision after {max_trials} trials")
            if not any(metric in row.metrics for row in results.rows):
                _warn(f"no trial has a score for {metric}, so the precision had no effect")
            return results
        results = study.run(replace(results.plan, cases=cases), Results)


def sensitivity(
    scenario: PathLike,
    *,
    only: str | Iterable[str] = (),
    out: PathLike | None = None,
    **options: Unpack[Options],
) -> Sensitivity:
    """Turn on each nonideality alone, at *typical* and *severe*, and compare with none.

    Args:
        scenario: A scenario's name, or the path of a scenario file.
        only: Paths or whole blocks, such as ``clock``, to study; by default all.
        out: A folder that keeps every trial. The same call resumes it, and more trials or points
            extend it.
        options: See `Options`. A nonideality in ``set`` stays on in the ideal receiver too.

    Returns:
        For each nonideality, level and estimator, the change of each metric from the ideal
        receiver.

    Raises:
        InputError: A value breaks its rule, or `out` holds the trials of another receiver.

    Example:
        >>> only = ["clock.jitter", "adc.bits"]
        >>> subnyq.sensitivity("doa", only=only, estimators="music", trials=2, workers=1).ranking()
        ['adc.bits', 'clock.jitter']
    """
    request = _Request(scenario, options)
    names = [only] if isinstance(only, str) else list(only)
    cases = sensitivity_cases(request.setup, request.trials, names)
    plan = request.plan("sensitivity", cases, [word for n in names for word in ("--only", n)])
    with request.study(out) as study:
        return study.run(plan, Sensitivity)


def budget(
    scenario: PathLike,
    vary: Vary,
    require: str | Iterable[str],
    *,
    min_yield: float | None = None,
    confirm: int | None = None,
    fit_gain: bool = False,
    out: PathLike | None = None,
    **options: Unpack[Options],
) -> Budget:
    """Find the loosest value of each parameter at which each estimator meets `require`.

    The values in `vary` are tried, each parameter alone, and a range without a count is bisected.
    A limit must then pass on fresh trials, or it steps back. Several are checked together too.

    Args:
        scenario: A scenario's name, or the path of a scenario file.
        vary: For each path a list of numbers, or a range such as ``"4..12"``.
        require: One or more requirements such as ``nmse_db<=-20``, judged by the 95% interval.
        min_yield: The share of trials that must meet them, such as 0.95. Without it, no trial may
            fail or collapse.
        confirm: Fresh trials for each limit: by default 600, or what `min_yield` takes; 0 for none.
        fit_gain: At each point, set ``adc.full_scale`` to where the first required metric is best.
        out: A folder that keeps every trial. The same call resumes it, and more trials or points
            extend it.
        options: Any of `Options`, such as `set`, `estimators`, `trials` and `seed`.

    Returns:
        The limits, and the rows that led to them. If no value will do, `Budget.feasible` is false.

    Raises:
        InputError: A value breaks its rule, or `out` holds the trials of another receiver.

    Example:
        >>> quick = {"estimators": "block_sbl", "trials": 4, "confirm": 4, "workers": 1}
        >>> subnyq.budget("wideband", {"adc.bits": [4, 8, 12]}, "nmse_db<=-25", **quick).limits
        {'block_sbl': 8}
    """
    request = _Request(scenario, options)
    axes = _checked_axes(request.setup, vary)
    vary = _by_axis(vary, axes)
    points = [point for axis in axes for point in grid_points([axis])]
    for path, value in (item for point in points for item in point.items()):
        if type(value) not in (int, float):
            raise InputError(f"a budget needs numbers, but {path} has the value {value!r}")
    metrics = {metric.name: metric for metric in request.setup.metrics(points)}
    texts = [require] if isinstance(require, str | float | int) else list(require)
    requirements = [Requirement.parse(str(text), metrics) for text in texts]
    if not requirements:
        raise InputError("require must hold a requirement, as in --require 'nmse_db<=-20'")
    flags = _vary_flags(vary, axes) + [w for r in requirements for w in ("--require", str(r))]
    flags += _fit_flags(request.setup, vary, fit_gain)
    for flag, value in (("--yield", min_yield), ("--confirm", confirm)):
        flags += [flag, str(value)] * (value is not None)
    trials, confirm = budget_trials(
        request.trials if request.trials_given else None, min_yield, confirm
    )
    if request.trials_given or not request.setup.recording:
        request.trials = trials if request.trials > 1 else 1
    plan = request.plan(
        "budget",
        [Case(point, request.trials) for point in points],
        flags,
        paths=tuple(vary),
        requirements=tuple(map(str, requirements)),
        min_yield=min_yield,
        confirm=confirm,
    )

    def first_look(points: Sequence[Mapping[str, Any]]) -> list[Case]:
        cases = [Case(point, request.trials) for point in points]
        request.check(cases)
        if fit_gain:
            cases = gain.fit_gain(study, cases, metrics[requirements[0].metric])
        if request.trials > 1:
            return cases
        # One trial settles a point only if nothing in it is random.
        exact = (all(row.is_exact for row in study.rows(plan, [c], "trials")) for c in cases)
        return [
            c if done else replace(c, trials=trials) for c, done in zip(cases, exact, strict=True)
        ]

    with request.study(out) as study:
        plan = replace(plan, cases=tuple(first_look(points)))
        results = find_limits(study, plan, axes, first_look)
    return _with_caveats(results)


def _fit_flags(setup: Setup, vary: Vary, fit_gain: bool) -> list[str]:
    if fit_gain and gain.RANGE in vary:
        raise InputError(f"--fit-gain sets {gain.RANGE}, so that cannot be varied too")
    if fit_gain and gain.RANGE not in setup.scenario.settings.declarations():
        raise InputError(f"--fit-gain sets {gain.RANGE}, which {setup.name} does not have")
    return ["--fit-gain"] * fit_gain


def _checked_axes(setup: Setup, vary: Vary) -> list[Axis]:
    """The axes of `vary`, with a warning for each that may not do what it seems to."""
    axes = parse_axes(setup.scenario.settings, vary)
    if (path := setup.scenario.estimator_parameter) in vary:
        raise InputError(f"{path} cannot be varied; repeat --estimator instead")
    vary = _by_axis(vary, axes)
    check_rivals(setup, vary)
    chosen, recorded = {*setup.values, *setup.preset_values, *vary}, setup.recording is not None
    warn_if_idle(
        setup.scenario, setup.settings(check=False), vary, chosen=chosen, recorded=recorded
    )
    return axes


def _by_axis(vary: Vary, axes: Iterable[Axis]) -> Vary:
    """`vary` under the paths of its axes, which may be other spellings."""
    return {axis.path: spec for axis, spec in zip(axes, vary.values(), strict=True)}


def _with_caveats(results: _Results) -> _Results:
    for sentence in results.caveats():
        warnings.warn(sentence, SubnyqWarning, stacklevel=3)
    return results


def _warn(message: str) -> None:
    warnings.warn(message, SubnyqWarning, stacklevel=3)


def _vary_flags(vary: Vary, axes: Iterable[Axis]) -> list[str]:
    flags = []
    for axis in axes:
        items = [
            f"[{v}]" if isinstance(v, str) and "," in v else value_text(v) for v in axis.listed
        ]
        text = ",".join(items) if items else vary[axis.path]
        flags += ["--vary", f"{axis.path}={text}"]
    return flags
