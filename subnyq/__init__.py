"""Hardware-in-the-loop emulator and test bench for sub-Nyquist spectrum sensing.

Names are imported on first use, so that ``import subnyq`` costs next to nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from subnyq._released import redirect_imports
from subnyq.errors import CheckError, InputError, SubnyqError, SubnyqWarning, ToolError

if TYPE_CHECKING:
    from subnyq.emulator.signals.recording import Recording
    from subnyq.scenarios.framework.extensions import (
        register_component,
        register_estimator,
        register_nonideality,
        register_receiver,
        register_scenario,
    )
    from subnyq.scenarios.framework.metrics import Interval
    from subnyq.testbench.analog import Analog, analog
    from subnyq.testbench.api import Options, budget, run, sensitivity, sweep
    from subnyq.testbench.datasheet import Conditions, datasheet
    from subnyq.testbench.io import open_recording
    from subnyq.testbench.regression.cosimulation import cosim
    from subnyq.testbench.study.budget import Budget
    from subnyq.testbench.study.lineup import lineup
    from subnyq.testbench.study.results import Results
    from subnyq.testbench.study.rows import Row
    from subnyq.testbench.study.sensitivity import Sensitivity
    from subnyq.testbench.study.single import Run

__all__ = [
    "Analog",
    "Budget",
    "CheckError",
    "Conditions",
    "InputError",
    "Interval",
    "Options",
    "Recording",
    "Results",
    "Row",
    "Run",
    "Sensitivity",
    "SubnyqError",
    "SubnyqWarning",
    "ToolError",
    "analog",
    "budget",
    "cosim",
    "datasheet",
    "lineup",
    "open_recording",
    "register_component",
    "register_estimator",
    "register_nonideality",
    "register_receiver",
    "register_scenario",
    "run",
    "sensitivity",
    "sweep",
]

_HOMES = {
    "Analog": "subnyq.testbench.analog",
    "Budget": "subnyq.testbench.study.budget",
    "Conditions": "subnyq.testbench.datasheet",
    "Interval": "subnyq.scenarios.framework.metrics",
    "Results": "subnyq.testbench.study.results",
    "Row": "subnyq.testbench.study.rows",
    "Run": "subnyq.testbench.study.single",
    "Sensitivity": "subnyq.testbench.study.sensitivity",
    "Recording": "subnyq.emulator.signals.recording",
    "analog": "subnyq.testbench.analog",
    "cosim": "subnyq.testbench.regression.cosimulation",
    "datasheet": "subnyq.testbench.datasheet",
    "lineup": "subnyq.testbench.study.lineup",
    "open_recording": "subnyq.testbench.io",
    **dict.fromkeys(
        (name for name in __all__ if name.startswith("register_")),
        "subnyq.scenarios.framework.extensions",
    ),
    **dict.fromkeys(("Options", "budget", "run", "sensitivity", "sweep"), "subnyq.testbench.api"),
}

redirect_imports()


def __getattr__(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version("subnyq")
    if name not in _HOMES:
        raise AttributeError(f"module 'subnyq' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
