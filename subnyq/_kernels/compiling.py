"""Turns a kernel into `MachineCode` in one round of optimisation.

Left alone, numba optimises and assembles every function that a kernel calls, down to ``len`` and
``np.empty``, and then does both again for each caller. This reaches into numba to prevent that, so
it serves only the releases in `TESTED`.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.types.functions import BaseFunction

from subnyq._kernels.loading import UNPICKLE, MachineCode

TESTED = ("0.68",)
_OURS = "_ZN6subnyq"  # how the mangled name of a kernel starts


def is_tested() -> bool:
    """Whether `machine_code` can be used with the numba that is installed."""
    return ".".join(numba.__version__.split(".")[:2]) in TESTED


class _Unassembled(JITCodeLibrary):  # type: ignore[misc]
    """A library that only gathers the code of a function and of all that it calls."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


_find_signature = BaseFunction.get_call_type
_signatures: dict[object, Any] = {}


def _remembered_signature(function: Any, context: Any, types: Any, named: Any) -> Any:
    """numba tries every form of ``+`` again at each use, and in each round of inference."""
    key = function, tuple(types)
    if named or (signature := _signatures.get(key)) is None:
        signature = _find_signature(function, context, types, named)
        # An overload is compiled under its caller's options, so it must be looked up each time.
        if not named and function.get_impl_key(signature) is function.typing_key:
            _signatures[key] = signature
    return signature


@contextmanager
def _gathering(context: Any) -> Iterator[None]:
    context.refresh()  # numba's runtime is assembled as usual, for the user's own functions
    generator = context.codegen()
    generator._library_class, generator.set_env = _Unassembled, lambda *_: None
    BaseFunction.get_call_type = _remembered_signature
    try:
        yield
    finally:
        del generator._library_class, generator.set_env
        BaseFunction.get_call_type = _find_signature


def machine_code(dispatcher: Any, arguments: Sequence[object], symbol: str) -> MachineCode:
    """Compile for the types of `arguments`. `dispatcher` has no wrapper and is never called."""
    context = cpu_target.target_context
    with global_compiler_lock, _gathering(context):
        types = tuple(dispatcher.typeof_pyval(argument) for argument in arguments)
        dispatcher.compile(types)
        result = dispatcher.overloads[types]
        library = context.codegen().create_library(symbol)
        library.add_linking_library(result.library)
        with result.target_context.push_code_library(library):
            result.target_context.create_cpython_wrapper(
                library, result.fndesc, result.environment, result.call_helper
            )
        library.finalize()
        module = library._final_module
        exported = {
            result.fndesc.llvm_cpython_wrapper_name: f"{symbol}_entry",
            result.fndesc.env_name: f"{symbol}_environment",
        }
        for value in (*module.functions, *module.global_variables):
            if value.name in exported:
                value.name, value.linkage = exported[value.name], "external"
            elif value.name == "numba_unpickle":
                value.name = UNPICKLE
            elif not value.is_declaration and not value.name.startswith("llvm."):
                value.linkage = "internal"
        # Without this round, loops that hold a short inner loop are not vectorised.
        passes, builder = library.codegen._function_pass_manager()
        for function in module.functions:
            if function.name.startswith(_OURS):
                passes.run(function, builder)
        for attribute in ("noinline", "optnone"):  # it is long, and only unpacks the arguments
            module.get_function(f"{symbol}_entry").add_function_attribute(attribute)
        JITCodeLibrary._optimize_final_module(library)
        module = library._final_module
        values = (*module.functions, *module.global_variables)
        if any(value.name.startswith("numba.dynamic.globals") for value in values):
            raise TypeError(f"{dispatcher.__name__} holds an address, so it cannot be a kernel")
        return MachineCode(
            library.codegen._tm.emit_object(module),
            f"{symbol}_entry",
            f"{symbol}_environment",
            list(result.environment.consts),
            [v.name for v in values if v.is_declaration and not v.name.startswith("llvm.")],
        )
