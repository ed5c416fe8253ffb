import math

import numpy as np
import pytest
from scipy.stats import chi2

from subnyq.estimators import holes
from subnyq.estimators.holes import THESIS_ENSEMBLES, Ensemble


def levels(ensemble, occupancy, snr_db):
    noise = holes.noise_std_at(snr_db, occupancy=occupancy, branch_degree=ensemble.branch_degree)
    return {"occupancy": occupancy, "noise_std": noise, "signal_std": 1.0}


def test_noiseless_pzd_is_equation_5_4():
    assert holes.noiseless_pzd(Ensemble.regular(3, 6), 0.2) == pytest.approx(1 - (1 - 0.8**5) ** 3)


@pytest.mark.parametrize("frames", [1, 3, 40])
def test_one_block_per_branch_has_a_closed_form(frames):
    rates = holes.corrected_rates(
        Ensemble.regular(1, 1), 0.7, occupancy=0.3, noise_std=0.5, signal_std=0.6, frames=frames
    )
    idle, busy = chi2.cdf(frames * 0.49 / np.array([0.25, 0.61]), frames)
    assert rates.pzd == pytest.approx(idle)
    assert rates.pwzd == pytest.approx(0.3 * busy / (0.3 * busy + 0.7 * idle), rel=1e-5)


@pytest.mark.parametrize(
    ("degrees", "printed", "corrected"), [((2, 4), 1.20, 0.97), ((4, 8), 2.83, 2.17)]
)
def test_pwzd_matches_an_independent_evaluation(degrees, printed, corrected):
    ensemble = Ensemble.regular(*degrees)
    given = levels(ensemble, 0.1, 25)
    for rates, percent in ((holes.printed_rates, printed), (holes.corrected_rates, corrected)):
        pwzd = rates(ensemble, 2 * given["noise_std"], **given).pwzd
        assert 100 * pwzd == pytest.approx(percent, abs=0.006)


@pytest.mark.parametrize(
    ("ensemble", "snr_db", "frames"),
    [
        (Ensemble.regular(4, 8), 25, 1),
        (THESIS_ENSEMBLES["irregular-4/5"], 15, 1),
        (Ensemble.regular(2, 4), 5, 3),
    ],
)
def test_only_the_corrected_analysis_agrees_with_simulation(ensemble, snr_db, frames):
    graph = holes.sensing_graph(20000, ensemble, seed=0)
    given = levels(ensemble, 0.1, snr_db)
    threshold = 2 * given["noise_std"]
    trials = []
    for seed in range(16):
        drawn = holes.measure(graph, 0.1, snr_db=snr_db, frames=frames, seed=seed)
        vacant = holes.zmd(graph, drawn.y, threshold=threshold, **given).vacant
        trials.append((vacant[~drawn.occupied].mean(), drawn.occupied[vacant].mean()))
    mean, error = np.mean(trials, axis=0), np.std(trials, axis=0, ddof=1) / math.sqrt(len(trials))
    rates = holes.corrected_rates(ensemble, threshold, frames=frames, **given)
    assert np.all(np.abs(mean - (rates.pzd, rates.pwzd)) < 3.5 * error)
    if frames == 1:
        assert holes.printed_rates(ensemble, threshold, **given).pwzd - mean[1] > 5 * error[1]


def test_the_threshold_meets_its_target_or_is_zero_under_the_floor():
    ensemble = Ensemble.regular(1, 2)
    given = levels(ensemble, 0.25, 25)
    threshold = holes.zmd_threshold(ensemble, 0.03, **given)
    assert holes.corrected_rates(ensemble, threshold, **given).pwzd == pytest.approx(0.03, rel=1e-4)
    assert holes.zmd_threshold(ensemble, 0.005, **given) == 0
