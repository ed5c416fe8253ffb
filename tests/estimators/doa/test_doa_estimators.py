"""What all seven estimators promise."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from subnyq.errors import InputError
from subnyq.estimators import doa

every = pytest.mark.parametrize("estimate", doa.ESTIMATORS.values(), ids=doa.ESTIMATORS)
ULA = doa.ula(10)


@every
@pytest.mark.parametrize("angle", [20.0, -33.333, 71.26])
def test_one_source_is_read_with_its_sign_and_power(estimate, angle, paper_snapshots):
    found = estimate(paper_snapshots(1, 50, angles=[angle]), ULA, 1)
    # IAA leans towards the nearest cell.
    assert found.angles == pytest.approx([angle], abs=0.05 if estimate is doa.iaa else 0.02)
    assert found.power == pytest.approx([9], rel=0.01)
    assert (found.converged, found.resolved, found.message) == (True, True, "")
    assert found.elevations is None
    assert found.grid[found.spectrum.argmax()] == pytest.approx(angle, abs=0.2)


@every
@pytest.mark.parametrize("scale", [1e-150, 3e-7j, 1e140])
def test_scale_changes_only_the_power(estimate, scale, paper_snapshots):
    Y = paper_snapshots(2, 5)
    plain, scaled = estimate(Y, ULA), estimate(scale * Y, ULA)
    assert scaled.angles == pytest.approx(plain.angles, abs=0.01)
    assert scaled.power / abs(scale) ** 2 == pytest.approx(plain.power, rel=0.01)


@every
@pytest.mark.parametrize("count", [1, 50])
def test_rank_one_covariance(estimate, count, paper_snapshots):
    Y = paper_snapshots(3, np.inf, angles=[20.03], count=count)
    assert estimate(Y, ULA, 1).angles == pytest.approx([20.03], abs=0.02)
    three = estimate(Y, ULA, 3)
    assert np.abs(three.angles - 20.03).min() < 0.1
    assert np.isfinite(three.power).all()


@every
@pytest.mark.parametrize("Y", [np.zeros((10, 4)), np.eye(10)], ids=["silence", "white"])
def test_too_few_peaks_is_a_flag(estimate, Y):
    found = estimate(Y, ULA, 2)
    assert (len(found.angles), found.resolved, found.converged) == (0, False, False)
    assert "found only 0 of 2 sources" in found.message


@pytest.mark.parametrize("name", sorted(set(doa.ESTIMATORS) - {"periodogram"}))
def test_fewer_snapshots_than_elements(name, paper_snapshots):
    found = doa.ESTIMATORS[name](paper_snapshots(4, 30, count=6), ULA)
    assert found.angles == pytest.approx([10, 40, 55], abs=0.5)
    assert ("criterion (15)" in found.message) == (name in ("spice_plus", "spice_nonuniform"))


@every
def test_planar_array_gives_azimuth_and_elevation(estimate, plane_waves):
    array = doa.uca(12)
    found = estimate(plane_waves(array, [359.3, 130.4], [35, 50]), array, 2)
    slack = 2.5 if estimate is doa.periodogram else 0.4
    order = np.argsort(found.elevations)
    assert (found.angles[order] - [359.3, 130.4] + 180) % 360 == pytest.approx(180, abs=slack)
    assert found.elevations[order] == pytest.approx([35, 50], abs=slack)


@pytest.mark.parametrize("estimate", [doa.music, doa.spice_plus, doa.spice_ml])
def test_solid_array_tells_above_from_below(estimate, plane_waves):
    array = np.random.default_rng(0).uniform(0, 1, (8, 3))
    found = estimate(plane_waves(array, [40, 250], [-30, 15], noise=0.05), array, 2)
    assert found.angles == pytest.approx([40, 250], abs=0.5)
    assert found.elevations == pytest.approx([-30, 15], abs=0.5)


@given(angle=st.floats(-70, 70), turn=st.floats(-85, 90), seed=st.integers(0, 99))
def test_a_line_may_lie_anywhere_in_any_unit_and_order(angle, turn, seed):
    along = np.random.default_rng(seed).permutation([0, 0.4, 1.1, 1.5, 2.7, 3.0])
    array = 0.3 * np.outer(along, [np.cos(np.radians(turn)), np.sin(np.radians(turn))]) + [5, -2]
    Y = np.exp(2j * np.pi * along * np.sin(np.radians(angle)))
    assert doa.spice_ml(Y, array, 1, wavelength=0.3).angles == pytest.approx([angle], abs=1e-3)


def test_grating_lobes_are_named():
    array = doa.ula(6, spacing=1.0)
    assert "cannot tell" in doa.music(doa.steering(array, 25), array, 1).message


def test_spice_finds_more_sources_than_a_sparse_line_has_elements(plane_waves):
    array, angles = 0.5 * np.array([0, 1, 4, 6]), np.array([-50, -22, 0, 20, 48])
    Y = plane_waves(array[:, None], 90 - angles, 0 * angles, count=5000)
    found = doa.spice_plus(Y, array, 5)
    assert found.angles == pytest.approx(angles, abs=1)
    assert found.power == pytest.approx(1, abs=0.15)
    with pytest.raises(InputError, match="at most 6 for spice_plus"):
        doa.spice_plus(Y, array, 7)


@every
def test_too_many_sources_states_the_limit(estimate):
    with pytest.raises(InputError, match=r"sources must be at most 9 for \w+ .* not 10"):
        estimate(np.ones((10, 20)), ULA, 10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"snapshots": np.ones((20, 10))}, "transpose it"),
        ({"snapshots": np.full((10, 2), np.nan)}, "snapshots must be finite"),
        ({"sources": 0}, "sources must be at least 1"),
        ({"array": np.zeros(10)}, "array must have an extent"),
        ({"array": np.ones((2, 10))}, "array must hold a real x"),
        ({"array": np.insert(doa.uca(10), 1, 0, axis=1)}, "plane of constant z"),
        ({"array": 1e4 * doa.uca(10)}, "share a unit"),
        ({"wavelength": 0}, "wavelength must be above 0"),
        ({"step": 0}, "step must be"),
        ({"tolerence": 1}, "did you mean tolerance"),
        ({"peaks": "tallest"}, "unknown peaks"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        doa.spice_plus(**{"snapshots": np.ones((10, 20)), "array": ULA} | arguments)
