"""Copies marked regions of one page into others, so that each figure has a single source.

``<!-- region NAME -->`` starts a source, ``<!-- include NAME -->`` a copy, and ``<!-- end -->``
ends either. Run ``python docs/tools/includes.py`` after changing a source.
"""

import os
import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
_SPAN = r"^<!-- {} (\S+) -->\n(.*?)^<!-- end -->"


def _moved(text: str, source: Path, page: Path) -> str:
    """`text` from `source`, with its links as seen from `page`."""

    def seen_from_page(link: re.Match) -> str:
        target = source.parent / link[1] if link[1] else source
        return f"]({Path(os.path.relpath(target, page.parent)).as_posix()}"

    return re.sub(r"\]\((?!http)([^)#\s]*)", seen_from_page, text)


def filled(page: Path) -> str:
    """The text of `page` with each copy as its source is now."""
    sources = {
        name: (source, text)
        for source in PAGES
        for name, text in re.findall(_SPAN.format("region"), source.read_text(), re.M | re.S)
    }

    def copy(mark: re.Match) -> str:
        source, text = sources[mark[1]]
        return f"<!-- include {mark[1]} -->\n{_moved(text, source, page)}<!-- end -->"

    return re.sub(_SPAN.format("include"), copy, page.read_text(), flags=re.M | re.S)


if __name__ == "__main__":
    for each in PAGES:
        each.write_text(filled(each))
