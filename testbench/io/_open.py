"""One way in for every recording: choose the format, then apply the name and the user's flags."""

import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from subnyq._checks import check_choice, check_integer, check_number, check_positive
from subnyq._numeric import Array
from subnyq.emulator.signals.recording import Recording
from subnyq.errors import InputError, SubnyqWarning
from subnyq.testbench.io import limits
from subnyq.testbench.io._annotations import read_annotations
from subnyq.testbench.io._arrays import open_json, open_mat, open_npy, open_npz
from subnyq.testbench.io._binary import BinaryReader
from subnyq.testbench.io._codes import recoded, wrap_note
from subnyq.testbench.io._columns import open_columns
from subnyq.testbench.io._hdf5 import open_hdf5
from subnyq.testbench.io._names import NameHints, name_hints
from subnyq.testbench.io._raw import RAW_FORMATS, open_raw, raw_encoding
from subnyq.testbench.io._reading import PathLike, existing_file, reading, warn
from subnyq.testbench.io._sigmf import open_sigmf
from subnyq.testbench.io._source import CodeFormat, Request, Source, find_channel, hertz
from subnyq.testbench.io._text import is_text
from subnyq.testbench.io._wav import open_wav
from subnyq.testbench.io._words import DUMP_ENDINGS, RADICES
from subnyq.testbench.io._writing import sigmf_pair

_OPENERS: dict[str, Callable[[Request], Source]] = {
    "sigmf": open_sigmf,
    "wav": open_wav,
    "npy": open_npy,
    "npz": open_npz,
    "mat": open_mat,
    "json": open_json,
    "text": open_columns,
    "hdf5": open_hdf5,
}
_ENDINGS = dict.fromkeys(("csv", "tsv", "txt", "lvm", *DUMP_ENDINGS), "text")
_ENDINGS |= {"h5": "hdf5", "hdf": "hdf5", "flac": "wav"}
_SIGNATURES = {
    rb"(?:RIFF|RIFX|RF64|BW64)....WAVE|fLaC": "wav",
    rb"\x93NUMPY": "npy",
    rb"\x89HDF\r\n|MATLAB 7\.3": "hdf5",
    rb"MATLAB 5": "mat",
    rb'(?:\xef\xbb\xbf)?\s*\{\s*"': "json",
}
_WITH_VARIABLES = ("npz", "mat", "hdf5", "json", "text")
_SIGMF_ENDING = re.compile(r"\.sigmf(-meta|-data|\.gz|\.xz|\.zip)?$", re.I)

FORMATS = (*RAW_FORMATS, *_OPENERS)
"""The names that `format` takes, besides SigMF datatypes such as ``ri16_le``."""


def open_recording(
    path: PathLike,
    *,
    format: str | None = None,
    rate: float | None = None,
    center: float | None = None,
    start: int = 0,
    count: int | None = None,
    iq: bool = False,
    variable: str | None = None,
    channels: str | int | Sequence[int | str] | None = None,
    codes: str | None = None,
    radix: str | None = None,
) -> Recording:
    """Open a file of samples. They are read on demand, and the result can be pickled.

    Args:
        path: The file; for a SigMF pair either file, or their name without its ending.
        format: One of `FORMATS`, or a SigMF datatype for raw samples. By default by the
            ending or, if that is unknown, by the contents.
        rate: Sample rate in Hz. It overrides the file's contents, which override its name.
        center: Centre frequency in Hz, likewise.
        start: First sample of the span to use, counted from 0.
        count: Samples in the span; by default all the rest.
        iq: Take neighbouring real channels as I and Q.
        variable: The array of an NPZ, MAT, HDF5 or JSON file, or the column of a table, to read.
        channels: Those to keep, in this order, by name or counted from 0: ``[1, 2]``, ``"1-4"``
            or ``"CH2,CH1"``. They are chosen before `iq` pairs them.
        codes: How whole numbers stand for levels: ``twos``, ``offset`` or ``gray``. With a width,
            as in ``twos:12``, the range of such a word is full scale.
        radix: Of the words in a text file: ``hex``, ``oct``, ``bin`` or ``dec``.

    Returns:
        The `Recording`. Its `notes` say what was inferred.

    Raises:
        InputError: The file is missing, empty, damaged, ambiguous or past a limit. A sample
            that is NaN or infinite raises it when it is read; the first block is read at once.

    Example:
        >>> np.full(100, 0.5j, np.complex64).tofile("g001_433.92M_250k.cf32")
        >>> recording = open_recording("g001_433.92M_250k.cf32")
        >>> recording.sample_rate, recording.read().shape
        (250000.0, (100, 1))
    """
    rate = None if rate is None else check_positive("rate", rate)
    center = None if center is None else check_number("center", center)
    start = check_integer("start", start)
    count = None if count is None else check_integer("count", count, 1)

    file = _locate(path)
    chosen, notes = _choose_format(file, format)
    if variable is not None and chosen not in _WITH_VARIABLES:
        raise InputError(f"--variable needs an NPZ, MAT, HDF5, JSON or text file, not {file.name}")
    if radix is not None and chosen != "text":
        raise InputError(f"--radix needs a text file, not {file.name}")
    request = Request(
        path=file.absolute(),
        format=chosen,
        variable=variable,
        radix=None if radix is None else RADICES[check_choice("radix", radix.lower()[:3], RADICES)],
        codes=None if codes is None else CodeFormat.parse(codes),
    )
    source = _open_source(request)
    notes += source.notes
    picked = None if channels is None else _pick(channels, source, file.name)
    width = source.channels if picked is None else len(picked)
    names = [source.names[k] for k in picked or range(width)] if source.names else []
    stop = _span_end(file.name, source.samples, start, count)

    hints = name_hints(file.name, raw=chosen not in _OPENERS)
    if hints.iq and not iq and not source.is_complex and width == 2:
        notes.append("the two channels are I and Q, by the file name")
        iq = True
    paired = iq and not source.is_complex
    if paired and width % 2:
        raise InputError(f"--iq needs an even number of channels, but {file.name} has {width}")
    if paired:
        names = [f"{i} + j {q}" for i, q in zip(names[::2], names[1::2], strict=True)]
    tuning = _tuning(file.name, source, start, stop)
    rate = _settle("sample rate", "--rate", rate, source.sample_rate, hints.rate, notes)
    center = _settle("centre frequency", "--center", center, tuning, hints.center, notes)
    notes += _open_questions(hints, rate, center)

    recording = Recording(
        name=file.name,
        format=chosen,
        samples=stop - start,
        channels=width // (1 + paired),
        is_complex=source.is_complex or paired,
        sample_rate=rate,
        center_frequency=center,
        reader=SpanReader(request, source, source.samples, start, paired, picked),
        notes=tuple(notes),
        sources=tuple(dict.fromkeys((request.path, *source.files))),
        offset=start,
        rails=source.rails,
        annotations=read_annotations(source.description, range(start, stop), rate, center),
        channel_names=tuple(names),
    )
    first = next(recording.blocks())
    if source.rails is None and np.abs(first).max() > 2 and (first == np.round(first)).all():
        notes.append(
            "the samples are whole numbers with no known full scale, so levels are in codes"
        )
    if codes is None and (note := wrap_note(source, first)):
        notes.append(note)
    return replace(recording, notes=tuple(notes))


@dataclass(eq=False)
class SpanReader:
    """Reads a span of a file and refuses bad samples. A pickled copy holds no samples."""

    request: Request
    _source: Source | None
    length: int
    offset: int
    paired: bool
    picked: list[int] | None

    @property
    def source(self) -> Source:
        if self._source is None:
            status = existing_file(self.request.path).stat()
            self._source = _reopen(self.request, status.st_size, status.st_mtime_ns)
        if self._source.samples != self.length:
            raise InputError(f"{self.request.path} has changed since it was opened")
        return self._source

    def __getstate__(self) -> dict[str, object]:
        reader = self._source.reader if self._source else None
        on_disk = isinstance(reader, BinaryReader) and isinstance(reader.source, Path)
        return vars(self) if on_disk else {**vars(self), "_source": None}

    def __call__(self, start: int, stop: int) -> Array:
        block = self.source.reader(start + self.offset, stop + self.offset)
        block = block if self.picked is None else block[:, self.picked]
        if self.source.rails is None:
            self._refuse_bad_samples(block, start + self.offset)
        return block[:, 0::2] + 1j * block[:, 1::2] if self.paired else block

    def _refuse_bad_samples(self, block: Array, first: int) -> None:
        parts = np.ascontiguousarray(block).view(block.real.dtype)
        if float(parts.min()) >= -limits.MAGNITUDE and float(parts.max()) <= limits.MAGNITUDE:
            return
        row, column = np.argwhere(~(np.abs(parts) <= np.float64(limits.MAGNITUDE)))[0]
        value = float(parts[row, column])
        channel = f" of channel {column // (1 + np.iscomplexobj(block))}" * (block.shape[1] > 1)
        doubt = f"; is the format really {self.request.format}?"
        raise InputError(
            f"{self.request.path.name}: sample {first + row}{channel} is "
            f"{'NaN' if np.isnan(value) else format(value, '.3g')}, but samples must be finite "
            f"and under {limits.MAGNITUDE:g}{doubt * (self.request.format not in _OPENERS)}"
        )


def _open_source(request: Request) -> Source:
    with reading(request.path):
        if request.path.stat().st_size == 0:
            raise InputError(f"{request.path.name} is empty")
        encoding = raw_encoding(request.format)
        is_hdf5 = request.format == "mat" and _by_contents(request.path) == "hdf5"
        format = "hdf5" if is_hdf5 else request.format
        source = open_raw(request, encoding) if encoding else _OPENERS[format](request)
        if request.codes and request.format != "text":  # in text each column has its own width
            return recoded(source, request.codes, request.path.name)
        return source


def _pick(channels: str | int | Sequence[int | str], source: Source, name: str) -> list[int]:
    items = channels.split(",") if isinstance(channels, str) else np.ravel(channels).tolist()
    picked: list[int] = []
    for item in (str(item).strip() for item in items):
        if span := re.fullmatch(r"(-?\d{1,9})(?: ?(?:-|\.\.) ?(\d{1,9}))?", item):
            first, last = (
                check_integer(f"a channel of {name}", int(end), 0, source.channels - 1)
                for end in (span[1], span[2] or span[1])
            )
            picked += range(first, last + 1) if first <= last else range(first, last - 1, -1)
        elif source.names:
            picked.append(find_channel(item, source.names, name))
        else:
            raise InputError(f"--channels must be numbers such as 0,2 or 1-4, not {item!r:.40}")
    if not picked or len(set(picked)) < len(picked):
        raise InputError(f"--channels must name one or more, each once, not {channels!r:.40}")
    return picked


@lru_cache(maxsize=1)
def _reopen(request: Request, size: int, modified: int) -> Source:
    """Open a file once per worker process. Its warnings were given when it was first opened."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SubnyqWarning)
        return _open_source(request)


def _locate(path: PathLike) -> Path:
    try:
        return existing_file(path)
    except InputError as missing:
        try:
            return existing_file(sigmf_pair(Path(path))[0])
        except InputError:
            raise missing from None


def _choose_format(file: Path, format: str | None) -> tuple[str, list[str]]:
    """The format's name, and a note if it took more than the ending to find it."""
    if format is None and _SIGMF_ENDING.search(file.name):
        return "sigmf", []
    name = (file.suffix if format is None else format).lower().lstrip(".")
    name = _ENDINGS.get(name, name)
    if name in _OPENERS or raw_encoding(name):
        return name, []
    known = f"{', '.join(FORMATS)}, or a SigMF datatype such as ri16_le"
    if format is not None:
        raise InputError(f"unknown format {format!r}. Choose from: {known}")
    if hinted := name_hints(file.name, raw=True).format:
        return hinted, [f"format {hinted}, from the file name"]
    if found := _by_contents(file):
        return found, [f"format {found}, by the contents"]
    problem = "does not say how its samples are stored" if name == "iq" else "has an unknown ending"
    raise InputError(f"{file.name} {problem}; give --format, one of: {known}")


def _by_contents(file: Path) -> str | None:
    with reading(file), file.open("rb") as stream:
        head = stream.read(1 << 12)
    found = (name for mark, name in _SIGNATURES.items() if re.match(mark, head, re.S))
    return next(found, "text" if is_text(head) else None)


def _span_end(name: str, samples: int, start: int, count: int | None) -> int:
    if start >= samples:
        raise InputError(f"start must be below the {samples} samples of {name}, not {start}")
    if count is not None and start + count > samples:
        warn(f"{name} has only {samples - start} samples from {start} on, not {count}")
    return samples if count is None else min(samples, start + count)


def _tuning(name: str, source: Source, start: int, stop: int) -> float | None:
    """The centre frequency at `start`, with a warning if it changes before `stop`."""
    if not source.tunings:
        return None
    earlier = [frequency for first, frequency in source.tunings if first <= start]
    center = earlier[-1] if earlier else source.tunings[0][1]
    for first, frequency in source.tunings:
        if start < first < stop and frequency != center:
            warn(
                f"{name} is retuned from {hertz(center)} to {hertz(frequency)} at sample {first}; "
                "frequencies are right only before it, so choose a span with --start and --count"
            )
            break
    return center


def _settle(
    what: str,
    flag: str,
    given: float | None,
    stated: float | None,
    named: float | None,
    notes: list[str],
) -> float | None:
    """The user's value, else the file's, else the name's. Adds to `notes` what was passed over."""
    found = named if stated is None else stated
    origin = "the file name" if stated is None else "the file"
    if given is not None:
        if found is not None and found != given:
            notes.append(f"{what} {hertz(given)}, from {flag}; {origin} says {hertz(found)}")
        return given
    if named is not None and stated is None:
        notes.append(f"{what} {hertz(named)}, from the file name")
    elif named is not None and stated is not None and named != stated:
        notes.append(f"{what} {hertz(stated)}, from the file; its name says {hertz(named)}")
    return found


def _open_questions(hints: NameHints, rate: float | None, center: float | None) -> list[str]:
    notes = []
    if hints.unclear and (rate is None or center is None):
        parts = " and ".join(hints.unclear)
        notes.append(f"{parts} in the file name could be a rate or a centre frequency: not used")
    if rate is None:
        notes.append("no sample rate is known, so frequencies are in cycles per sample; see --rate")
    return notes
