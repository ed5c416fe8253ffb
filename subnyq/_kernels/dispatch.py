"""`Kernel`: a function that is compiled, or read from disk, when it first meets a set of types."""

import gc
import inspect
import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property, update_wrapper
from types import FunctionType
from typing import Any

import numpy as np

COMPILING = logging.getLogger("subnyq.compiling")
"""Is given the name of each kernel before it is compiled, at the level INFO."""

_LAYOUT = 0x503  # an array's flags for C order, Fortran order, aligned and writeable
_AS_NUMBA = [flags & ~(2 * (flags & 1)) for flags in range(_LAYOUT + 1)]  # both orders count as C
_SCALARS = (float, complex, type(None), np.number, np.bool_)
_lock = threading.RLock()


class Intrinsic:
    """What ``numba.extending.intrinsic`` makes of `definition`, once a kernel needs it."""

    def __init__(self, definition: Callable[..., Any]) -> None:
        self._definition = definition

    def callee(self, plain: bool) -> Any:
        """What numba is to see in its place."""
        from numba.extending import intrinsic

        return intrinsic(self._definition)


class Kernel:
    """`function` as ``numba.njit(**options)`` would compile it."""

    def __init__(self, function: Callable[..., Any], **options: object) -> None:
        update_wrapper(self, function)
        self._function, self._count = function, function.__code__.co_argcount
        self._options = {"error_model": "numpy", "no_cfunc_wrapper": True, **options}
        self._forms: dict[tuple[object, ...], Callable[..., Any]] = {}

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if named or len(arguments) != self._count:
            bound = inspect.signature(self._function).bind(*arguments, **named)
            bound.apply_defaults()
            arguments = bound.args
        types = _types(arguments)
        if (form := self._forms.get(types)) is None:
            with _lock:
                form = self._forms.get(types) or self._own(arguments, types) or self._plain
                self._forms[types] = form
        return form(*arguments)

    def __reduce__(self) -> str:
        return self._function.__qualname__

    def callee(self, plain: bool) -> Any:
        """What numba is to see in its place, where another kernel calls it."""
        return self._plain if plain else self._inner

    def _own(self, arguments: tuple[Any, ...], types: object) -> Callable[..., Any] | None:
        """The form that runs without numba. None leaves the work to numba and its own cache."""
        from subnyq._kernels.loading import load
        from subnyq._kernels.shelf import Place

        if not _is_described(arguments):
            return None
        try:
            place = Place(self._function, f"{self._options} {types}")
        except (OSError, ImportError):  # there is no source to tell stale code by
            return None
        if (code := place.read()) is None:
            with _uncollected():
                if not _can_compile():
                    return None
                from subnyq._kernels.compiling import machine_code

                COMPILING.info("%s.%s", self._function.__module__, self._function.__name__)
                code = machine_code(self._inner, arguments, place.symbol)
            place.write(code)
        return load(code, self._function)

    @cached_property
    def _inner(self) -> Any:
        return self._dispatcher(plain=False, no_cpython_wrapper=True)

    @cached_property
    def _plain(self) -> Any:
        with suppress(RuntimeError):  # no writable cache folder: compile in every process
            return self._dispatcher(plain=True, cache=True)
        return self._dispatcher(plain=True)

    def _dispatcher(self, plain: bool, **options: object) -> Any:
        import numba

        code, names = self._function.__code__, dict(self._function.__globals__)
        for name in code.co_names:
            if isinstance(names.get(name), Kernel | Intrinsic):
                names[name] = names[name].callee(plain)
        function = FunctionType(code, names, argdefs=self._function.__defaults__)
        return numba.njit(**self._options, **options)(function)


def _types(arguments: tuple[Any, ...]) -> tuple[object, ...]:
    """Differs wherever numba's types do. Every call pays for it."""
    types: list[object] = []
    for value in arguments:
        kind = type(value)
        if kind is float:
            types.append(kind)
        elif isinstance(value, np.ndarray):
            types.append((kind, value.dtype, value.ndim, _AS_NUMBA[value.flags.num & _LAYOUT]))
        elif kind is int:
            types.append(value.bit_length() > 63 and ("bits", value.bit_length(), value < 0))
        elif isinstance(value, tuple):
            types.append((kind, _types(value)))
        else:
            types.append(kind)
    return tuple(types)


def _is_described(value: object) -> bool:
    """Whether `_types` tells all about `value` that numba looks at."""
    if isinstance(value, tuple):
        return all(map(_is_described, value))
    return isinstance(value, (np.ndarray, int, *_SCALARS))


@contextmanager
def _uncollected() -> Iterator[None]:
    """A compiler makes millions of objects, and the garbage collector would visit each."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # straight into the oldest generation
            gc.freeze()
            gc.unfreeze()
        if was_collecting:
            gc.enable()


@cache
def _can_compile() -> bool:
    import numba

    with suppress(ImportError):
        from subnyq._kernels.compiling import is_tested

        return is_tested() and not numba.config.DISABLE_JIT
    return False
