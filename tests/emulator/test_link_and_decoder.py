import binascii
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from subnyq.emulator.blocks.link import Link, LinkSettings
from subnyq.emulator.core.bitstream import decode_packets
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.signals.rngs import Rngs

DESIGN = CoreDesign(name="test", adc_bits=12, channels=2, packet_codes=2)
SIZE, COUNT, NANOSECOND = 12, 20000, 10**6


def packet(number, codes=(1, -2), source=0):
    body = struct.pack(">HHhh", source, number % 65536, *codes)
    return b"\x1a\xcf" + body + binascii.crc_hqx(body, 0xFFFF).to_bytes(2)


SENT = b"".join(packet(number) for number in range(COUNT))


def carried(data=SENT, **values):
    timing = {"period": NANOSECOND, "duration": COUNT * NANOSECOND}
    link = Link(LinkSettings(**values), Rngs(), packet_bytes=SIZE, **timing)
    return b"".join(link.carry(data[start : start + 9999]) for start in range(0, len(data), 9999))


def arrived(**values):
    packets = decode_packets(carried(**values), DESIGN)
    assert (packets.codes == (1, -2)).all()
    return packets.gather(2 * COUNT)[1][::2]


def test_bit_errors():
    flips = np.unpackbits(np.frombuffer(carried(bytes(len(SENT)), bit_error_rate=3e-3), np.uint8))
    assert flips.mean() == pytest.approx(3e-3, rel=0.05)
    assert arrived(bit_error_rate=3e-3).mean() == pytest.approx(0.997 ** (8 * SIZE), abs=0.01)


def test_bursts_cross_packet_borders():
    values = {"burst_rate": 0.005, "burst_length": 30}
    changed = np.frombuffer(carried(bytes(len(SENT)), **values), np.uint8) != 0
    assert changed.mean() == pytest.approx(1 - 0.995**30, rel=0.09)
    assert arrived(**values).mean() == pytest.approx(0.995 ** (SIZE + 29), abs=0.017)


def test_packet_loss():
    lost = ~arrived(packet_loss=0.2)
    assert (lost.mean(), np.mean(lost[1:] & lost[:-1])) == pytest.approx((0.2, 0.04), abs=0.009)


@pytest.mark.parametrize(("latency", "missed"), [("1us", 0), ("1000.5ns", 1), ("1.02us", 20)])
def test_late_packets_are_missed(latency, missed):
    assert arrived(latency=latency).tolist() == [True] * (COUNT - missed) + [False] * missed


@pytest.mark.parametrize(("depth", "load"), [(1, 0.8), (3, 0.8), (4, 1.5)])
def test_fifo_loss_is_that_of_a_d_m_1_k_queue(depth, load):
    from scipy.stats import poisson

    # The Markov chain of the packets that an arrival finds; departures between two are Poisson.
    held = np.minimum(np.arange(depth + 1) + 1, depth)
    steps = poisson.pmf(held[:, None] - np.arange(depth + 1), 1 / load)
    steps[:, 0] = 1 - steps[:, 1:].sum(axis=1)
    full = np.linalg.matrix_power(steps, 1000)[0, depth]
    assert depth > 1 or full == pytest.approx(np.exp(-1 / load))
    assert 1 - arrived(fifo_depth=depth, load=load).mean() == pytest.approx(full, abs=0.012)


def test_the_decoder_finds_sync_again_and_counts():
    damaged = bytearray(packet(2))
    damaged[7] ^= 4
    data = packet(0)[5:] + packet(1) + damaged + b"\x1a" + packet(3)[:7] + packet(4) + packet(5)[:9]
    packets = decode_packets(bytes(data), DESIGN)
    assert packets.sequence.tolist() == [1, 4]
    assert (packets.crc_errors, packets.skipped_bytes) == (2, len(data) - 2 * SIZE)
    codes, present = packets.gather(5)
    assert (codes.tolist(), present.tolist()) == ([0, 0, 1, -2, 0], [0, 0, 1, 1, 0])


def test_sequence_numbers_wrap_for_each_source_and_survive_a_stray():
    numbers = [0, 30000, 60000, 65535, 65536, 90000, 120000, 131073]
    data = b"".join(packet(n, source=7) + packet(k, source=3) for k, n in enumerate(numbers))
    packets = decode_packets(data, DESIGN)
    assert packets.sequence[packets.source == 7].tolist() == numbers
    assert packets.gather(16, source=3)[1].all()
    stray = decode_packets(b"".join(map(packet, [0, 1, 50000, 3, 4])), DESIGN)
    assert stray.gather(10)[1][::2].tolist() == [1, 1, 0, 1, 1]


junk = st.lists(st.sampled_from([b"\x1a\xcf", b"\x1a", packet(9)[:8]]) | st.binary(max_size=6))
code = st.integers(-2048, 2047)


@settings(max_examples=100)
@given(st.lists(st.tuples(junk, st.tuples(code, code)), max_size=6), junk)
def test_packets_are_found_among_any_junk(entries, tail):
    data = b"".join(b"".join(j) + packet(n, codes) for n, (j, codes) in enumerate(entries))
    data += b"".join(tail)
    packets = decode_packets(data, DESIGN)
    assert packets.codes.tolist() == [list(codes) for _, codes in entries]
    assert packets.sequence.tolist() == list(range(len(entries)))
    assert packets.skipped_bytes == len(data) - SIZE * len(entries)


@settings(max_examples=100)
@given(st.sets(st.integers(0, 3 * 8 * SIZE - 1), max_size=3), st.integers(0, 3 * SIZE))
def test_flipped_or_cut_packets_are_dropped_and_no_others(flips, length):
    bits = np.unpackbits(np.frombuffer(SENT[: 3 * SIZE], np.uint8))
    bits[list(flips)] ^= 1
    packets = decode_packets(np.packbits(bits).tobytes()[:length], DESIGN)
    intact = set(range(length // SIZE)) - {bit // (8 * SIZE) for bit in flips}
    assert packets.sequence.tolist() == sorted(intact)
