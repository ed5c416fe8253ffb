"""A scenario's analog side and estimators, for a test bench that runs the core itself."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from subnyq._checks import check_integer
from subnyq._numeric import IntArray
from subnyq.emulator.blocks.recorded_chips import CHIPS, chip_record
from subnyq.emulator.core.capture import Capture
from subnyq.emulator.core.design import CoreDesign, Signals
from subnyq.emulator.core.model import ModelCore
from subnyq.emulator.core.transactions import PacketModel
from subnyq.emulator.sim.bench import Bench, Record
from subnyq.emulator.sim.components.core import DigitalCore
from subnyq.emulator.sim.graph import Receiver
from subnyq.emulator.sim.outside import AnalogSide
from subnyq.errors import CheckError, InputError
from subnyq.hdl.user.buses import from_integers
from subnyq.hdl.user.frames import LayoutReader
from subnyq.hdl.user.lanes import chip_words
from subnyq.hdl.user.layout import gain_bits, initial_gain, our_packet
from subnyq.testbench.config.core_table import design_values
from subnyq.testbench.config.cores import HOSTED
from subnyq.testbench.config.setup import PathLike, SetupOptions, prepare
from subnyq.testbench.study import offline
from subnyq.testbench.study.single import Run
from subnyq.testbench.trial import Point, Trial


def analog(scenario: PathLike, *, trial: int = 0, **options: Unpack[SetupOptions]) -> "Analog":
    """The analog side of one trial, to be stepped by a bench of your own.

    Args:
        scenario: A scenario's name or a scenario file. The file's ``[core.chips]``,
            ``[core.adc] format`` and ``[core.frame]`` say what chips, codes and words look like.
        trial: Which scene of the seed.
        options: `seed`, `set`, `preset`, `input` and the others that `run` takes.

    Returns:
        An `Analog` at the start of its record.

    Raises:
        InputError: An option breaks its rule, or the receiver has several cores.

    Example:
        >>> front = analog("wideband", seed=0, set={"clock.jitter": "1ps"})
        >>> chips = np.random.default_rng(0).integers(0, 256, front.chips)
        >>> codes = front.step(chips, np.arange(1, front.chips + 1) % front.window == 0)
        >>> bool(front.estimate(codes, "block_sbl").row().metrics["nmse_db"].value < -30)
        True
    """
    if options.get("core"):
        raise InputError("analog takes no core, since your bench runs that")
    options["core"] = HOSTED
    point = Point(prepare(scenario, **options))
    return Analog(Trial(point, check_integer("trial", trial)))


class Analog:
    """Takes a core's chips and strobes, gives ADC codes, and estimates from them. See `analog`.

    Attributes:
        chips: In the scenario's record: step this many.
        window: Chips from one strobe to the next.
        channels: Codes for each strobe, branch by branch, I before Q.

    Example:
        >>> front = subnyq.analog("wideband")
        >>> front.window, front.channels, front.done
        (32, 16, False)
    """

    def __init__(self, trial: Trial) -> None:
        self._trial, setup = trial, trial.point.setup
        self._settings, self._known, _ = trial.point.variant(setup.estimators[0])
        if trial.scenario.core_count(self._settings) > 1:
            raise InputError(f"analog needs a receiver with one core, which {setup.name} is not")
        self._bench = trial.bench(self._settings)
        for event in self._bench.events:
            if event.drop or event.reset or any(path.startswith("link.") for path in event.set):
                raise InputError(
                    f"your bench runs the core and link, so analog cannot have the event {event}"
                )
        self._side = AnalogSide.of(self._acquire, self._bench)
        self._design = design = self._side.design
        self._evaluate = design_values(self._settings, design)
        self._conventions = setup.hardware.table.wiring(self._evaluate).conventions
        self._half = 1 << design.adc_bits - 1
        self._offset = self._half * (self._conventions.adc.format == "offset_binary")
        self._width = design.drive.width if design.drive else 1
        self.chips, self.window, self.channels = self._side.chips, design.window, design.channels
        self._seen: list[NDArray[np.uint64]] = []
        self._gains: list[IntArray] = []  # at each strobe of the record
        self._gain = initial_gain(design)

    @property
    def done(self) -> bool:
        """Whether the record's chips have all been stepped."""
        return self._side.position >= self.chips

    def step(self, chips: ArrayLike, strobe: ArrayLike, **controls: ArrayLike) -> IntArray:
        """Put one word of chips on the mixers, or with arrays several in turn.

        Args:
            chips: The core's chip port while the word is in force.
            strobe: 1 with the last word of a window.
            controls: Control inputs, such as ``gain``. One that is left out keeps its value.

        Returns:
            The new codes: signed, or unsigned for offset binary. Mostly there are none.

        Raises:
            InputError: A value does not fit its port, or a strobe is not at a window's end.
        """
        told, first = self._conventions.chips, self._side.position
        given = {"chips": chips, "strobe": strobe, **controls}
        arrays = {name: _integers(name, values) for name, values in given.items()}
        if len(lengths := {len(values) for values in arrays.values()} - {1}) > 1:
            raise InputError(
                f"chips, strobe and controls must have one length, not {sorted(lengths)}"
            )
        count = lengths.pop() if lengths else 1
        arrays = {name: np.broadcast_to(values, count) for name, values in arrays.items()}
        bits = from_integers("chips", arrays.pop("chips"), self._width * told.per_clock)
        words = chip_words(bits, told)
        driven = {name: np.repeat(v.astype(np.int64), told.per_clock) for name, v in arrays.items()}
        driven["strobe"] *= np.arange(1, len(words) + 1) % told.per_clock == 0
        self._check_strobes(first, driven["strobe"])
        codes = self._side.step(words, **driven)
        self._seen.append(words)
        gains = driven.get("gain", np.full(len(words), self._gain))
        self._gain = int(gains[-1]) if len(gains) else self._gain
        self._gains.append(gains[np.flatnonzero(driven["strobe"][: max(self.chips - first, 0)])])
        return codes.ravel() + self._offset

    def _check_strobes(self, first: int, strobe: IntArray) -> None:
        due = np.arange(first + 1, first + 1 + len(strobe)) % self.window == 0
        wrong = (strobe != 0) != due if self._design.gate is None else (strobe != 0) & ~due
        if wrong.any():
            chip = first + int(wrong.argmax())
            raise InputError(
                f"strobe must be 1 in the last chip of each window of {self.window}, but is "
                f"{strobe[chip - first]} in chip {chip}, counted from 0. Start with the core's "
                "first real chip: what its outputs hold in reset is none"
            )

    def decode(self, words: Sequence[int], width: int) -> IntArray:
        """The codes in the `words`, of `width` bits, that the core sent since its reset.

        They are read by the scenario file's ``[core.frame]``, or else as subnyq's packets.

        Raises:
            DesignError: A frame does not have that layout. Its cycle counts words.
        """
        frame = self._conventions.frame or our_packet(self._design)
        if frame.decoder:
            raise InputError(f"call {frame.decoder} yourself: decode reads only layouts")
        width = check_integer("width", width, 1)
        reader = LayoutReader(frame, self._design, width, (), self._evaluate)
        bits = from_integers("words", _integers("words", words), width)
        codes, _ = reader.take(bits, np.zeros(len(bits), np.bool_), np.arange(len(bits)))
        return (codes.ravel() >> gain_bits(self._design)) + self._offset

    def estimate(self, codes: ArrayLike, estimators: str | Iterable[str] | None = None) -> Run:
        """Run estimators on the record's `codes`, with the chips that `step` really saw.

        Args:
            codes: In the form that `step` gives them, joined or as a list of its arrays.
            estimators: One name, several, or ``"all"``; by default the scenario's.

        Returns:
            The results, as of `run` with one trial.

        Raises:
            CheckError: Chips or codes of the record are missing.
        """
        if not self.done:
            raise CheckError(
                f"the record has {self.chips} chips, but {self._side.position} were stepped"
            )
        design, setup = self._design, self._trial.point.setup
        gains = np.repeat(np.concatenate(self._gains), self.channels)
        signed = self._signed(codes, len(gains))
        if shift := gain_bits(design):
            design = replace(design, processor=None, adc_bits=design.code_bits)
            signed = signed << shift | gains
        data = PacketModel(design, self._side.tied).frame(signed).tobytes()
        records, words = [Record({"link": data})], np.concatenate(self._seen)

        def intercept(receiver: Receiver, chips: int, bench: Bench) -> Record | None:
            has_core = any(isinstance(p.component, DigitalCore) for p in receiver.placed.values())
            return records.pop() if has_core and records else None

        acquired = self._acquire(
            replace(self._bench, cores=lambda own: _Replay(own, words), intercept=intercept)
        )
        streams = {**acquired.streams, CHIPS: chip_record(words, self._width)}
        capture = Capture(
            scenario=setup.name, design=self._known, streams=streams, known=acquired.known
        )
        origin = offline.origin_of(self._trial, capture)
        return offline.estimate(capture, origin, estimators or setup.estimators)

    def _signed(self, codes: Any, count: int) -> IntArray:
        if isinstance(codes, list | tuple) and any(np.ndim(part) for part in codes):
            codes = np.concatenate([np.ravel(part) for part in codes])
        values = _integers("codes", np.ravel(codes)).astype(np.int64)[:count]
        if len(values) < count:
            raise CheckError(f"the record has {count} codes, but only {len(values)} were given")
        lowest = 0 if self._offset else -self._half
        if len(values) and (values.min() < lowest or values.max() >= 2 * self._half):
            raise InputError(
                f"codes must be {self._conventions.adc.format} of {self._design.adc_bits} bits, as "
                f"step gives them, not from {values.min()} to {values.max()}"
            )
        return ((values - self._offset + self._half) & 2 * self._half - 1) - self._half

    def _acquire(self, bench: Bench) -> Any:
        return self._trial.scenario.acquire(self._settings, self._trial.truth, bench)


def _integers(name: str, values: Any) -> NDArray[Any]:
    """One dimension of whole numbers. A simulator's own value, such as cocotb's, is one number."""
    if not isinstance(values, np.ndarray | list | tuple | range | float | str):
        values = [values]
    try:
        if not isinstance(values, np.ndarray):
            values = np.array([v if isinstance(v, float) else int(v) for v in values], object)
        if values.ndim <= 1 and (values.dtype.kind in "biu" or not any(values.ravel() % 1)):
            return np.atleast_1d(values)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be whole numbers without X or Z, not {values!r:.60}")


class _Replay(ModelCore):
    """The model with the bench's chips, for records that the receiver takes on its own."""

    def __init__(self, design: CoreDesign, words: NDArray[np.uint64]) -> None:
        super().__init__(design)
        self._words, self._chip = words, 0

    def step(self, inputs: Signals) -> Signals:
        self._chip = 0 if inputs["rst"].any() else self._chip
        enables = np.flatnonzero(inputs["enable"])
        outputs, stop = super().step(inputs), self._chip + len(enables)
        if stop > len(self._words):
            raise CheckError(f"calibration needs more chips than the {len(self._words)} stepped")
        outputs["chips"][enables], self._chip = self._words[self._chip : stop], stop
        return outputs
