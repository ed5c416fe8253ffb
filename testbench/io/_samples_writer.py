"""Samples as SigMF, raw I/Q or WAV, for a decoder or a viewer of the user's."""

import struct
from collections.abc import Iterable
from pathlib import Path

from subnyq.emulator.signals.recording import Detection, Recording
from subnyq.errors import InputError
from subnyq.testbench.io._binary import Encoding
from subnyq.testbench.io._raw import RAW_FORMATS, raw_encoding
from subnyq.testbench.io._reading import PathLike, warn
from subnyq.testbench.io._sigmf_writer import write_blocks, write_sigmf
from subnyq.testbench.io._writing import SIGMF_DATA, SIGMF_META, atomic_path, refuse_overwrite

_SIGMF_ENDINGS = ("", ".sigmf", SIGMF_META, SIGMF_DATA)
_LARGEST_FIELD = 2**32 - 1
_NOMINAL_WAV_RATE = 48_000
_IEEE_FLOAT = 3
_FEWEST_CODES = 16


def check_samples_path(path: PathLike, inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse a `path` whose ending names no format, or which is one of `inputs`."""
    file = Path(path).expanduser()
    ending = file.suffix.lower()
    if ending in _SIGMF_ENDINGS:
        refuse_overwrite(file.with_suffix(SIGMF_META), inputs)
    elif ending != ".wav" and not _encoding(ending):
        raise InputError(
            f"{file.name} must end in {SIGMF_META}, .wav, .f32 for real samples, or one of "
            f"{', '.join(f'.{name}' for name in RAW_FORMATS)}, not {file.suffix}"
        )
    refuse_overwrite(file, inputs)


def write_samples(
    path: PathLike, recording: Recording, *, detections: Iterable[Detection] = ()
) -> Path:
    """Stream `recording` to a file in the format that the ending of `path` names.

    Args:
        path: ``.sigmf-meta`` or no ending for a SigMF pair, ``.wav`` for 32-bit floats with I and Q
            as two channels, or a raw format such as ``.cf32``, ``.cs16``, ``.cu8`` or ``.f32``.
            Integers have 1 as full scale. In an I/Q format a real signal has a Q of 0.
        recording: The samples.
        detections: Written as annotations of a SigMF pair.

    Returns:
        The file that was written; of a pair, the description.

    Raises:
        InputError: The ending is unknown or does not suit the samples, or the file is an input.

    Example:
        >>> write_samples("two.cs16", Recording.from_array([0.5j, 0.25])).stat().st_size
        8
    """
    check_samples_path(path, recording.sources)
    file = Path(path).expanduser()
    ending = file.suffix.lower()
    if ending in _SIGMF_ENDINGS:
        return write_sigmf(file, recording, detections=detections)
    encoding = _encoding(ending) or Encoding("<f4", recording.is_complex)
    if recording.is_complex and not encoding.is_complex:
        raise InputError(f"{file.name} must have an I/Q format such as .cf32, not {file.suffix}")
    header = _wav_header(file, recording) if ending == ".wav" else b""
    with atomic_path(file) as temporary, temporary.open("wb") as output:
        output.write(header)
        clipped, peak = write_blocks(output, recording, encoding)
    if clipped:
        warn(f"{file.name}: {clipped} values were clipped; .cf32 never clips")
    elif encoding.rails and peak * encoding.full_scale < _FEWEST_CODES:
        warn(f"{file.name}: the peak is {peak * encoding.full_scale:.2g} codes; try .cf32")
    return file


def _encoding(ending: str) -> Encoding | None:
    return raw_encoding({".f32": "rf32_le", ".iq": "cf32", ".fc32": "cf32"}.get(ending, ending[1:]))


def _wav_header(file: Path, recording: Recording) -> bytes:
    channels = recording.channels * (1 + recording.is_complex)
    size, rate = 4 * channels * recording.samples, round(recording.sample_rate or 0)
    if size > _LARGEST_FIELD - 50:
        raise InputError(
            f"{file.name} must stay under the 4 GB of a WAV file, not hold {size} bytes"
        )
    if not 0 < rate < 2**31:
        warn(
            f"{file.name}: WAV needs a known rate under 2.1 GHz; {_NOMINAL_WAV_RATE} Hz was written"
        )
        rate = _NOMINAL_WAV_RATE
    per_second = min(4 * channels * rate, _LARGEST_FIELD)
    form = struct.pack("<HHIIHHH", _IEEE_FLOAT, channels, rate, per_second, 4 * channels, 32, 0)
    chunks = b"WAVEfmt " + struct.pack("<I", len(form)) + form
    chunks += b"fact" + struct.pack("<II", 4, recording.samples) + b"data" + struct.pack("<I", size)
    return b"RIFF" + struct.pack("<I", len(chunks) + size) + chunks
