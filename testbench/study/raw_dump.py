"""Bytes logged from a real core, made into a Capture with the help of its scenario."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from subnyq._checks import check_integer
from subnyq._numeric import IntArray
from subnyq.emulator.core.bitstream import Packets, decode_packets
from subnyq.emulator.core.capture import MAIN, Capture
from subnyq.emulator.core.design import SYNC, CoreDesign
from subnyq.errors import InputError, SubnyqWarning
from subnyq.scenarios.framework.pipeline import nominal_settings
from subnyq.testbench.config.setup import Setup
from subnyq.testbench.io.capture_file import MAGIC
from subnyq.testbench.trial import Point

LONGEST_DUMP = 256 << 20
_NUMBERS = 1 << 16
_LONGEST_GAP = 1024  # packets; a longer jump may as well be a reset
_LEAST_SHARE = 0.1
_SEARCHED_BYTES = 1 << 20


@dataclass(frozen=True, kw_only=True, eq=False)
class _Dump(Capture):
    """A capture whose packets are numbered from the start of its record, not of the core's run."""

    renumbered: Packets

    def packets(self, core: CoreDesign, stream: str = MAIN) -> Packets:
        self._decoded[MAIN] = self.renumbered
        return super().packets(core, stream)


def read_dump(
    path: str | Path, setup: Setup, *, wraps: int | None = None, check: bool = True
) -> Capture:
    """The record in a log of the core's ``tx_data``, which may start and end anywhere.

    The record's length and its place in the LFSR's run follow from the sequence numbers. What was
    left out or assumed comes as a `SubnyqWarning`.

    Args:
        wraps: How often the 16-bit sequence number wrapped between the reset and the dump.
        check: Refuse data that do not bear out the chips that were rebuilt for them.
    """
    scenario, (settings, known, _) = setup.scenario, Point(setup).variant(setup.estimators[0])
    skipped = check_integer("wraps", wraps or 0, 0, 1 << 40) * _NUMBERS
    data = _read(path)
    found = _valid_packets(path, data, scenario.core_design(settings))
    if scenario.core_count(settings) > 1:
        excerpt = scenario.network_excerpt(settings, found.source.tolist())
        known = {**known, **excerpt.values}
        return Capture(
            scenario=scenario.name, design=known, streams={MAIN: data}, known=excerpt.known
        )
    rows = _longest_run(path, found)
    numbers = found.sequence[rows] - found.sequence[rows[0]] // _NUMBERS * _NUMBERS + skipped
    span = range(int(numbers[0]), int(numbers[-1]) + 1)
    if len(rows) < _LEAST_SHARE * len(span):
        raise InputError(
            f"{path} must hold at least {_LEAST_SHARE:.0%} of the packets that it spans, "
            f"not {len(rows)} of {len(span)}"
        )

    excerpt = scenario.excerpt(settings, span)
    used = excerpt.packets
    kept = (numbers >= used.start) & (numbers < used.stop)
    renumbered = replace(
        found,
        source=found.source[rows[kept]],
        sequence=numbers[kept] - used.start,
        codes=found.codes[rows[kept]],
    )
    known = {**known, **excerpt.values}
    nominal = nominal_settings(scenario, known)
    capture = _Dump(
        scenario=scenario.name,
        design=known,
        streams={MAIN: data},
        known=excerpt.known,
        renumbered=renumbered,
    )
    lost = len(used) - int(kept.sum())
    _note(
        f"using packets {used.start} to {used.stop - 1} of {path}, of which {lost} are missing; "
        "times count from the first, and levels include any gain ahead of the ADC"
    )
    if excerpt.confirm:
        verdict = excerpt.confirm(nominal, capture) if check else None
        _judge(path, verdict, span.start, placed=not check or wraps is not None or span.start == 0)
    return capture


def _judge(path: str | Path, verdict: bool | None, first: int, *, placed: bool) -> None:
    """Wrong chips give a plausible wrong estimate, so doubt about them is never silent."""
    if verdict is False:
        raise InputError(
            f"the data in {path} do not fit the chips of packet {first} onwards. Either the core "
            f"had other parameters, such as lfsr.seed; or its sequence number, which wraps every "
            f"{_NUMBERS} packets, did so another number of times (--wraps N); or no sparse signal "
            "stands out from the noise (--unchecked goes on regardless)"
        )
    if verdict is None and not placed:
        raise InputError(
            f"{path} starts at packet {first} and is too short to confirm its chips: give "
            f"--wraps 0 if the core was reset less than {_NUMBERS} packets before it"
        )
    if verdict is None:
        _note(
            f"the chips are not confirmed by the data: the estimate is wrong unless the LFSR's "
            f"parameters are right and the dump starts {first} packets after a reset"
        )


def _read(path: str | Path) -> bytes:
    try:
        with open(path, "rb") as file:
            data = file.read(LONGEST_DUMP + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    if len(data) > LONGEST_DUMP:
        raise InputError(f"a dump must have at most {LONGEST_DUMP} bytes, but {path} has more")
    if data.startswith(MAGIC):
        raise InputError(f"{path} is a capture, which holds its own scenario: leave out --scenario")
    return data


def _valid_packets(path: str | Path, data: bytes, core: CoreDesign) -> Packets:
    """Whole bytes are decoded, to see codes that are wider than the design allows."""
    whole_bytes = core if core.processor else replace(core, adc_bits=8 * core.code_bytes)
    packets = decode_packets(data, whole_bytes)
    # One packet of another length in 65,536 passes its CRC by chance.
    if len(packets.codes) <= packets.crc_errors // 1000:
        raise InputError(f"{path} holds no valid packet: {_diagnosis(data, core)}")
    needed = max(int(packets.codes.max()), ~int(packets.codes.min())).bit_length() + 1
    if needed > core.code_bits:
        raise InputError(
            f"{path} was made with other parameters: it has codes of {needed} bits, "
            f"and adc.bits gives {core.code_bits}"
        )
    return packets


def _diagnosis(data: bytes, core: CoreDesign) -> str:
    stream = np.frombuffer(data[:_SEARCHED_BYTES], np.uint8)
    syncs = np.flatnonzero((stream[:-1] == SYNC[0]) & (stream[1:] == SYNC[1]))
    if len(syncs) == 0:
        return (
            f"its {len(data)} bytes lack the sync word {SYNC.hex(' ').upper()}. It must be binary, "
            "not text, and logged at the right baud rate"
        )
    spacings, counts = np.unique(np.diff(syncs), return_counts=True)
    if counts.sum() and 2 * counts.max() > counts.sum():
        spacing = spacings[counts.argmax()]
        if spacing != core.packet_bytes:
            return (
                f"it was made with other parameters, for its packets have {spacing} bytes and this "
                f"design's {core.packet_bytes} ({core.packet_codes} codes of {core.code_bits} bits)"
            )
    return f"no sync word starts {core.packet_bytes} bytes whose CRC holds"


def _longest_run(path: str | Path, packets: Packets) -> IntArray:
    """The rows of the longest stretch of `packets` that no reset can have interrupted."""
    sources, counts = np.unique(packets.source, return_counts=True)
    if np.count_nonzero(counts > 1) > 1:
        ids = ", ".join(map(str, sources[counts > 1][:8]))
        raise InputError(f"{path} must come from one core, but has the source ids {ids}")
    rows = np.flatnonzero(packets.source == sources[counts.argmax()])
    numbers = packets.sequence[rows]
    steps, wrapped = np.diff(numbers), np.diff(numbers // _NUMBERS) != 0
    breaks = np.flatnonzero((steps < 1) | (steps > _LONGEST_GAP) | (wrapped & (steps > 1))) + 1
    borders = np.concatenate([[0], breaks, [len(rows)]])
    longest = np.diff(borders).argmax()
    run = rows[borders[longest] : borders[longest + 1]]
    if len(breaks):
        _note(
            f"resets or long gaps split {path} into {len(breaks) + 1} parts; only the longest is "
            f"used, with {len(run)} of the {len(rows)} packets"
        )
    return run


def _note(text: str) -> None:
    warnings.warn(text, SubnyqWarning, stacklevel=3)
