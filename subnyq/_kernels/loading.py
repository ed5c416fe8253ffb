"""Links a kernel's machine code into this process. It takes LLVM and numba's C runtime alone."""

import builtins
import ctypes
import pickle
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from llvmlite import binding as llvm

from subnyq._unpackaged import unpackaged

UNPICKLE = "subnyq_unpickle"
"""Stands in for the runtime's ``numba_unpickle``, which imports numba."""


class MachineCode(NamedTuple):
    """A kernel for one set of argument types, with everything that it calls.

    Attributes:
        entry: The symbol of the function that Python calls.
        environment: The symbol of its pointer to `constants`.
        needs: The symbols that the process must supply.
    """

    object_file: bytes
    entry: str
    environment: str
    constants: list[Any]
    needs: list[str]


def processor() -> str:
    """The name and the features of this processor."""
    try:
        return f"{llvm.get_host_cpu_name()} {llvm.get_host_cpu_features().flatten()}"
    except RuntimeError:  # LLVM cannot list the features everywhere
        return str(llvm.get_host_cpu_name())


def load(code: MachineCode, function: Callable[..., Any]) -> Callable[..., Any] | None:
    """`code` as a function. None if it needs a symbol that is missing, which LLVM would die of."""
    engine, functions = _engine(), unpackaged("numba._dynfunc")
    if not all(map(llvm.address_of_symbol, code.needs)):
        return None
    engine.add_object_file(llvm.ObjectFileRef.from_data(code.object_file))
    engine.finalize_object()
    environment = functions.Environment(function.__globals__)
    environment.consts[:] = code.constants
    pointer = ctypes.c_void_p.from_address(engine.get_global_value_address(code.environment))
    pointer.value = id(environment)
    address = engine.get_function_address(code.entry)
    loaded: Callable[..., Any] = functions.make_function(
        sys.modules[__name__], function.__name__, "", address, environment, (engine,)
    )
    return loaded


@cache
def _engine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    symbols = {"_Py_NoneStruct": id(None), UNPICKLE: ctypes.cast(_unpickle, ctypes.c_void_p).value}
    for module in ("numba._helperlib", "numba._dynfunc"):
        symbols |= {f"numba_{name}": at for name, at in unpackaged(module).c_helpers.items()}
    for name, at in unpackaged("numba.core.runtime._nrt_python").c_helpers.items():
        symbols[name if name.startswith("_") else f"NRT_{name}"] = at
    for name, kind in vars(builtins).items():
        if isinstance(kind, type) and issubclass(kind, BaseException):
            symbols[f"PyExc_{name}"] = id(kind)
    for name, address in symbols.items():
        llvm.add_symbol(name, address)
    return engine


@cache
def _unpickled(address: int, size: int, digest: int) -> object:
    """A constant that lies in machine code, such as the class of a returned array."""
    return pickle.loads(ctypes.string_at(address, size))


_unpickle = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(
    _unpickled
)
