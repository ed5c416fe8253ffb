"""Single modules of large packages, without the cost of importing the package."""

import sys
import threading
from functools import cache
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from typing import Any


def locate(name: str) -> ModuleSpec:
    """Where the module `name` is. Raises ImportError if it is nowhere."""
    top, *inner = name.split(".")
    found = find_spec(top)
    if found and inner:
        roots = found.submodule_search_locations or ()
        found = PathFinder.find_spec(name, [str(Path(root, *inner[:-1])) for root in roots])
    if found is None:
        raise ImportError(f"No module named {name!r}")
    return found


@cache
def unpackaged(name: str) -> Any:
    """The module `name`, which must need nothing that its packages' ``__init__.py`` define.

    Empty packages stand in for a moment. Only the main thread puts them up, since a pool's other
    threads may be importing the real ones.
    """
    parts = name.split(".")
    packages = [".".join(parts[:end]) for end in range(1, len(parts))]
    absent = [package for package in packages if package not in sys.modules]
    if not absent or threading.current_thread() is not threading.main_thread():
        return import_module(name)
    try:
        for package in absent:
            sys.modules[package] = module_from_spec(locate(package))
        return import_module(name)
    finally:
        for module in list(sys.modules):
            if f"{module}.".startswith(f"{absent[0]}."):
                del sys.modules[module]
