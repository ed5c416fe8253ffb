"""One self-contained HTML page, with its figures also as PNG and PDF files."""

import base64
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from subnyq.scenarios.framework.style import fix_layout, image_bytes
from subnyq.testbench.io import refuse_overwrite, write_atomically
from subnyq.testbench.report.tables import Table

FORMAT_VERSION = 1
_MOST_TABLE_ROWS = 5000


@dataclass(frozen=True, kw_only=True)
class Section:
    """Part of a page. `figures` is by file name without an ending; `alerts` stand out."""

    title: str
    text: Sequence[str] = ()
    alerts: Sequence[str] = ()
    figures: Mapping[str, Figure] = field(default_factory=dict)
    tables: Sequence[Table] = ()
    command: str = ""


def write_page(
    path: Path, title: str, sections: Sequence[Section], inputs: Iterable[Path] = ()
) -> Path:
    """Write the page at `path` and its figures beside it, without replacing any of `inputs`."""
    outputs: dict[Path, bytes | str] = {}
    images = {}
    for name, figure in (item for section in sections for item in section.figures.items()):
        fix_layout(figure)
        stem, png = re.sub(r"[^\w.-]", "_", name), image_bytes(figure, "png")
        outputs[path.with_name(f"{stem}.png")] = png
        outputs[path.with_name(f"{stem}.pdf")] = image_bytes(figure, "pdf")
        images[name] = base64.b64encode(png).decode()
    templates = PackageLoader(__package__, ".")
    template = Environment(loader=templates, autoescape=True, undefined=StrictUndefined)
    outputs[path] = template.get_template("page.html.j2").render(
        title=title, sections=sections, images=images, most=_MOST_TABLE_ROWS, version=FORMAT_VERSION
    )
    protected = list(inputs)
    for output in outputs:
        refuse_overwrite(output, protected)
    for output, data in outputs.items():
        write_atomically(output, data)
    return path
