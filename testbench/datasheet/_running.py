"""Plans the measurements of a datasheet, and shares them among workers."""

import math
import shlex
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures.process import BrokenProcessPool
from typing import Any, NamedTuple, Unpack

from subnyq._checks import check_integer
from subnyq.errors import InputError, ToolError
from subnyq.scenarios.framework.metrics import Interval
from subnyq.scenarios.framework.power import converters, receiver_power
from subnyq.scenarios.monitor.kinds import KINDS
from subnyq.scenarios.monitor.settings import MonitorSettings
from subnyq.testbench.config.plugins import pack, unpack
from subnyq.testbench.config.setup import PathLike, Setup, SetupOptions, prepare, value_text
from subnyq.testbench.datasheet._conditions import MEASUREMENTS, Conditions
from subnyq.testbench.datasheet._lab import Lab, Reading, bench_settings
from subnyq.testbench.datasheet._sheet import FIGURES, Datasheet, Sheet
from subnyq.testbench.study.costs import hardware_costs
from subnyq.testbench.study.part_sweep import cases_at, check_rivals
from subnyq.testbench.study.plan import Case
from subnyq.testbench.study.progress import watching
from subnyq.testbench.study.ranges import Vary, grid_points, parse_axes
from subnyq.testbench.study.workers import available_cores, local_processes, single_threaded

DEFAULT_TRIALS = 40
_FEWEST_TRIALS = 12  # fewer do not even find their way through the range
_MOST_SHEETS = 64
_SET_BY_THE_LAB = (
    "emitter.", "signal.samples", "signal.temperature", "signal.snr_db", "detector.decision",
)  # fmt: skip


class _Task(NamedTuple):
    values: Mapping[str, Any]
    estimator: str
    measurement: str
    offset: float = 0.0


def datasheet(
    scenario: PathLike = "monitor",
    vary: Vary | None = None,
    *,
    conditions: Conditions | None = None,
    trials: int | None = None,
    workers: int | None = None,
    progress: bool = False,
    **options: Unpack[SetupOptions],
) -> Datasheet:
    """Measure a receiver as a lab would. Test signals take the place of the scenario's emitters.

    Args:
        scenario: ``monitor``, or a scenario file for it.
        vary: Values by path, as for `sweep`. Each combination is one receiver.
        conditions: The chance of detection, the observation time and the test signals.
        trials: For each figure, 40 by default; the sensitivity takes twice as many, and the noise a
            third. Four times as many halve the intervals.
        workers: Local processes; by default one for each core.
        progress: Show progress on standard error.
        options: `set`, `preset`, `parts`, `seed` and the others of `Options`.

    Returns:
        The figures of each receiver, with their intervals.

    Raises:
        InputError: The scenario is another, has a recording, or cannot be measured on these terms.

    Example:
        >>> noise = Conditions(measure=("noise",))
        >>> sheet = subnyq.datasheet("monitor", conditions=noise, trials=12, workers=1)
        >>> 5.5 < sheet.rows[0].metrics["noise_figure_db"].value < 7.5
        True
    """
    setup, terms = prepare(scenario, **options), conditions or Conditions()
    if not isinstance(setup.scenario.settings, MonitorSettings):
        raise InputError(f"a datasheet measures the receivers of monitor, not {setup.name}")
    if setup.recording:
        raise InputError("a datasheet brings its own test signals, so it takes no recording")
    count = check_integer("trials", DEFAULT_TRIALS if trials is None else trials, _FEWEST_TRIALS)
    cases = _cases(setup, vary or {}, count)
    designs = [(case, name) for case in cases for name in setup.estimators]
    check_integer("the number of designs and estimators", len(designs), 1, _MOST_SHEETS)
    plans = [list(_tasks(setup, case, name, terms)) for case, name in designs]
    tasks = [task for plan in plans for task in plan]
    processes = check_integer("workers", workers or available_cores(), 1, 1024)
    readings: list[Reading] = []
    with watching(progress) as watcher:
        report = watcher("measurements")
        report(0, len(tasks))
        for reading in _readings(setup, tasks, terms, count, processes if setup.parallel else 1):
            readings.append(reading)
            report(len(readings), len(tasks))
    if readings and not any(reading.figures for reading in readings):
        raise InputError(next(iter(readings[0].remarks)))
    taken = iter(readings)
    rows = [
        _sheet(setup, case, name, terms, [(task, next(taken)) for task in plan])
        for (case, name), plan in zip(designs, plans, strict=True)
    ]
    return Datasheet(setup, terms, count, rows, _command(setup, vary or {}, terms, count))


def _cases(setup: Setup, vary: Vary, trials: int) -> list[Case]:
    if not vary:
        return [Case({}, trials)]
    axes = parse_axes(setup.settings(check=False), vary)
    for axis in axes:
        if axis.path.startswith(_SET_BY_THE_LAB):
            raise InputError(
                f"a datasheet sets the scene and the time itself, so it cannot vary {axis.path}; "
                "see --time, --blocker, --offset and --pulse"
            )
    check_rivals(setup, {axis.path: None for axis in axes})
    return cases_at(setup, grid_points(axes), trials)


def _tasks(setup: Setup, case: Case, estimator: str, terms: Conditions) -> Iterator[_Task]:
    """What one receiver needs. Its settings and the conditions are checked on the way."""
    settings = bench_settings(setup, case.values, terms)
    setup.scenario.core_design(settings)
    setup.check_core(settings)
    terms.pulse_for(settings)
    for name in dict.fromkeys(terms.measure):
        for offset in terms.offsets_for(settings) if name == "dynamic_range" else (0.0,):
            yield _Task(case.values, estimator, name, offset)


def _readings(
    setup: Setup, tasks: Sequence[_Task], terms: Conditions, trials: int, workers: int
) -> Iterator[Reading]:
    if min(workers, len(tasks)) <= 1:
        yield from (_read(setup, task, terms, trials) for task in tasks)
        return
    packed = pack(setup)
    try:
        with local_processes(min(workers, len(tasks))) as pool:
            futures = [pool.submit(_read, packed, task, terms, trials) for task in tasks]
            yield from (future.result() for future in futures)
    except BrokenProcessPool:
        raise ToolError("a worker process died, perhaps for lack of memory; try fewer") from None


def _read(given: Setup | bytes, task: _Task, terms: Conditions, trials: int) -> Reading:
    """A receiver that cannot be measured must not cost the others their figures."""
    setup = unpack(given) if isinstance(given, bytes) else given
    try:
        with single_threaded():
            lab = Lab(setup, task.values, task.estimator, terms, trials)
            return lab.read(task.measurement, task.offset)
    except InputError as error:
        return Reading(remarks=Counter([str(error)]))


def _sheet(
    setup: Setup, case: Case, estimator: str, terms: Conditions, read: list[tuple[_Task, Reading]]
) -> Sheet:
    settings = bench_settings(setup, case.values, terms)
    power, (count, rate) = (
        receiver_power(setup.scenario, settings),
        converters(setup.scenario, settings),
    )
    exact = {"link_rate": hardware_costs(setup, case.values)["link_rate"], "power_w": power.watts}
    figures = {name: Interval(value, math.nan, math.nan) for name, value in exact.items()}
    remarks = Counter[str]()
    for _, reading in read:
        figures = reading.figures | figures  # so the first offset gives the dynamic range
        remarks += reading.remarks
    return Sheet(
        estimator=estimator,
        params=case.params,
        metrics={name: figures[name] for name in FIGURES if name in figures},
        dynamic_range={
            task.offset: reading.figures["dynamic_range_db"]
            for task, reading in read
            if "dynamic_range_db" in reading.figures
        },
        terms={
            "time_s": settings.signal.samples / settings.clock.rate,
            "pulse_s": terms.pulse_for(settings),
            "band_width_hz": settings.band / settings.detector.bands,
            "asked_pfa": settings.detector.pfa,
        },
        hardware={
            "converters": count,
            "adc_rate_hz": rate,
            "adc_bits": settings.adc.bits,
            "sample_fraction": KINDS[settings.receiver.kind].sample_fraction(settings),
        },
        power_basis=power.basis,
        notes=tuple(text for text, _ in remarks.most_common(3)),
    )


def _command(setup: Setup, vary: Vary, terms: Conditions, trials: int) -> str:
    words = ["subnyq", "datasheet", *setup.flags()]
    for path, spec in vary.items():
        listed = [spec] if isinstance(spec, str | int | float) else spec
        words += ["--vary", f"{path}={','.join(map(value_text, listed))}"]
    given = {"pd": terms.pd, "time": terms.time, "blocker": terms.blocker, "pulse": terms.pulse}
    words += [f"--{flag}={value}" for flag, value in given.items() if value is not None]
    words += [f"--offset={offset}" for offset in terms.offsets]
    words += [f"--measure={name}" for name in terms.measure if terms.measure != MEASUREMENTS]
    return shlex.join([*words, "--trials", str(trials)])
