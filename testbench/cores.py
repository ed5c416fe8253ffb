"""The ``[core]`` table of a scenario file, and the choice of what runs as the core."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from subnyq._checks import check_choice
from subnyq.emulator.core.protocol import CoreFactory
from subnyq.errors import InputError
from subnyq.hdl.backends import CORES, core_factory

DEVICE = "device:"


def choose_core(name: str | None, table: Mapping[str, Any]) -> str:
    """The back end for ``--core`` `name`."""
    for key in table:
        check_choice("key of [core]", key, ("device", "baud", "timeout", "retries"))
    name = name or (f"{DEVICE}{table['device']}" if "device" in table else "model")
    return name if name.startswith(DEVICE) else check_choice("core", name, [*CORES, "device:URL"])


def start_cores(name: str, table: Mapping[str, Any], vcd: Path | None) -> CoreFactory:
    """What starts a core on the back end `name`."""
    if not name.startswith(DEVICE):
        return core_factory(name, vcd=vcd)
    from subnyq.hdl.device import device_factory

    if vcd:
        raise InputError("a device cannot write a VCD file")
    options = {key: value for key, value in table.items() if key != "device"}
    return device_factory(name.removeprefix(DEVICE), **options)
