"""Writes the reference pages from the code: ``python docs/tools/write_reference.py``."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import typer
from parameter_page import parameter_page, table
from python_pages import REFERENCE, index_page, topic_page

from subnyq.testbench.cli import build_app
from subnyq.testbench.cli.contents import EXAMPLES

DOCS = Path(__file__).parents[1]
_COMMANDS_OPENING = """\
# Command line

`SCENARIO` is a name from `subnyq list` or a [scenario file](formats.md#scenario-file). Results go
to standard output; progress and notes go to standard error. The exit status is 0 when done, 1 when
a check, a requirement or a tool failed, and 2 for bad input.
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
    parts = [_COMMANDS_OPENING]
    for name, command in commands():
        example = f"```console\n$ {EXAMPLES[name.removeprefix('subnyq ')]}\n```"
        parts += [f"## `{name}`", " ".join(command.help.split()), example]
        if own := [row for row in rows[name] if row not in shared]:
            parts.append(table(["Argument", "Meaning"], own))
        if taken := [row[0].split()[0].strip("`") for row in rows[name] if row in shared]:
            parts.append(f"[Shared flags](#shared-flags): {', '.join(f'`{f}`' for f in taken)}.")
    parts += ["## Shared flags", table(["Flag", "Meaning"], shared)]
    return "\n\n".join(parts) + "\n"


PAGES = {
    "parameters.md": parameter_page,
    "commands.md": command_page,
    "python.md": index_page,
    **{f"python/{title.lower()}.md": partial(topic_page, title) for title in REFERENCE},
}

if __name__ == "__main__":
    for file_name, page in PAGES.items():
        (DOCS / file_name).write_text(page(), encoding="utf-8")
