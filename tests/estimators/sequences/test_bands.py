import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from subnyq.errors import InputError
from subnyq.estimators.sequences import ESTIMATORS, evaluate, spectrum


@pytest.mark.parametrize(
    ("length", "message", "interferer", "words"),
    [
        (16, [1, 2], [2, 3], "message and interferer must not overlap, but both hold bin 2"),
        (16, [3], [13], "interferer bin 13 mirrors message bin 3"),
        (16, [], [3], "message must hold at least one bin"),
        (16, [3], range(0), "interferer must hold at least one bin"),
        (16, [16], [3], "message bin must be 0 to 15, not 16"),
        (16, [3], [-1], "interferer bin must be 0 to 15, not -1"),
        (16, [2.5], [3], "message bin must be a whole number, not 2.5"),
        (16, 2, [3], "message must be a list of bins, not 2"),
        (1, [0], [1], "length must be 2 to 16384, not 1"),
    ],
)
def test_every_designer_refuses_bad_bands_by_name(length, message, interferer, words):
    for designer in ESTIMATORS.values():
        with pytest.raises(InputError, match=words):
            designer(length, message, interferer)


def test_a_table_too_large_for_memory_is_refused():
    with pytest.raises(InputError, match="may hold 1024 frequencies at length 16384, not 3000"):
        ESTIMATORS["tabu"](16384, range(1, 2001), range(3000, 4000))


def test_figures_of_a_square_wave():
    chips = [1] * 8 + [-1] * 8

    def harmonic(k):
        return 0.5 / math.sin(math.pi * k / 16)

    design = evaluate(chips, [1, 3], [5, 6])
    assert design.rejection_db == pytest.approx(20 * math.log10(harmonic(3) / harmonic(5)))
    assert design.message_power == pytest.approx(harmonic(1) ** 2 + harmonic(3) ** 2)
    assert design.interferer_power == pytest.approx(harmonic(5) ** 2)
    assert design.flatness == pytest.approx(harmonic(3) / harmonic(1))
    assert evaluate(chips, [1], [2]).rejection_db == math.inf
    assert evaluate(chips, [2], [1]).rejection_db == -math.inf
    assert evaluate(chips, [2], [4]).rejection_db == -math.inf


@given(st.lists(st.sampled_from([1, -1]), min_size=2, max_size=40))
def test_spectrum_between_the_bins_is_the_padded_fft(chips):
    padded = np.fft.fft(chips, 5 * len(chips)) / math.sqrt(len(chips))
    points = np.arange(-7, 5 * len(chips))
    assert spectrum(chips, points / 5) == pytest.approx(padded[points], abs=1e-9)


def test_bits_are_not_taken_for_chips():
    with pytest.raises(InputError, match=r"chips must have modulus 1, but chips\[1\] is 0"):
        evaluate([1, 0, 1, 1], [1], [2])
