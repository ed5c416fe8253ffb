"""Array type names and the kernel compiler that every folder shares."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
"""Real or complex, as the docstring of its user says."""
BoolArray = NDArray[np.bool_]
ComplexArray = NDArray[np.complex128]
FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile `function` with numba on first call, and cache it on disk.

    The cache watches only the kernel's own file, so a kernel calls only kernels beside it.
    """
    return _compile(function, fastmath=False)


def fast_kernel(function: _Function) -> _Function:
    """Like `kernel`, with fused multiply-adds.

    Sums are never reordered. The compiler picks a loop's vector or scalar form at run time from the
    arrays' addresses, so reordering would make one trial give different numbers on two workers. To
    vectorise a sum, let the inner loop run over independent sums.
    """
    return _compile(function, fastmath={"contract"})


def bare_kernel(function: _Function) -> _Function:
    """Like `fast_kernel`, for one that neither makes nor returns an array.

    Without reference counts it compiles much sooner, and a row of an array costs nothing to pass.
    """
    return _compile(function, fastmath={"contract"}, _nrt=False, no_cfunc_wrapper=True)


def inner_kernel(function: _Function) -> _Function:
    """A `bare_kernel` that only other kernels call. A call from Python would crash."""
    import numba

    options = {"_nrt": False, "no_cfunc_wrapper": True, "no_cpython_wrapper": True}
    return cast(
        _Function, numba.njit(fastmath={"contract"}, error_model="numpy", **options)(function)
    )


def _compile(function: _Function, fastmath: bool | set[str], **more: bool) -> _Function:
    import numba

    options = {"fastmath": fastmath, "error_model": "numpy", **more}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable cache folder: compile in every process
        return cast(_Function, numba.njit(**options)(function))
