import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import max_len_seq

from subnyq.emulator.core.identify import identify
from subnyq.emulator.core.lfsr import Gold, Lfsr


def words_of(bits, width, msb_first=False):
    lanes = np.asarray(bits, np.uint64).reshape(-1, width)[:, :: -1 if msb_first else 1]
    return (lanes << np.arange(width, dtype=np.uint64)).sum(axis=1)


def test_a_sequence_from_scipy():
    state = [1, 0, 0, 1, 1, 0, 1, 0, 1]
    found = identify(max_len_seq(9, state, length=60, taps=[5])[0])
    assert found.lfsr == Lfsr(polynomial=(9, 5, 0), seed=0b101011001)
    assert (found.inverted, found.latency, found.checked_bits) == (False, 0, 60)


def test_a_left_shifting_prbs23_behind_an_output_register():
    state, bits = 0x5A17C3, []
    for _ in range(800):
        bits.append((state >> 22 ^ state >> 17) & 1)
        state = (state << 1 | bits[-1]) & 0x7FFFFF
    found = identify([0, *words_of(bits, 8, msb_first=True).tolist()], 8)
    assert found.lfsr == Lfsr(polynomial=(23, 5, 0), seed=0x52FB8C)
    assert (found.inverted, found.msb_first, found.latency) == (False, True, 1)
    assert "lfsr.polynomial = [23, 5, 0] and lfsr.seed = 0x52fb8c" in str(found)


@given(
    st.integers(5, 32), st.integers(1, 31), st.sampled_from(["fibonacci", "galois"]),
    st.integers(1, 64), st.booleans(), st.booleans(),
)  # fmt: skip
def test_what_is_found_gives_the_chips_again(degree, seed, form, width, msb_first, inverted):
    words = words_of(
        Lfsr.maximal(degree, seed, form).bits(200 * width) ^ inverted, width, msb_first
    )
    found = identify(words, width)
    again = words_of(found.lfsr.bits(200 * width) ^ found.inverted, width, found.msb_first)
    assert (found.lfsr.degree, found.inverted, found.latency) == (degree, inverted, 0)
    assert again.tolist() == words.tolist()


def test_a_gold_code_is_one_register_of_twice_the_degree():
    assert identify(Gold.gps(7).bits(200)).lfsr == Gold.gps(7).as_lfsr()


@pytest.mark.parametrize(
    "bits",
    [
        np.random.default_rng(1).integers(2, size=500),
        np.zeros(500, int),
        np.ones(500, int),
        [],
        Lfsr.maximal(20).bits(63),
        Lfsr.maximal(9).bits(500) ^ (np.arange(500) == 200),
    ],
    ids=["random", "zeros", "ones", "empty", "too short to confirm", "one wrong chip"],
)
def test_no_register_is_made_up(bits):
    assert identify(bits) is None
