"""What the three compilers share: the search for a language standard, and plainer errors."""

import re
from collections.abc import Callable

from subnyq.errors import InputError, ToolError, unknown_name
from subnyq.hdl.conversion.rtl import Module

_UNKNOWN_PARAMETER = re.compile(
    r"parameter (\w+) not found"  # Icarus, for which it is only a warning
    r"|Parameter(?: pin)? not found: '(\w+)'|not found in the design: (\w+)"  # Verilator
    r"|no (?:interface|declaration) for \"(\w+)\"|no generic \"(\w+)\""  # GHDL
)


def under_first_standard(module: Module, attempt: Callable[[str], str]) -> str:
    """Run `attempt`, which returns the compiler's output, until a standard fits; return that.

    A ``.v`` file may use ``bit`` as a name, or ``$error``, but no one standard allows both.
    """
    failures = []
    for standard in module.standards:
        try:
            said = attempt(standard)
        except ToolError as error:
            refuse_unknown_parameter(module, str(error))
            failures.append(error)
        else:
            refuse_unknown_parameter(module, said)
            return standard
    raise min(failures, key=lambda error: str(error).count("\n"))


def refuse_unknown_parameter(module: Module, said: str) -> None:
    """Raise `InputError` if a tool has `said` that `module` lacks one of the parameters."""
    given = {name.lower(): name for name in module.parameters}
    for match in _UNKNOWN_PARAMETER.finditer(said):
        if name := given.get(match[match.lastindex or 0].lower()):
            text = "\n".join(file.read_text(errors="replace") for file in module.files)
            pattern = r"(\w+)\s*:[^;:]*:=" if module.language == "vhdl" else r"([A-Z]\w*)\s*=(?!=)"
            known = [other for other in re.findall(pattern, text) if other != name]
            hint = re.search(r"; did you mean \w+\?", str(unknown_name("", name, known)))
            raise InputError(
                f"module {module.top} has no parameter {name}{hint[0] if hint else ''}"
            )
