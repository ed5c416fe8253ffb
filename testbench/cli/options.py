"""The flags that commands share, declared once in groups."""

import functools
import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from subnyq.emulator.parameters.quantities import parse_quantity
from subnyq.errors import InputError

if TYPE_CHECKING:
    from subnyq.testbench.api import Options
    from subnyq.testbench.config.setup import SetupOptions

ScenarioArgument = Annotated[
    str, Argument(metavar="SCENARIO", help="A name from `subnyq list`, or a TOML scenario file.")
]
WorkersFlag = Annotated[int | None, Option(help="Processes; one a core by default.")]
JsonFlag = Annotated[bool, Option("--json", help="Print one JSON document.")]
OutFolder = Annotated[Path | None, Option("--out", metavar="DIR", help="Folder for the results.")]
SetFlag = Annotated[
    list[str] | None, Option("--set", metavar="PATH=VALUE", help="Set a parameter; repeatable.")
]
PartFlag = Annotated[
    list[Path] | None,
    Option("--part", metavar="PART.toml", help="Take parameters from a part file; repeatable."),
]
EstimatorFlag = Annotated[
    list[str] | None,
    Option("--estimator", metavar="NAME", help="An estimator, or all; repeatable."),
]
SeedFlag = Annotated[int | None, Option(help="Seed of all randomness; 0 by default.")]
_RECORDING = "Recording"


def _load_plugins(names: list[str] | None) -> None:
    if names:
        from subnyq.testbench.config.plugins import load_plugins

        load_plugins(names)


PluginFlag = Annotated[
    list[str] | None,
    Option(metavar="FILE.py", help="Load your own extensions; repeatable.", callback=_load_plugins),
]


def expands(**groups: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Replace each named parameter of a command by the flags of the function that builds it."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        flags = {name: inspect.signature(group).parameters for name, group in groups.items()}

        @functools.wraps(command)
        def expanded(**given: Any) -> Any:
            built = {
                name: group(**{flag: given.pop(flag) for flag in flags[name]})
                for name, group in groups.items()
            }
            return command(**given, **built)

        parameters = [
            flag.replace(kind=flag.KEYWORD_ONLY)
            for name, own in inspect.signature(command).parameters.items()
            for flag in flags.get(name, {name: own}).values()
        ]
        expanded.__dict__["__signature__"] = inspect.Signature(parameters)
        expanded.__annotations__ = {flag.name: flag.annotation for flag in parameters}
        del expanded.__wrapped__
        return expanded

    return decorate


def assignments(flag: str, texts: Iterable[str] | None) -> dict[str, str]:
    """``PATH=VALUE`` texts as a dict; a later one overrides an earlier one."""
    pairs = {}
    for text in texts or ():
        path, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"{flag} must have the form PATH=VALUE, not {text!r}")
        pairs[path.strip()] = value.strip()
    return pairs


def reading_flags(
    format: Annotated[
        str | None,
        Option(help="Format, if the ending does not tell it.", rich_help_panel=_RECORDING),
    ] = None,
    rate: Annotated[
        str | None, Option(help="Sample rate, such as 2.4M.", rich_help_panel=_RECORDING)
    ] = None,
    center: Annotated[
        str | None, Option(help="Centre frequency, such as 868MHz.", rich_help_panel=_RECORDING)
    ] = None,
    start: Annotated[
        int | None, Option(help="First sample to use, from 0.", rich_help_panel=_RECORDING)
    ] = None,
    count: Annotated[
        int | None, Option(help="Number of samples to use.", rich_help_panel=_RECORDING)
    ] = None,
    iq: Annotated[
        bool, Option("--iq", help="Pairs of channels are I and Q.", rich_help_panel=_RECORDING)
    ] = False,
    variable: Annotated[
        str | None, Option(help="Array or column to read.", rich_help_panel=_RECORDING)
    ] = None,
    channels: Annotated[
        str | None,
        Option(help="Channels to keep, from 0 or by name: 1-4, 0,2.", rich_help_panel=_RECORDING),
    ] = None,
    codes: Annotated[
        str | None,
        Option(
            help="Code format: twos, offset or gray, perhaps with a width, as in twos:12.",
            rich_help_panel=_RECORDING,
        ),
    ] = None,
    radix: Annotated[
        str | None,
        Option(help="Of words in text: hex, oct, bin or dec.", rich_help_panel=_RECORDING),
    ] = None,
) -> dict[str, Any]:
    """The keywords of `open_recording` that the user gave."""
    given = {
        "format": format,
        "rate": None if rate is None else parse_quantity("--rate", rate, "Hz"),
        "center": None if center is None else parse_quantity("--center", center, "Hz"),
        "start": start,
        "count": count,
        "iq": iq or None,
        "variable": variable,
        "channels": channels,
        "codes": codes,
        "radix": radix,
    }
    return {key: value for key, value in given.items() if value is not None}


def receiver_flags(
    set: SetFlag = None,
    preset: Annotated[str | None, Option(help="Start from a preset: paper, realistic.")] = None,
    estimator: EstimatorFlag = None,
    seed: SeedFlag = None,
    plugin: PluginFlag = None,
    array: Annotated[
        Path | None,
        Option(metavar="POSITIONS.csv", help="Element positions: columns x,y[,z] in m."),
    ] = None,
    part: PartFlag = None,
) -> "SetupOptions":
    """The options of `prepare` that choose the receiver and its estimators."""
    values = assignments("--set", set)
    return {
        "set": values,
        "preset": preset,
        "estimators": estimator,
        "seed": seed,
        "array": array,
        "parts": part,
    }


@expands(receiver=receiver_flags, reading=reading_flags)
def setup_flags(
    receiver: "SetupOptions",
    reading: dict[str, Any],
    core: Annotated[
        str | None,
        Option(
            help="What runs the core: model, myhdl, icarus, icarus-vpi, verilator, ghdl, "
            "or device:URL for a board. It overrides the scenario file's choice."
        ),
    ] = None,
    input: Annotated[
        Path | None,
        Option(
            metavar="RECORDING", help="Use a recording as stimulus.", rich_help_panel=_RECORDING
        ),
    ] = None,
) -> "SetupOptions":
    """All the options of `prepare`."""
    if reading and input is None:
        raise InputError(f"--{next(iter(reading))} describes a recording, so it needs --input")
    return {**receiver, "core": core, "input": input, "input_options": reading}


@expands(setup=setup_flags)
def study_flags(
    setup: "SetupOptions",
    trials: Annotated[int | None, Option(help="Trials a point: 20, or 1 with --input.")] = None,
    workers: WorkersFlag = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None,
) -> "Options":
    """The options of `run`, `sweep`, `sensitivity` and `budget`."""
    return {**setup, "trials": trials, "workers": workers, "scheduler": scheduler, "progress": True}
