"""The one look of all figures. They are made without pyplot, so they need no screen."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from cycler import cycler
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333", "#999933")
_DPI = 130
_MARKERS = "os^Dv"
_LINES = ("-", "--", ":")
_STYLE: Any = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": cycler(color=_COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "grid.color": "0.9",
    "legend.frameon": False,
}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Lets a notebook show the figure without pyplot."""
        return image_bytes(self, "png")


@contextmanager
def drawing(width: float = 9, height: float = 4.5) -> Iterator[Figure]:
    """A new figure of this size in inches, to be drawn on inside the context."""
    with mpl.rc_context(_STYLE):
        figure = _Figure((width, height), layout="constrained")
        FigureCanvasAgg(figure)
        yield figure


def fix_layout(figure: Figure) -> None:
    """Lay `figure` out for good. While it has a layout engine, every save draws it twice."""
    figure.set_dpi(_DPI)
    with mpl.rc_context(_STYLE):
        if engine := figure.get_layout_engine():
            engine.execute(figure)
    figure.set_layout_engine(None)


def image_bytes(figure: Figure, format: str) -> bytes:
    """`figure` as ``png`` or ``pdf``."""
    buffer = io.BytesIO()
    with mpl.rc_context(_STYLE):
        figure.savefig(buffer, format=format, dpi=_DPI)
    return buffer.getvalue()


def series_style(index: int, *, joined: bool = True) -> dict[str, Any]:
    """Colour, marker and line of the `index`-th curve; the first 120 all differ."""
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _LINES[index // len(_COLOURS) % len(_LINES)] if joined else "none",
        "markersize": 4,
    }


def ink(background: tuple[float, float, float, float]) -> str:
    """Black or white, whichever has more contrast by WCAG's measure on this colour over white."""
    *channels, alpha = background
    seen = [alpha * channel + 1 - alpha for channel in channels]
    red, green, blue = (c / 12.92 if c <= 0.04045 else ((c + 0.055) / 1.055) ** 2.4 for c in seen)
    luminance = 0.2126 * red + 0.7152 * green + 0.0722 * blue
    return "black" if (luminance + 0.05) / 0.05 >= 1.05 / (luminance + 0.05) else "white"


def plain(text: object) -> str:
    """`text` as matplotlib must get it in order not to read it as mathematics."""
    return str(text).replace("$", r"\$")
