"""Loads the modules that hold users' extensions, and carries those to other processes."""

import hashlib
import importlib
import importlib.util
import pickle
import sys
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

from subnyq.errors import InputError
from subnyq.scenarios.framework.extensions import REGISTERED

LOADED: list[str] = []


def plugin_source(name: str, folder: Path) -> str:
    """How `LOADED` lists the plugin `name`."""
    return str((folder / name).resolve()) if name.endswith(".py") else name


def load_plugins(names: Iterable[str], folder: Path = Path()) -> None:
    """Import each module, or run each ``.py`` file (relative to `folder`), once."""
    for name in names:
        source = plugin_source(name, folder)
        if source not in LOADED:
            try:
                run_file(source) if name.endswith(".py") else importlib.import_module(name)
            except Exception as error:
                raise InputError(f"plugin {name} failed to load: {error!r}") from error
            LOADED.append(source)


def run_file(path: str) -> ModuleType:
    """Run a ``.py`` file as a module."""
    # A name of its own, since the user's file may be called anything, even signal.py.
    name = f"subnyq_plugin_{hashlib.sha256(path.encode()).hexdigest()[:12]}"
    specification = importlib.util.spec_from_file_location(name, path)
    if specification and specification.loader:
        sys.modules[name] = importlib.util.module_from_spec(specification)
        specification.loader.exec_module(sys.modules[name])
    return sys.modules[name]


def pack(payload: object) -> bytes:
    """`payload` with the code of all extensions, for a process that cannot see the user's files."""
    import cloudpickle

    for extension in REGISTERED.values():
        module = sys.modules.get(extension.code.__module__)
        if module and "site-packages" not in (getattr(module, "__file__", None) or ""):
            cloudpickle.register_pickle_by_value(module)
            # Pickle takes a SciPy ufunc from the first module that has it, which must not be this.
            sys.modules[module.__name__] = sys.modules.pop(module.__name__)
    return bytes(cloudpickle.dumps((REGISTERED, payload)))


@lru_cache(maxsize=1)
def unpack(packed: bytes) -> Any:
    """Install the extensions that our own `pack` sent, and return its payload."""
    extensions, payload = pickle.loads(packed)
    for extension in extensions.values():
        extension.install()
    return payload
