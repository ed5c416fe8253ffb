"""The bound, the corrections and tracking."""

import numpy as np
import pytest

from subnyq.errors import InputError
from subnyq.estimators import doa

ULA = doa.ula(10)


def test_bound_for_one_source_has_its_closed_form():
    n, snr, count, angle = 10, 2.0, 50, np.radians(35)
    variance = (
        6 * (1 + 1 / (n * snr)) / (count * snr * n * (n * n - 1) * (np.pi * np.cos(angle)) ** 2)
    )
    bound = doa.cramer_rao_bound(ULA, 35, 6.0, noise_power=3, snapshots=count)
    assert bound == pytest.approx([np.degrees(np.sqrt(variance))])


def test_bound_equals_the_inverse_of_the_whole_fisher_matrix():
    """Slepian-Bangs by finite differences, for correlated sources above an irregular flat array."""
    array = np.random.default_rng(0).uniform(0, 1.5, (6, 2))

    def covariance(v):
        A = doa.steering(array, v[:2], elevations=v[2:4])
        source = np.array([[v[4], v[6] + 1j * v[7]], [v[6] - 1j * v[7], v[5]]])
        return A @ source @ A.conj().T + v[8] * np.eye(6), source

    v = np.array([30, 100, 20, 50, 2, 1, 0.6, 0.8, 0.5])
    R, source = covariance(v)
    slopes = [covariance(v + h)[0] - covariance(v - h)[0] for h in 1e-5 * np.eye(9)]
    whitened = np.linalg.solve(R, np.array(slopes) / 2e-5)
    fisher = 40 * np.einsum("aij,bji->ab", whitened, whitened).real
    bound = doa.cramer_rao_bound(
        array, v[:2], source, noise_power=0.5, snapshots=40, elevations=v[2:4]
    )
    assert bound == pytest.approx(np.sqrt(np.diag(np.linalg.inv(fisher))[:2]), rel=1e-5)


def test_bound_is_infinite_for_what_cannot_be_known():
    bound = doa.cramer_rao_bound(ULA, [0, 30, 90], [1, 0, 1], noise_power=1, snapshots=10)
    assert np.isfinite(bound).tolist() == [True, False, False]
    with pytest.raises(InputError, match="power must be non-negative"):
        doa.cramer_rao_bound(ULA, [0, 30], [[1, 2], [2, 1]], noise_power=1, snapshots=10)


def test_calibration_recovers_the_gains(paper_snapshots):
    rng = np.random.default_rng(0)
    gains = np.exp(rng.normal(0, 0.2, 10) + 1j * rng.normal(0, 0.5, 10))
    found = doa.calibrate(gains[:, None] * paper_snapshots(0, 50, angles=[-15]), ULA, -15)
    assert found / gains == pytest.approx(np.mean(found / gains), rel=0.005)
    assert np.mean(np.abs(found) ** 2) == pytest.approx(1)


@pytest.mark.parametrize("fill", ["zero", "stuck", "noise"])
def test_dead_elements_are_found(fill, paper_snapshots):
    Y = paper_snapshots(0, 10)
    noise = paper_snapshots(1, 10, moduli=[0, 0, 0])[[2, 7]]
    Y[[2, 7]] = {"zero": 0, "stuck": 1 + 1j, "noise": noise}[fill]
    assert np.flatnonzero(~doa.live_elements(Y)).tolist() == [2, 7]


@pytest.mark.parametrize(("snr_db", "count"), [(-20, 200), (-5, 200), (20, 200), (10, 3), (0, 1)])
def test_working_elements_are_kept(snr_db, count, paper_snapshots):
    for seed in range(30):
        assert doa.live_elements(paper_snapshots(seed, snr_db, count=count, coherent=True)).all()


def test_arcsine_law_restores_a_gaussian_covariance(plane_waves):
    Y = plane_waves(doa.ula(4)[:, None], [70], [0], noise=0.5, count=40000)
    restored = doa.arcsine_correction(np.sign(Y.real) + 1j * np.sign(Y.imag))
    a = doa.steering(doa.ula(4), 20)
    expected = (a @ a.conj().T + 0.25 * np.eye(4)) / 1.25
    assert restored @ restored.conj().T / 4 == pytest.approx(expected, abs=0.025)


def test_track_follows_the_middle_of_its_window():
    path = 10 + 0.03 * np.arange(400)
    Y = doa.steering(ULA, path) * np.exp(2j * np.pi * np.random.default_rng(0).random(400))
    found = doa.track(Y, ULA, 1, window=40, hop=60, estimator=doa.spice_ml)
    assert found.stops.tolist() == list(range(40, 401, 60))
    assert found.angles[:, 0] == pytest.approx(path[found.stops - 20], abs=0.03)
    assert found.converged
    silent = doa.track(0 * Y, ULA, 1, window=200, hop=200)
    assert np.isnan(silent.angles).all()
    assert silent.message == "2 of 2 windows did not converge"
