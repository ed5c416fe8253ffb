"""subnyq from a cocotb test, on any simulator that cocotb drives. Needs the extra ``cocotb``.

Both functions drive the clocks, the reset and every port that the scenario file's ``[core]`` table
names, through its adapters. The simulation's time precision must be 1 ps or finer.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar, Unpack

import subnyq
from subnyq.errors import InputError

try:
    from cocotb.task import bridge
except ImportError:
    raise ImportError("subnyq.cocotb needs cocotb 2: pip install 'subnyq[cocotb]'") from None

if TYPE_CHECKING:
    from subnyq.hdl.verification.lockstep import Agreement
    from subnyq.testbench.api import Options
    from subnyq.testbench.config.setup import PathLike, SetupOptions
    from subnyq.testbench.study.single import Run

__all__ = ["cosim", "run"]

_ResultT = TypeVar("_ResultT")


async def run(dut: Any, scenario: PathLike, **options: Unpack[Options]) -> Run:
    """`subnyq.run` with `dut` as the core.

    Args:
        dut: cocotb's handle of the core's top level.
        scenario: A scenario file, or for a core with subnyq's own ports a scenario's name.
        options: Those of `subnyq.run`, but `core`, `workers` and `scheduler`.

    Returns:
        The results.

    Raises:
        InputError: The ports or parameters of `dut` do not fit the scenario.
        DesignError: Its chips are wrong, it loses frames, or it breaks the handshake.

    Example:
        >>> async def recovers(dut):
        ...     results = await run(dut, "receiver.toml", trials=3)
        ...     assert results.row().metrics["nmse_db"].value < -30
    """
    return await _hosting(dut, partial(subnyq.run, scenario, workers=1), options)


async def cosim(dut: Any, scenario: PathLike, **options: Unpack[SetupOptions]) -> Agreement:
    """`subnyq.cosim` with `dut` as the core.

    Args:
        dut: cocotb's handle of the core's top level.
        scenario: A scenario file, or for a core with subnyq's own ports a scenario's name.
        options: Those of `subnyq.cosim`, but `core`.

    Returns:
        How many cycles were compared.

    Raises:
        MismatchError: At the first difference. Cycles count from this call.

    Example:
        >>> async def matches(dut):
        ...     await cosim(dut, "receiver.toml")
    """
    return await _hosting(dut, partial(subnyq.cosim, scenario), options)


async def _hosting(dut: Any, work: Callable[..., _ResultT], options: Any) -> _ResultT:
    from subnyq.hdl.user.hosted import HostedCore
    from subnyq.testbench.config.cores import HOST, HOSTED

    for key in {"core", "workers", "scheduler", "vcd"} & options.keys():
        raise InputError(f"under cocotb the simulation is cocotb's own, so there is no {key}")

    def hosted() -> _ResultT:
        token = HOST.set(partial(HostedCore, dut=dut))
        try:
            return work(core=HOSTED, **options)
        finally:
            HOST.reset(token)

    result: _ResultT = await bridge(hosted)()
    return result
