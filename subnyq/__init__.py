"""Hardware-in-the-loop emulator and test bench for sub-Nyquist spectrum sensing.

Names are imported on first use, so that ``import subnyq`` costs next to nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from subnyq.errors import CheckError, InputError, SubnyqError, SubnyqWarning, ToolError

if TYPE_CHECKING:
    from subnyq.emulator.recording import Recording
    from subnyq.scenarios.extensions import (
        register_estimator,
        register_nonideality,
        register_scenario,
    )
    from subnyq.testbench.api import budget, run, sensitivity, sweep
    from subnyq.testbench.cosimulation import cosim
    from subnyq.testbench.files import open_recording

__all__ = [
    "CheckError",
    "InputError",
    "Recording",
    "SubnyqError",
    "SubnyqWarning",
    "ToolError",
    "budget",
    "cosim",
    "open_recording",
    "register_estimator",
    "register_nonideality",
    "register_scenario",
    "run",
    "sensitivity",
    "sweep",
]

_HOMES = {
    "Recording": "subnyq.emulator.recording",
    "cosim": "subnyq.testbench.cosimulation",
    "open_recording": "subnyq.testbench.files",
    **dict.fromkeys(
        ("register_estimator", "register_nonideality", "register_scenario"),
        "subnyq.scenarios.extensions",
    ),
    **dict.fromkeys(("budget", "run", "sensitivity", "sweep"), "subnyq.testbench.api"),
}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version("subnyq")
    if name not in _HOMES:
        raise AttributeError(f"module 'subnyq' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
