import errno
import os
import re

import pytest

from subnyq.errors import InputError, ToolError
from subnyq.testbench.io import atomic_path, check_version, refuse_overwrite, write_atomically


def test_creates_folders_and_leaves_only_the_file(tmp_path):
    path = tmp_path / "new földer" / "a.txt"
    write_atomically(path, "µ\n")
    assert path.read_bytes() == b"\xc2\xb5\n"
    assert os.listdir(path.parent) == ["a.txt"]


@pytest.mark.parametrize(
    ("failure", "reported"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), ToolError),
        (OSError(errno.EACCES, "Permission denied"), InputError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failed_write_leaves_the_old_file_whole(tmp_path, failure, reported):
    path = tmp_path / "plot.png"
    path.write_bytes(b"old")

    def write():
        with atomic_path(path) as temporary:
            assert temporary.suffix == ".png"
            temporary.write_bytes(b"half")
            raise failure

    with pytest.raises(reported):
        write()
    assert path.read_bytes() == b"old"
    assert os.listdir(tmp_path) == ["plot.png"]


def test_bad_places_are_bad_input(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="it is a folder"):
        write_atomically(tmp_path, b"")
    with pytest.raises(InputError, match=r"cannot write .*: Not a directory"):
        write_atomically(tmp_path / "file" / "below", b"")


def test_links_and_permissions_survive(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(0o600)
    link.symlink_to(real)
    write_atomically(link, b"new")
    assert link.is_symlink()
    assert (real.read_bytes(), real.stat().st_mode & 0o777) == (b"new", 0o600)


@pytest.mark.parametrize(
    "output", ["a.sigmf-data", "a.sigmf-meta", "soft", "hard", "absent/../a.sigmf-data"]
)
def test_an_input_is_protected_under_every_name(tmp_path, output):
    meta, data = tmp_path / "a.sigmf-meta", tmp_path / "a.sigmf-data"
    meta.touch()
    data.touch()
    (tmp_path / "soft").symlink_to(data)
    (tmp_path / "hard").hardlink_to(data)
    refuse_overwrite(tmp_path / "b.sigmf-data", [None, meta])
    with pytest.raises(InputError, match=re.escape(f"would overwrite the input {meta}")):
        refuse_overwrite(tmp_path / output, [None, meta])


def test_versions():
    check_version("capture", "a", 1, 2)
    check_version("capture", "a", 2, 2)
    with pytest.raises(InputError, match="version 3, which is newer than version 2"):
        check_version("capture", "a", 3, 2)
    for found in (None, "1", 0, True, 1.0):
        with pytest.raises(InputError, match="damaged"):
            check_version("capture", "a", found, 2)
