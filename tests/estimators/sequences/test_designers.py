import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from subnyq.errors import InputError
from subnyq.estimators import sequences
from subnyq.estimators.sequences import ESTIMATORS

QUICK = {
    "sdr": {"draws": 200},
    "tabu": {"steps": 200},
    "lpnn": {"max_iterations": 50},
    "shape": {"max_iterations": 50},
}
SHORT_LAYOUTS = [
    (message, interferer)
    for message in itertools.combinations(range(1, 9), 2)
    for interferer in itertools.combinations(sorted({*range(1, 9)} - {*message}), 2)
]


def layout(length, passed, notched, seed):
    bins = np.random.default_rng(seed).permutation(np.arange(1, length // 2))
    return bins[:passed], bins[passed : passed + notched]


def fft_rejection_db(chips, message, interferer):
    magnitude = np.abs(np.fft.fft(chips))
    return 20 * np.log10(magnitude[list(message)].min() / magnitude[list(interferer)].max())


@pytest.mark.parametrize("name", ESTIMATORS)
@given(length=st.integers(8, 14), seed=st.integers(0, 99), width=st.sampled_from([0, 0.4, 1]))
def test_chips_are_binary_repeatable_and_no_better_than_the_optimum(name, length, seed, width):
    bands = layout(length, 2, 1, seed)
    options = {"notch_width": width, **QUICK.get(name, {})}
    design = ESTIMATORS[name](length, *bands, **options)
    assert design.chips.shape == (length,)
    assert set(design.chips) <= {-1, 1}
    assert np.array_equal(design.chips, ESTIMATORS[name](length, *bands, **options).chips)
    optimum = sequences.exhaustive(length, *bands, notch_width=width)
    assert design.rejection_db <= optimum.rejection_db + 0.1
    if math.isfinite(design.rejection_db) and not width:
        assert design.rejection_db == pytest.approx(fft_rejection_db(design.chips, *bands))


@pytest.mark.parametrize("length", [7, 13])
def test_exhaustive_matches_a_plain_enumeration(length):
    everything = np.array(list(itertools.product((1, -1), repeat=length)))
    magnitude = np.abs(np.fft.fft(everything, norm="ortho"))[1:-1]
    passed, leaked = magnitude[:, [1, 3]], magnitude[:, 2]
    feasible = leaked**2 <= 0.5

    def best(score, **options):
        return sequences.exhaustive(length, [1, 3], [2], score=score, **options)

    assert best("rejection").rejection_db == pytest.approx(
        20 * np.log10((passed.min(axis=1) / leaked).max())
    )
    assert best("power", tolerance=0.5).message_power == pytest.approx(
        (passed**2).sum(axis=1)[feasible].max()
    )
    assert best("flatness", tolerance=0.5).flatness == pytest.approx(
        (passed.min(axis=1) / passed.max(axis=1))[feasible].max()
    )


def test_exhaustive_refuses_what_it_cannot_finish():
    with pytest.raises(InputError, match="length must be at most 26 for exhaustive, not 128"):
        sequences.exhaustive(128, [1], [2])


def test_sdr_and_tabu_reach_the_optimum_at_16_chips():
    layouts = SHORT_LAYOUTS[::11]  # 39 of the paper's 420; `subnyq reproduce` runs them all
    power = rejection = 0
    for bands in layouts:
        optimum = sequences.exhaustive(16, *bands, score="power").message_power
        power += sequences.sdr(16, *bands, score="power", draws=1024).message_power > optimum - 1e-9
        optimum = sequences.exhaustive(16, *bands).rejection_db
        rejection += sequences.tabu(16, *bands).rejection_db >= optimum - 1e-9
    assert min(power, rejection) >= 0.95 * len(layouts)


@pytest.mark.parametrize(
    ("name", "length", "notched", "least_db"),
    [("tabu", 128, 5, 30), ("tabu", 128, 10, 21), ("sdr", 128, 10, 8.5), ("tabu", 1024, 10, 40)],
)
def test_rejection_with_default_arguments(name, length, notched, least_db):
    layouts = [layout(length, 10, notched, seed) for seed in range(3)]
    found = [fft_rejection_db(ESTIMATORS[name](length, *each).chips, *each) for each in layouts]
    assert np.median(found) >= least_db


def test_tabu_gives_the_same_chips_on_every_machine():
    """Recorded with AVX-512, and the same with NUMBA_CPU_NAME=generic and NUMBA_DISABLE_JIT=1."""
    chips = sequences.tabu(64, [5, 6, 7], [20, 21], steps=3000, seed=1).chips
    assert np.packbits(chips < 0).tobytes().hex() == "3f878780f03b88fc"


def test_more_steps_extend_the_same_search():
    bands = layout(64, 5, 8, 0)
    found = [sequences.tabu(64, *bands, steps=steps).rejection_db for steps in (5, 50, 1500, 9000)]
    assert found == sorted(found)
    assert found[-1] > found[0] + 5


def test_tabu_prefers_the_strongest_message_among_exact_nulls():
    design = sequences.tabu(32, [4], [3], steps=5000)
    assert design.rejection_db == math.inf
    square_wave = sequences.evaluate(np.tile([1, 1, 1, 1, -1, -1, -1, -1], 4), [4], [3])
    assert design.message_power == pytest.approx(square_wave.message_power)


def test_a_continuous_notch_holds_between_the_bins():
    message, interferer = range(10, 14), range(30, 34)

    def worst_db(chips):
        magnitude = np.abs(np.fft.fft(chips, 128 * 64))
        weakest = magnitude[64 * np.array(message)].min()
        return 20 * np.log10(weakest / magnitude[30 * 64 - 32 : 33 * 64 + 33].max())

    on_bins = sequences.tabu(128, message, interferer, steps=20_000)
    continuous = sequences.tabu(128, message, interferer, steps=20_000, notch_width=1)
    assert continuous.rejection_db == pytest.approx(worst_db(continuous.chips))
    assert continuous.rejection_db > worst_db(on_bins.chips) + 8


def test_an_m_sequence_is_flat_and_says_when_it_cannot_be():
    design = sequences.m_sequence(127, [3], [9])
    assert np.abs(np.fft.fft(design.chips))[1:] == pytest.approx(math.sqrt(128))
    assert design.message == ""
    assert "has 127 chips" in sequences.m_sequence(128, [3], [9]).message


def test_unimodular_variants_notch_where_binary_ones_cannot():
    bands = layout(128, 10, 5, 3)
    for designer, least_db in ((sequences.shape, 150), (sequences.lpnn, 15)):
        unimodular = designer(128, *bands, binary=False)
        assert np.abs(unimodular.chips) == pytest.approx(1)
        assert unimodular.rejection_db > least_db
        assert designer(128, *bands).rejection_db < 10


def test_unimodular_shape_meets_its_mask():
    message, interferer = layout(128, 10, 5, 4)
    chips = sequences.shape(128, message, interferer, binary=False, floor=2, ceiling=0.2).chips
    magnitude = np.abs(np.fft.fft(chips, norm="ortho"))
    assert magnitude[message].min() / magnitude[interferer].max() == pytest.approx(10, rel=1e-3)


def test_designers_say_when_they_fell_short():
    bands = layout(64, 5, 10, 0)
    for design, words in (
        (sequences.sdr(64, *bands, draws=50, tolerance=1e-3), "none of 50 candidates"),
        (sequences.sdr(64, [0, 5], [9], draws=50), "all power to message bins [0]"),
        (sequences.lpnn(64, *bands, step=1.0), "diverged"),
        (sequences.shape(64, *bands, binary=False, max_iterations=2), "still moving"),
        (sequences.eigenvector(64, [4, 5], [9]), "message bin 5 is null"),
    ):
        assert not design.converged
        assert words in design.message


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("sdr", "draws", 0),
        ("sdr", "score", "best"),
        ("sdr", "solver", "mosek"),
        ("sdr", "tolerance", -1),
        ("random", "seed", -1),
        ("tabu", "steps", 0),
        ("tabu", "notch_width", 2),
        ("shape", "floor", 0),
        ("lpnn", "step", math.nan),
    ],
)
def test_bad_options_are_refused_by_name(name, option, value):
    with pytest.raises(InputError, match=option):
        ESTIMATORS[name](16, [1], [2], **{option: value})
