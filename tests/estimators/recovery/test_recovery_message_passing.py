import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from subnyq.errors import InputError
from subnyq.estimators import recovery
from subnyq.estimators.recovery import _amp, _edges, _vamp


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize(
    "denoise",
    [
        lambda v, borders: _amp.soft_threshold(v, borders, np.array([1.0, 9.0, 0.5])),
        lambda v, borders: _amp.james_stein(v, borders, 0.7),
    ],
)
def test_divergence_matches_finite_differences(denoise, kind):
    borders = np.array([0, 4, 9, 12])
    parts = np.random.default_rng(0).standard_normal(12 if kind is float else 24)
    estimate, divergence = denoise(parts.view(kind), borders)
    slopes = [
        (denoise((parts + 1e-7 * unit).view(kind), borders)[0] - estimate).view(float) @ unit / 1e-7
        for unit in np.eye(len(parts))
    ]
    assert divergence == pytest.approx(sum(slopes), rel=1e-5)


def test_scalar_threshold_is_the_known_minimax_one():
    # Donoho and Johnstone's minimax soft threshold for 10% non-zeros is 1.14, at a risk of 0.329.
    assert _amp._minimax_level(1, 0.329) == pytest.approx(1.14, abs=0.015)


def test_conditioning_imitates_a_gaussian_spectrum():
    drawn = np.linalg.svdvals(np.random.default_rng(0).standard_normal((200, 500))) / np.sqrt(500)
    assert _amp._gaussian_singular_values(200, 500) == pytest.approx(drawn[::-1], abs=0.04)


def test_divergence_is_reported_with_a_bounded_estimate(make_case, monkeypatch):
    monkeypatch.setattr(_amp, "james_stein", lambda noisy, borders, std: (3 * noisy, 0.0))
    monkeypatch.setattr(_amp, "_STEPS", (1.0, 0.8))
    case = make_case(1, 40)
    result = recovery.amp_js(case.A, case.y)
    assert result.diverged
    assert not result.converged
    assert "diverged" in result.message
    assert case.error(result) <= 1


def test_james_stein_refuses_short_blocks():
    with pytest.raises(InputError, match="blocks must be at least 3 long for amp_js, not 2"):
        recovery.amp_js(np.ones((2, 4)), np.ones(2), 2)


def test_edges_of_a_box_are_found():
    box = np.repeat([0.0, 1, 0, 0.5, 0], [30, 25, 40, 30, 20])
    assert _edges.detect_edges(box, 7).tolist() == [30, 55, 95, 125]


@given(shifts=st.lists(st.integers(-3, 3), min_size=2, max_size=2))
def test_misplaced_edges_are_corrected(shifts):
    box = np.repeat([0.0, 1, 0], [30, 25, 40])
    assert _edges.correct_edges(box, np.array([30, 55]) + shifts, 3).tolist() == [30, 55]


@given(edges=st.lists(st.integers(-5, 45)))
def test_blocks_between_edges_suit_james_stein(edges):
    borders = _edges.as_borders(np.array(edges, int), 40)
    assert (borders[0], borders[-1]) == (0, 40)
    assert np.diff(borders).min() >= 3


def test_forward_backward_matches_enumeration():
    likelihood = np.random.default_rng(0).random((5, 3))
    leave, shares = np.array([0.1, 0.5, 0.3]), np.array([0.6, 0.3, 0.1])
    transition = np.diag(1 - leave) + np.outer(leave, shares)
    posterior, departures = np.zeros((5, 3)), np.zeros(3)
    for path in itertools.product(range(3), repeat=5):
        weight = shares[path[0]] * likelihood[range(5), path].prod()
        weight *= transition[path[:-1], path[1:]].prod()
        posterior[range(5), path] += weight
        for a, b in itertools.pairwise(path):
            departures[a] += weight * leave[a] * shares[b] / transition[a, b]
    found = _vamp._forward_backward(likelihood, leave, shares)
    assert found[0] == pytest.approx(posterior / posterior[0].sum())
    assert found[1] == pytest.approx(departures / posterior[0].sum())


def test_vamp_nears_the_error_of_known_support(make_case):
    ratios = []
    for seed in range(8):
        case = make_case(seed, 120, [8] * 32, 8, snr_db=20)
        support = case.x != 0
        ideal = np.linalg.lstsq(case.A[:, support], case.y)[0] - case.x[support]
        ratios.append(
            np.linalg.norm(recovery.vamp(case.A, case.y).x - case.x) / np.linalg.norm(ideal)
        )
    assert np.median(ratios) < 1.12  # 1 dB
