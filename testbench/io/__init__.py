"""The one reader of recordings, the one reader of typed files, and safe writing."""

from subnyq.emulator.signals.recording import READERS, Detection, Recording
from subnyq.testbench.io._inspect import Summary, inspect_recording
from subnyq.testbench.io._open import FORMATS, open_recording
from subnyq.testbench.io._positions import read_positions
from subnyq.testbench.io._samples_writer import check_samples_path as check_samples_path
from subnyq.testbench.io._samples_writer import write_samples
from subnyq.testbench.io._sigmf_writer import write_annotations, write_sigmf
from subnyq.testbench.io._spectrogram import Spectrogram, plot_spectrogram, spectrogram
from subnyq.testbench.io._table import Table, read_table
from subnyq.testbench.io._text import read_text, read_toml
from subnyq.testbench.io._writing import (
    atomic_path,
    check_version,
    refuse_overwrite,
    write_atomically,
)

__all__ = [
    "FORMATS",
    "Detection",
    "Recording",
    "Spectrogram",
    "Summary",
    "Table",
    "atomic_path",
    "check_version",
    "inspect_recording",
    "open_recording",
    "plot_spectrogram",
    "read_positions",
    "read_table",
    "read_text",
    "read_toml",
    "refuse_overwrite",
    "spectrogram",
    "write_annotations",
    "write_atomically",
    "write_samples",
    "write_sigmf",
]

READERS.append(open_recording)
