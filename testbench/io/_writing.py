"""Outputs that are whole or absent, never replace an input, and carry a version."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from subnyq.errors import InputError, ToolError
from subnyq.testbench.io._reading import PathLike, reason

SIGMF_META = ".sigmf-meta"
SIGMF_DATA = ".sigmf-data"

_BAD_PLACE = {
    errno.EACCES,
    errno.EEXIST,
    errno.EINVAL,
    errno.EISDIR,
    errno.ELOOP,
    errno.ENAMETOOLONG,
    errno.ENOENT,
    errno.ENOTDIR,
    errno.EPERM,
    errno.EROFS,
}


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield an empty temporary file with the suffix of `path`, which it replaces on success.

    Parent folders are created and a symbolic link is written through. If anything fails, the old
    file stays whole and the temporary one is removed.

    Raises:
        InputError: `path` is not a place where a file can be written.
        ToolError: The disk is full or failed.
    """
    target = Path(os.path.realpath(os.path.expanduser(path)))
    temporary = target.parent / f".subnyq-{secrets.token_hex(6)}{Path(path).suffix}"
    try:
        if target.exists() and not target.is_file():
            kind = "a folder" if target.is_dir() else "a pipe or a device"
            raise InputError(f"cannot write {path}: it is {kind}")
        with suppress(FileExistsError):  # a file in the folder's place: touch() says it better
            target.parent.mkdir(parents=True, exist_ok=True)
        temporary.touch(exist_ok=False)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        failure = InputError if error.errno in _BAD_PLACE else ToolError
        raise failure(f"cannot write {path}: {reason(error)}") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_atomically(path: PathLike, data: bytes | str) -> None:
    """Write `data` through `atomic_path`; text goes as UTF-8 with its line ends unchanged."""
    with atomic_path(path) as temporary:
        temporary.write_bytes(data.encode(errors="replace") if isinstance(data, str) else data)


def refuse_overwrite(output: PathLike, inputs: Iterable[PathLike | None]) -> None:
    """Refuse an `output` that is one of `inputs` under any name, or half of the same SigMF pair.

    An input of None, such as an option that was not given, is passed over.
    """
    for source in inputs:
        if source is not None and any(
            same_file(written, read)
            for written in _with_pair(output)
            for read in _with_pair(source)
        ):
            raise InputError(
                f"the output {output} would overwrite the input {source}; choose another name"
            )


def check_version(kind: str, path: PathLike, found: object, supported: int) -> None:
    """Refuse a file of `kind`, such as ``capture``, unless its version is 1 to `supported`."""
    if isinstance(found, bool) or not isinstance(found, int) or found < 1:
        raise InputError(
            f"{path} is damaged or is no {kind} file: its format version is {found!r:.40}"
        )
    if found > supported:
        raise InputError(
            f"{path} has {kind} format version {found}, which is newer than version {supported} "
            "that this subnyq reads; upgrade subnyq"
        )


def same_file(first: Path, second: Path) -> bool:
    """Whether both paths exist and lead to one file."""
    try:
        return Path(os.path.realpath(first)).samefile(second)
    except (OSError, ValueError):
        return False


def sigmf_pair(path: Path) -> tuple[Path, Path]:
    """The description and the data that go with either one's name, or with their common stem."""
    if path.suffix.lower() not in (SIGMF_META, SIGMF_DATA):
        return Path(f"{path}{SIGMF_META}"), Path(f"{path}{SIGMF_DATA}")
    case = str.upper if path.suffix.isupper() else str.lower
    meta, data = (
        path if path.suffix.lower() == ending else path.with_suffix(case(ending))
        for ending in (SIGMF_META, SIGMF_DATA)
    )
    return meta, data


def _with_pair(path: PathLike) -> tuple[Path, ...]:
    file = Path(os.path.expanduser(path))
    return sigmf_pair(file) if file.suffix.lower() in (SIGMF_META, SIGMF_DATA) else (file,)
