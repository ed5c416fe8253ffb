"""The clock that a core needs for a chip rate: as constraints, and as a note if it is too high."""

from subnyq._checks import check_positive
from subnyq.emulator.parameters.quantities import format_quantity

# Without a figure from synthesis: a clock that only heavily pipelined logic on fast parts meets.
_FAST_FPGA_HZ = 500e6


def constraints(top: str, chip_rate: float, chips_per_clock: float) -> dict[str, str]:
    """Files that constrain the clock of module `top`, by name: SDC or XDC, and Lattice's LPF."""
    clock = check_positive("chip rate", chip_rate) / chips_per_clock
    reason = (
        f"# {top}: {format_quantity(chip_rate, 'Hz')} of chips at {_pace(chips_per_clock)}.\n"
        "# Every port is synchronous to clk. Add the pins and I/O delays of your board.\n"
    )
    return {
        f"{top}.sdc": f"{reason}create_clock -name clk -period {1e9 / clock:.3f} [get_ports clk]\n",
        f"{top}.lpf": f'{reason}FREQUENCY PORT "clk" {clock / 1e6:.6f} MHZ;\n',
    }


def rate_shortfall(chip_rate: float, chips_per_clock: float, fmax_mhz: float | None = None) -> str:
    """Why a core cannot put out `chip_rate` chips a second, or '' if nothing speaks against it.

    Args:
        chips_per_clock: Under 1 for a core that takes several clocks for a chip.
        fmax_mhz: The core's highest clock, if it has been placed and routed.
    """
    clock, highest = chip_rate / chips_per_clock, 1e6 * fmax_mhz if fmax_mhz else _FAST_FPGA_HZ
    if clock <= highest:
        return ""
    needs = (
        f"at {_pace(chips_per_clock)}, clock.rate = {format_quantity(chip_rate, 'Hz')} needs a "
        f"core clock of {format_quantity(clock, 'Hz')}"
    )
    if fmax_mhz:
        reached = format_quantity(float(f"{highest * chips_per_clock:.3g}"), "Hz")
        verdict = f"this core cannot reach clock.rate: {needs}, and it runs at {fmax_mhz:g} MHz"
        verdict += f", or {reached} of chips"
    else:
        verdict = f"an FPGA is unlikely to reach clock.rate with this core: {needs}"
    return f"{verdict}. `subnyq hdl export --parallel N` gives a core with N chips a clock"


def _pace(chips_per_clock: float) -> str:
    if chips_per_clock < 1:
        return f"{1 / chips_per_clock:.3g} clocks a chip"
    return f"{chips_per_clock:g} chip{'s' * (chips_per_clock > 1)} a clock"
