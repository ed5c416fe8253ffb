"""Time and memory of ``inspect`` and ``capture`` on recordings of 0.1 and 1 GB (Linux)."""

import tempfile
from pathlib import Path

from _measure import command_cost, print_table

import numpy as np  # isort: skip

PIECE_BYTES = 10**7


def main() -> None:
    piece = np.random.default_rng(0).standard_normal(PIECE_BYTES // 4, np.float32).tobytes()
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path, out = Path(folder, "noise.cf32"), Path(folder, "noise.capture")
        for pieces in (1, 10, 100):
            with path.open("wb") as file:
                for _ in range(pieces):
                    file.write(piece)
            for command in (
                ["inspect", path],
                ["capture", "wideband", "--input", path, "--out", out],
            ):
                seconds, memory = command_cost(*command, "--rate", "2.4M")
                if pieces > 1:  # the first size only compiles the kernels
                    gigabytes = pieces * PIECE_BYTES / 1e9
                    rows.append([command[0], gigabytes, seconds, seconds / gigabytes, memory])
    header = ["command", "GB", "CPU seconds", "seconds a GB", "peak MB"]
    print_table("Long cf32 recordings, start-up included", header, sorted(rows))


if __name__ == "__main__":
    main()
