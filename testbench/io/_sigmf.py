"""SigMF pairs and archives.

The `sigmf` package's schema checks the fields that decide what a sample is. The samples come
through `BinaryReader`, because the package maps the whole file, rounds to float32, and skips the
headers of later captures by one of its reading methods but not by the others.
"""

import hashlib
import math
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from subnyq.errors import InputError
from subnyq.testbench.io import limits
from subnyq.testbench.io._archive import Extent, tar_members, zip_members
from subnyq.testbench.io._binary import BinaryReader, Encoding, whole_samples
from subnyq.testbench.io._reading import existing_file, parsing, warn
from subnyq.testbench.io._source import Request, Source
from subnyq.testbench.io._text import decode_text, parse_json, read_text
from subnyq.testbench.io._writing import SIGMF_DATA, SIGMF_META, check_version, sigmf_pair

EXTENSION = {"name": "subnyq", "version": "1.0.0", "optional": True}

# Only these are checked: a malformed date or a foreign key is no reason to refuse the samples.
_GLOBAL_KEYS = (
    "core:datatype",
    "core:dataset",
    "core:num_channels",
    "core:offset",
    "core:sample_rate",
    "core:sha512",
    "core:trailing_bytes",
)
_CAPTURE_KEYS = ("core:sample_start", "core:header_bytes", "core:frequency")


def open_sigmf(request: Request) -> Source:
    path = request.path
    files: tuple[Path, ...] = ()
    if path.suffix.lower() in (SIGMF_META, SIGMF_DATA):
        meta, data = sigmf_pair(path)
        if not meta.exists():
            raise InputError(
                f"{path.name} has no description: {meta.name} is missing. "
                "To read it as raw samples, give --format"
            )
        description = _describe(read_text(meta, max_bytes=limits.DESCRIPTION_BYTES), meta.name)
        data = data.with_name(_data_name(description, data.name))
        if not data.exists():
            raise _no_data(meta.name, data.name)
        extent, files = Extent.of_file(existing_file(data)), (meta, data)
    else:
        description, extent = _unpack(path)
    return replace(_lay_out(description, extent, path.name), files=files)


def first_index(description: dict[str, Any]) -> int:
    """The index that the description gives to the first sample in its data file."""
    offset = int(description["global"].get("core:offset", 0))
    starts = [capture.get("core:sample_start", 0) for capture in description["captures"]]
    # Indices should be absolute, but some writers count from 0 whatever the offset.
    return offset if min(starts, default=offset) >= offset else 0


def _no_data(name: str, data_name: str) -> InputError:
    return InputError(f"{name} is a SigMF description without its data: {data_name} is missing")


def _data_name(description: dict[str, Any], default: str) -> str:
    name: str = description["global"].get("core:dataset", default)
    if name != default and (name in (".", "..") or set(name) & set("/\\\0")):
        raise InputError(f"core:dataset must name a file in the same folder, not {name!r:.80}")
    return name


def _unpack(path: Path) -> tuple[dict[str, Any], Extent]:
    with path.open("rb") as file:
        members_of = zip_members if file.read(4) == b"PK\3\4" else tar_members
    with parsing(path, "a SigMF archive"), members_of(path) as members:
        # macOS adds a "._" twin of each file to the archives that it makes.
        names = [name for name in members if not PurePosixPath(name).name.startswith("._")]
        metas = [name for name in names if name.endswith(SIGMF_META)]
        if len(metas) != 1:
            raise InputError(
                f"{path.name} must hold one SigMF recording, not {len(metas)}"
                + "; unpack it and name the one to read" * bool(metas)
            )
        text = decode_text(members[metas[0]].read(limits.DESCRIPTION_BYTES), path.name)
        description = _describe(text, path.name)
        folder, slash, meta = metas[0].rpartition("/")
        data = folder + slash + _data_name(description, meta.removesuffix(SIGMF_META) + SIGMF_DATA)
        if data not in members:
            raise _no_data(path.name, data)
        return description, members[data].extent()


def _describe(text: str, name: str) -> dict[str, Any]:
    """Parse the metadata, and check the fields that will be used."""
    from sigmf.schema import get_schema

    description = parse_json(text, name)
    fields, captures = description.get("global"), description.setdefault("captures", [])
    if not isinstance(fields, dict) or "core:datatype" not in fields:
        raise InputError(f"{name} is not a SigMF description: it has no global core:datatype")
    if not isinstance(captures, list) or not all(isinstance(item, dict) for item in captures):
        raise InputError(f"{name} is damaged: its captures must be a list of objects")
    sections = get_schema()["properties"]
    capture_schema = sections["captures"]["items"]
    _check_fields([fields], _GLOBAL_KEYS, sections["global"], name)
    _check_fields(captures, _CAPTURE_KEYS, capture_schema.get("anyOf", [capture_schema])[0], name)
    _check_major("SigMF", name, str(fields.get("core:version", "1")))
    extensions = fields.get("core:extensions")
    for extension in extensions if isinstance(extensions, list) else ():
        if isinstance(extension, dict) and extension.get("name") == EXTENSION["name"]:
            _check_major("subnyq extension", name, str(extension.get("version")))
        elif isinstance(extension, dict) and extension.get("optional") is False:
            warn(f"{name} requires the extension {extension.get('name')!r:.40}, which was ignored")
    return description


def _check_fields(
    objects: list[dict[str, Any]], keys: tuple[str, ...], schema: dict[str, Any], name: str
) -> None:
    from jsonschema import Draft7Validator

    for key in keys:
        validator = Draft7Validator(schema["properties"][key])
        for value in (fields[key] for fields in objects if key in fields):
            problems = [error.message for error in validator.iter_errors(value)]
            if isinstance(value, float) and math.isnan(value):
                problems.append("NaN is not a number")
            if problems:
                raise InputError(f"{name} has an invalid {key}: {problems[0]:.120}")


def _check_major(kind: str, name: str, version: str) -> None:
    major = version.strip().lstrip("vV").partition(".")[0]
    readable = major.isdecimal() and len(major) < 9
    check_version(kind, name, max(int(major), 1) if readable else version, 1)


def _lay_out(description: dict[str, Any], extent: Extent, name: str) -> Source:
    fields, captures = description["global"], description["captures"]
    encoding = Encoding.from_datatype(fields["core:datatype"])
    if encoding is None:
        raise InputError(f"{name} has an invalid core:datatype: {fields['core:datatype']!r:.40}")
    channels = int(fields.get("core:num_channels", 1))
    limits.check_limit(name, "channels", channels, limits.CHANNELS)
    stride = encoding.size * channels
    notes = _verify(fields.get("core:sha512"), extent, name)
    if encoding.dtype[2:] != "1" and "_" not in fields["core:datatype"]:
        notes.append("core:datatype gives no byte order; little-endian was assumed")

    origin = first_index(description)
    starts = [int(capture.get("core:sample_start", origin)) - origin for capture in captures]
    if starts != sorted(starts):
        raise InputError(f"{name} is damaged: its captures are not in order of core:sample_start")
    segments, headers = {0: extent.position}, 0
    for first, capture in zip(starts, captures, strict=True):
        if size := int(capture.get("core:header_bytes", 0)):
            headers += size
            segments[first] = extent.position + headers + first * stride
    size = extent.size - headers - int(fields.get("core:trailing_bytes", 0))
    samples = whole_samples(name, max(size, 0), stride)
    if starts and starts[-1] > samples:
        raise InputError(
            f"{name} is cut short: a capture begins at sample {starts[-1]}, and it has {samples}"
        )
    if starts and starts[0] > 0:
        notes.append(f"the first capture begins at sample {starts[0]}; earlier samples are kept")
    if len(starts) > 1:
        notes.append(f"{len(starts)} captures were joined; there may be gaps in time between them")

    reader = BinaryReader(
        source=extent.source, encoding=encoding, channels=channels, segments=tuple(segments.items())
    )
    return replace(
        Source.from_binary(reader, samples),
        sample_rate=float(fields.get("core:sample_rate", 0)) or None,
        tunings=tuple(
            (first, float(capture["core:frequency"]))
            for first, capture in zip(starts, captures, strict=True)
            if "core:frequency" in capture
        ),
        notes=tuple(notes),
        description=description,
    )


def _verify(checksum: str | None, extent: Extent, name: str) -> list[str]:
    if checksum is None:
        return []
    digest = hashlib.sha512()
    for chunk in extent.chunks():
        digest.update(chunk)
    if digest.hexdigest() != checksum.lower():
        raise InputError(f"{name} is damaged: its data does not match its checksum, core:sha512")
    return ["the SHA-512 checksum matches"]
