"""The errors and warnings that subnyq raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches

__all__ = ["CheckError", "InputError", "SubnyqError", "SubnyqWarning", "ToolError"]


class SubnyqError(Exception):
    """Base of every deliberate error. The command line prints it without a traceback."""

    exit_status = 1


class InputError(SubnyqError, ValueError):
    """A parameter, argument or file breaks a rule. The message names it, the rule and the value."""

    exit_status = 2


class CheckError(SubnyqError):
    """A check or a requirement was not met."""


class ToolError(SubnyqError, RuntimeError):
    """A simulator, compiler, device or disk failed."""


class SubnyqWarning(UserWarning):
    """Something was assumed, inferred or dropped, and the work went on."""


def unknown_name(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name outside `known`, with the nearest match or else the valid names."""
    names = list(known)
    nearest = get_close_matches(name, names, n=1)
    hint = f"; did you mean {nearest[0]}?" if nearest else "."
    choices = f" Choose from: {', '.join(names)}" if len(names) <= 24 or not nearest else ""
    return InputError(f"unknown {kind} {name!r}{hint}{choices}")
