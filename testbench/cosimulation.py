"""A setup's core beside the model: what ``subnyq cosim`` and ``assert_bit_exact`` both run."""

import shlex
from dataclasses import replace
from pathlib import Path

from subnyq.hdl.lockstep import Agreement, cosimulate
from subnyq.testbench.setup import Setup
from subnyq.testbench.trial import Point, Trial, Watcher, unwatched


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
        setup.cores(point.variant(estimator)[0], vcd=vcd),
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
