"""Module paths, names and keywords of earlier releases, which still work beside today's."""

import sys
from collections.abc import Callable, Sequence
from functools import wraps
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from operator import attrgetter
from types import FunctionType, ModuleType
from typing import Any

MOVED = {
    "emulator.bench": "emulator.sim.bench",
    "emulator.bitstream": "emulator.core.bitstream",
    "emulator.capture": "emulator.core.capture",
    "emulator.declaration": "emulator.parameters.declaration",
    "emulator.drive": "emulator.blocks.drive",
    "emulator.front_ends": "emulator.sim.front_ends",
    "emulator.lfsr": "emulator.core.lfsr",
    "emulator.quantities": "emulator.parameters.quantities",
    "emulator.recording": "emulator.signals.recording",
    "emulator.signals.streams": "emulator.signals.rngs",
    "emulator.streams": "emulator.signals.rngs",
    "emulator.vcd": "emulator.sim.vcd",
    "emulator.waveform": "emulator.signals.waveform",
    "hdl.convert": "hdl.conversion.convert",
    "hdl.export": "hdl.fpga.export",
    "hdl.lockstep": "hdl.verification.lockstep",
    "hdl.own": "hdl.user.own",
    "hdl.ports": "hdl.user.ports",
    "hdl.rtl": "hdl.conversion.rtl",
    "hdl.stream": "hdl.verification.stream",
    "hdl.stress": "hdl.verification.stress",
    "hdl.synthesis": "hdl.fpga.synthesis",
    "hdl.unit": "hdl.conversion.unit",
    "hdl.vcd": "hdl.simulators.vcd",
    "hdl.wiring": "hdl.user.wiring",
    "scenarios.blocker.experiments": "scenarios.papers.blocker",
    "scenarios.claims": "scenarios.framework.claims",
    "scenarios.doa.experiments": "scenarios.papers.doa",
    "scenarios.excerpt": "scenarios.framework.excerpt",
    "scenarios.extensions": "scenarios.framework.extensions",
    "scenarios.frugal.experiments": "scenarios.papers.frugal",
    "scenarios.holes.experiments": "scenarios.papers.holes",
    "scenarios.hopping.experiments": "scenarios.papers.hopping",
    "scenarios.inputs": "scenarios.framework.inputs",
    "scenarios.metrics": "scenarios.framework.metrics",
    "scenarios.plotting": "scenarios.framework.plotting",
    "scenarios.registry": "scenarios.framework.registry",
    "scenarios.scenario": "scenarios.framework.scenario",
    "scenarios.wideband.calibration": "scenarios.framework.calibration",
    "scenarios.wideband.experiments": "scenarios.papers.wideband",
    "testbench.advice": "testbench.config.advice",
    "testbench.capture_file": "testbench.io.capture_file",
    "testbench.cores": "testbench.config.cores",
    "testbench.cosimulation": "testbench.regression.cosimulation",
    "testbench.files": "testbench.io",
    "testbench.offline": "testbench.study.offline",
    "testbench.plugins": "testbench.config.plugins",
    "testbench.progress": "testbench.study.progress",
    "testbench.raw_dump": "testbench.study.raw_dump",
    "testbench.report.curves": "testbench.study.plots.curves",
    "testbench.report.heat_maps": "testbench.study.plots.heat_maps",
    "testbench.report.style": "scenarios.framework.style",
    "testbench.reproduction": "testbench.report.reproduction",
    "testbench.scenario_file": "testbench.config.scenario_file",
    "testbench.setup": "testbench.config.setup",
}
"""Released path to today's, both below ``subnyq``. A package takes its modules along."""

_RNGS, _INTERPOLATOR, _NOMINAL = (
    {"streams": "rngs"},
    {"tape": "interpolator"},
    {"design": "nominal"},
)

RENAMED = {
    "emulator.signals.rngs": {"Streams": "Rngs"},
    "emulator.signals.waveform": {"Tape": "Interpolator"},
    "emulator.sim.bench": {"Bench.streams": "rngs"},
    "emulator.sim.component": {"Context.streams": "rngs"},
    "estimators.sequences": {"Design": "ShapedSequence"},
    "scenarios.framework.claims": {"Effort.streams": "rngs"},
}
"""By today's module: a released name, or attribute of a class, to today's."""

KEYWORDS = {
    "emulator.blocks.adc": {"Adc": _RNGS},
    "emulator.blocks.amplifier": {"Amplifier": _RNGS},
    "emulator.blocks.clock": {"Clock": _RNGS},
    "emulator.blocks.comparator": {"Comparator": _RNGS},
    "emulator.blocks.integrator": {"Integrator": _RNGS},
    "emulator.blocks.link": {"Link": _RNGS},
    "emulator.blocks.mixer": {"Mixer": _RNGS | _INTERPOLATOR, "Multiplier": _RNGS},
    "emulator.blocks.register": {"RegisterFaults": _RNGS},
    "emulator.blocks.sampler": {"Sampler": _INTERPOLATOR},
    "emulator.sim.bench": {"Bench": _RNGS},
    "emulator.sim.front_ends": {
        "integrating_front_end": _INTERPOLATOR,
        "sampling_front_end": _INTERPOLATOR,
    },
    "scenarios.framework.scenario": {"Scenario": _RNGS | _NOMINAL},
    **{
        f"scenarios.{name}.scenario": {name.title(): _RNGS | _NOMINAL}
        for name in ("blocker", "doa", "frugal", "holes", "hopping", "wideband")
    },
}
"""By today's module, then function or class (any method of it): a released keyword to today's."""


def current_path(module: str) -> str:
    """Where the module or name that was released under the full path `module` is today."""
    parts = module.split(".")
    for cut in range(len(parts), 1, -1):
        if moved := MOVED.get(".".join(parts[1:cut])):
            return ".".join([parts[0], moved, *parts[cut:]])
    return module


def _with_keywords(function: Any, keywords: dict[str, str]) -> Callable[..., Any]:
    """`function`, taking the released keyword for each of its parameters that was renamed."""
    code = function.__code__
    parameters = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    keywords = {old: new for old, new in keywords.items() if new in parameters}

    @wraps(function)
    def call(*args: Any, **given: Any) -> Any:
        # The released keyword wins: dataclasses.replace passes it beside the field's present value.
        for old, new in keywords.items():
            if old in given:
                given[new] = given.pop(old)
        return function(*args, **given)

    return call if keywords else function


class _AliasingLoader(SourceFileLoader):
    """Runs a module, then gives it what `RENAMED` and `KEYWORDS` list."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        path, names = module.__name__.removeprefix("subnyq."), vars(module)
        for old, new in RENAMED.get(path, {}).items():
            owner, _, attribute = old.rpartition(".")
            if owner:
                method = vars(names[owner]).get(new)  # None for a field
                setattr(names[owner], attribute, method or property(attrgetter(new)))
            else:
                names[old] = names[new]
                names["__all__"].append(old)
        for name, keywords in KEYWORDS.get(path, {}).items():
            if not isinstance(names[name], type):
                names[name] = _with_keywords(names[name], keywords)
                continue
            for method, function in list(vars(names[name]).items()):
                if isinstance(function, FunctionType):
                    setattr(names[name], method, _with_keywords(function, keywords))


class _Redirect:
    """An import hook. Both paths give one module object, so patches and pickles agree."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, below = name.partition(".")
        if package != "subnyq":
            return None
        if current_path(name) != name:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        spec = PathFinder.find_spec(name, path) if below in RENAMED or below in KEYWORDS else None
        if spec and spec.origin:
            spec.loader = _AliasingLoader(name, spec.origin)
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(current_path(module.__name__))


def redirect_imports() -> None:
    """Let the released paths be imported, and the released names be found in them."""
    sys.meta_path.insert(0, _Redirect())
