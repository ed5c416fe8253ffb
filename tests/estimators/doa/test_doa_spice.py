"""The SPICE solvers against the paper's equations and cone programs, and against the bound."""

import numpy as np
import pytest

from subnyq.estimators import doa

ULA = doa.ula(10)
VARIANTS = [doa.spice, doa.spice_nonuniform, doa.spice_plus]


def rmse(estimate, scenes):
    return np.sqrt(np.mean([(estimate(Y, ULA).angles - [10, 40, 55]) ** 2 for Y in scenes]))


@pytest.mark.parametrize("estimate", VARIANTS)
@pytest.mark.parametrize(("snr_db", "count"), [(10, 200), (30, 200), (10, 4)])
def test_reaches_the_objective_of_its_cone_program(estimate, snr_db, count, paper_snapshots):
    Y = paper_snapshots(5, snr_db, count=count, n=6)
    found = estimate(Y, doa.ula(6), step=3)
    reference = estimate(Y, doa.ula(6), step=3, solver="socp")
    assert found.converged
    assert reference.converged
    assert found.objective == pytest.approx(reference.objective, rel=1e-5)


@pytest.mark.parametrize("estimate", VARIANTS)
def test_unaccelerated_update_is_the_papers(estimate, plane_waves):
    """Equations (33) to (35), (44) to (47) and Remark 2, on an array with no Toeplitz structure."""
    array = np.random.default_rng(1).uniform(0, 2, 5)
    Y = plane_waves(array[:, None], [60, 100], [0, 0], noise=0.3)
    found = estimate(Y, array, 2, step=2, accelerate=False, max_iterations=7)
    B = np.exp(2j * np.pi * np.outer(array, np.sin(np.radians(found.grid))))
    A, K = np.hstack([B, np.eye(5)]), B.shape[1]
    sample = Y @ Y.conj().T
    sample /= sample.trace().real / 5
    norms = np.sum(np.abs(A) ** 2, axis=0)
    p = np.sum(A.conj() * (sample @ A), axis=0).real / norms**2
    root, w = np.linalg.cholesky(sample), np.sum(A.conj() * np.linalg.solve(sample, A), 0).real / 5
    if estimate is doa.spice:
        root, w = sample, norms / 5
    if estimate is doa.spice_plus:
        p[K:] = np.sort(p[:K])[:5].sum()
    for _ in range(7):
        solved = np.linalg.solve(A * p @ A.conj().T, root)
        gain = np.linalg.norm(A.conj().T @ solved, axis=1) / np.sqrt(w)
        if estimate is doa.spice_plus:
            gain[K:] = np.linalg.norm(solved) / np.sqrt(w[K:].sum())
        p = p * gain / (w @ (p * gain))
    objective = np.vdot(root, np.linalg.solve(A * p @ A.conj().T, root)).real
    assert found.objective == pytest.approx(objective, rel=1e-9)
    assert found.spectrum / found.spectrum.sum() == pytest.approx(p[:K] / p[:K].sum(), rel=1e-7)
    assert not found.converged
    assert "stopped after 7 iterations" in found.message


@pytest.mark.parametrize("estimate", VARIANTS)
def test_gap_bounds_the_distance_to_the_minimum(estimate, paper_snapshots):
    Y = paper_snapshots(6, 20, coherent=True)
    best = estimate(Y, ULA)
    assert best.gap <= 1e-5
    for limit in (2, 10):
        early = estimate(Y, ULA, max_iterations=limit)
        assert 0 < 1 - best.objective / early.objective <= early.gap


def test_acceleration_saves_updates(paper_snapshots):
    Y = paper_snapshots(7, 10)
    plain = doa.spice_nonuniform(Y, ULA, accelerate=False, tolerance=1e-4, max_iterations=9000)
    assert doa.spice_nonuniform(Y, ULA, tolerance=1e-4).iterations < plain.iterations / 3


def test_spice_plus_is_near_the_bound(paper_snapshots):
    bound = doa.cramer_rao_bound(ULA, [10, 40, 55], [9, 100, 100], noise_power=10, snapshots=200)
    error = rmse(doa.spice_plus, [paper_snapshots(seed, 10) for seed in range(300)])
    assert 0.88 < error / np.sqrt(np.mean(bound**2)) < 1.2  # 300 trials: 3% standard error


def test_spice_ml_is_near_the_bound_for_coherent_sources_where_music_fails(paper_snapshots):
    scenes = [paper_snapshots(seed, 20, coherent=True) for seed in range(300)]
    power = [[9, 0, 30], [0, 100, 0], [30, 0, 100]]
    bound = doa.cramer_rao_bound(ULA + 0.5, [10, 40, 55], power, noise_power=1, snapshots=200)
    assert 0.88 < rmse(doa.spice_ml, scenes) / np.sqrt(np.mean(bound**2)) < 1.2
    assert rmse(doa.music, scenes[:20]) > 10


def test_a_weak_source_far_off_broadside_is_found(paper_snapshots):
    def outliers(estimate, **options):
        scenes = (paper_snapshots(seed, -2, angles=[-50, 40, 55]) for seed in range(150))
        errors = [estimate(Y, ULA, **options).angles - [-50, 40, 55] for Y in scenes]
        return np.mean(np.abs(errors).max(axis=1) > 5)

    assert outliers(doa.spice_ml) <= 0.05
    assert outliers(doa.spice_plus) < 0.25 < 0.5 < outliers(doa.spice_plus, peaks="heights")


def test_spice_ml_does_not_depend_on_the_grid(paper_snapshots):
    Y = paper_snapshots(8, 30, angles=[10.37, 40.51, 55.49])
    coarse = doa.spice_ml(Y, ULA, step=2)
    assert coarse.angles == pytest.approx(doa.spice_ml(Y, ULA).angles, abs=1e-4)
    assert coarse.power == pytest.approx([9, 100, 100], rel=0.01)


def test_close_sources_are_not_taken_for_one_split_lobe(paper_snapshots):
    Y = paper_snapshots(9, 40, angles=[-20, 10, 12])
    assert doa.spice_plus(Y, ULA).angles == pytest.approx([-20, 10, 12], abs=0.1)
