import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from subnyq.errors import InputError
from subnyq.estimators.holes import THESIS_ENSEMBLES, Ensemble, measure, sensing_graph


@given(st.integers(1, 4), st.integers(1, 3), st.integers(4, 30), st.integers(0, 2**32 - 1))
def test_regular_graphs_have_their_degrees_and_no_repeated_edge(degree, ratio, branches, seed):
    ensemble = Ensemble.regular(degree, degree * ratio)
    graph = sensing_graph(branches * ratio, ensemble, seed=seed).toarray()
    assert set(np.unique(graph)) <= {0, 1}
    assert graph.sum(axis=0).tolist() == [degree] * (branches * ratio)
    assert graph.sum(axis=1).tolist() == [degree * ratio] * branches


@pytest.mark.parametrize("name", THESIS_ENSEMBLES)
def test_thesis_graphs_have_the_stated_node_fractions(name):
    graph = sensing_graph(1000, THESIS_ENSEMBLES[name], seed=3)
    assert graph.shape == (500 if name.endswith("1/2") else 800, 1000)
    assert Ensemble.of(graph).blocks == pytest.approx(THESIS_ENSEMBLES[name].blocks)
    assert Ensemble.of(graph).branches == pytest.approx(THESIS_ENSEMBLES[name].branches)


def test_a_seed_always_gives_the_same_graph():
    """Saved captures hold only the seed, so these edges must never change."""
    graph = sensing_graph(8, Ensemble.regular(2, 4), seed=1)
    assert graph.indices.tolist() == [2, 3, 0, 3, 2, 3, 1, 2, 0, 2, 0, 1, 1, 3, 0, 1]
    assert (graph != sensing_graph(8, Ensemble.regular(2, 4), seed=2)).nnz


def test_fractional_degrees_leave_some_blocks_unobserved():
    graph = sensing_graph(100, Ensemble.regular(0.4, 4), seed=0)
    assert graph.shape == (10, 100)
    assert Ensemble.of(graph).blocks == pytest.approx({0: 0.6, 1: 0.4})


def test_the_model_has_the_stated_signal_to_noise_ratio():
    graph = sensing_graph(20000, Ensemble.regular(2, 4), seed=0)
    drawn = measure(graph, 0.3, snr_db=25, frames=4, signal_std=2, seed=0)
    clean = graph @ drawn.values
    assert 10 * np.log10(clean.var() / (drawn.y - clean).var()) == pytest.approx(25, abs=0.25)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Ensemble(blocks={3: 0.5}, branches={4: 1}), "blocks must add up to 1, not 0.5"),
        (lambda: Ensemble(blocks={3: 1}, branches={0: 1}), "degree in branches must be at least 1"),
        (lambda: Ensemble(blocks=[3], branches={4: 1}), "blocks must map each degree"),
        (lambda: Ensemble.regular(0, 4), "blocks must have a degree above 0"),
        (lambda: sensing_graph(6, Ensemble.regular(4, 8), seed=0), "subchannels must be enough"),
        (lambda: sensing_graph(60, Ensemble.regular(2, 4), seed=-1), "seed must be 0 to"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
