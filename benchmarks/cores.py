"""Cycles per second of each back end on the default wideband core, alone and in closed loop.

Times are CPU seconds of this process and of the simulator together, without the build.
"""

import resource
from collections.abc import Callable

from _measure import cpu_seconds, print_table

from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.core.lfsr import Lfsr
from subnyq.emulator.core.protocol import CoreFactory
from subnyq.errors import ToolError
from subnyq.hdl.backends import CORES, core_factory
from subnyq.hdl.fpga.export import record_inputs
from subnyq.testbench.config.setup import prepare
from subnyq.testbench.trial import Point, Trial

# Enough frames for about half a second each. The core alone replays the shortest record.
FRAMES = {"model": 1024, "verilator": 1024, "icarus": 16, "ghdl": 32}
SHORTEST = 8
REPLAYS = {"model": 4000, "verilator": 500, "icarus": 2, "ghdl": 4}


def seconds_with_children(job: Callable[[], object]) -> float:
    def total() -> float:
        usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
        return sum(usage.ru_utime + usage.ru_stime for usage in usages)

    def once() -> float:
        start = total()
        job()
        return total() - start

    return min(once() for _ in range(3))


def closed_loop(frames: int) -> Callable[[CoreFactory], object]:
    point = Point(prepare("wideband", set={"signal.frames": frames}))
    return lambda cores: Trial(point, cores=cores).capture()


def rates(name: str) -> tuple[float, float]:
    factory = core_factory(name)
    design, inputs = record_inputs(closed_loop(SHORTEST))

    def alone(design: CoreDesign, replays: int) -> None:
        with factory(design) as core:
            for _ in range(replays):
                core.step(inputs)

    alone(design, 0)
    start_up = seconds_with_children(lambda: alone(design, 0))
    replays, loop = REPLAYS.get(name, 1), closed_loop(FRAMES.get(name, SHORTEST))
    alone_seconds = seconds_with_children(lambda: alone(design, replays)) - start_up
    loop_seconds = seconds_with_children(lambda: loop(factory)) - start_up
    loop_cycles = record_inputs(loop)[1]["rst"].size
    return replays * inputs["rst"].size / alone_seconds, loop_cycles / loop_seconds


def main() -> None:
    measured = {}
    for name in CORES:
        try:
            measured[name] = rates(name)
        except ToolError as error:
            print(f"{name} is left out: {error}")
    base_alone, base_loop = measured["myhdl"]
    print_table(
        "Cycles per CPU second",
        ["core", "alone", "times MyHDL", "closed loop", "times MyHDL"],
        [[name, a, a / base_alone, b, b / base_loop] for name, (a, b) in measured.items()],
    )

    design, inputs = record_inputs(closed_loop(1))
    model, lfsr = core_factory("model"), Lfsr.maximal(32)
    trial = cpu_seconds(lambda: [model(design).step(inputs) for _ in range(1000)]) / 1000
    words = 10**7 / cpu_seconds(lambda: lfsr.words(10**7, 8))
    print_table(
        "Compiled models",
        ["job", "figure"],
        [
            [f"start a model core and run {inputs['rst'].size} cycles, microseconds", 1e6 * trial],
            ["8-bit words of a 32-bit LFSR, millions per second", words / 1e6],
        ],
    )


if __name__ == "__main__":
    main()
