"""Samples with no header, whose format is given by the file's ending or by the user."""

from subnyq.testbench.io._binary import BinaryReader, Encoding, whole_samples
from subnyq.testbench.io._source import Request, Source

# URH counts the bits of both parts together, the others those of one part.
RAW_FORMATS = {
    "cu8": "cu8",
    "cs8": "ci8",
    "cu16": "cu16_le",
    "cs16": "ci16_le",
    "cs32": "ci32_le",
    "cf32": "cf32_le",
    "cf64": "cf64_le",
    "cfile": "cf32_le",
    "complex": "cf32_le",
    "complex16u": "cu8",
    "complex16s": "ci8",
    "complex32u": "cu16_le",
    "complex32s": "ci16_le",
}


def raw_encoding(format: str) -> Encoding | None:
    """The encoding of a raw format or a SigMF datatype; None if `format` is neither."""
    return Encoding.from_datatype(RAW_FORMATS.get(format, format))


def open_raw(request: Request, encoding: Encoding) -> Source:
    samples = whole_samples(request.path.name, request.path.stat().st_size, encoding.size)
    return Source.from_binary(BinaryReader(source=request.path, encoding=encoding), samples)
