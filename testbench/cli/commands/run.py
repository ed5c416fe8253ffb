"""``subnyq run``, and its two halves, ``capture`` and ``estimate``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from subnyq.errors import InputError
from subnyq.testbench.cli.options import (
    JsonFlag,
    OutFolder,
    ScenarioArgument,
    expands,
    receiver_flags,
    setup_flags,
    study_flags,
)
from subnyq.testbench.cli.output import (
    check_folder,
    print_counts,
    print_estimates,
    print_json,
    print_results,
    say,
)

if TYPE_CHECKING:
    from subnyq.testbench.api import Options
    from subnyq.testbench.config.setup import SetupOptions
    from subnyq.testbench.study.single import Run

_DEFAULT_FOLDER = Path("subnyq-out")
RecoveredFlag = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        help="Write the first trial's recovered samples: .sigmf-meta, .wav, or raw such as .cf32.",
    ),
]


def register(app: Typer) -> None:
    """Add the commands."""
    for command in (run, capture, estimate):
        app.command()(command)


@expands(options=study_flags)
def run(
    scenario: ScenarioArgument,
    options: "Options",
    out: OutFolder = None,
    annotations: Annotated[
        Path | None, Option(metavar="FILE", help="Write what was found in --input as SigMF.")
    ] = None,
    recovered: RecoveredFlag = None,
    json: JsonFlag = False,
) -> None:
    """Run a scenario at one point. With --input, its picture goes to --out or subnyq-out."""
    from subnyq.testbench import api, io

    if annotations and not options.get("input"):
        raise InputError("--annotations describes a recording, so it needs --input")
    check_folder(out or (_DEFAULT_FOLDER if options.get("input") and not json else None))
    source = options.get("input")
    _check_recovered(recovered, [annotations, source if isinstance(source, Path) else None])
    results = api.run(scenario, **options)
    recording = results.setup.recording
    _show(results, out or (_DEFAULT_FOLDER if recording and not json else None), json)
    if annotations and recording:
        say(f"wrote {io.write_annotations(annotations, recording, results.detections())}")
    _write_recovered(recovered, results)


@expands(options=setup_flags)
def capture(
    scenario: ScenarioArgument,
    options: "SetupOptions",
    out: Annotated[Path, Option(metavar="FILE", help="The capture file.")],
    trial: Annotated[int, Option(help="Which trial of the seed to capture.")] = 0,
    stimulus: Annotated[
        Path | None, Option(metavar="FILE", help="Also write the stimulus as SigMF.")
    ] = None,
    vcd: Annotated[
        Path | None, Option(metavar="FILE", help="Also write clocks, chips, strobes and codes.")
    ] = None,
    port: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Write these ports, or all, to --vcd; `diagram` lists them."),
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Run the hardware once, and write its bitstream with what the receiver knows."""
    from subnyq.testbench import io
    from subnyq.testbench.config.setup import prepare
    from subnyq.testbench.io.capture_file import write_capture
    from subnyq.testbench.study import offline
    from subnyq.testbench.study.progress import watching
    from subnyq.testbench.trial import Point, Trial

    setup = prepare(scenario, **options)
    io.refuse_overwrite(out, [*setup.inputs, stimulus])
    if vcd and vcd.resolve() in [path.resolve() for path in (out, stimulus) if path]:
        raise InputError(f"--vcd must name a file of its own, not {vcd}")
    if port and not vcd:
        raise InputError("--port chooses what is traced, so it needs --vcd")
    check_folder(out.parent)
    point = Point(setup)
    with watching() as watcher, offline.tracing(point, vcd, port or ()) as probe:
        chosen = Trial(point, trial, probe=probe, watcher=watcher)
        captured, origin = offline.acquire(chosen)
    write_capture(out, captured, origin)
    size = sum(map(len, captured.streams.values()))
    say(f"wrote {out}: {size} bytes of bitstream")
    if vcd:
        say(f"wrote {vcd}")
    if stimulus:
        waveform = setup.scenario.waveform(chosen.point.settings, chosen.truth)
        if waveform is None:
            raise InputError(f"the {setup.name} scenario has no waveform for --stimulus here")
        io.refuse_overwrite(stimulus, setup.inputs)
        say(f"wrote {io.write_sigmf(stimulus, waveform)}")
    if json:
        print_json({"file": str(out), "scenario": setup.name, "bytes": size})


@expands(options=receiver_flags)
def estimate(
    file: Annotated[
        Path, Argument(metavar="FILE", help="A file from `subnyq capture`, or a raw dump.")
    ],
    options: "SetupOptions",
    scenario: Annotated[
        str | None,
        Option(metavar="NAME|FILE", help="FILE is a raw dump of this scenario's core."),
    ] = None,
    wraps: Annotated[
        int | None, Option(help="Wraps of the 16-bit sequence number before the dump began.")
    ] = None,
    unchecked: Annotated[
        bool, Option("--unchecked", help="Go on even if the dump does not bear out its chips.")
    ] = False,
    out: OutFolder = None,
    recovered: RecoveredFlag = None,
    json: JsonFlag = False,
) -> None:
    """Decode a capture, or bytes logged from real hardware, and run estimators on it."""
    from dataclasses import replace

    from subnyq.testbench.config.setup import prepare
    from subnyq.testbench.io.capture_file import read_capture
    from subnyq.testbench.study import offline
    from subnyq.testbench.study.progress import watching
    from subnyq.testbench.study.raw_dump import read_dump

    check_folder(out)
    _check_recovered(recovered, [file])
    if scenario is None:
        given = {**options, "estimators": None, "wraps": wraps, "unchecked": unchecked or None}
        if flags := [name for name, value in given.items() if value not in (None, {})]:
            raise InputError(f"--{flags[0]} describes a raw dump, so it needs --scenario")
        captured, origin = read_capture(file)
        estimators, inputs = options["estimators"], [file]
    else:
        setup = prepare(scenario, **options)
        captured, origin = read_dump(file, setup, wraps=wraps, check=not unchecked), None
        estimators, inputs = setup.estimators, [file, *setup.inputs]
    with watching() as watcher:
        results = offline.estimate(captured, origin, estimators, watcher)
    results = replace(results, setup=replace(results.setup, inputs=tuple(inputs)))
    _show(results, out, json)
    _write_recovered(recovered, results)


def _check_recovered(path: Path | None, inputs: list[Path | None]) -> None:
    from subnyq.testbench import io

    if path:
        io.check_samples_path(path, inputs)
        check_folder(path.parent)


def _write_recovered(path: Path | None, results: "Run") -> None:
    from subnyq.testbench import io

    if path is None:
        return
    io.check_samples_path(path, results.setup.inputs)
    first, *others = results.plan.estimators
    found = [entry for entry in results.detections() if entry.label.startswith(f"{first}: ")]
    written = io.write_samples(path, results.recovered(), detections=found)
    say(f"wrote {written}" + f", as recovered by {first}" * bool(others))


def _show(results: "Run", out: Path | None, as_json: bool) -> None:
    print_results(results, as_json)
    if not as_json:
        if results.setup.recording or results.plan.cases[0].trials == 1:
            print_estimates(results)
        print_counts(results)
    if out:
        from subnyq.testbench.report.studies import write_run

        say(f"wrote {write_run(out, results)}")
