"""Array type names and the kernel compiler that every folder shares."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from subnyq._kernels.dispatch import Intrinsic, Kernel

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
    return cast(_Function, Kernel(function))


def fast_kernel(function: _Function) -> _Function:
    """Like `kernel`, with fused multiply-adds.

    Sums are never reordered. The compiler picks a loop's vector or scalar form at run time from the
    arrays' addresses, so reordering would make one trial give different numbers on two workers. To
    vectorise a sum, let the inner loop run over independent sums.
    """
    return cast(_Function, Kernel(function, fastmath={"contract"}))


def bare_kernel(function: _Function) -> _Function:
    """Like `fast_kernel`, for one that neither makes nor returns an array.

    Without reference counts it compiles much sooner, and a row of an array costs nothing to pass.
    """
    return cast(_Function, Kernel(function, fastmath={"contract"}, _nrt=False))


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """``numba.extending.intrinsic``, without importing numba until a kernel is compiled."""
    return cast(Callable[..., Any], Intrinsic(definition))
