"""What every reader needs: finding a file, and saying why it cannot be read."""

import os
import stat
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from subnyq.errors import InputError, SubnyqError, SubnyqWarning

PathLike = str | os.PathLike[str]


def existing_file(path: PathLike) -> Path:
    """`path` if it names an ordinary file. A pipe or a device could block a reader for ever."""
    file = Path(os.path.expanduser(path))
    try:
        mode = file.stat().st_mode
    except FileNotFoundError:
        raise InputError(f"{file} does not exist") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {file}: {reason(error)}") from None
    if not stat.S_ISREG(mode):
        kind = "a folder" if stat.S_ISDIR(mode) else "a pipe or a device"
        raise InputError(f"{file} must be a file, not {kind}")
    return file


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report a failure of the operating system as bad input that names the file."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read {path}: {reason(error)}") from None


@contextmanager
def parsing(path: Path, kind: str) -> Iterator[None]:
    """Wrap a call to another library's parser, which on damaged bytes may raise anything."""
    try:
        yield
    except SubnyqError:
        raise
    except PermissionError as error:
        raise InputError(f"cannot read {path}: {reason(error)}") from None
    except Exception as error:
        raise InputError(f"{path.name} is damaged or is not {kind}: {reason(error)}") from None


def reason(error: Exception) -> str:
    """The first line of what `error` says, without an error number."""
    text = getattr(error, "strerror", None) or getattr(error, "error_string", None)  # libsndfile's
    text = text or str(error) or type(error).__name__
    return text.splitlines()[0][:200]


def warn(message: str) -> None:
    """Tell the user that something was dropped or assumed."""
    warnings.warn(message, SubnyqWarning, stacklevel=3)
