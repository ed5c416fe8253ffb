"""The one reader of recordings, the one reader of typed files, and safe writing."""

from subnyq.emulator.recording import Recording
from subnyq.testbench.files._open import FORMATS, open_recording
from subnyq.testbench.files._text import read_text, read_toml
from subnyq.testbench.files._writing import (
    atomic_path,
    check_version,
    refuse_overwrite,
    write_atomically,
)

__all__ = [
    "FORMATS",
    "Recording",
    "atomic_path",
    "check_version",
    "open_recording",
    "read_text",
    "read_toml",
    "refuse_overwrite",
    "write_atomically",
]
