"""The graphs against the release's fixed chains, with feedback, and on a core in causal order."""

from functools import partial
from pathlib import Path

from _acquisitions import CASES
from _measure import cpu_seconds, print_table
from _release import TODAY, Worker, released_tree

# isort: split
import resource
import time

import numpy as np

from subnyq import ToolError
from subnyq import components as parts
from subnyq.emulator.signals.waveform import repeating
from subnyq.emulator.sim.chains import demodulator
from subnyq.hdl.backends import core_factory
from subnyq.scenarios.wideband.settings import WidebandSettings

SECONDS = 1.0  # for each case
SIGNAL = repeating(np.sin(2 * np.pi * np.arange(4096) * 53 / 4096)[:, None])


def against_the_release() -> list[list[object]]:
    script, rows = Path(__file__).with_name("_acquisitions.py"), []
    with Worker(released_tree(), script) as release, Worker(TODAY, script) as today:
        for case in CASES:
            same = release.run(case)[1] == today.run(case)[1]
            trials = min(max(round(0.03 / release.run(case)[0]), 1), 20)  # in a row, as in a study
            turns = []  # they take turns, so that a busy spell of the machine slows both alike
            while len(turns) < 3 or np.sum(turns) < SECONDS:
                turns.append([[w.run(case)[0] for _ in range(trials)] for w in (release, today)])
            before, now = 1e3 * np.min(turns, axis=(0, 2))
            rows.append([case, before, now, f"{before / now:.0%}", "yes" if same else "NO"])
    return rows


def modulator(latency: int) -> parts.Receiver:
    """Six components, of which four form a loop."""
    receiver = parts.Receiver().add("input", parts.Input(SIGNAL))
    receiver.add("sampler", parts.Sampler(), signal="input")
    receiver.add("error", parts.Summer(1, -1), a="sampler", b="dac")
    receiver.add("integrator", parts.Integrator(), signal="error")
    receiver.add("comparator", parts.Comparator(), signal="integrator")
    return receiver.add("dac", parts.Dac(latency=latency), codes="comparator")


def feedback(latency: int) -> list[object]:
    chips = min(1000 * latency, 1 << 18)
    seconds = cpu_seconds(partial(parts.Bench().record, modulator(latency), chips))
    return [latency, chips / seconds / 1e6, seconds / chips * latency * 1e6]


def on_verilator(window: int, latency: int, follows_model: bool) -> list[object]:
    """CPU time of this process and of the simulator, which ends with the record."""
    settings, chips = WidebandSettings(), 1 << 16
    drive = parts.LfsrDrive(settings.lfsr.register(), 8)
    design = parts.CoreDesign(
        name="bench", drive=drive, window=window, adc_bits=12, channels=8, packet_codes=8
    )
    expected = parts.Bench().record(demodulator(settings, SIGNAL, design), chips).bitstream
    times = []
    for _ in range(2):
        core = core_factory("verilator")(design)
        core.follows_model, core.adc_latency = follows_model, latency
        start = _all_seconds()
        with core:
            bitstream = parts.Bench().record(demodulator(settings, SIGNAL, core), chips).bitstream
        times.append(_all_seconds() - start)
        assert bitstream == expected
    order = "ahead on the model's chips" if follows_model else "strobe by strobe"
    return [order, latency, chips / min(times) / 1e6]


def _all_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def main() -> None:
    print_table(
        "From the stimulus to the capture of one trial",
        ["Case", "Release (ms)", "Today (ms)", "Speed", "Same bytes"],
        against_the_release(),
    )
    print_table(
        "A loop of four components",
        ["Latency (chips)", "Million chips a second", "us a turn"],
        [feedback(latency) for latency in (1, 32, 1024)],
    )
    try:
        rows = [on_verilator(64, *way) for way in ((0, False), (1024, False), (0, True))]
    except ToolError as error:
        print(f"\nVerilator was not run: {error}")
        return
    header = ["Core", "ADC latency (chips)", "Million chips a second"]
    print_table("Verilator in causal order: 8 branches, windows of 64 chips", header, rows)


if __name__ == "__main__":
    main()
