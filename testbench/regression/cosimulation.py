"""A setup's core beside the model: what `cosim`, its command and ``assert_bit_exact`` run."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import Unpack

from subnyq.errors import InputError
from subnyq.hdl.verification.lockstep import Agreement, MismatchError, cosimulate
from subnyq.scenarios.framework.pipeline import Watcher, unwatched
from subnyq.testbench.config.setup import PathLike, Setup, SetupOptions, prepare
from subnyq.testbench.io import refuse_overwrite
from subnyq.testbench.trial import Point, Trial


def cosim(
    scenario: PathLike, *, vcd: PathLike | None = None, **options: Unpack[SetupOptions]
) -> Agreement:
    """Run a digital core beside its model, and compare their outputs in every clock cycle.

    Args:
        scenario: A scenario's name, or a scenario file, whose ``[core]`` table may name your RTL.
        vcd: A file for the core's waveforms.
        options: `core` chooses the simulator; `set`, `seed` and `preset` are as in `Options`.

    Returns:
        The numbers of cycles that agreed, as `loop_cycles` and `stress_cycles`.

    Raises:
        MismatchError: A `CheckError` at the first difference, with its cycle, signal and both
            values.
        ToolError: The simulator is missing or fails.

    Example:
        >>> subnyq.cosim("hopping", core="myhdl").loop_cycles > 0
        True
    """
    setup = prepare(scenario, **options)
    if setup.core == "model":
        raise InputError("core must be one to compare with the model, such as myhdl, not model")
    if vcd is not None:
        refuse_overwrite(vcd, setup.inputs)
    try:
        return compare_with_model(setup, vcd=None if vcd is None else Path(vcd))
    except MismatchError as error:
        error.add_note("\n".join(error.advice) + error.log)
        raise


def compare_with_model(
    setup: Setup, *, vcd: Path | None = None, watcher: Watcher = unwatched
) -> Agreement:
    """Run the first trial and the stress phase in lockstep, as the ``[core]`` table asks.

    Raises:
        MismatchError: At the first difference.
    """
    point, estimator, table = Point(setup), setup.estimators[0], setup.hardware.table
    return cosimulate(
        lambda cores: Trial(point, cores=cores, watcher=watcher).capture(estimator),
        setup.cores(point.variant(estimator)[0], vcd=vcd, check=False),
        stress_cycles=table.stress,
        seed=setup.seed,
        stream=table.compare == "stream",
        absent=() if setup.core == "model" else table.absent,
    )


def repeat_command(setup: Setup, *flags: str) -> str:
    """The command line of `compare_with_model`."""
    # Estimators are named only where they change the hardware.
    named = setup.estimators[:1] if setup.scenario.estimator_parameter else ()
    return shlex.join(["subnyq", "cosim", *replace(setup, estimators=named).flags(), *flags])
