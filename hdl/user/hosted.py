"""A user's core in a simulation that cocotb runs, on whichever simulator that is."""

from dataclasses import dataclass
from typing import Any

import cocotb
import numpy as np
from cocotb.task import resume
from cocotb.triggers import Timer

from subnyq.emulator.core.design import CoreDesign, Signals
from subnyq.errors import InputError
from subnyq.hdl.conversion.build import Bits
from subnyq.hdl.conversion.rtl import by_own_name
from subnyq.hdl.simulators.base import Simulator
from subnyq.hdl.simulators.log import PERIOD_PS
from subnyq.hdl.user.buses import DeclaredPort
from subnyq.hdl.user.own import OwnCore
from subnyq.hdl.user.wiring import Connection

_KNOWN = str.maketrans("LHUXZW-", "0100000")


@dataclass(frozen=True, kw_only=True)
class HostedCore(OwnCore):
    """The module behind cocotb's handle `dut`. Use it from a function under ``bridge``."""

    dut: Any

    def _connect(self, design: CoreDesign) -> Connection:
        """cocotb does not tell ports from signals, so only those that are named are looked at."""
        wiring, top = self.wiring, self.dut._name
        # GHDL ends with an internal error when it is asked for a generic.
        for name, value in () if cocotb.SIM_NAME == "GHDL" else self.parameters.items():
            wanted = value.value if isinstance(value, Bits) else value
            built = getattr(self.dut, name, None)
            is_shown = built is not None and isinstance(wanted, int) and 0 <= wanted < 1 << 31
            if built is not None and is_shown and int(built.value) != wanted:
                raise InputError(
                    f"{top} must be built with {name} = {wanted}, not {int(built.value)}"
                )
        inputs = [*wiring.own_names("clk"), *wiring.tie, *wiring.conventions.clocks]
        for domain in wiring.conventions.clocks.values():
            inputs += filter(None, [domain.reset, domain.reset_n])
        directions = dict.fromkeys(inputs, "input") | {
            own: bus.direction
            for bus in wiring.present(design)
            for own in wiring.own_names(bus.name)
        }
        declared = {
            own: DeclaredPort(direction, len(getattr(self.dut, own)))
            for own, direction in directions.items()
            if hasattr(self.dut, own)
        }
        return wiring.connect(design, top, declared, vhdl=False)

    def _start(self, design: CoreDesign, connection: Connection) -> Simulator:
        return _CocotbSimulator(self.dut, connection)


class _CocotbSimulator(Simulator):
    """Does through cocotb's handles what our harnesses do in HDL."""

    def __init__(self, dut: Any, connection: Connection) -> None:
        super().__init__(connection.ports)
        names = connection.names
        self._clocks = [getattr(dut, own) for own in (names["clk"], *connection.clocks)]
        slices = by_own_name(connection.ports, names, len(connection.clocks))
        self._driven, self._read = (
            [
                (getattr(dut, own), ports)
                for own, ports in slices.items()
                if ports[0].direction == way
            ]
            for way in ("input", "output")
        )

    def _run(self, inputs: Signals, cycles: int) -> Signals:
        texts = resume(self._steps)({name: row.tolist() for name, row in inputs.items()}, cycles)
        outputs, self.undefined = {}, {}
        for (_, ports), column in zip(self._read, zip(*texts, strict=True), strict=True):
            stop = len(column[0])
            for port in ports:
                parts, stop = [text[stop - port.width : stop] for text in column], stop - port.width
                outputs[port.name] = np.array(
                    [int(p.translate(_KNOWN), 2) for p in parts], np.uint64
                )
                if (undefined := np.array([bool(p.strip("01LH")) for p in parts])).any():
                    self.undefined[port.name] = undefined
        return outputs

    async def _steps(self, inputs: dict[str, list[int]], cycles: int) -> list[list[str]]:
        texts, shown = [], [-1] * len(self._driven)
        half, every = [PERIOD_PS // 2] * cycles, [1] * cycles
        ahead, behind = inputs.get("ps_ahead", half), inputs.get("ps_behind", half)
        rises = [inputs.get(f"rises{k}", every) for k in range(len(self._clocks))]
        for cycle in range(cycles):
            for index, (handle, ports) in enumerate(self._driven):
                value = 0
                for port in reversed(ports):
                    value = value << port.width | inputs[port.name][cycle]
                if value != shown[index]:
                    handle.value = shown[index] = value
            rising = [clock for clock, at in zip(self._clocks, rises, strict=True) if at[cycle]]
            for clock in rising:
                clock.value = 0
            await Timer(ahead[cycle], "ps")
            texts.append([str(handle.value).upper() for handle, _ in self._read])
            for clock in rising:
                clock.value = 1
            await Timer(behind[cycle], "ps")
        return texts

    def close(self) -> None:
        """The simulation is cocotb's, and goes on."""
