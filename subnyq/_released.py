"""Module paths of earlier releases, which import as the modules that took their place."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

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
    "emulator.streams": "emulator.signals.streams",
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


def current_path(module: str) -> str:
    """Where the module or name that was released under the full path `module` is today."""
    parts = module.split(".")
    for cut in range(len(parts), 1, -1):
        if moved := MOVED.get(".".join(parts[1:cut])):
            return ".".join([parts[0], moved, *parts[cut:]])
    return module


class _Redirect:
    """An import hook. Both paths give one module object, so patches and pickles agree."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        moved = name.startswith("subnyq.") and current_path(name) != name
        return ModuleSpec(name, self) if moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(current_path(module.__name__))


def redirect_imports() -> None:
    """Let the released paths be imported."""
    sys.meta_path.insert(0, _Redirect())
