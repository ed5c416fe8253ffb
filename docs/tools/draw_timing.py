"""Draws the timing diagrams for RTL authors into docs/images.

A wave has one word for each clock cycle: 0 or 1, a bus value, ``-`` for a value that does not
matter, or ``.`` for no change. A cycle ends at a rising edge, which samples what it shows.
"""

from pathlib import Path

import matplotlib as mpl
from matplotlib.figure import Figure

IMAGES = Path(__file__).parents[2] / "docs" / "images"
INTO, OUT_OF, WRONG = "#444444", "#1f6fb2", "#c0392b"

OURS = [
    ("rst", "1 0 . . . . . . . . . . . . . .", INTO),
    ("enable", "0 . 1 0 1 0 1 0 1 0 1 0 1 0 1 0", INTO),
    ("chips", "- c0 . c1 . c2 . c3 . c4 . c5 . c6 . c7", OUT_OF),
    ("strobe", "0 . . . . . . 1 . 0 . . . . . 1", OUT_OF),
    ("adc_valid", "0 . . . . . . . . 1 . . . 0 . .", INTO),
    ("adc_data", "- . . . . . . . . I0 Q0 I1 Q1 - . .", INTO),
]
ADAPTED = [
    ("enable", "0 1 0 1 0 1 0 1 0 1 0 1 0 1", INTO),
    ("chips, as ours", "c0 . c1 . c2 . c3 . c4 . c5 . c6 .", OUT_OF),
    ("chips.latency = 1", "- . c0 . c1 . c2 . c3 . c4 . c5 .", OUT_OF),
    ("chips.delay = 1", "- c0 . c1 . c2 . c3 . c4 . c5 . c6", OUT_OF),
    ("strobe, as ours", "0 . . . . . 1 . 0 . . . . .", OUT_OF),
    ("strobe.pulse = true", "0 . . . . . . 1 0 . . . . .", OUT_OF),
    ("the same, latency = 1", "0 . . . . . . . 1 0 . . . .", OUT_OF),
    ("strobe.latency = 1", "0 . . . . . . . 1 . 0 . . .", OUT_OF),
    ("adc_data, as ours", "- . . . . . . . I0 Q0 I1 Q1 - .", INTO),
    ("adc.latency = 3", "- . . . . . . . . . I0 Q0 I1 Q1", INTO),
    ("adc.lanes = 2", "- . . . . . . . Q0,I0 Q1,I1 - . . .", INTO),
]
HANDSHAKE = [
    ("tx_ready", "1 . 0 . . 1 . . 0 1", INTO),
    ("tx_valid", "0 1 . . . . . 0 . .", OUT_OF),
    ("tx_data", "- w0 w1 . . . w2 - . .", OUT_OF),
    ("tx_valid waits for tx_ready", "0 1 0 . . 1 . 0 . .", WRONG),
    ("tx_data changes in a stall", "- w0 w1 w2 w3 w4 w5 - . .", WRONG),
]


def draw(name: str, waves: list[tuple[str, str, str]]) -> None:
    cycles = len(waves[0][1].split())
    figure = Figure(figsize=(2.2 + 0.45 * cycles, 0.7 + 0.36 * len(waves)), layout="constrained")
    axes = figure.subplots()
    halves = [k / 2 for k in range(2 * cycles + 1)]
    axes.step(halves, [0.6 * (k % 2 == 0) for k in range(len(halves))], INTO, where="post", lw=1)
    for row, (_, text, colour) in enumerate(waves, 1):
        words = text.split()
        starts = [k for k, word in enumerate(words) if word != "."]
        spans = list(zip(starts, [*starts[1:], cycles], strict=True))
        if set(words) <= set("01."):
            times = [time for span in spans for time in span]
            levels = [0.6 * int(words[start]) - row for start in starts for _ in range(2)]
            axes.plot(times, levels, colour, lw=1.3)
            continue
        for start, stop in spans:
            x = [start, start + 0.08, stop - 0.08, stop, stop - 0.08, start + 0.08]
            y = [level - row for level in (0.3, 0.6, 0.6, 0.3, 0, 0)]
            axes.fill(x, y, fc="#dddddd" if words[start] == "-" else "white", ec=colour, zorder=2)
            label = words[start].strip("-")
            axes.text((start + stop) / 2, 0.28 - row, label, ha="center", va="center", size=7.5)
    labels = ["clk", *(label for label, _, _ in waves)]
    axes.set_yticks([0.3 - row for row in range(len(labels))], labels, size=9)
    axes.set_xticks(range(cycles + 1), [])
    axes.tick_params(length=0)
    axes.grid(axis="x", color="#e4e4e4")
    axes.set(xlim=(0, cycles), frame_on=False, axisbelow=True)
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": name}):
        figure.savefig(IMAGES / f"timing-{name}.svg", metadata={"Date": None})


if __name__ == "__main__":
    for name, waves in {"core": OURS, "adapters": ADAPTED, "handshake": HANDSHAKE}.items():
        draw(name, waves)
