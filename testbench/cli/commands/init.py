"""``subnyq init``."""

import os
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from subnyq.errors import InputError
from subnyq.testbench.cli.options import JsonFlag
from subnyq.testbench.cli.output import check_folder, print_json, say


def register(app: Typer) -> None:
    """Add the command."""
    app.command()(init)


def init(
    folder: Annotated[
        Path, Argument(metavar="[DIR]", help="Folder for the project; this one by default.")
    ] = Path(),
    scenario: Annotated[
        str, Option(metavar="NAME", help="The built-in scenario to start from.")
    ] = "monitor",
    json: JsonFlag = False,
) -> None:
    """Write a commented scenario file and a test for a new project."""
    from subnyq.testbench.config.starter import starter_files
    from subnyq.testbench.io import write_atomically

    folder = folder.expanduser()
    files = {folder / name: text for name, text in starter_files(scenario).items()}
    check_folder(folder)
    if taken := [str(path) for path in files if os.path.lexists(path)]:
        raise InputError(f"init would replace {' and '.join(taken)}; name another folder")
    for path, text in files.items():
        write_atomically(path, text)
        say(f"wrote {path}")
    if json:
        print_json({"files": list(map(str, files))})
    else:
        say("In that folder, try `subnyq run receiver.toml --out results` and `pytest`.")
