"""Real arrays: calibration, near sources, covariances, the count and ambiguous bearings."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from subnyq.errors import InputError
from subnyq.estimators import doa

ULA = doa.ula(10)
every = pytest.mark.parametrize("estimate", doa.ESTIMATORS.values(), ids=doa.ESTIMATORS)


def gaussian(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def spherical(array, azimuths, ranges):
    """From the distances themselves, for sources in the plane of the array."""
    points = array.reshape(len(array), -1) @ [1, 1j][: array.ndim]
    distances = np.abs(
        (points - points.mean())[:, None] - ranges * np.exp(1j * np.radians(azimuths))
    )
    return np.exp(-2j * np.pi * distances) * ranges / distances


@given(angle=st.floats(-60, 60), distance=st.floats(4, 60))
def test_a_near_source_gets_its_angle_and_range(angle, distance):
    found = doa.spice_ml(spherical(ULA, 90 - angle, distance), ULA, 1, near_field=True)
    assert found.angles == pytest.approx([angle], abs=1e-2)
    assert found.ranges == pytest.approx([distance], rel=1e-2)
    assert found.power == pytest.approx([1], rel=1e-2)


@pytest.mark.parametrize(("array", "offset", "sign"), [(ULA, 90, -1), (doa.uca(12), 0, 1)])
def test_near_and_far_sources_are_counted_and_ranged_together(array, offset, sign):
    angles, ranges = np.array([10, 45]), np.array([5, 1e6])
    Y = spherical(array, offset + sign * angles, ranges) @ gaussian(0, 2, 400)
    found = doa.spice_ml(Y + 0.02 * gaussian(1, *Y.shape), array, None, near_field=True)
    assert found.angles == pytest.approx(angles, abs=0.1)
    assert 1 / found.ranges == pytest.approx(1 / ranges, abs=0.01)
    assert doa.spice_ml(Y, array, 2).ranges is None


@pytest.mark.parametrize("model", ["phases", "gains", "coupling"])
def test_calibration_picks_the_model_that_the_array_needs(model):
    response = np.diag(np.exp(1j * gaussian(0, 10).real))
    if model != "phases":
        response *= np.exp(0.4 * gaussian(1, 10).real)
    if model == "coupling":
        response = response @ (np.eye(10) + 0.25j * (np.eye(10, k=1) + np.eye(10, k=-1)))
    angles = np.linspace(-70, 70, 40)
    records = [
        response @ doa.steering(ULA, angle) @ gaussian(k, 1, 50) + 0.02 * gaussian(99 + k, 10, 50)
        for k, angle in enumerate(angles)
    ]
    array = doa.calibrate_array(records, ULA, angles)
    assert (array.model, array.misfit < 1e-3) == (model, True)
    Y = response @ doa.steering(ULA, [-31, 7]) @ gaussian(2, 2, 200) + 0.02 * gaussian(3, 10, 200)
    for estimate in doa.ESTIMATORS.values():
        slack = 0.5 if estimate is doa.periodogram else 0.1
        assert estimate(Y, array, 2).angles == pytest.approx([-31, 7], abs=slack)
    assert np.abs(doa.spice_ml(Y, ULA, 2).angles - [-31, 7]).max() > 0.3


def test_the_real_array_at_ranges_that_its_calibration_has_not_seen(shared_data):
    stored = np.load(shared_data / "rf-array" / "ula9_whole_metres.npz")
    records, angles, metres = stored["X"], stored["theta_deg"], stored["r_m"]
    errors = []
    for left_out in (2, 3, 4, 5):
        seen, ranges = metres != left_out, metres * 1240e6 / 299_792_458
        array = doa.calibrate_array(records[seen], doa.ula(9), angles[seen], ranges[seen])
        found = [doa.spice_ml(x.T, array, 1, near_field=True).angles[0] for x in records[~seen]]
        errors += list(found - angles[~seen])
    assert np.sqrt(np.mean(np.square(errors))) < 4.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"angles": [0]}, "a value for each of the 2 records, not 1"),
        ({"ranges": [4, 0]}, "ranges must be above 0, not 0"),
        ({"ranges": [4, 5, 6]}, "ranges must number 1 or 2, not 3"),
        ({"records": np.ones((2, 9, 5))}, r"records\[0\] must have a row for each of the 10"),
        ({"records": np.zeros((2, 10, 5))}, "it is silent"),
        ({"records": np.ones((2, 10, 5)) * np.arange(10)[:, None]}, "element 0 has 0 of the mean"),
        ({"records": []}, "one or more records"),
        ({"model": "all"}, "unknown model"),
    ],
)
def test_bad_calibration_input(arguments, message):
    usual = {"records": np.ones((2, 10, 5)), "array": ULA, "angles": [0, 0]}
    with pytest.raises(InputError, match=message):
        doa.calibrate_array(**usual | arguments)


@every
def test_a_covariance_gives_what_its_snapshots_give(estimate, paper_snapshots):
    Y = paper_snapshots(0, 10, angles=[-40, 5, 38], moduli=[8, 10, 9], count=1000)
    R, expected = Y @ Y.conj().T / 1000, estimate(Y, ULA)
    whole = estimate(doa.Covariance(np.triu(R)), ULA)
    assert whole.angles == pytest.approx(expected.angles, abs=0.05)
    assert whole.power == pytest.approx(expected.power, rel=1e-3)
    for unknown in (0, np.nan):
        np.fill_diagonal(R, unknown)
        for given_as in (R, doa.Covariance(R)):
            found = estimate(given_as, ULA)
            assert found.angles == pytest.approx(expected.angles, abs=0.15)
            assert found.power == pytest.approx(expected.power, rel=0.03)


def test_a_matrix_that_may_be_misread_is_named(paper_snapshots):
    Y = paper_snapshots(0)
    assert "for a covariance use Covariance" in doa.music(Y @ Y.conj().T, ULA).message
    with pytest.raises(InputError, match=r"must be Hermitian, but \[\d, \d\] is"):
        doa.music(doa.Covariance(Y[:, :10]), ULA)
    with pytest.raises(InputError, match=r"must be 10 x 10 for this array, not \(10, 200\)"):
        doa.music(doa.Covariance(Y), ULA)


@pytest.mark.parametrize("coherent", [False, True])
def test_the_papers_sources_are_counted(coherent, paper_snapshots):
    scenes = (paper_snapshots(seed, 10, coherent=coherent) for seed in range(60))
    assert np.mean([len(doa.spice_ml(Y, ULA, None).angles) == 3 for Y in scenes]) >= 0.95


@every
@pytest.mark.parametrize("count", [0, 1, 6])
def test_every_estimator_counts(estimate, count):
    A = doa.steering(ULA, [-55, -33, -12, 9, 30, 52])[:, :count]
    found = estimate(A @ gaussian(0, count, 200) + 0.3 * gaussian(1, 10, 200), ULA, None)
    assert (len(found.angles), found.resolved) == (count, True)


@pytest.mark.parametrize("coherent", [False, True])
def test_errors_of_the_array_are_not_counted_as_sources(coherent, paper_snapshots):
    counts = []
    for seed in range(30):
        gains = np.exp(0.1 * gaussian(seed, 10, 1))  # 4 degrees and 0.6 dB
        Y = gains * paper_snapshots(seed, 50, coherent=coherent)
        counts.append(len(doa.spice_ml(Y, ULA, None).angles))
    assert np.mean(np.equal(counts, 3)) >= 0.9


def test_a_strong_source_does_not_pull_a_weak_one_on_an_imperfect_array(paper_snapshots):
    errors = []
    for seed in range(30):
        Y = paper_snapshots(seed, 50, angles=[0, 14], moduli=[10, 0.3])
        errors.append(doa.spice_ml(np.exp(0.1 * gaussian(seed, 10, 1)) * Y, ULA, 2).angles[1] - 14)
    assert np.sqrt(np.mean(np.square(errors))) < 0.5


@every
@pytest.mark.parametrize(
    ("array", "azimuth", "pair"),
    [(doa.uca(4), 45, [45, 225]), (doa.ura(4, 4), 0, [0, 180]), (doa.ula(4), 1, [-89, 89])],
)
def test_a_bearing_that_could_flip_says_so(estimate, array, azimuth, pair, plane_waves):
    found = estimate(
        plane_waves(array.reshape(len(array), -1), [azimuth], [0], noise=0.1), array, 1
    )
    assert "cannot tell" in found.message
    both = (np.append(found.angles, found.aliases) + 100) % 360 - 100
    assert np.sort(both) == pytest.approx(np.sort((np.array(pair) + 100) % 360 - 100), abs=8)


@pytest.mark.parametrize(("array", "azimuth"), [(doa.uca(4), 20), (doa.uca(4, 0.4), 45)])
def test_a_bearing_that_cannot_flip_has_no_warning(array, azimuth, plane_waves):
    found = doa.spice_ml(plane_waves(array, [azimuth], [0], noise=0.1), array, 1)
    assert (found.message, np.isnan(found.aliases).all()) == ("", True)


@pytest.mark.parametrize(("elevation", "slack"), [(0, 6), (30, 1)])
def test_iaa_on_a_small_circle_does_not_lean_to_the_zenith(elevation, slack, plane_waves):
    array = doa.uca(5, 0.33)
    found = doa.iaa(plane_waves(array, [40], [elevation], noise=0.1), array, 1)
    assert found.elevations == pytest.approx([elevation], abs=slack)
