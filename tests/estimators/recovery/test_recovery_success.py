"""Few-trial checks of the success rates that `subnyq reproduce wideband` measures in full."""

import pytest
from scipy.stats import binom

from subnyq.estimators.recovery import ESTIMATORS

EQUAL = ([8] * 32, 8)
MIXED = ([10, 15, 20] * 20 + [10, 15] * 4, 9)


@pytest.mark.parametrize(
    ("name", "rows", "signal", "rate", "trials"),
    [
        ("l2l1", 136, EQUAL, 0.95, 20),
        ("ir1", 92, EQUAL, 0.97, 20),
        ("ir2", 96, EQUAL, 0.97, 20),
        ("ramp", 90, EQUAL, 0.93, 20),
        ("block_sbl", 76, EQUAL, 0.93, 30),
        ("ed_amp_js", 280, MIXED, 0.85, 8),
        ("vamp_markov", 180, MIXED, 0.90, 8),
    ],
)
def test_success_rate(name, rows, signal, rate, trials, make_case):
    cases = (make_case(seed, rows, *signal) for seed in range(1000, 1000 + trials))
    successes = sum(case.error(ESTIMATORS[name](case.A, case.y)) < 0.01 for case in cases)
    assert successes >= binom.ppf(0.01, trials, rate)
