"""Intervals against SciPy's, and their coverage."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from subnyq.errors import CheckError
from subnyq.scenarios.framework.metrics import Metric, Share, decibels, summarise

STUDIES = 400
LEAST_COVERAGE = 0.95 - 3 * math.sqrt(0.95 * 0.05 / STUDIES)


@given(st.lists(st.booleans(), min_size=1, max_size=200))
def test_a_rate_has_wilsons_interval(hits):
    ours = summarise("rate", hits)
    theirs = stats.binomtest(sum(hits), len(hits)).proportion_ci(method="wilson")
    assert (ours.low, ours.high) == pytest.approx(theirs, abs=1e-12)


def test_a_mean_has_students_interval():
    values = np.random.default_rng(1).normal(size=9)
    ours = summarise("mean", values)
    assert (ours.low, ours.high) == pytest.approx(
        stats.ttest_1samp(values, 0).confidence_interval()
    )


@pytest.mark.parametrize("count", [6, 20, 101])
def test_a_median_has_the_interval_of_order_statistics(count):
    values = np.random.default_rng(count).normal(size=count)
    ours = summarise("median", values)
    assert (ours.low, ours.high) == tuple(stats.quantile_test(values).confidence_interval())


def test_what_one_trial_leaves_unknown_is_not_made_up():
    for kind in ("mean", "positive", "rms", "median"):
        interval = summarise(kind, [2.0, math.nan])
        assert interval.value == 2
        assert math.isnan(interval.low)
        assert math.isnan(interval.high)


@pytest.mark.parametrize(
    ("kind", "draw", "truth"),
    [
        ("positive", lambda rng: rng.exponential(2, 60), 2),
        ("rms", lambda rng: np.abs(rng.normal(0, 3, 60)), 3),
        # Events that go together within a trial: the plain binomial interval covers about 40%.
        ("rate", lambda rng: [Share(rng.binomial(100, p), 100) for p in rng.beta(2, 4, 60)], 1 / 3),
    ],
)
def test_intervals_cover_the_truth(kind, draw, truth):
    rng = np.random.default_rng(2)
    intervals = [summarise(kind, draw(rng)) for _ in range(STUDIES)]
    assert np.mean([i.low <= truth <= i.high for i in intervals]) >= LEAST_COVERAGE
    assert np.median([i.high - i.low for i in intervals]) < 0.6 * truth


def test_a_paired_difference_matches_the_paired_t_test():
    rng, ones = np.random.default_rng(3), np.ones(12)
    before = rng.normal(0, 10, 12)
    after = before + rng.normal(1, 0.1, 12)
    ours = Metric("m", "").difference(np.array([after, ones]), np.array([before, ones]))
    assert (ours.low, ours.high) == pytest.approx(
        stats.ttest_rel(after, before).confidence_interval()
    )


def test_a_difference_of_rms_or_rates_is_that_of_the_pooled_values():
    after, before = np.array([[0.5, 1.0], [2, 6]]), np.array([[0.5, 0.0], [2, 6]])
    assert Metric("m", "", "rate").difference(after, before).value == pytest.approx(6 / 8)
    same = Metric("m", "", "rate").difference(after, after)
    assert same.low < same.value == 0 < same.high
    after[1] = before[1] = 1
    expected = math.sqrt(1.25 / 2) - math.sqrt(0.25 / 2)
    assert Metric("m", "", "rms").difference(after, before).value == pytest.approx(expected)


def test_a_power_of_nan_and_an_impossible_share_are_no_scores():
    with pytest.raises(CheckError, match="a power is NaN"):
        decibels(float("nan"))
    with pytest.raises(CheckError, match="0 to 2 hits, not 3"):
        summarise("rate", [Share(3, 2)])
