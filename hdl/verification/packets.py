"""What looks wrong with the packets that a core sent, beside those that it should have."""

from collections.abc import Iterator

import numpy as np

from subnyq._numeric import IntArray
from subnyq.emulator.core.bits import from_bits, to_bits
from subnyq.emulator.core.bitstream import Packets, decode_packets
from subnyq.emulator.core.design import CoreDesign
from subnyq.hdl.user.layout import gain_bits

_FEWEST_CODES = 8  # that must fit before a pattern counts as found


def explain_packets(design: CoreDesign, sent: bytes, due: bytes, *, spare: int | None) -> list[str]:
    """Sentences on packets that are missing or damaged, and on codes that are changed by a rule.

    Args:
        sent: The core's bytes since a reset.
        due: The model's.
        spare: Packets at the end that the core may still hold; None for any number.
    """
    got, wanted = decode_packets(sent, design), decode_packets(due, design)
    sentences = list(_damage(design, sent, got))
    numbers, count = got.sequence % (1 << 16), len(wanted.codes)
    for bits in range(1, 16):
        if len(numbers) > 1 << bits and (numbers == np.arange(len(numbers)) % (1 << bits)).all():
            return [
                *sentences,
                f"the sequence number wraps at {1 << bits}: it has {bits} bits, not 16",
            ]
    if len(numbers) and numbers[0] and (np.diff(got.sequence) == 1).all() and len(numbers) >= count:
        return [*sentences, f"the sequence number starts at {numbers[0]}, not at 0"]
    reached = got.sequence.max(initial=-1) + 1 if spare is None else count - spare
    missing = np.setdiff1d(np.arange(min(reached, count)), got.sequence)
    if len(missing):
        sentences.append(
            f"the core sent {len(got.codes)} of {count} packets; missing: {_ranges(missing)}"
        )
        if missing[0] == len(got.codes) > 0:
            sentences.append("if the last ones only come later, give it more clocks: [core] drain")
    elif spare is not None and len(got.codes) > count:
        sentences.append(f"the core sent {len(got.codes)} packets, but its codes make only {count}")
    shared = (got.sequence >= 0) & (got.sequence < count)
    codes, right = got.codes[shared], wanted.codes[got.sequence[shared]]
    return [*sentences, *_changed_codes(design, codes, right)]


def _damage(design: CoreDesign, sent: bytes, got: Packets) -> Iterator[str]:
    if got.crc_errors:
        yield f"{got.crc_errors} packets fail their CRC, or do not have {design.packet_bytes} bytes"
    elif got.skipped_bytes >= design.packet_bytes:
        yield (
            f"{got.skipped_bytes} of the core's {len(sent)} bytes are in no packet of subnyq's; "
            "frames of another layout need [core.frame]"
        )


def _ranges(numbers: IntArray) -> str:
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    shown = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:8]]
    return ", ".join(shown + ["..."] * (len(runs) > 8))


def _changed_codes(design: CoreDesign, got: IntArray, right: IntArray) -> list[str]:
    if got.size < _FEWEST_CODES or np.array_equal(got, right):
        return []
    gain, bits = gain_bits(design), design.code_bits - gain_bits(design)
    got, right = ((codes >> gain) & (1 << bits) - 1 for codes in (got, right))
    if np.array_equal(got, right):
        return ["the gain in the frames is not the one that was set at the strobe of their codes"]
    offset = (
        "the codes come back with their top bit inverted: one of [core.adc] format and "
        '[core.frame] format must change, as to "offset_binary"'
    )
    top = 1 << bits - 1
    if np.array_equal(got ^ top, right):
        return [offset]
    for flip in (0, top):
        for sentence, changed, fitted in _mistakes(design, got ^ flip, right, bits):
            if fitted.size >= _FEWEST_CODES and np.ptp(fitted) and np.array_equal(changed, fitted):
                return [sentence, offset] if flip else [sentence]
    return []


def _mistakes(
    design: CoreDesign, got: IntArray, right: IntArray, bits: int
) -> Iterator[tuple[str, IntArray, IntArray]]:
    """Each usual mistake, with two arrays that are equal if it was made."""
    mask, size = (1 << bits) - 1, got.shape[1]
    order = "check the order in [core.frame] payload, and [core.adc] order"
    yield "the codes come back inverted: check active_low", got ^ mask, right
    if size % 2 == 0:
        pairs, halves = got.reshape(len(got), -1, 2), got.reshape(len(got), 2, -1)
        yield f"I and Q are swapped: {order}", pairs[..., ::-1].reshape(got.shape), right
        dealt = halves.transpose(0, 2, 1).reshape(got.shape)
        yield f"all I codes come before all Q codes: {order}", dealt, right
    for group in range(3, min(size, 64) + 1):
        if size % group == 0:
            turned = got.reshape(len(got), -1, group)[..., ::-1].reshape(got.shape)
            yield f"each {group} codes come in reverse: {order}", turned, right
    mirrored = from_bits(to_bits(got, bits)[..., ::-1]).astype(np.int64)
    yield "the bits of each code come in reverse: check [core.adc] serial", mirrored, right
    for by in range(1, bits - 2):
        place = "check [core.adc] width, justify and latency, and the widths in [core.frame]"
        yield f"the codes are shifted left by {by} bits: {place}", got >> by, right & mask >> by
        yield f"the codes are shifted right by {by} bits: {place}", got & mask >> by, right >> by
    timing = "the core takes its codes at another time than [core.adc] latency says"
    for by in range(1, min(size, 64)):
        yield f"each packet's codes are {by} places late: {timing}", got[:, by:], right[:, :-by]
        yield f"each packet's codes are {by} places early: {timing}", got[:, :-by], right[:, by:]
    for by in (1, 2):
        yield f"the codes come {by} packets late: {timing}", got[by:], right[:-by]
