"""Limits on the files that are read. Each is checked before the memory is allocated."""

from subnyq.errors import InputError

TEXT_BYTES = 256 << 20
"""Size of a text table."""
DESCRIPTION_BYTES = 64 << 20
"""Size of a JSON file, SigMF metadata included."""
TOML_BYTES = 1 << 20
"""Size of a TOML file."""
LOADED_BYTES = 1 << 30
"""Unpacked size of samples that cannot be streamed: those in compressed archives and MAT files."""
LINE_CHARACTERS = 1 << 17
"""Length of one line of a table."""
NESTING = 32
"""Depth of tables and lists in TOML and JSON."""
CHANNELS = 4096
"""Channels of a recording, and columns of a table."""
ELEMENTS = 4096
"""Rows of a file of array positions."""
ARCHIVE_MEMBERS = 10_000
"""Files in an archive, and variables of a MAT or HDF5 file."""
MAGNITUDE = 1e30
"""Size of one sample. Larger ones come from reading a file in the wrong format."""


def check_limit(name: str, what: str, value: int, limit: int) -> None:
    """Refuse the file `name` if it has more than `limit` of `what`, a plural such as ``bytes``."""
    if value > limit:
        raise InputError(f"{name} has too many {what}: {value:,}, where the limit is {limit:,}")
