"""Draws the picture that opens each scenario's page, and hopping's long dwells."""

import io
import sys

from pictures import keep

import subnyq

LONG_DWELLS = {
    "signal.samples": 20_000,
    "signal.dwell": 3000,
    "signal.fsk_deviation": 0.2,
    "signal.fsk_symbol": 40,
    "signal.ramp": 40,
    "signal.activity": 0.8,
    "search.method": "dwells",
}
PICTURES = {
    "wideband": ("wideband", {}),
    "holes-field": ("holes", {"preset": "field"}),
    "frugal-field": ("frugal", {"preset": "field"}),
    "doa-field": ("doa", {"preset": "field"}),
    "hopping-field": ("hopping", {"preset": "field"}),
    "hopping-dwells": ("hopping", {"preset": "field", "set": LONG_DWELLS}),
    "blocker-field": ("blocker", {"preset": "field"}),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or PICTURES:
        scenario, options = PICTURES[name]
        figure = subnyq.run(scenario, trials=1, workers=1, **options).plot()
        figure.savefig(picture := io.BytesIO(), dpi=90)
        keep(picture, f"{name}.png")
