"""Draws the pictures of the manual's pages on `monitor`."""

from pathlib import Path

import subnyq

IMAGES = Path(__file__).parents[1] / "images"


def save(figure, name):
    from PIL import Image

    figure.savefig(IMAGES / name, dpi=90)
    Image.open(IMAGES / name).convert("RGB").quantize(128).save(IMAGES / name, optimize=True)


if __name__ == "__main__":
    bursts = {"emitter.medium.duty_cycle": 0.4, "emitter.medium.start": "random"}
    save(subnyq.run("monitor", set=bursts, trials=1).plot(), "monitor.png")
