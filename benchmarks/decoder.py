"""How often rtl_433 reads a real meter's message from beside a blocker that is 30 dB stronger.

python benchmarks/decoder.py FOLDER_OF_RECORDINGS
"""

import sys
import tempfile
from pathlib import Path

from _measure import print_table  # isort: skip

import subnyq

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from decoder_tools import COUNT, METER, START, messages, meter_burst

TRIALS = 30


def main(path):
    burst, blocker = meter_burst(path)
    recording, rows = subnyq.Recording.from_array(burst, sample_rate=2.4e6), []
    with tempfile.TemporaryDirectory() as name:
        expected = messages(burst, folder := Path(name))[0]
        for chips, step in (("default", 0), ("new in each trial", 104_729)):
            read = 0
            for seed in range(1, TRIALS + 1):
                values = {**blocker, "lfsr.seed": step * seed}
                run = subnyq.run("monitor", input=recording, set=values, seed=seed, workers=1)
                read += expected in messages(run.recovered().read()[:, 0], folder)
            rows.append([chips, f"{read} of {TRIALS}"])
    title = f"Samples {START} to {START + COUNT}, with a new blocker in each trial"
    print_table(title, ["chips", "the original's message is read"], rows)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        main(Path(sys.argv[1], METER))
    else:
        print("No folder of recordings was given: the decoder's table is left out")
