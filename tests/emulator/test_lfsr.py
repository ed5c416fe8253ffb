import csv
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from subnyq.emulator.core.lfsr import Gold, Lfsr
from subnyq.errors import InputError

FORMS = ("fibonacci", "galois")


@st.composite
def registers(draw):
    degree = draw(st.integers(2, 32))
    middle = sorted(draw(st.sets(st.integers(1, degree - 1))), reverse=True)
    seed = draw(st.integers(1, 2**degree - 1))
    return Lfsr(polynomial=(degree, *middle, 0), seed=seed, form=draw(st.sampled_from(FORMS)))


def prime_factors(number):
    factors, trial = set(), 2
    while trial * trial <= number:
        while number % trial == 0:
            factors.add(trial)
            number //= trial
        trial += 1
    return factors | {number} - {1}


def test_matlab_sequences(shared_data):
    with open(shared_data / "pn" / "matlab_pn_sequences.csv") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 4
    for row in rows:
        polynomial = tuple(map(int, row["polynomial_exponents"].split()))
        lfsr = Lfsr(polynomial=polynomial, seed=int(row["initial_conditions"], 2))
        assert "".join(map(str, lfsr.bits(len(row["bits"])))) == row["bits"]


def test_all_gps_codes(shared_data):
    from scipy.io import loadmat

    expected = loadmat(shared_data / "pn" / "codes_L1CA.mat")["codes_L1CA"]
    ours = np.column_stack([Gold.gps(prn).bits(1023) for prn in range(1, 33)])
    np.testing.assert_array_equal(ours, expected == -1)


def test_first_gps_chips_in_octal():
    starts = [int("".join(map(str, Gold.gps(prn).bits(10))), 2) for prn in (1, 2, 3, 4)]
    assert starts == [0o1440, 0o1620, 0o1710, 0o1744]


@pytest.mark.parametrize("form", FORMS)
def test_maximal_registers_have_full_order(form):
    for degree in range(3, 33):
        lfsr, period = Lfsr.maximal(degree, form=form), 2**degree - 1
        assert lfsr.degree == degree
        assert lfsr.state_after(period) == lfsr.seed
        assert all(lfsr.state_after(period // p) != lfsr.seed for p in prime_factors(period))


@given(registers())
def test_output_obeys_the_polynomial(lfsr):
    bits = lfsr.bits(200 + lfsr.degree)
    assert bits.any()
    assert not np.bitwise_xor.reduce([bits[e : e + 200] for e in lfsr.polynomial]).any()


def test_seed_conventions():
    assert Lfsr(polynomial=(4, 1, 0), seed=0b0011).bits(4).tolist() == [1, 1, 0, 0]
    galois = Lfsr(polynomial=(4, 1, 0), seed=0b1001, form="galois")
    assert galois.bits(1)[0] == 1
    assert galois.state_after(1) == 0b0001  # x * (x^3 + 1) = 1 modulo x^4 + x + 1


@given(registers(), st.integers(1, 64), st.integers(0, 40), st.integers(0, 9))
def test_words_and_jumps_follow_the_bits(lfsr, width, start, count):
    bits = lfsr.bits((start + count) * width)[start * width :]
    expected = [sum(int(b) << i for i, b in enumerate(row)) for row in bits.reshape(count, width)]
    assert lfsr.words(count, width, start).tolist() == expected
    assert (
        replace(lfsr, seed=lfsr.state_after(start * width)).words(count, width).tolist() == expected
    )
    np.testing.assert_array_equal(lfsr.bits(count * width, start * width), bits)


@pytest.mark.parametrize("degree", [5, 6, 7, 9, 10, 11, 13, 14])
def test_gold_cross_correlation_has_three_values(degree):
    one, other = (
        np.fft.fft(1.0 - 2 * Gold.preferred(degree, i).bits(2**degree - 1)) for i in (0, 7)
    )
    peak = 2 ** ((degree + 2) // 2) + 1
    assert set(np.rint(np.fft.ifft(one * other.conj()).real)) == {-peak, -1, peak - 2}


def test_gold_code_as_one_register():
    np.testing.assert_array_equal(Gold.gps(9).as_lfsr().bits(2100), Gold.gps(9).bits(2100))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Lfsr(polynomial=(4, 1, 0), seed=0), "LFSR seed must be 1 to 15, not 0"),
        (lambda: Lfsr(polynomial=(4, 1), seed=1), r"must be exponents that fall.*not \(4, 1\)"),
        (lambda: Lfsr(polynomial=(1, 4, 0), seed=1), "must be exponents that fall"),
        (lambda: Lfsr(polynomial=0x13, seed=1), "must be exponents that fall"),
        (lambda: Lfsr.maximal(5, form="galios"), "did you mean galois"),
        (lambda: Lfsr.maximal(33), "LFSR degree must be 3 to 32, not 33"),
        (lambda: Lfsr.maximal(5).words(1, 65), "width must be 1 to 64, not 65"),
        (lambda: Gold.preferred(8), "must not be a multiple of 4, not 8"),
        (lambda: Gold.gps(33), "prn must be 1 to 32, not 33"),
        (lambda: Gold(Lfsr.maximal(5), Lfsr.maximal(6)), "one degree, not 5 and 6"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
