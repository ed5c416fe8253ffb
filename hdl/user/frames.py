"""A core's output words, cut into frames, checked against their layout, and read as codes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from subnyq._checks import check_integer
from subnyq._numeric import BoolArray, IntArray
from subnyq.emulator.core.bits import BitMatrix, as_integers, from_bits
from subnyq.emulator.core.design import CoreDesign
from subnyq.errors import InputError
from subnyq.hdl.simulators.log import DesignError
from subnyq.hdl.user.checksums import Crc, CrcMatrix
from subnyq.hdl.user.conventions import Frame
from subnyq.hdl.user.expressions import Evaluate
from subnyq.hdl.user.layout import CHECKS, Field, fields_of, gain_bits, initial_gain, our_packet

Decoder = Callable[[list[int]], Any]
"""A user's function from the words of one frame to its codes, or to a dict with ``codes``."""


class FrameReader(ABC):
    """Collects words until they make frames.

    Args:
        width: Of a word.
        ports: Those of ours that the core has.

    Attributes:
        codes: In a frame.
        words: In a frame; 0 where only ``tx_last`` tells.
        sequence_bits: Width of the sequence number, if the layout has one.
    """

    words = sequence_bits = 0

    def __init__(
        self, frame: Frame, design: CoreDesign, width: int, ports: Collection[str]
    ) -> None:
        self.codes = frame.codes or design.packet_codes
        self._frame, self._design, self._width = frame, design, width
        self._has_last, self._gain_bits = "tx_last" in ports, gain_bits(design)
        self._code_bits = design.code_bits - self._gain_bits
        self._fixed_gain = initial_gain(design)
        self._needs_gain = self._gain_bits > 0 and "gain" in ports
        self.restart(0)

    def restart(self, source: int) -> None:
        """Forget all, as at a reset. `source` is the id that the core was given."""
        self._count, self._source = 0, source
        self._bits = np.zeros((0, self._width), np.uint8)
        self._last, self._cycles = np.zeros(0, np.bool_), np.zeros(0, np.int64)

    def take(self, bits: BitMatrix, last: BoolArray, cycles: IntArray) -> tuple[IntArray, IntArray]:
        """The codes of the frames that these words complete, and the cycle in which each ended.

        Raises:
            DesignError: A frame does not have its layout.
        """
        self._bits = np.concatenate([self._bits, bits])
        self._last, self._cycles = np.append(self._last, last), np.append(self._cycles, cycles)
        ends = self._ends()
        if not len(ends):
            return np.zeros((0, self.codes), np.int64), ends
        codes, ended = self._read(ends), self._cycles[ends - 1]
        self._count += len(ends)
        rest = slice(ends[-1], None)
        self._bits, self._last, self._cycles = (
            self._bits[rest],
            self._last[rest],
            self._cycles[rest],
        )
        return codes, ended

    def _ends(self) -> IntArray:
        if not self.words:
            return np.flatnonzero(self._last) + 1
        due = np.arange(1, len(self._last) + 1) % self.words == 0
        if self._has_last and (wrong := self._last != due).any():
            frame, word = divmod(int(wrong.argmax()), self.words)
            found = (
                f"tx_last ends it after {word + 1}" if word + 1 < self.words else "tx_last is low"
            )
            self._refuse(
                frame, frame * self.words, word,
                f"its layout makes {self.words} words of {self._width} bits for {self.codes} "
                f"codes, but {found}",
            )  # fmt: skip
        return np.flatnonzero(due) + 1

    @abstractmethod
    def _read(self, ends: IntArray) -> IntArray:
        """The codes, shape (frames, codes), of the frames that end before the words `ends`."""

    def _refuse(self, frame: int, start: int, word: int, fault: str) -> NoReturn:
        """`frame` counts from the oldest waiting word, and starts at word `start`."""
        cycle = int(self._cycles[start + word])
        shown = as_integers(self._bits[start : start + (self.words or word + 1)][:12])
        words = " ".join(f"{value:0{-(-self._width // 4)}x}" for value in shown)
        if self._frame == our_packet(self._design):
            words += "\n  without [core.frame], frames are read as subnyq's own packets"
        raise DesignError(
            f"frame {self._count + frame} is wrong in cycle {cycle}: {fault}\n  it starts: {words}",
            "frame", cycle, "tx_data",
        )  # fmt: skip

    def _sequence_fault(self, found: int, due: int, frame: int) -> str:
        fault = f"its sequence number is {found}, not {due}"
        if self._count + frame == 0:
            return f"{fault}; if the core counts from there, set frame.first_sequence = {found}"
        if found > due:
            return f"{fault}, so {found - due} frames are missing; a full FIFO would drop them"
        if found == 0 and due & due - 1 == 0:
            return f"{fault}, so the counter has only {due.bit_length() - 1} bits"
        return fault


class LayoutReader(FrameReader):
    """Reads frames by their `fields`, and checks every field that has a known value."""

    def __init__(
        self,
        frame: Frame,
        design: CoreDesign,
        width: int,
        ports: Collection[str],
        evaluate: Evaluate,
    ) -> None:
        super().__init__(frame, design, width, ports)
        fields = fields_of(frame, self.codes, self._code_bits, width, evaluate)
        self.words = fields[-1].start // width
        self.sequence_bits = max((f.width for f in fields if f.kind == "sequence"), default=0)
        self._code_fields = sorted((f for f in fields if f.kind == "code"), key=lambda f: f.value)
        self._gain_fields = [field for field in fields if field.kind == "gain"]
        self._known = [f for f in fields if f.kind in ("constant", "sequence", "source", *CHECKS)]
        self._known.sort(key=lambda field: field.kind != "constant")  # which show most
        if len({field.width for field in self._code_fields}) > 1:
            raise InputError(
                f"[core] frame.payload needs codes of one width, not {frame.payload!r}"
            )
        if self._needs_gain and not self._gain_fields:
            raise InputError(
                "the core steers a gain, so [core] frame needs a field such as gain:4: the back "
                "end must divide it out"
            )
        if self._gain_fields and self.codes % len(self._gain_fields):
            raise InputError("[core] frame must have gain once, or once in each payload group")
        self._lsb_first, self._crcs = frame.order == "lsb_first", {}
        for field in self._known:
            covered = field.start - frame.check_from
            if field.kind in CHECKS:
                check_integer("[core] frame.check_from", frame.check_from, 0, field.start - 1)
            if field.kind == "crc":
                crc = Crc.read(frame.crc, field.width)
                self._crcs[field] = CrcMatrix(crc, covered, lsb_first=self._lsb_first)
            elif field.kind in CHECKS and covered % field.width:
                raise InputError(f"[core] frame: {field.text} cannot cover {covered} bits evenly")

    def _read(self, ends: IntArray) -> IntArray:
        bits = self._strings(ends, self._lsb_first)
        for field in self._known:
            found, due = self._values(bits, [field], self._lsb_first)[:, 0], self._due(bits, field)
            if (wrong := found != due).any():
                frame = int(wrong.argmax())
                fault = self._fault(field, int(found[frame]), int(due[frame]), frame, ends)
                self._refuse(frame, frame * self.words, field.start // self._width, fault)
        codes = self._codes(self._values(bits, self._code_fields, self._lsb_first))
        gains = np.full((len(codes), 1), self._fixed_gain)
        if self._gain_fields:
            gains = self._values(bits, self._gain_fields, self._lsb_first).astype(np.int64)
        gains = np.repeat(gains, self.codes // gains.shape[1], axis=1)
        tagged: IntArray = codes << self._gain_bits | gains & (1 << self._gain_bits) - 1
        return tagged

    def _strings(self, ends: IntArray, lsb_first: bool) -> BitMatrix:
        """Each frame as one string of bits, in the order in which its fields are listed."""
        return self._bits[: ends[-1], :: 1 if lsb_first else -1].reshape(len(ends), -1)

    def _values(self, bits: BitMatrix, fields: list[Field], lsb_first: bool) -> NDArray[np.uint64]:
        offsets = np.arange(fields[0].width)[:: 1 if lsb_first else -1]
        return from_bits(bits.take(np.add.outer([f.start for f in fields], offsets), axis=1))

    def _due(self, bits: BitMatrix, field: Field) -> NDArray[np.uint64]:
        covered, mask = bits[:, self._frame.check_from : field.start], (1 << field.width) - 1
        due: Any = self._source if field.kind == "source" else field.value
        if field.kind == "sequence":
            due = self._frame.first_sequence + self._count + np.arange(len(bits), dtype=np.uint64)
        elif field.kind == "crc":
            due = self._crcs[field].of(covered)
        elif field.kind in CHECKS:
            units = covered.reshape(len(bits), -1, field.width)[
                ..., :: 1 if self._lsb_first else -1
            ]
            due = (np.add if field.kind == "sum" else np.bitwise_xor).reduce(from_bits(units), 1)
        return np.full(len(bits), due, np.uint64) & np.uint64(mask)

    def _fault(self, field: Field, found: int, due: int, frame: int, ends: IntArray) -> str:
        fault = f"{field.text} in word {field.start // self._width} is {found:#x}, not {due:#x}"
        other = not self._lsb_first
        if due and self._values(self._strings(ends, other), [field], other)[frame, 0] == due:
            return f'{fault}; it would fit frame.order = "{"lsb" if other else "msb"}_first"'
        if field.kind == "sequence":
            return self._sequence_fault(found, due, frame)
        if field.kind in CHECKS:
            return f"{fault} over the bits from frame.check_from = {self._frame.check_from} on"
        if self._count + frame == 0:
            first = "lowest" if self._lsb_first else "highest"
            return f"{fault}; fields are listed from a word's {first} bit on"
        return f"{fault}; a word was lost or added, or frames are not {self.words} words long"

    def _codes(self, raw: NDArray[np.uint64]) -> IntArray:
        width, bits = self._code_fields[0].width, self._code_bits
        values, half = raw.astype(np.int64), 1 << bits - 1
        codes = (values ^ 1 << width - 1) - (1 << width - 1)
        codes = values - half if self._frame.format == "offset_binary" else codes
        if (wrong := (codes < -half) | (codes >= half)).any():
            frame, index = map(int, np.argwhere(wrong)[0])
            spare, field = width - bits, self._code_fields[index]
            fault = f"code {index} is {values[frame, index]:#x}, which does not fit {bits} bits"
            if not (values >> bits).any():
                fault += f'; for codes below zeros write "0:{spare} code", or set frame.format'
            elif not (values & (1 << spare) - 1).any():
                fault += f'; for left-justified codes write "code 0:{spare}"'
            else:
                fault += "; check the widths in frame.header, frame.order and frame.format"
            self._refuse(frame, frame * self.words, field.start // self._width, fault)
        return codes


class FunctionReader(FrameReader):
    """Hands each frame to the user's `decoder`."""

    def __init__(
        self, frame: Frame, design: CoreDesign, width: int, ports: Collection[str], decoder: Decoder
    ) -> None:
        super().__init__(frame, design, width, ports)
        self._decoder, self.words = decoder, frame.words or 0
        if not (self._has_last or self.words):
            raise InputError("[core] frame.decoder needs the port tx_last, or frame.words")

    def _read(self, ends: IntArray) -> IntArray:
        words, rows = as_integers(self._bits[: ends[-1]]), []
        for frame, (start, stop) in enumerate(zip([0, *ends[:-1]], ends, strict=True)):
            try:
                rows.append(self._decoded(words[start:stop]))
            except Exception as error:
                fault = f"{self._frame.decoder} gives {type(error).__name__}: {error}"
                self._refuse(frame, start, stop - start - 1, fault)
        return np.array(rows)

    def _decoded(self, words: list[int]) -> IntArray:
        result = self._decoder(words)
        result = result if isinstance(result, dict) else {"codes": result}
        codes, half = np.ravel(result["codes"]), 1 << self._code_bits - 1
        if len(codes) != self.codes or codes.dtype.kind not in "iu":
            raise ValueError(f"{len(codes)} {codes.dtype} values, not {self.codes} whole numbers")
        if codes.min() < -half or codes.max() >= half:
            raise ValueError(
                f"codes from {codes.min()} to {codes.max()}, not {-half} to {half - 1}"
            )
        gain = result["gain"] if self._needs_gain else self._fixed_gain
        tags: IntArray = np.ravel(gain).astype(np.int64) & (1 << self._gain_bits) - 1
        return codes.astype(np.int64) << self._gain_bits | tags
