"""The two halves of a trial on their own: acquire now, estimate later."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from subnyq._checks import check_integer
from subnyq.emulator.core.capture import Capture
from subnyq.emulator.sim.port_vcd import PortProbe
from subnyq.emulator.sim.vcd import VcdProbe
from subnyq.errors import InputError
from subnyq.scenarios.framework.pipeline import (
    BackEnd,
    Watcher,
    check_fits,
    check_record,
    nominal_settings,
    unwatched,
)
from subnyq.scenarios.framework.registry import get_scenario
from subnyq.testbench.config.setup import Setup, choose_estimators
from subnyq.testbench.io import atomic_path, refuse_overwrite
from subnyq.testbench.io.capture_file import Origin
from subnyq.testbench.study.plan import Case, Plan
from subnyq.testbench.study.single import Run
from subnyq.testbench.study.tally import Tally
from subnyq.testbench.study.workers import single_threaded
from subnyq.testbench.trial import Point, Trial


@contextmanager
def tracing(
    point: Point, vcd: Path | None, ports: Sequence[str] = ()
) -> Iterator[VcdProbe | PortProbe | None]:
    """A probe for a `Trial` at `point` that writes `vcd`, of any `ports`; None without a file."""
    if vcd is None:
        yield None
        return
    refuse_overwrite(vcd, point.setup.inputs)
    design = point.scenario.core_design(point.variant(point.setup.estimators[0])[0])
    with atomic_path(vcd) as temporary, temporary.open("w") as file:
        probe = PortProbe(file, ports) if ports else VcdProbe(file, design)
        yield probe
        probe.finish()


def acquire(trial: Trial) -> tuple[Capture, Origin | None]:
    """The capture of `trial`, and its origin unless the scene is a recording."""
    setup = trial.point.setup
    check_integer("trial", trial.index)
    check_fits(trial.scenario, trial.point.settings, ())
    with single_threaded():
        capture = trial.capture(setup.estimators[0])
    return capture, origin_of(trial, capture)


def origin_of(trial: Trial, capture: Capture) -> Origin | None:
    """What it takes besides `capture` to draw the scene of `trial`; None for a recording."""
    setup = trial.point.setup
    values = trial.point.variant(setup.estimators[0])[0].stated_values()
    unknown = {path: value for path, value in values.items() if path not in capture.design}
    return None if setup.recording else Origin(setup.seed, trial.index, unknown)


def estimate(
    capture: Capture,
    origin: Origin | None = None,
    estimators: Iterable[str] | None = None,
    watcher: Watcher = unwatched,
) -> Run:
    """Run estimators on `capture`. With its `origin` they are scored too."""
    scenario = get_scenario(capture.scenario)
    nominal = nominal_settings(scenario, capture.design)
    names = choose_estimators(scenario, estimators)
    if path := scenario.estimator_parameter:
        built_with = nominal.values()[path]
        if estimators and built_with not in names:
            raise InputError(
                f"this capture was made with {built_with}, so {path} cannot be {names[0]}"
            )
        names = (built_with,)
    check_record(scenario, nominal)
    check_fits(scenario, nominal, names)
    setup = Setup(name=scenario.name, values=capture.design, estimators=names)
    trial = None
    if origin:
        seed = check_integer("the capture's seed", origin.seed)
        setup = replace(setup, values={**origin.values, **capture.design}, seed=seed)
        trial = Trial(Point(setup), check_integer("the capture's trial", origin.trial))
    back_end, case, rows = BackEnd(scenario, nominal, capture), Case({}, 1), []
    with single_threaded():
        for name in names:
            outcome = back_end.estimate(name, watcher(name))
            if trial and name in back_end.results:
                outcome = trial.score(outcome, back_end.results[name])
            tally = Tally([(0, outcome)])
            told = tuple(scenario.told(trial.point.settings if trial else nominal, name, not trial))
            rows.append(tally.row(name, case, metrics=tally.intervals(setup.metrics()), told=told))
    plan = Plan(kind="run", estimators=names, cases=(case,))
    settings, truth = (trial.point.settings, trial.truth) if trial else (nominal, None)
    return Run(setup, plan, rows, settings, truth, back_end.results).described()
