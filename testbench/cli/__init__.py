"""The ``subnyq`` command. Each module in `commands` adds its commands with ``register(app)``."""

import gc
import importlib
import logging
import os
import pkgutil
import sys
import warnings
from functools import partial
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import subnyq
from subnyq.errors import SubnyqError
from subnyq.testbench.cli import commands
from subnyq.testbench.cli.contents import EXAMPLES, SECTIONS
from subnyq.testbench.cli.output import say

__all__ = ["main"]

_OBJECTS_BETWEEN_COLLECTIONS = 20_000
_EPILOG = """\
COMMAND --help gives its flags and an example; --version gives the version.

Exit status: 0 done, 1 a check or requirement failed, 2 bad input."""


class _Contents(TyperGroup):
    """Lists the commands by `SECTIONS`, with no panel of options above them."""

    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        listed: dict[str, Any] = {}
        for section, paths in SECTIONS.items():
            for path in paths:
                name, *below = path.split()
                command: Any = self.commands[name]
                command.rich_help_panel = section
                command.epilog = command.epilog or f"Example: {EXAMPLES[path]}"
                if below:
                    command.commands[below[0]].epilog = f"Example: {EXAMPLES[path]}"
                listed[name] = command
        self.commands = listed | dict(self.commands)

    def get_help_option(self, ctx: Any) -> Any:
        if option := super().get_help_option(ctx):
            option.hidden = True
        return option


def build_app() -> typer.Typer:
    """The application with all its commands."""
    app = typer.Typer(
        cls=_Contents,
        epilog=_EPILOG,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    app.callback()(_root)
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"subnyq {subnyq.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", hidden=True, callback=_show_version)
    ] = False,
) -> None:
    """Emulator and test bench for sub-Nyquist spectrum sensing."""


def main(arguments: list[str] | None = None) -> int:
    """Run a command line and return its exit status. None stands for this process's own."""
    if arguments is not None:
        return _run(arguments)
    # Start-up makes many objects and next to no garbage, and nothing needs collecting at the end.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    compiling = logging.getLogger("subnyq.compiling")
    compiling.setLevel(logging.INFO)
    compiling.addHandler(_CompilingNotice())
    try:
        return _run(None)
    finally:
        gc.freeze()


class _CompilingNotice(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say("compiling kernels for this processor; later runs start sooner")
        self.setLevel(logging.CRITICAL)


def _run(arguments: list[str] | None) -> int:
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = partial(_show_warning, set())
            build_app()(arguments, prog_name="subnyq")
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else 1
    except SubnyqError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_status
    except (MemoryError, OSError) as error:
        print(f"error: {str(error) or 'out of memory'}", file=sys.stderr)
        return 1
    return 0


def _show_warning(said: set[str], message: Warning | str, *details: object, **more: object) -> None:
    if str(message) not in said:
        said.add(str(message))
        say(f"note: {message}")
