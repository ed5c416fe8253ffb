"""Inputs that a closed loop never gives: resets, back-pressure and full-scale codes."""

import numpy as np
from numpy.typing import NDArray

from subnyq._checks import check_integer
from subnyq.emulator.core.design import CoreDesign, Port, Signals

_EPISODES = 8
_SATURATING = 4


def stress_inputs(design: CoreDesign, cycles: int | None = None, *, seed: int = 0) -> Signals:
    """Random inputs for `design` in eight episodes, four of which start with a reset.

    Episodes differ in how often codes come and the link is ready, and in whether codes are
    uniform, at the two ends of the range, stuck at one end, or those that saturate the
    processor. The default length, 2,000 to 40,000 cycles, grows with the FIFO and the window.
    """
    if cycles is None:
        codes = design.packet_codes * (design.processor.decimation if design.processor else 1)
        episode = (design.fifo_packets + 1) * max(codes, design.packet_cycles) + design.setup_cycles
        cycles = min(max(2_000, _EPISODES * max(episode, 2 * design.window)), 40_000)
    cycles = check_integer("stress cycles", cycles, 1)
    rng = np.random.default_rng(check_integer("seed", seed))
    episodes = np.arange(cycles) * _EPISODES // cycles

    def often(*shares: float) -> NDArray[np.uint64]:
        return (rng.random(cycles) < np.array(shares)[episodes]).astype(np.uint64)

    def words(port: Port, count: int) -> NDArray[np.uint64]:
        return rng.integers(0, 1 << port.width, count, np.uint64)

    ports = {port.name: port for port in design.inputs}
    inputs = {name: words(port, _EPISODES)[episodes] for name, port in ports.items()}
    starts = np.diff(episodes, prepend=-1) != 0
    inputs["rst"] = (starts & np.isin(episodes, [0, _SATURATING, 6, 7])).astype(np.uint64)
    inputs["enable"] = often(1, 0.5, 0.9, 0.2, 1, 0.7, 1, 0.5)
    inputs["adc_valid"] = often(1, 1, 1, 0.2, 1, 0.6, 1, 0.9)
    inputs["tx_ready"] = often(1, 0.5, 0, 1, 1, 0.1, 1, 0.9)
    highest = np.uint64((1 << design.adc_bits - 1) - 1)
    extremes = highest + often(0.5, 0.5, 0.5, 0.5, 1, 0.5, 0, 0.5)  # one more is the lowest code
    uniform = words(ports["adc_data"], cycles)
    inputs["adc_data"] = np.where(often(0.1, 1, 0.5, 0.1, 1, 0.5, 1, 0.5), extremes, uniform)
    if design.processor:
        # All ones on its ports: the highest threshold tells a saturated sum from a wrapped one.
        own = (port for port in design.processor.ports if port.direction == "input")
        highest_values = {port.name: (1 << port.width) - 1 for port in own}
        for name, value in highest_values.items():
            inputs[name][episodes == _SATURATING] = value
        taken = np.flatnonzero(episodes == _SATURATING)[1 + design.setup_cycles :]
        hardest = design.processor.hardest_codes(taken.size, highest_values)
        if hardest is not None:
            inputs["adc_data"][taken] = hardest % (1 << design.adc_bits)
    return inputs
