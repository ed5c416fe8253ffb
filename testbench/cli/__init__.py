"""The ``subnyq`` command. Each module in `commands` adds its commands with ``register(app)``."""

import importlib
import os
import pkgutil
import sys
import warnings
from importlib import metadata
from typing import Annotated

import typer

from subnyq.errors import SubnyqError
from subnyq.testbench.cli import commands

__all__ = ["main"]


def build_app() -> typer.Typer:
    """The application with all its commands."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"subnyq {metadata.version('subnyq')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version)
    ] = False,
) -> None:
    """Emulator and test bench for sub-Nyquist spectrum sensing.

    Exit status: 0 done, 1 a check or requirement failed, 2 bad input.
    """


def main(arguments: list[str] | None = None) -> int:
    """Run a command line and return its exit status."""
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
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


def _show_warning(message: Warning | str, *details: object, **more: object) -> None:
    print(f"note: {message}", file=sys.stderr)
