"""The public surface: every name that a module lists in ``__all__``."""

import dataclasses
import importlib
import inspect
import pkgutil
from collections.abc import Iterator
from types import ModuleType

from pydantic import BaseModel

import subnyq


def public_modules() -> list[ModuleType]:
    """The modules that have an ``__all__``."""
    names = [found.name for found in pkgutil.walk_packages(subnyq.__path__, "subnyq.")]
    for folder in ("emulator", "estimators", "hdl", "scenarios", "testbench"):
        package = importlib.import_module(f"subnyq.{folder}")
        names += [m.name for m in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")]
    modules = [importlib.import_module(name) for name in ["subnyq", *sorted(set(names))]]
    return [module for module in modules if hasattr(module, "__all__")]


def parameters(thing: object) -> list[str] | None:
    """Parameter names, with ``=`` after an optional one and ``*`` before the keyword-only ones."""
    ours = str(getattr(thing, "__module__", "")).startswith("subnyq")
    is_class = inspect.isclass(thing)
    if not ours or not (is_class or inspect.isfunction(thing)):
        return None
    if is_class and issubclass(thing, BaseModel | BaseException | dict):
        return None
    names = []
    for parameter in inspect.signature(thing).parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and not any(n[0] == "*" for n in names):
            names.append("*")
        stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
        if parameter.name != "self":
            names.append(stars + parameter.name + "=" * (parameter.default is not parameter.empty))
    return names


def _is_public(thing: type) -> bool:
    homes = (inspect.getmodule(thing), importlib.import_module("subnyq.components"))
    return hasattr(homes[0], "__all__") or getattr(homes[1], thing.__name__, None) is thing


def members(owner: type) -> Iterator[tuple[str, object]]:
    """The public methods, properties and fields that a class of ours defines, or a private base."""
    if owner.__module__.startswith("subnyq"):
        fields = (
            [f.name for f in dataclasses.fields(owner)] if dataclasses.is_dataclass(owner) else []
        )
        own = vars(owner).copy()
        for base in owner.__bases__:
            if base.__module__.startswith("subnyq") and not _is_public(base):
                own = {**vars(base), **own}
        for name in dict.fromkeys([*fields, *inspect.get_annotations(owner), *own]):
            if not name.startswith(("_", "model_")):
                value = own.get(name)
                yield name, value if inspect.isfunction(value) else None


def surface() -> dict[str, list[str] | None]:
    """Every public name, with its parameters if it can be called."""
    names = {}
    for module in public_modules():
        for name in module.__all__:
            thing = getattr(module, name)
            names[f"{module.__name__}.{name}"] = parameters(thing)
            for member, value in members(thing) if inspect.isclass(thing) else ():
                names[f"{module.__name__}.{name}.{member}"] = parameters(value)
    return names
