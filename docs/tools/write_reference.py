"""Writes the reference pages from the code: ``python docs/tools/write_reference.py``."""

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer
from parameter_page import parameter_page, table
from public_api import parameters, public_modules

from subnyq.testbench.cli import build_app

DOCS = Path(__file__).parents[1]
_COMMANDS_OPENING = """\
# Command line

`SCENARIO` is a name from `subnyq list` or a [scenario file](formats.md#scenario-file). Results go
to standard output; progress and notes go to standard error. The exit status is 0 when done, 1 when
a check, a requirement or a tool failed, and 2 for bad input.
`docs/tools/write_reference.py` writes this page."""
_PYTHON_OPENING = """\
# Python interface

A name is public if a module lists it in `__all__`. These names and their arguments keep working in
later releases; anything else may change. `help(NAME)` gives units, shapes and conventions, and `=`
marks an optional argument. [Sweeps](sweeps.md#from-python) shows the functions that mirror the
commands, whose `**options` are those of `subnyq.testbench.api.Options`.
`docs/tools/write_reference.py` writes this page."""


def commands(group: Any = None, prefix: str = "subnyq") -> Iterator[tuple[str, Any]]:
    """Every command, under the words that call it."""
    for name, command in (group or typer.main.get_command(build_app())).commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{prefix} {name}")
        else:
            yield f"{prefix} {name}", command


def _flag_row(flag: Any) -> tuple[str, str]:
    if flag.param_type_name == "argument":
        return f"`{flag.metavar or flag.name.upper()}`", flag.help or ""
    value = "" if flag.is_flag else f" {flag.metavar or flag.name.upper()}"
    default = "" if flag.is_flag or flag.default is None else f" Default: {flag.default}."
    return f"`{' / '.join(flag.opts + flag.secondary_opts)}{value}`", (flag.help or "") + default


def command_page() -> str:
    """docs/commands.md. Flags that three or more commands share are explained once."""
    rows = {name: [_flag_row(flag) for flag in command.params] for name, command in commands()}
    every = [row for own in rows.values() for row in own]
    shared = [row for row in dict.fromkeys(every) if every.count(row) >= 3 and row[0][1] == "-"]
    parts = [_COMMANDS_OPENING, "## Shared flags", table(["Flag", "Meaning"], shared)]
    for name, command in sorted(commands(), key=lambda item: item[0]):
        parts += [f"## `{name}`", " ".join(command.help.split())]
        if own := [row for row in rows[name] if row not in shared]:
            parts.append(table(["Argument", "Meaning"], own))
        if taken := [row[0].split()[0].strip("`") for row in rows[name] if row in shared]:
            parts.append(f"Shared flags: {', '.join(f'`{flag}`' for flag in taken)}.")
    return "\n\n".join(parts) + "\n"


def _summary(thing: object) -> str:
    return (inspect.getdoc(thing) or "").split("\n\n")[0].replace("``", "`")


def python_page() -> str:
    """docs/python.md."""
    parts = [_PYTHON_OPENING]
    for module in public_modules():
        rows = []
        for name in module.__all__:
            thing = getattr(module, name)
            names = parameters(thing)
            call = (
                name if names is None or inspect.isclass(thing) else f"{name}({', '.join(names)})"
            )
            documented = str(getattr(thing, "__module__", "")).startswith("subnyq")
            rows.append([f"`{call}`", _summary(thing) if documented else "Constant or type name."])
        parts += [f"## `{module.__name__}`", _summary(module), table(["Name", "Meaning"], rows)]
    return "\n\n".join(parts) + "\n"


PAGES = {"parameters.md": parameter_page, "commands.md": command_page, "python.md": python_page}

if __name__ == "__main__":
    for file_name, page in PAGES.items():
        (DOCS / file_name).write_text(page(), encoding="utf-8")
