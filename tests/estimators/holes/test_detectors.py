import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from subnyq.errors import InputError
from subnyq.estimators import holes
from subnyq.estimators.holes import ESTIMATORS, THESIS_ENSEMBLES, Ensemble

GRAPH = holes.sensing_graph(500, Ensemble.regular(2, 4), seed=0)
each_detector = pytest.mark.parametrize("detect", ESTIMATORS.values(), ids=ESTIMATORS)


def pooled_rates(detect, degrees, occupancy, snr_db, frames, trials):
    right = wrong = vacant = 0
    for seed in range(trials):
        graph = holes.sensing_graph(500, Ensemble.regular(*degrees), seed=seed)
        drawn = holes.measure(graph, occupancy, snr_db=snr_db, frames=frames, seed=seed)
        found = detect(graph, drawn.y).vacant
        right += np.sum(found & ~drawn.occupied)
        wrong += np.sum(found & drawn.occupied)
        vacant += np.sum(~drawn.occupied)
    return right / vacant, wrong / (right + wrong)


@pytest.mark.parametrize(
    ("name", "threshold"), list(zip(THESIS_ENSEMBLES, (0.24, 0.28, 0.42, 0.58), strict=True))
)
def test_noiseless_nbvb_has_the_published_thresholds(name, threshold):
    graph = holes.sensing_graph(50000, THESIS_ENSEMBLES[name], seed=1)
    for offset in (-0.015, 0.015):
        drawn = holes.measure(graph, threshold + offset, seed=1)
        result = holes.nbvb(graph, drawn.y)
        assert result.complete == (offset < 0)
        assert not (result.vacant & drawn.occupied).any()


@given(
    st.sampled_from([Ensemble.regular(1, 2), Ensemble.regular(2, 4), *THESIS_ENSEMBLES.values()]),
    st.floats(0, 0.95),
    st.integers(1, 3),
    st.integers(0, 10**6),
)
def test_without_noise_all_that_is_verified_is_right(ensemble, occupancy, frames, seed):
    graph = holes.sensing_graph(200, ensemble, seed=seed)
    drawn = holes.measure(graph, occupancy, frames=frames, seed=seed)
    result = holes.nbvb(graph, drawn.y, noise_std=0)
    decided = result.vacant | result.occupied
    assert np.array_equal(result.occupied[decided], drawn.occupied[decided])
    np.testing.assert_allclose(result.values[decided], drawn.values[decided], atol=1e-9)
    assert np.isnan(result.values[~decided]).all()
    first_pass = holes.zmd(graph, drawn.y, noise_std=0).vacant
    assert np.array_equal(first_pass, graph.T @ ~drawn.y.any(axis=1) > 0)
    assert result.vacant[first_pass].all()


def test_the_equal_measurement_rule_starts_where_no_branch_is_zero():
    result = holes.nbvb([[1, 1, 0], [0, 1, 1]], [0.7, 0.7], noise_std=0)
    assert result.values.tolist() == pytest.approx([0, 0.7, 0])


def test_branches_with_the_same_blocks_must_agree_to_be_equal():
    result = holes.nbvb([[1, 1, 0], [1, 1, 0], [0, 1, 1]], [1.0, 2.0, 5.0], 0.01, 0.2, 1.0)
    assert not result.vacant.any()


def test_noisy_nbvb_matches_an_independent_simulation():
    """An independent implementation gives 0.862 at 16% over 1000 trials."""
    pzd, pwzd = pooled_rates(holes.nbvb, (2, 4), 0.3, 25, 1, 40)
    assert pzd == pytest.approx(0.862, abs=0.02)
    assert pwzd == pytest.approx(0.16, abs=0.02)


def test_zmd_keeps_to_its_target():
    graph = holes.sensing_graph(200000, Ensemble.regular(1, 2), seed=0)
    drawn = holes.measure(graph, 0.25, snr_db=25, seed=0)
    vacant = holes.zmd(graph, drawn.y, max_pwzd=0.03).vacant
    assert drawn.occupied[vacant].mean() == pytest.approx(0.03, abs=0.004)


@pytest.mark.parametrize("frames", [1, 3])
def test_ep_on_one_branch_is_the_exact_posterior(frames):
    y = np.array([[0.4, -0.1, 0.9][:frames]])
    patterns = np.array(list(itertools.product([0, 1], repeat=3)))
    weights = [
        0.3**n * 0.7 ** (3 - n) * multivariate_normal.pdf(y[0], cov=np.eye(frames) * (n + 0.04))
        for n in patterns.sum(axis=1)
    ]
    result = holes.ep(np.ones((1, 3)), y, 0.2, 0.3, 1.0)
    np.testing.assert_allclose(result.probability, weights @ patterns / sum(weights), atol=2e-3)


@pytest.mark.parametrize("detect", [holes.bp, holes.ep])
def test_one_block_seen_three_times_has_the_exact_posterior(detect):
    y = np.array([0.5, 0.9, 0.2])
    busy = 0.3 * multivariate_normal.pdf(y, cov=0.25 * np.eye(3) + 4)
    idle = 0.7 * multivariate_normal.pdf(y, cov=0.25 * np.eye(3))
    result = detect(np.ones((3, 1)), y, 0.5, 0.3, 2.0)
    assert result.probability[0] == pytest.approx(busy / (busy + idle), abs=2e-3)


@pytest.mark.parametrize(("detect", "degrees"), [(holes.ep, (2, 4)), (holes.bp, (4, 8))])
def test_four_frames_find_the_holes_with_nothing_told(detect, degrees):
    pzd, pwzd = pooled_rates(detect, degrees, 0.3, 25, 4, 20)
    assert pzd >= 0.96
    assert pwzd <= 0.015


@each_detector
@pytest.mark.parametrize("scale", [1e-170, 3.0, 1e170])
def test_levels_are_learned_at_any_scale(detect, scale):
    graph = holes.sensing_graph(600, Ensemble.regular(3, 6), seed=2)
    drawn = holes.measure(graph, 0.15, snr_db=30, frames=4, seed=2)
    result = detect(graph, scale * drawn.y)
    assert result.converged
    assert np.array_equal(result.vacant, detect(graph.toarray(), drawn.y).vacant)
    assert result.noise_std / scale == pytest.approx(drawn.noise_std, rel=0.15)
    assert result.signal_std / scale == pytest.approx(1, rel=0.15)
    assert result.occupancy == pytest.approx(drawn.occupied.mean(), abs=0.03)


@each_detector
def test_a_full_band_does_not_pass_for_noise(detect):
    assert not detect(GRAPH, holes.measure(GRAPH, 1, snr_db=40, frames=4, seed=0).y).vacant.any()


def test_an_empty_band_is_vacant_and_says_what_that_means():
    y = np.random.default_rng(0).standard_normal((250, 4))
    result = holes.ep(GRAPH, y)
    assert result.vacant.mean() > 0.98
    assert "weaker counts as vacant" in result.message
    assert "give noise_std" in holes.nbvb(GRAPH, y).message


@pytest.mark.parametrize("offset", [0, 0.2**0.5])
def test_a_converters_zero_code_is_not_taken_for_a_noiseless_zero(offset):
    drawn = holes.measure(GRAPH, 0.1, snr_db=30, seed=0)
    result = holes.nbvb(GRAPH, np.rint(drawn.y * 100) + offset * (np.arange(250) < 9)[:, None])
    assert result.noise_std == pytest.approx(100 * drawn.noise_std, rel=0.25)


@each_detector
def test_an_unobserved_block_is_never_vacant(detect):
    graph = holes.sensing_graph(400, Ensemble.regular(0.9, 2), seed=0)
    vacant = detect(graph, holes.measure(graph, 0.05, snr_db=40, frames=2, seed=0).y).vacant
    assert vacant.any()
    assert not vacant[graph.sum(axis=0) == 0].any()


def test_stopping_at_the_limit_is_reported():
    result = holes.ep(GRAPH, holes.measure(GRAPH, 0.3, snr_db=25, seed=0).y, max_iterations=4)
    assert not result.converged
    assert "not settled after 4 sweeps" in result.message


@each_detector
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": np.ones(249)}, "one row for each of the graph's 250 branches"),
        ({"y": np.full(250, np.nan)}, "y must be finite"),
        ({"y": np.full(250, 1j)}, "y must be real"),
        ({"graph": 2 * GRAPH}, "graph must hold only 0 and 1, not 2"),
        ({"graph": 0 * GRAPH}, "graph must have an edge"),
        ({"noise_std": -1}, "noise_std must be at least 0, not -1"),
        ({"occupancy": 1}, "occupancy must be above 0 and below 1, not 1"),
        ({"signal_std": 0}, "signal_std must be above 0, not 0"),
    ],
)
def test_bad_input(detect, change, message):
    with pytest.raises(InputError, match=message):
        detect(**{"graph": GRAPH, "y": np.ones(250), **change})
