"""MyHDL's decorators with types, and constructors for the signals that the blocks use."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol, TypeVar

import myhdl

Wire = Any
"""A MyHDL signal."""
Instances = Any
"""What a block returns: its processes and sub-blocks."""

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Result = TypeVar("_Result")


class _BlockDecorator(Protocol):
    def __call__(self, function: _Function, /) -> _Function: ...


_ProcessDecorator = Callable[[Callable[[], None]], Instances]

block: _BlockDecorator = myhdl.block
always: Callable[..., _ProcessDecorator] = myhdl.always
always_seq: Callable[..., _ProcessDecorator] = myhdl.always_seq
always_comb: _ProcessDecorator = myhdl.always_comb


def on_short_stack(job: Callable[[], _Result]) -> _Result:
    """Run `job` in a thread: MyHDL inspects the whole call stack for each process that it makes."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(job).result()


def flag() -> Wire:
    """One bit."""
    return myhdl.Signal(False)


def unsigned(width: int) -> Wire:
    """A vector, even of one bit."""
    return myhdl.Signal(myhdl.intbv(0)[width:])


def preset(width: int, value: int) -> Wire:
    """A vector that a reset sets to `value`."""
    return myhdl.Signal(myhdl.intbv(value)[width:])


def counter(highest: int) -> Wire:
    """A vector wide enough for 0 to `highest`."""
    return unsigned(max(1, highest.bit_length()))


def signed(width: int) -> Wire:
    """A two's-complement vector."""
    return myhdl.Signal(myhdl.intbv(0, min=-(1 << width - 1), max=1 << width - 1))
