"""A core as files for an FPGA project, with test benches that need no Python."""

import pprint
from collections.abc import Callable
from pathlib import Path

import numpy as np

from subnyq.emulator.core.design import SYNC, CoreDesign, Port, Signals, join_signals
from subnyq.emulator.core.model import ModelCore
from subnyq.emulator.core.protocol import CoreFactory
from subnyq.errors import InputError
from subnyq.hdl._tools import render
from subnyq.hdl.conversion.convert import convert
from subnyq.hdl.core import core_unit
from subnyq.hdl.fpga.timing import constraints
from subnyq.hdl.simulators import _vectors
from subnyq.hdl.simulators.base import meaningful
from subnyq.hdl.verification.stress import stress_inputs

__all__ = ["export", "record_inputs"]

_CHECK = Port("subnyq_check", "input", 1, "")


def export(
    design: CoreDesign,
    folder: str | Path,
    *,
    inputs: Signals | None = None,
    seed: int = 0,
    chip_rate: float | None = None,
) -> list[Path]:
    """Write Verilog, VHDL, ``ports.md``, ``vectors.hex`` and a bench in each language.

    The vectors are the model's answer to `inputs`, if given, and then to `stress_inputs`.
    A `chip_rate` in Hz adds constraints for the clock that it needs. Returns the files.
    """
    stimulus = stress_inputs(design, seed=seed)
    if inputs is not None:
        stimulus = join_signals([inputs, stimulus])
    expected = ModelCore(design).step(stimulus)
    check = meaningful("tx_valid", stimulus, expected, was_reset=False).astype(np.uint64)
    columns = {_CHECK.name: check, **stimulus, **expected}

    folder, unit = output_folder(folder), core_unit(design)
    verilog, vhdl = convert(unit, "verilog", folder), convert(unit, "vhdl", folder)
    texts = {
        f"tb_{unit.name}.v": render("bench.v", rtl=verilog, cycles=check.size),
        f"tb_{unit.name}.vhd": render("bench.vhd", rtl=vhdl, cycles=check.size),
        "vectors.hex": _vectors.encode((_CHECK, *design.ports), columns).decode(),
        "ports.md": render(
            "ports.md",
            top=unit.name,
            design=design,
            sync=SYNC.hex().upper(),
            cycles=check.size,
            vhdl_files=[file.name for file in vhdl.files],
            description=pprint.pformat(design, width=100, compact=True),
        ),
    }
    if chip_rate is not None:
        texts |= constraints(unit.name, chip_rate, 1 / design.cycles_per_chip)
    for name, text in texts.items():
        (folder / name).write_text(text)
    return [folder / name for name in (*(f.name for f in (*verilog.files, *vhdl.files)), *texts)]


def record_inputs(closed_loop: Callable[[CoreFactory], object]) -> tuple[CoreDesign, Signals]:
    """The design of the core that `closed_loop` starts, and every input that it gives it."""
    designs, blocks = [], []

    class Recorder(ModelCore):
        def step(self, inputs: Signals) -> Signals:
            designs.append(self.design)
            blocks.append({name: array.copy() for name, array in self._checked(inputs).items()})
            return super().step(inputs)

    closed_loop(Recorder)
    if len(set(designs)) != 1:
        raise InputError(f"the closed loop must run one core design, not {len(set(designs))}")
    return designs[0], join_signals(blocks)


def output_folder(folder: str | Path) -> Path:
    """`folder`, made if need be."""
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    return Path(folder)
