"""How the ports of a user's core meet those of a design."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches

import numpy as np

from subnyq._checks import check_choice, check_integer
from subnyq.emulator.core.design import CoreDesign, Port, Signals
from subnyq.errors import InputError, SubnyqWarning
from subnyq.hdl.conversion.rtl import step_ports
from subnyq.hdl.simulators.base import Simulator
from subnyq.hdl.user.buses import Bus, DeclaredPort
from subnyq.hdl.user.conventions import Conventions

ASSUMED = {"source": 0, "tx_ready": 1}
"""The inputs that a core may lack, with the value that it then behaves as if it had."""

_WIDTH_ADVICE = {
    "adc_data": "several codes a clock need adc.lanes, a wider bus adc.width, one wire adc.serial",
    "chips": "several chips a clock need chips.per_clock",
    "tx_data": "for any other width, describe the frames in [core.frame]",
}


@dataclass(frozen=True)
class Connection:
    """A core's ports, once they are known to fit.

    Attributes:
        buses: Those of our ports that the core has, by our name.
        ports: What the simulator drives and reads.
        names: The core's own name for each of `ports`, and for ``clk``.
        vhdl_types: The type of each that is a VHDL vector.
        inverted: Those of `ports` that are active low.
        ties: The value of each that is constant.
        resets: Those that reset further clock domains.
        clocks: The core's further clock inputs.
    """

    buses: Mapping[str, Bus]
    ports: Sequence[Port]
    names: Mapping[str, str]
    vhdl_types: Mapping[str, str]
    inverted: Collection[str]
    ties: Mapping[str, int]
    resets: Collection[str]
    clocks: Sequence[str]


@dataclass(frozen=True, kw_only=True)
class Wiring:
    """Maps a core's ports to ours. They go by our names, except in `tie` and `open`.

    Attributes:
        names: The core's own name for each port, or for ``clk``, where that differs; or several
            names that share its bits, the lowest first.
        active_low: Ports whose every bit is inverted, such as ``rst`` for a ``rst_n``.
        absent: Ports that the core lacks. Such an output is not compared.
        tie: A constant for each further input.
        open: Further outputs that are meant to be left open. Any other gets a note.
        conventions: The adapters, which decide how wide the ports are.
    """

    names: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    active_low: Collection[str] = ()
    absent: Collection[str] = ()
    tie: Mapping[str, int] = field(default_factory=dict)
    open: Collection[str] = ()
    conventions: Conventions = field(default_factory=Conventions)

    @property
    def is_adapted(self) -> bool:
        """Whether the core needs an adapter, or can run cycle for cycle in the place of ours."""
        is_split = any(not isinstance(own, str) for own in self.names.values())
        lacks_timing = bool({"enable", "adc_valid"} & set(self.absent))
        return self.conventions.needs_adapter or is_split or lacks_timing or "tx_last" in self.names

    def own_names(self, name: str) -> list[str]:
        """The core's ports that stand for our port `name`."""
        own = self.names.get(name, name)
        return [own] if isinstance(own, str) else list(own)

    def present(self, design: CoreDesign) -> list[Bus]:
        """The ports of `design` that the core has."""
        for name in self.absent:
            if name not in _dispensable(design):
                allowed = ", ".join(_dispensable(design))
                raise InputError(f"only {allowed} can be absent from this core, not {name}")
        if "adc_valid" in self.absent and self.conventions.adc.latency is None:
            raise InputError("a core without adc_valid needs adc.latency: when it takes its codes")
        ports = [*design.ports, Port("tx_last", "output", 1, "")]
        ours = [port.name for port in ports if port.name not in self.absent]
        for name in self.names:
            if name != "gain":  # which a scenario has only with its gain loop on
                check_choice("port to map", name, ["clk", *ours])
            check_integer(f"the number of ports for {name}", len(self.own_names(name)), 1)
        for name in self.active_low:
            check_choice("active-low port", name, ours)
        return [
            Bus(port.name, port.direction, self._width(port), len(self.own_names(port.name)))
            for port in ports
            if port.name in ours
        ]

    def _width(self, port: Port) -> int | None:
        adc, frame = self.conventions.adc, self.conventions.frame
        if port.name == "chips":
            return port.width * self.conventions.chips.per_clock
        if port.name == "adc_data":
            width = check_integer("[core] adc.width", adc.width or port.width, port.width)
            return adc.lanes * (1 if adc.serial else width)
        if port.name == "tx_data" and self.is_adapted:
            return frame.width if frame else None
        return port.width

    def connect(
        self, design: CoreDesign, top: str, declared: Mapping[str, DeclaredPort], *, vhdl: bool
    ) -> Connection:
        """Fit the ports that the core has `declared` to those of `design`.

        Raises:
            InputError: Naming every port that is missing, left open, or of the wrong shape.
        """
        spelled = str.lower if vhdl else str
        buses, owners = [Bus("clk", "input", 1)], {"clk": self.own_names("clk")[:1]}
        for bus in self.present(design):
            if bus.name in self.names or bus.name in declared or not self._optional(design, bus):
                buses.append(bus)
                owners[bus.name] = self.own_names(bus.name)
        ours = [bus.name for bus in buses[1:]]
        inverted, ties, resets = set(self.active_low), {}, set()

        def add_input(name: str, own: str, width: int = 1) -> str:
            buses.append(Bus(name, "input", width))
            owners[name] = [own]
            return name

        for position, (own, value) in enumerate(self.tie.items()):
            width = declared[spelled(own)].width if spelled(own) in declared else 64
            ties[add_input(f"tie{position}", own, width)] = check_integer(
                f"the tie of {own}", value, 0, (1 << min(width, 64)) - 1
            )
        for position, (clock, domain) in enumerate(self.conventions.clocks.items(), 1):
            add_input(f"clk{position}", clock)
            if reset := domain.reset or domain.reset_n:
                resets.add(add_input(f"rst{position}", reset))
                inverted |= {f"rst{position}"} if domain.reset_n else set()

        owners = {name: list(map(spelled, own)) for name, own in owners.items()}
        for index, bus in enumerate(buses):
            if bus.width is None:
                width = sum(declared[own].width for own in owners[bus.name] if own in declared)
                buses[index] = replace(bus, width=width)
        spare = self._check(design, top, declared, buses, owners)
        self._note_unused(design, top, ours, set(spare) - set(map(spelled, self.open)))
        slices = [(bus, part, port) for bus in buses for part, port in bus.slices]
        clocks = [spelled(clock) for clock in self.conventions.clocks]
        driven = [entry for entry in slices if owners[entry[0].name][0] not in clocks]
        names = {port.name: owners[bus.name][part] for bus, part, port in driven}
        return Connection(
            buses={bus.name: bus for bus in buses if bus.name in ours},
            ports=[*(port for _, _, port in driven[1:]), *step_ports(len(clocks))],
            names=names,
            vhdl_types={n: kind for n, own in names.items() if (kind := declared[own].vhdl_type)},
            inverted={port.name for bus, _, port in driven if bus.name in inverted},
            ties={
                p.name: ties[b.name] * (p.name == b.name) for b, _, p in driven if b.name in ties
            },
            resets=resets,
            clocks=clocks,
        )

    def _optional(self, design: CoreDesign, bus: Bus) -> bool:
        """Whether a core may lack `bus` without saying so."""
        is_control = any(port.name == bus.name for port in design.control_ports)
        return is_control or bus.name == "tx_last" or (bus.name == "source" and self.is_adapted)

    def _check(
        self,
        design: CoreDesign,
        top: str,
        declared: Mapping[str, DeclaredPort],
        buses: Sequence[Bus],
        owners: Mapping[str, Sequence[str]],
    ) -> list[str]:
        """Raise `InputError` for the misfits, or else give the outputs that are left open."""
        taken = [own for names in owners.values() for own in names]
        spare = [own for own in declared if own not in taken]
        faults = [f"port {own} is connected twice" for own in declared if taken.count(own) > 1]
        for bus in buses:
            for own in owners[bus.name]:
                share = (bus.width or 0) / bus.parts
                if own not in declared:
                    fitting = [name for name in spare if declared[name].direction == bus.direction]
                    faults.append(self._missing(design, bus, own, fitting))
                elif (found := declared[own]).direction != bus.direction:
                    faults.append(
                        f"port {own} must be an {bus.direction}, not an {found.direction}"
                    )
                elif found.width != share:
                    advice = f" ({_WIDTH_ADVICE[bus.name]})" if bus.name in _WIDTH_ADVICE else ""
                    faults.append(f"port {own} must have {share:g} bits, not {found.width}{advice}")
        if any(own not in declared for own in taken):
            faults += [f"its ports that are not mapped yet: {', '.join(spare)}"] if spare else []
        else:
            for own in (own for own in spare if declared[own].direction == "input"):
                other = "name it in [core.clocks]" if "clk" in own.lower() else ""
                advice = other or "map it in [core.ports] or give it a value in [core.tie]"
                faults.append(f"input {own} is not connected: {advice}")
        if faults:
            raise InputError("\n  ".join([f"{top} does not fit the {design.name} core:", *faults]))
        return spare

    def _missing(self, design: CoreDesign, bus: Bus, own: str, spare: list[str]) -> str:
        nearest = get_close_matches(own, spare, n=1) or [name for name in spare if own in name]
        fault = f"{bus.direction} {own} is missing"
        if bus.name in self.names or own != bus.name:
            return fault + (f"; did you mean {nearest[0]}?" if nearest else "")
        fault += f': map it in [core.ports], as in {own} = "{nearest[0] if nearest else "NAME"}"'
        return fault + (", or list it in absent" if bus.name in _dispensable(design) else "")

    def _note_unused(
        self, design: CoreDesign, top: str, ours: Collection[str], left_open: Collection[str]
    ) -> None:
        notes = [
            f"{top} drives no {port.name}, which stays at {port.initial}: map it in [core.ports], "
            "or list it in absent"
            for port in design.control_ports
            if port.name not in ours and port.name not in self.absent
        ]
        if "gain" in self.names and "gain" not in ours:
            left_open = set(left_open) - {own.lower() for own in self.own_names("gain")}
            left_open -= set(self.own_names("gain"))
            notes.append(f"with these settings no amplifier follows the gain output of {top}")
        if left_open:
            notes.append(
                f"nothing reads the output {', '.join(sorted(left_open))} of {top}, so it has no "
                "effect on the results: map it in [core.ports], or list it in [core] open"
            )
        for note in notes:
            warnings.warn(note, SubnyqWarning, stacklevel=1)


def _dispensable(design: CoreDesign) -> list[str]:
    controls = [port.name for port in design.control_ports]
    chips = ["chips"] if design.drive is None else []
    return ["enable", "adc_valid", *ASSUMED, *chips, *controls, "overflow"]


class WiredSimulator(Simulator):
    """Drives the ties and further resets of `simulator`, and turns its active-low ports round.

    It has the ports of `connection`, and any of `lacking`: such an output is constant.
    """

    def __init__(
        self, connection: Connection, simulator: Simulator, lacking: Sequence[Port] = ()
    ) -> None:
        own = {*connection.ties, *connection.resets}
        super().__init__([*(port for port in connection.ports if port.name not in own), *lacking])
        self._connection, self._simulator, self._lacking = connection, simulator, lacking
        self.log = simulator.log
        self._inverted = {
            port.name: np.uint64((1 << port.width) - 1)
            for port in connection.ports
            if port.name in connection.inverted
        }

    def _run(self, inputs: Signals, cycles: int) -> Signals:
        constants = {}
        for port in self._lacking:
            if port.direction == "output":
                constants[port.name] = np.full(cycles, port.initial, np.uint64)
            elif (others := inputs[port.name][inputs[port.name] != ASSUMED[port.name]]).size:
                raise InputError(
                    f"{port.name} can be absent only while it is {ASSUMED[port.name]}, "
                    f"but it is set to {others[0]}"
                )
        ties = self._connection.ties
        driven = {name: np.full(cycles, value, np.uint64) for name, value in ties.items()}
        driven |= dict.fromkeys(self._connection.resets, inputs["rst"])
        outputs = self._invert(self._simulator.step(self._invert({**inputs, **driven})))
        self.undefined = self._simulator.undefined
        return {**outputs, **constants}

    def _invert(self, signals: Signals) -> Signals:
        return {n: v ^ self._inverted[n] if n in self._inverted else v for n, v in signals.items()}

    def close(self) -> None:
        self._simulator.close()
