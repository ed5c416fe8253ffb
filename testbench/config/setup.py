"""A scenario with everything that a user chose for it, checked once and ready for any worker."""

import json
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypedDict, Unpack

from subnyq._checks import check_choice, check_integer
from subnyq.emulator.core.protocol import CoreFactory
from subnyq.emulator.parameters import PART, Settings
from subnyq.emulator.signals.recording import Recording
from subnyq.errors import InputError, SubnyqWarning
from subnyq.scenarios.framework.metrics import Metric
from subnyq.scenarios.framework.registry import get_scenario, scenario_names
from subnyq.scenarios.framework.scenario import AnyScenario
from subnyq.testbench import io
from subnyq.testbench.config import plugins
from subnyq.testbench.config.advice import warn_if_idle, warn_if_unsuited
from subnyq.testbench.config.choices import Choices, PartLike, overlaid
from subnyq.testbench.config.cores import DEVICE, OwnHardware
from subnyq.testbench.config.scenario_file import (
    ScenarioFile,
    flatten,
    played_files,
    read_scenario_file,
)
from subnyq.testbench.config.tables import fit_path, is_touchstone

PathLike = str | os.PathLike[str]
_MOST_PORTABLE_SAMPLES = 1 << 25


class SetupOptions(TypedDict, total=False):
    """The keywords that `run`, `sweep`, `sensitivity` and `budget` share with the command line.

    Attributes:
        set: Values by dotted path, as numbers or as text such as ``"2ps"``.
        preset: A named set of values that `set` and the scenario file override.
        estimators: One name, several, or ``"all"``.
        seed: Trial k is the same for one seed, at every point and on any worker.
        core: The target that runs the digital core.
        input: A recording, or its path, in place of the synthetic stimulus.
        input_options: Keywords of `open_recording` for that path, such as ``rate``.
        array: Path of a CSV file with the array's element positions.
        parts: Part files. They override the scenario file, and `set` overrides them.
    """

    set: Mapping[str, Any] | None
    preset: str | None
    estimators: str | Iterable[str] | None
    seed: int | None
    core: str | None
    input: Recording | PathLike | None
    input_options: Mapping[str, Any] | None
    array: PathLike | None
    parts: PartLike | Iterable[PartLike] | None


@dataclass(frozen=True, kw_only=True)
class Setup:
    """It names its scenario rather than holding it, so that it travels light.

    Attributes:
        preset_values: The preset's values.
        values: What the user set, which overrides the preset and the recording.
        core: The target, by its name for ``--core``.
        hardware: The scenario file's ``[core]`` table.
        file: The scenario file, if only it can give this setup again: it has that table.
        inputs: The files that were read, which no output may replace.
        input_flags: Command-line arguments that open the recording again.
        choices: The layers that `values` came from.
    """

    name: str
    preset_values: Mapping[str, Any] = field(default_factory=dict)
    values: Mapping[str, Any] = field(default_factory=dict)
    estimators: tuple[str, ...] = ()
    seed: int = 0
    core: str = "model"
    hardware: OwnHardware = field(default_factory=OwnHardware)
    file: ScenarioFile | None = None
    preset: str | None = None
    recording: Recording | None = None
    inputs: tuple[Path, ...] = ()
    input_flags: tuple[str, ...] = ()
    choices: Choices | None = field(default=None, compare=False, repr=False)

    @property
    def scenario(self) -> AnyScenario:
        """The scenario itself."""
        return get_scenario(self.name)

    @property
    def parallel(self) -> bool:
        """Whether several processes can each have a core of their own."""
        return not self.core.startswith(DEVICE)

    def portable(self) -> "Setup":
        """A copy that needs none of this machine's files."""
        setup = replace(self, hardware=self.hardware.portable(), choices=None)
        if self.recording is None:
            return setup
        if (size := self.recording.samples * self.recording.channels) > _MOST_PORTABLE_SAMPLES:
            raise InputError(
                f"a recording for --scheduler must have at most {_MOST_PORTABLE_SAMPLES} samples, "
                f"not {size}; choose a span with --start and --count"
            )
        reader = Recording.from_array(self.recording.read()).reader
        return replace(setup, recording=replace(self.recording, reader=reader))

    def cores(
        self, settings: Settings | None = None, *, vcd: Path | None = None, check: bool = True
    ) -> CoreFactory:
        """What starts the digital core, and writes its waveforms to `vcd`.

        The parameters of a user's RTL follow `settings`, by default the setup's own. With `check`,
        wrong chips or lost packets stop the run.
        """
        return self.hardware.cores(self.core, lambda: settings or self.settings(), vcd, check=check)

    def check_core(self, settings: Settings) -> None:
        """Raise `InputError` unless the ports of the user's RTL fit the design at `settings`."""
        if not self.hardware.runs_on(self.core):
            return
        if path := self.scenario.estimator_parameter:
            settings = settings.with_values({path: self.estimators[0]})
        try:
            design = self.scenario.core_design(settings)
        except InputError:
            return  # no core can be built here, and the trial will say why
        self.hardware.bound(self.core, settings, design).check(design)

    def settings(self, point: Mapping[str, Any] | None = None, *, check: bool = True) -> Settings:
        """The settings with `point`, values by dotted path, applied last."""
        declared = self.scenario.settings.declarations()
        point = {path: value for path, value in (point or {}).items() if path != PART}
        chosen = overlaid(declared, self.values, point)
        settings: Settings = self.scenario.settings.with_values(self.preset_values, check=False)
        if self.recording is not None:
            so_far = settings.with_values(chosen, check=False)
            chosen = overlaid(
                declared, self.scenario.recording_values(so_far, self.recording), chosen
            )
        return settings.with_values(chosen, check=check)

    def metrics(self, points: Iterable[Mapping[str, Any]] = ()) -> list[Metric]:
        """The scenario's metrics with these settings, and at any of `points`."""
        # Names and choices can add a metric, numbers cannot: one point of each shape will do.
        shapes = {
            tuple((path, isinstance(value, str) and value) for path, value in point.items()): point
            for point in ({}, *points)
        }
        found: dict[str, Metric] = {}
        for point in shapes.values():
            found |= {
                m.name: m for m in self.scenario.metrics_for(self.settings(point, check=False))
            }
        return list(found.values())

    def flags(self) -> list[str]:
        """Command-line arguments that give this setup again."""
        values = overlaid(self.scenario.settings.declarations(), self.preset_values, self.values)
        words, loaded = [self.name], plugins.LOADED
        if (file := self.file) and file.path:
            words = [_shortest(file.path), *(["--preset", self.preset] if self.preset else [])]
            there = _file_choices(self.scenario, file).values()
            values = {p: v for p, v in self.values.items() if p not in there or there[p] != v}
            declare = self.scenario.settings.declaration
            values |= {p: declare(p).default for p in there if p not in self.values}
            theirs = [plugins.plugin_source(name, file.path.parent) for name in file.plugins]
            loaded = [plugin for plugin in loaded if plugin not in theirs]
        words += self.input_flags
        fits = {fit_path(path) for path in values if is_touchstone(path)}
        for path, value in values.items():
            words += [] if path in fits else ["--set", f"{path}={value_text(value)}"]
        for estimator in self.estimators:
            words += ["--estimator", estimator]
        for plugin in loaded:
            words += ["--plugin", plugin]
        words += ["--seed", str(self.seed)]
        return words if self.core == "model" and not file else [*words, "--core", self.core]


def _shortest(path: Path) -> str:
    """`path` from the working directory if it lies within that, so that commands travel."""
    path = path.absolute()
    inside = path.is_relative_to(Path.cwd()) and path.suffix and not path.name.startswith("-")
    return str(path.relative_to(Path.cwd()) if inside else path)


def _file_choices(scenario: AnyScenario, file: ScenarioFile) -> Choices:
    folder = file.path.parent if file.path else Path()
    return (
        Choices(scenario.settings).with_parts(file.parts, folder).with_values(file.values, folder)
    )


def value_text(value: object) -> str:
    """`value` as ``--set`` takes it, without loss."""
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))


def prepare(
    scenario: PathLike,
    core_table: Mapping[str, Any] | None = None,
    /,
    **options: Unpack[SetupOptions],
) -> Setup:
    """Resolve `scenario`, a name or a TOML file, and check the options.

    Values are checked one by one; `Setup.settings` checks that they fit together. `core_table`
    overrides keys of the file's ``[core]`` table.
    """
    for key in options:
        check_choice("option", key, SetupOptions.__annotations__)
    file = _scenario_file(scenario)
    if file.path:
        plugins.load_plugins(file.plugins, file.path.parent)
    chosen = get_scenario(file.scenario)
    values: dict[str, Any] = {}
    if array := options.get("array"):
        if "array.positions" not in chosen.settings.declarations():
            raise InputError(f"the {chosen.name} scenario takes no --array")
        values["array.positions"] = io.read_positions(array)
    values |= flatten(options.get("set") or {})
    kept = {path: value for path, value in file.values.items() if path not in values}
    choices = _file_choices(chosen, replace(file, values=kept)).with_parts(options.get("parts"))
    choices = choices.with_values(values)
    preset = options.get("preset") or file.preset
    seed, source = options.get("seed"), options.get("input")
    reading = {
        k: v
        for k, v in (options.get("input_options") or {}).items()
        if v is not None and v is not False
    }
    recording = None if source is None else _recording(source, reading)
    table = {**file.core, **(core_table or {})}
    hardware = OwnHardware.read(table, file.path.parent if file.path else Path())
    setup = Setup(
        name=chosen.name,
        preset_values=chosen.presets[check_choice("preset", preset, chosen.presets)]
        if preset
        else {},
        values=choices.values(),
        choices=choices,
        seed=check_integer("seed", (file.seed or 0) if seed is None else seed, 0, 2**63 - 1),
        core=hardware.choose(options.get("core")),
        hardware=hardware,
        file=replace(file, path=file.path.absolute()) if file.path and file.core else None,
        preset=preset,
        recording=recording,
        input_flags=() if source is None else _input_flags(source, reading),
        inputs=(
            *(Path(p) for p in (file.path, array) if p),
            *choices.files,
            *played_files(choices.values()).values(),
            *hardware.inputs,
            *(recording.sources if recording else ()),
        ),
    )
    given = overlaid(chosen.settings.declarations(), setup.preset_values, setup.values)
    active = [p for p, v in setup.values.items() if v != chosen.settings.declaration(p).default]
    settings = chosen.settings.with_values(given, check=False)
    warn_if_idle(chosen, settings, active, chosen=given, recorded=recording is not None)
    warn_if_unsuited(chosen, settings, choices.parts)
    names = options.get("estimators") or file.estimators
    if not names and chosen.estimator_parameter:
        names = setup.values.get(chosen.estimator_parameter, ())
    names = names or chosen.preset_estimators.get(preset or "", ())
    return replace(setup, estimators=choose_estimators(chosen, names))


def choose_estimators(scenario: AnyScenario, names: str | Iterable[str] | None) -> tuple[str, ...]:
    """The estimators that `names` asks for, without repeats; the default ones for none."""
    chosen: list[str] = []
    for name in [names] if isinstance(names, str) and names else names or ():
        if name == "all":
            chosen += [n for n in scenario.estimators if n not in scenario.named_estimators]
        else:
            chosen.append(check_choice("estimator", name, scenario.estimators))
    return tuple(dict.fromkeys(chosen)) or scenario.default_estimators


def _scenario_file(scenario: PathLike) -> ScenarioFile:
    text = os.fspath(scenario)
    if text not in scenario_names() and ("." in text or os.sep in text or os.path.isfile(text)):
        return read_scenario_file(Path(text))
    return ScenarioFile(text)


def _input_flags(source: Recording | PathLike, reading: Mapping[str, Any]) -> tuple[str, ...]:
    options = [
        f"--{key}" if value is True else f"--{key}={value}" for key, value in reading.items()
    ]
    return "--input", source.name if isinstance(source, Recording) else os.fspath(source), *options


def _recording(source: Recording | PathLike, reading: Mapping[str, Any]) -> Recording:
    recording = source if isinstance(source, Recording) else io.open_recording(source, **reading)
    for note in recording.notes:
        warnings.warn(note, SubnyqWarning, stacklevel=2)
    return recording
