"""Speed and memory of the closed loop, against an event-per-chip model and a bare product."""

import sys
import tracemalloc
from functools import partial
from pathlib import Path

from _measure import cpu_seconds, print_table

# isort: split
import numpy as np

from subnyq.emulator.core.bitstream import Bytes, decode_packets
from subnyq.emulator.core.design import CoreDesign, LfsrDrive
from subnyq.emulator.signals.recording import Recording
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.signals.waveform import repeating
from subnyq.emulator.sim.bench import Bench
from subnyq.emulator.sim.chains import demodulator
from subnyq.scenarios.wideband.settings import WidebandSettings
from subnyq.testbench.config.setup import prepare
from subnyq.testbench.trial import Point, Trial

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from oracle import event_per_chip

ROUNDS = 12
WINDOW = 64
PERIOD = 1024
TONES = [(0.8, 53 / PERIOD, 0.3), (0.8, 211 / PERIOD, 1.9), (0.8, 431 / PERIOD, 4.0)]
SETTINGS = WidebandSettings().with_values(
    {"clock.jitter": "2ps", "integrator.leak": 1e-3, "integrator.saturation": 2}
)
GRID = np.arange(4 * PERIOD)[:, None] / 4
SIGNAL = sum(a * np.cos(2 * np.pi * f * GRID + phase) for a, f, phase in TONES)


def core_design(branches: int) -> CoreDesign:
    drive = LfsrDrive(SETTINGS.lfsr.register(), branches)
    return CoreDesign(
        name="bench",
        drive=drive,
        window=WINDOW,
        adc_bits=SETTINGS.adc.bits,
        channels=branches,
        packet_codes=branches,
    )


def closed_loop(branches: int, windows: int) -> Bytes:
    """Everything from the signal's grid to the bitstream: core, analog blocks and link."""
    receiver = demodulator(SETTINGS, repeating(SIGNAL), core_design(branches))
    return Bench().record(receiver, windows * WINDOW).bitstream


def oracle(branches: int, windows: int) -> np.ndarray:
    return event_per_chip(
        SETTINGS, Rngs(), TONES, branches=branches, window=WINDOW, windows=windows
    )


def speeds(branches: int) -> list[object]:
    few, many = 2048 // branches, 8192
    codes = decode_packets(closed_loop(branches, few), core_design(branches)).codes
    difference = int(np.abs(codes - oracle(branches, few)).max())
    rng = np.random.default_rng(0)
    chips = rng.choice([-1.0, 1.0], (many, branches, WINDOW))
    charges = rng.standard_normal((many, WINDOW, 1))
    jobs = [
        partial(oracle, branches, few),
        partial(closed_loop, branches, many),
        partial(np.matmul, chips, charges),
    ]
    # They take turns, so that a busy spell of the machine slows all alike.
    rounds = [[cpu_seconds(job, 1, warm_up=False) for job in jobs] for _ in range(ROUNDS)]
    work = np.array([few, many, many]) * WINDOW * branches / 1e6
    plain, compiled, product = (work / np.min(rounds, axis=0)).tolist()
    ratio, share = round(compiled / plain), f"{compiled / product:.0%}"
    return [branches, plain, round(compiled), ratio, round(product), share, difference]


def acquisitions() -> list[list[object]]:
    """What `wideband` pays from the stimulus to the capture."""
    noise = np.random.default_rng(0).standard_normal((2**19, 2)).view(complex)
    short, long = (Point(prepare("wideband", input=x)) for x in (None, Recording.from_array(noise)))
    return [
        ["Default trial (ms)", 1e3 * cpu_seconds(lambda: Trial(short).capture(), 50)],
        [
            "I/Q recording (ns a sample)",
            1e9 / len(noise) * cpu_seconds(lambda: Trial(long).capture()),
        ],
    ]


def growth(windows: int) -> list[object]:
    seconds = cpu_seconds(partial(closed_loop, 8, windows))
    tracemalloc.start()
    bitstream = closed_loop(8, windows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    chips, held = windows * WINDOW, len(bitstream) if isinstance(bitstream, bytes) else 0
    return [chips, seconds, seconds / chips * 1e9, len(bitstream) / 1e6, (peak - held) / 1e6]


def main() -> None:
    header = ["Branches", "Event per chip", "Closed loop", "Ratio", "NumPy product", "Share"]
    print_table(
        "Million branch-chips a second, with jitter, leak and saturation",
        [*header, "Largest difference (LSB)"],
        [speeds(branches) for branches in (8, 32)],
    )
    print_table(
        "Growth with the record, 8 branches",
        ["Chips", "Seconds", "ns a chip", "Bitstream (MB)", "Peak memory besides it (MB)"],
        [growth(windows) for windows in (2**12, 10 * 2**12, 100 * 2**12)],
    )
    print_table("Acquisition in wideband", ["Case", "CPU time"], acquisitions())


if __name__ == "__main__":
    main()
