"""Stimuli as SigMF recordings, and detections as SigMF annotations."""

import copy
import hashlib
import json
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from subnyq.emulator.signals.recording import Detection, Recording
from subnyq.errors import InputError
from subnyq.testbench.io._binary import BinaryReader, Encoding
from subnyq.testbench.io._open import SpanReader
from subnyq.testbench.io._reading import PathLike, warn
from subnyq.testbench.io._sigmf import EXTENSION, first_index
from subnyq.testbench.io._writing import (
    SIGMF_DATA,
    atomic_path,
    refuse_overwrite,
    same_file,
    sigmf_pair,
    write_atomically,
)


def write_sigmf(
    path: PathLike,
    recording: Recording,
    *,
    datatype: str | None = None,
    description: str = "",
    detections: Iterable[Detection] = (),
) -> Path:
    """Stream `recording` to a SigMF pair with a checksum, and return the description's path.

    Args:
        path: Either file of the pair, or their name without its ending.
        recording: The samples, with their rate and centre frequency if known.
        datatype: By default ``cf32_le`` or ``rf32_le``. Integers are rounded, with 1 as full scale.
        description: Free text for ``core:description``.
        detections: Written as annotations, such as the truth of a stimulus.
    """
    meta, data = _output_pair(path, recording)
    encoding = Encoding.from_datatype(datatype or _float_type(recording))
    if encoding is None or encoding.is_complex != recording.is_complex:
        raise InputError(
            f"datatype must be a SigMF datatype such as {_float_type(recording)}, not {datatype!r}"
        )
    document = _document(recording, encoding.datatype)
    document["annotations"] = _annotations(recording, detections, 0)
    if description:
        document["global"]["core:description"] = description
    # Both files are complete before either replaces an old one.
    with atomic_path(meta) as new_meta, atomic_path(data) as new_data:
        with new_data.open("w+b") as file:
            clipped, _ = write_blocks(file, recording, encoding)
            file.seek(0)
            document["global"]["core:sha512"] = hashlib.file_digest(file, "sha512").hexdigest()
        new_meta.write_bytes(_validated(document, meta).encode())
    if clipped:
        warn(f"{data.name}: {clipped} values lay beyond the range of {datatype} and were clipped")
    return meta


def write_annotations(
    path: PathLike, recording: Recording, detections: Iterable[Detection]
) -> Path:
    """Write a SigMF description of `recording` with `detections`, and return its path.

    No samples are copied. Written beside a raw or WAV file, the description points to it,
    so that a viewer opens both; otherwise it is marked as metadata only. Indices count
    from the start of the file, even if `recording` is a span. A SigMF input keeps its metadata.
    """
    meta, sibling = _output_pair(path, recording)
    if sibling.exists():
        raise InputError(f"{meta} would describe another recording, {sibling.name}")
    document, data = _document(recording, _float_type(recording)), None
    if isinstance(recording.reader, SpanReader):
        data = _describe_file(document, recording, recording.reader)
    fields = document["global"]
    # The specification keeps core:dataset, headers and trailers for files of other formats, and
    # allows none of them in a description that stands alone.
    if data and data.suffix.lower() != SIGMF_DATA and same_file(meta.parent / data.name, data):
        fields["core:dataset"] = data.name
    else:
        fields["core:metadata_only"] = True
        extra = [capture.pop("core:header_bytes", 0) for capture in document["captures"]]
        if fields.pop("core:trailing_bytes", 0) or any(extra):
            fields.pop("core:sha512", None)
    added = _annotations(recording, detections, recording.offset + first_index(document))
    document["annotations"] = sorted([*document["annotations"], *added], key=_sample_start)
    write_atomically(meta, _validated(document, meta))
    return meta


def _output_pair(path: PathLike, recording: Recording) -> tuple[Path, Path]:
    file = Path(path).expanduser()
    meta, data = sigmf_pair(file.with_suffix("") if file.suffix.lower() == ".sigmf" else file)
    refuse_overwrite(meta, recording.sources)
    return meta, data


def _float_type(recording: Recording) -> str:
    return "cf32_le" if recording.is_complex else "rf32_le"


def _document(recording: Recording, datatype: str | None) -> dict[str, Any]:
    import sigmf

    fields = {
        "core:datatype": datatype,
        "core:version": sigmf.__specification__,
        "core:num_channels": recording.channels,
        "core:extensions": [EXTENSION],
    }
    capture: dict[str, float] = {"core:sample_start": 0}
    if recording.sample_rate is not None:
        fields["core:sample_rate"] = float(recording.sample_rate)
    if recording.center_frequency is not None:
        capture["core:frequency"] = float(recording.center_frequency)
    return {"global": fields, "captures": [capture], "annotations": []}


def _describe_file(document: dict[str, Any], recording: Recording, span: SpanReader) -> Path | None:
    """Make `document` describe the file behind `span`; returns it if SigMF can point to it."""
    source, fields = span.source, document["global"]
    if source.description is not None:
        original = copy.deepcopy(source.description)
        for key in ("core:dataset", "core:metadata_only"):
            original["global"].pop(key, None)
        declared = original["global"].pop("core:extensions", None)
        fields["core:extensions"] += [
            extension
            for extension in (declared if isinstance(declared, list) else ())
            if isinstance(extension, dict) and extension.get("name") != EXTENSION["name"]
        ]
        document["global"] = fields = original["global"] | fields
        if original["captures"] and len({frequency for _, frequency in source.tunings}) > 1:
            document["captures"] = original["captures"]
        else:
            tuned = {k: v for k, v in document["captures"][0].items() if k == "core:frequency"}
            untuned = original["captures"] or [{"core:sample_start": first_index(original)}]
            document["captures"] = [capture | tuned for capture in untuned]
        if isinstance(original.get("annotations"), list):
            document["annotations"] = original["annotations"]

    reader = source.reader
    if not isinstance(reader, BinaryReader) or reader.plane or not reader.encoding.datatype:
        return None
    paired = span.paired and span.picked is None
    fields["core:datatype"] = "cr"[not (source.is_complex or paired)] + reader.encoding.datatype[1:]
    fields["core:num_channels"] = source.channels // (1 + paired)
    if source.description is not None:
        return source.files[-1] if source.files else None
    if not isinstance(reader.source, Path):
        return None
    header = reader.segments[0][1]
    end = header + source.samples * source.channels * reader.encoding.size
    if header:
        document["captures"][0]["core:header_bytes"] = header
    if trailing := reader.source.stat().st_size - end:
        fields["core:trailing_bytes"] = trailing
    return reader.source


def _annotations(
    recording: Recording, detections: Iterable[Detection], origin: int
) -> list[dict[str, Any]]:
    annotations = []
    for detection in detections:
        start, stop = (min(int(n), recording.samples) for n in (detection.start, detection.stop))
        annotation: dict[str, Any] = {
            "core:sample_start": origin + start,
            "core:sample_count": stop - start,
            "core:generator": "subnyq",
        }
        if detection.label:
            annotation["core:label"] = detection.label
        if detection.low is not None and detection.high is not None:
            # SigMF's own edges are in Hz, which an unknown rate rules out.
            known = recording.sample_rate is not None
            key = "core:freq_{}_edge" if known else "subnyq:{}_edge_cycles_per_sample"
            center = (recording.center_frequency or 0) if known else 0
            annotation[key.format("lower")] = float(center + detection.low)
            annotation[key.format("upper")] = float(center + detection.high)
        annotations.append(annotation)
    return sorted(annotations, key=_sample_start)


def _sample_start(annotation: object) -> float:
    start = annotation.get("core:sample_start") if isinstance(annotation, dict) else None
    return start if isinstance(start, int | float) else 0  # validation refuses a malformed one


def write_blocks(file: BinaryIO, recording: Recording, encoding: Encoding) -> tuple[int, float]:
    """Write the samples, and return the count of values that were clipped and the peak."""
    clipped, peak = 0, 0.0
    for block in recording.blocks():
        parts = (block + 0j if encoding.is_complex else block).view(np.float64)
        if encoding.rails:
            codes = np.round(parts * encoding.full_scale + encoding.zero)
            low, high = (rail * encoding.full_scale + encoding.zero for rail in encoding.rails)
            parts = np.clip(codes, low, high)
            clipped += int(np.count_nonzero(parts != codes))
        file.write(parts.astype(encoding.dtype).tobytes())
        peak = max(peak, float(abs(block).max()))
    return clipped, peak


def _validated(document: dict[str, Any], meta: Path) -> str:
    from jsonschema import ValidationError
    from sigmf.validate import validate

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # the input's undeclared keys
            validate(document)
        return json.dumps(document, indent=2, allow_nan=False) + "\n"
    except (ValidationError, ValueError) as error:
        problem = getattr(error, "message", error)
        raise InputError(f"{meta.name} would not be valid SigMF: {problem!s:.200}") from None
