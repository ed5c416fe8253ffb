"""MyHDL's own simulator, in this process."""

import shutil
import tempfile
import traceback
import weakref
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import redirect_stdout
from pathlib import Path

import myhdl
import numpy as np

from subnyq.emulator.core.design import Port, Signals
from subnyq.errors import ToolError
from subnyq.hdl._myhdl import Instances, Wire
from subnyq.hdl.conversion.unit import Unit, port_signals
from subnyq.hdl.simulators.base import Simulator
from subnyq.hdl.simulators.log import failed_assertion

_HALF_PERIOD = 5
_CHUNK = 512  # cycles in one run of the simulation


class MyhdlSimulator(Simulator):
    """Clocks a MyHDL instance through `signals`, which holds ``clk`` and every port by name.

    MyHDL allows one live simulation in a process.
    """

    def __init__(
        self,
        ports: Sequence[Port],
        instance: Instances,
        signals: Mapping[str, Wire],
        *,
        vcd: Path | None = None,
    ) -> None:
        super().__init__(ports)
        self._stimulus: deque[list[int]] = deque()
        self._response: list[list[int]] = []
        driver = _drive(
            signals["clk"],
            [signals[port.name] for port in self.inputs],
            [signals[port.name] for port in self.outputs],
            self._stimulus,
            self._response,
        )
        require_no_simulation()
        trace = _start_trace(instance) if vcd else None
        self._simulation = myhdl.Simulation(instance, driver)
        self._finish = weakref.finalize(self, _finish, self._simulation, trace, vcd)

    @classmethod
    def of(cls, unit: Unit, *, vcd: Path | None = None) -> "MyhdlSimulator":
        """Elaborate `unit` and start it."""
        signals = port_signals(unit.ports, unit.reset_level)
        return cls(unit.ports, unit.elaborate(signals), signals, vcd=vcd)

    def _run(self, inputs: Signals, cycles: int) -> Signals:
        if not self._finish.alive or self._simulation._finished:
            raise ToolError("the MyHDL simulation has ended")
        rows = np.column_stack([inputs[port.name] for port in self.inputs])
        columns = np.empty((len(self.outputs), cycles), np.uint64)
        for start in range(0, cycles, _CHUNK):
            self._stimulus.extend(rows[start : start + _CHUNK].tolist())
            self._advance(2 * _HALF_PERIOD * len(self._stimulus))
            columns[:, start : start + _CHUNK] = np.array(self._response, np.uint64).T
            self._response.clear()
        return {port.name: column for port, column in zip(self.outputs, columns, strict=True)}

    def _advance(self, duration: int) -> None:
        try:
            with redirect_stdout(self.log):
                self._simulate(duration)
        except (AssertionError, ValueError) as error:  # the second from an intbv out of range
            frames = traceback.extract_tb(error.__traceback__)
            own = [f for f in frames if not f.filename.startswith(myhdl.__path__[0])][-1]
            where = f"{own.filename}:{own.lineno}"
            failure = failed_assertion(where, str(error), 1000 * myhdl.now())
            failure.log = self.log.quoted()
            raise failure from None

    def _simulate(self, duration: int) -> None:
        if not self._simulation.run(duration, quiet=1):
            raise ToolError("the design stopped the MyHDL simulation")

    def close(self) -> None:
        self._finish()


def require_no_simulation() -> None:
    """Checked ahead, because MyHDL resets the running simulation's time before it refuses."""
    if myhdl.Simulation._no_of_instances:
        raise ToolError("MyHDL runs one simulation in a process: close the other one first")


def _drive(
    clk: Wire,
    inputs: list[Wire],
    outputs: list[Wire],
    stimulus: deque[list[int]],
    response: list[list[int]],
) -> Iterator[object]:
    """A cycle starts one tick in, so that a run of whole periods stops before the next one."""
    half_period = myhdl.delay(_HALF_PERIOD)
    masks = [(1 << len(signal)) - 1 for signal in outputs]
    previous = [-1] * len(inputs)
    yield myhdl.delay(1)
    while True:
        row = stimulus.popleft()
        clk.next = False
        for signal, value, old in zip(inputs, row, previous, strict=True):
            if value != old:
                negative = signal.min and value >= signal.max
                signal.next = value - (1 << len(signal)) if negative else value
        previous = row
        yield half_period
        response.append([int(s) & mask for s, mask in zip(outputs, masks, strict=True)])
        clk.next = True
        yield half_period


def _start_trace(instance: Instances) -> Path:
    """Trace into a scratch folder: MyHDL picks the file's suffix and leaves backups beside it."""
    folder = Path(tempfile.mkdtemp(prefix="subnyq-"))
    tracer = type(myhdl.traceSignals)()
    tracer.directory, tracer.filename, tracer.tracelists = str(folder), "trace", False
    tracer(instance)
    return folder / "trace.vcd"


def _finish(simulation: Instances, trace: Path | None, vcd: Path | None) -> None:
    if not simulation._finished:
        simulation.quit()
    if trace and vcd:
        shutil.copyfile(trace, vcd)
        shutil.rmtree(trace.parent)
