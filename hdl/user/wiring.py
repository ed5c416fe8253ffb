"""How the ports of a user's core meet those of a design."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches

import numpy as np

from subnyq._checks import check_choice, check_integer
from subnyq.emulator.core.design import CoreDesign, Port, Signals
from subnyq.errors import InputError
from subnyq.hdl.simulators.base import Simulator
from subnyq.hdl.user.ports import DeclaredPort

ASSUMED = {"source": 0, "tx_ready": 1}
"""The inputs that a core may lack, with the value that it then behaves as if it had."""


@dataclass(frozen=True, kw_only=True)
class Wiring:
    """Ports go by our names, except in `tie`. A core's further outputs are left open.

    Attributes:
        names: The core's own name for each port, or for ``clk``, where that differs.
        active_low: Ports whose every bit is inverted, such as ``rst`` for a ``rst_n``.
        absent: Ports that the core lacks. Such an output reads 0 and is not compared.
        tie: A constant for each further input, by the core's own name.
    """

    names: Mapping[str, str] = field(default_factory=dict)
    active_low: Collection[str] = ()
    absent: Collection[str] = ()
    tie: Mapping[str, int] = field(default_factory=dict)

    def present(self, design: CoreDesign) -> list[Port]:
        """The ports of `design` that the core has."""
        for name in self.absent:
            if name not in _dispensable(design):
                allowed = ", ".join(_dispensable(design))
                raise InputError(f"only {allowed} can be absent from this core, not {name}")
        ports = [port for port in design.ports if port.name not in self.absent]
        ours = [port.name for port in ports]
        for name in self.names:
            check_choice("port to map", name, ["clk", *ours])
        for name in self.active_low:
            check_choice("active-low port", name, ours)
        return ports

    def connect(
        self, design: CoreDesign, top: str, declared: Mapping[str, DeclaredPort], *, vhdl: bool
    ) -> tuple[list[Port], dict[str, str]]:
        """The ports to drive and read, ties included, and the name of each in `declared`.

        Raises:
            InputError: Naming every port that is missing, left open, or of the wrong shape.
        """
        spelled = str.lower if vhdl else str
        ports = [Port("clk", "input", 1, ""), *self.present(design)]
        names = {port.name: spelled(self.names.get(port.name, port.name)) for port in ports}
        for position, (own, value) in enumerate(self.tie.items()):
            width = declared[spelled(own)].width if spelled(own) in declared else 64
            check_integer(f"the tie of {own}", value, 0, (1 << width) - 1)
            ports.append(Port(_tie_name(position), "input", width, ""))
            names[_tie_name(position)] = spelled(own)
        taken = list(names.values())
        spare = [own for own in declared if own not in taken]
        faults = [f"port {own} is connected twice" for own in declared if taken.count(own) > 1]
        for port in ports:
            own = names[port.name]
            if own not in declared:
                faults.append(self._missing(design, port, own, spare))
            elif (found := declared[own]).direction != port.direction:
                faults.append(f"port {own} must be an {port.direction}, not an {found.direction}")
            elif found.width != port.width:
                faults.append(f"port {own} must have {port.width} bits, not {found.width}")
        faults += [
            f"input {own} is not connected: map it in [core.ports] or give it a value in [core.tie]"
            for own in spare
            if declared[own].direction == "input"
        ]
        if faults:
            raise InputError("\n  ".join([f"{top} does not fit the {design.name} core:", *faults]))
        return ports[1:], names

    def _missing(self, design: CoreDesign, port: Port, own: str, spare: list[str]) -> str:
        nearest = get_close_matches(own, spare, n=1)
        fault = f"{port.direction} {own} is missing"
        if port.name in self.names or own in map(str.lower, self.tie) or own in self.tie:
            return fault + (f"; did you mean {nearest[0]}?" if nearest else "")
        fault += f': map it in [core.ports], as in {own} = "{nearest[0] if nearest else "NAME"}"'
        return fault + (", or list it in absent" if port.name in _dispensable(design) else "")


def _dispensable(design: CoreDesign) -> list[str]:
    return [*ASSUMED, "overflow", *(["chips"] if design.drive is None else [])]


def _tie_name(position: int) -> str:
    return f"tie{position}"


class WiredSimulator(Simulator):
    """Gives `simulator`, which has the ports of `Wiring.connect`, those of `design`."""

    def __init__(self, design: CoreDesign, wiring: Wiring, simulator: Simulator) -> None:
        super().__init__(design.ports)
        self._wiring, self._simulator = wiring, simulator
        self._inverted = {
            port.name: np.uint64((1 << port.width) - 1)
            for port in design.ports
            if port.name in wiring.active_low
        }

    def _run(self, inputs: Signals, cycles: int) -> Signals:
        for name, assumed in ASSUMED.items():
            if (
                name in self._wiring.absent
                and (others := inputs[name][inputs[name] != assumed]).size
            ):
                raise InputError(
                    f"{name} can be absent only while it is {assumed}, but it is set to {others[0]}"
                )
        ties = {
            _tie_name(position): np.full(cycles, value, np.uint64)
            for position, value in enumerate(self._wiring.tie.values())
        }
        outputs = self._invert(self._simulator.step({**self._invert(inputs), **ties}))
        self.undefined = self._simulator.undefined
        return {p.name: outputs.get(p.name, np.zeros(cycles, np.uint64)) for p in self.outputs}

    def _invert(self, signals: Signals) -> Signals:
        return {n: v ^ self._inverted[n] if n in self._inverted else v for n, v in signals.items()}

    def close(self) -> None:
        self._simulator.close()
