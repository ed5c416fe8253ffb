"""Keeps a picture in docs/images, small enough for a repository."""

from pathlib import Path
from typing import BinaryIO

from PIL import Image

IMAGES = Path(__file__).parents[1] / "images"
_WIDEST = 1000


def keep(picture: Path | BinaryIO, name: str) -> None:
    """Write `picture` as docs/images/`name`, with at most 128 colours."""
    image = Image.open(picture).convert("RGB")
    image.thumbnail((_WIDEST, 4 * _WIDEST), Image.Resampling.LANCZOS)
    image.quantize(128, Image.Quantize.FASTOCTREE).save(IMAGES / name, optimize=True)
