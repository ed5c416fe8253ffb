"""Runs a receiver's graph for one trial, and records its bitstreams."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from subnyq._checks import check_integer
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.blocks.drive import FrontEnd
from subnyq.emulator.blocks.link import LinkSettings
from subnyq.emulator.blocks.register import LfsrSettings
from subnyq.emulator.core.bitstream import Bytes
from subnyq.emulator.core.model import ModelCore
from subnyq.emulator.core.protocol import Core, CoreFactory
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.sim.component import Progress
from subnyq.emulator.sim.components.analog import Input
from subnyq.emulator.sim.components.core import DigitalCore
from subnyq.emulator.sim.components.link import Link
from subnyq.emulator.sim.engine import Simulation
from subnyq.emulator.sim.events import Event
from subnyq.emulator.sim.graph import MAIN_CLOCK, Netlist, Receiver
from subnyq.emulator.sim.ports import Samples, joined
from subnyq.emulator.sim.probing import FrontEndFunction, Probe, attach_probe
from subnyq.emulator.sim.spool import Spool
from subnyq.errors import InputError, unknown_name

__all__ = ["Bench", "Probe", "Progress", "no_progress"]

# Once it has freed a block this large, glibc keeps the arrays of one batch for the next, where it
# would otherwise give their pages back and fault them in again. The block is never touched.
np.empty(1 << 24, np.uint8)


def no_progress(done: int, total: int) -> None:
    """The `Progress` that shows nothing."""


@dataclass(frozen=True)
class Record:
    """The outputs of a run. ``record["adc"]`` gives the `Samples` of one that was watched.

    Attributes:
        streams: The bitstream of each output of bytes that feeds nothing, by its component.
        watched: The `Samples` of each output that `Bench.record` was asked to watch.

    Example:
        >>> receiver = Receiver().add("input", Input(np.sin))
        >>> _ = receiver.add("sampler", Sampler(), signal="input")
        >>> Bench().record(receiver, 100, watch=["sampler"])["sampler"].values.shape
        (100, 1)
    """

    streams: Mapping[str, Bytes]
    watched: Mapping[str, Samples] = field(default_factory=dict)

    @property
    def bitstream(self) -> Bytes:
        """The receiver's one bitstream."""
        if len(self.streams) != 1:
            raise InputError(f"the receiver must have one bitstream, not {len(self.streams)}")
        return next(iter(self.streams.values()))

    def __getitem__(self, output: str) -> Samples:
        if output not in self.watched:
            raise unknown_name("watched output", output, self.watched)
        return self.watched[output]


@dataclass(frozen=True, kw_only=True)
class Bench:
    """Runs a `Receiver`, with the random generators, the simulator and the events of one trial.

    Attributes:
        rngs: Its random number generators.
        cores: Starts the digital core, on the chosen target: the model, a simulator or a board.
        batch_windows: The most windows in one block; None for a length that suits the receiver.
            Results do not depend on it.
        counts: What happened in the hardware: packets sent, clipped conversions, overruns.
        events: What happens in the record of the scene. Calibration records are spared.
        fit: Changes each receiver before it runs, as by adding a user's component.
        intercept: Shown each receiver, with its chips and its bench, before it runs. If it gives
            a `Record`, that takes the place of the run.

    Example:
        >>> receiver = Receiver().add("timer", ChipSource(window=2))
        >>> Bench().record(receiver, 4, watch=["timer.strobe"])["timer.strobe"].values.tolist()
        [0, 1, 0, 1]
    """

    rngs: Rngs = field(default_factory=Rngs)
    cores: CoreFactory = ModelCore
    batch_windows: int | None = None
    progress: Progress = no_progress
    probe: Probe | None = None
    counts: Counter[str] = field(default_factory=Counter)
    events: Sequence[Event] = ()
    fit: Callable[[Receiver], None] | None = None
    intercept: Callable[[Receiver, int, "Bench"], Record | None] | None = None

    def child(self, name: str) -> "Bench":
        """The bench of one of several like parts, with random generators of its own."""
        return replace(self, rngs=self.rngs.child(name))

    def for_record(self, name: str) -> "Bench":
        """The same hardware with fresh noise and without events, as for a calibration record."""
        return replace(self, rngs=self.rngs.for_record(name), events=())

    def record(self, receiver: Receiver, chips: int, *, watch: Iterable[str] = ()) -> Record:
        """Run `receiver` from reset.

        Args:
            receiver: The graph.
            chips: Length of the record, in periods of its main clock.
            watch: Outputs whose samples are kept, as ``"name"`` or ``"name.port"``.

        Returns:
            Its bitstreams and the watched outputs. Codes that do not fill a last packet are not
            delivered.

        Raises:
            InputError: The graph or an event breaks a rule.

        Example:
            >>> from subnyq.components import Input, Sampler
            >>> receiver = Receiver(ClockSettings(rate=1)).add("ramp", Input(lambda time: time))
            >>> receiver = receiver.add("sampler", Sampler(latency=1), signal="ramp")
            >>> samples = Bench().record(receiver, 3, watch=["sampler"])["sampler"]
            >>> samples.time, samples.values[1:, 0].round(6)
            (array([1., 2., 3.]), array([1., 2.]))
        """
        chips = check_integer("chips", chips, 1)
        if self.fit:
            self.fit(receiver)
        if self.intercept and (record := self.intercept(receiver, chips, self)):
            return record
        for part, domain, _ in receiver.placed.values():
            if isinstance(part, Input) and domain == MAIN_CLOCK:
                part.record_chips = chips
        netlist = receiver.checked()
        kept: dict[str, list[Samples]] = {output: [] for output in watch}
        fed = {feed for node in netlist.nodes.values() for feed in node.feeds.values()}
        spools = {}
        with self.simulation(netlist, chips) as simulation:
            for name, node in netlist.nodes.items():
                for port, kind in node.outputs.items():
                    if kind.kind == "bytes" and (name, port) not in fed:
                        spools[name] = Spool()
                        simulation.tap(f"{name}.{port}", spools[name], timed=False)
            for output, blocks in kept.items():
                simulation.tap(output, blocks.append)
            if self.probe:
                attach_probe(simulation, self.probe)
            simulation.start()
            simulation.run()
        streams = {name: spool.delivered() for name, spool in spools.items()}
        return Record(streams, {output: joined(blocks) for output, blocks in kept.items()})

    def simulation(self, netlist: Netlist, chips: int) -> Simulation:
        """`netlist` on this bench, not yet started."""
        block = self.batch_windows
        if block:
            parts = (node.component for node in netlist.nodes.values())
            block *= next((p.design.window for p in parts if isinstance(p, DigitalCore)), 1)
        return Simulation(
            netlist, chips, rngs=self.rngs, counts=self.counts, cores=self.cores,
            progress=self.progress, block=block, events=self.events,
        )  # fmt: skip

    def run(
        self,
        core: Core,
        front_end: FrontEnd,
        *,
        windows: int,
        clock: ClockSettings,
        link: LinkSettings,
        lfsr: LfsrSettings | None = None,
        ports: Mapping[str, int] | None = None,
    ) -> Bytes:
        """Reset `core`, run it with `front_end` for `windows`, and return what the link delivers.

        This is `record` for the graph of a core, one function as its whole analog side, and a
        link. `lfsr` adds its faults to the chips. `ports` ties inputs of the core, such as
        ``source``, to constants; others are 0.
        """
        if not windows:
            return b""
        receiver = Receiver(clock)
        analog = FrontEndFunction(front_end, core.design)
        receiver.add("front_end", analog, chips="core.chips", strobe="core.strobe")
        receiver.add("core", DigitalCore(core, lfsr=lfsr, tie=ports), codes="front_end")
        receiver.add("link", Link(link), data="core.tx")
        return self.record(receiver, windows * core.design.window).bitstream
