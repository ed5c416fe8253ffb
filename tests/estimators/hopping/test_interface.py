"""What all five estimators share: scale, missing samples, windows and checks."""

import re
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from subnyq.errors import InputError
from subnyq.estimators import hopping

each_estimator = pytest.mark.parametrize(
    "estimator", hopping.ESTIMATORS.values(), ids=list(hopping.ESTIMATORS)
)


@each_estimator
@pytest.mark.parametrize("scale", [1e-150, -3e9j])
def test_scale_changes_only_the_amplitudes(two, estimator, scale):
    y = two.y(20)
    plain, scaled = estimator(y), estimator(scale * y)
    assert scaled.hops.tolist() == plain.hops.tolist() != []
    expected = [tone.amplitude for tone in plain.tones]
    assert [tone.amplitude / scale for tone in scaled.tones] == pytest.approx(expected, rel=1e-5)


@each_estimator
@pytest.mark.parametrize("count", [None, 1])
def test_missing_samples_are_never_read(scene, estimator, count):
    truth, present = scene([(6, 0, 25), (22, 25, 48)]), np.arange(48) % 9 != 2
    y = np.where(present, truth.y(), np.nan)
    result = estimator(y, hops=count, present=present)
    assert not truth.missed_by(result)
    assert estimator(np.ma.masked_invalid(y), hops=count).hops.tolist() == result.hops.tolist()
    carriers = [tone.carrier for tone in result.tones]
    assert carriers == pytest.approx(hopping.carrier_grid(32)[[5, 21]], abs=0.03)


@each_estimator
def test_silence_has_no_hops_and_a_count_that_cannot_be_met_is_reported(estimator):
    blind, told = estimator(np.zeros(48)), estimator(np.zeros(48), hops=2)
    assert (len(blind.hops), blind.tones, blind.converged) == (0, (), True)
    assert (told.converged, told.message) == (False, "found only 0 of 2 hops")


@pytest.mark.parametrize("estimator", [hopping.slr, hopping.slr_polish])
@pytest.mark.parametrize("blind", [True, False])
def test_windows_join_without_losing_or_doubling_a_hop(long_scene, estimator, blind):
    truth, steps = long_scene(1000), []
    result = estimator(
        truth.y(20),
        hops=None if blind else len(truth.hops),
        window=120,
        progress=lambda done, total: steps.append((done, total)),
    )
    assert not truth.missed_by(result)
    assert [tone.start for tone in result.tones] == [0, *result.hops]
    assert result.x is None
    assert steps == [(done + 1, len(steps)) for done in range(len(steps))]


@each_estimator
def test_a_window_with_no_samples_is_passed_over(scene, estimator):
    truth, n = scene([(6, 0, 25), (22, 25, 200)], 200), np.arange(200)
    hops = estimator(truth.y(), present=(n < 70) | (n > 170), window=50).hops
    assert abs(hops[0] - 25) <= 2


def test_working_memory_does_not_grow_with_the_record(long_scene):
    def peak(y):
        tracemalloc.start()
        hopping.slr(y, tolerance=1e-2)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    short, long = long_scene(1500).y(20), long_scene(9000).y(20)
    hopping.slr(short)
    # One solve over the whole record would take over 5000 bytes a sample.
    assert peak(long) - peak(short) < 100 * (9000 - 1500)


@settings(max_examples=40)
@given(
    name=st.sampled_from(["entropy", "gradient", "slr", "slr_polish"]),
    samples=st.integers(8, 130),
    carriers=st.integers(1, 40),
    count=st.none() | st.integers(0, 4),
    seed=st.integers(0, 1000),
)
def test_any_input_gives_a_well_formed_result(name, samples, carriers, count, seed):
    rng = np.random.default_rng(seed)
    y = rng.standard_normal(samples) * rng.integers(0, 3, samples) ** 3 + rng.integers(3)
    present = (rng.random(samples) < rng.uniform(0.3, 1.3)) | (np.arange(samples) < 4)
    result = hopping.ESTIMATORS[name](y, carriers, count, present=present, window=50)
    assert np.all(np.diff([0, *result.hops, samples]) > 0)
    assert count is None or len(result.hops) == count or not result.converged
    assert np.isfinite(result.statistic).all()
    for tone in result.tones:
        assert 0 <= tone.start < tone.stop <= samples
        assert np.isfinite(tone.amplitude)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("slr", {"y": [1, np.nan, 1, 1]}, "y must be finite, but y[1] is nan"),
        ("slr", {"y": np.ones((8, 2))}, "y must be 1-dimensional, not of shape (8, 2)"),
        ("slr", {"y": [1, 2]}, "samples present in y must be at least 4, not 2"),
        ("slr", {"present": [1] * 48}, "present must be booleans of the shape of y, (48,)"),
        ("slr", {"carriers": 0}, "carriers must be 1 to 8192, not 0"),
        ("slr", {"carriers": 0.5}, "carriers must be a whole number, not 0.5"),
        ("slr", {"carriers": [0, 9e3]}, "radians per sample, from -2 pi to 2 pi, not 9000.0"),
        ("slr", {"carriers": [1, 1]}, "carriers must all differ"),
        ("slr", {"hops": 48}, "hops must be 0 to 47, not 48"),
        ("slr", {"lambda2": -1}, "lambda2 must be at least 0, not -1"),
        ("slr_exact", {"gamma": 2}, "gamma must be 0 to 1, not 2"),
        ("slr_polish", {"noise_std": -1}, "noise_std must be at least 0, not -1"),
        ("entropy", {"segment": 60}, "segment must be 2 to 48, not 60"),
    ],
)
def test_bad_arguments_are_named(name, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        hopping.ESTIMATORS[name](**{"y": np.ones(48), **options})
