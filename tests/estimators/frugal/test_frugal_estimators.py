from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog, minimize
from scipy.special import log_ndtr, ndtr

from subnyq.errors import InputError
from subnyq.estimators import frugal
from subnyq.estimators.frugal._reports import own_stream

NAMES = list(frugal.ESTIMATORS)
HARD = ["sdr", "spca", "exact", "analytic_center"]


@dataclass
class Case:
    filters: np.ndarray
    bits: np.ndarray
    threshold: object
    truth: np.ndarray
    real: bool

    @property
    def order(self):
        return len(self.truth) - 1

    def run(self, name, **options):
        if name != "lp":
            options.setdefault("order", self.order)
        return frugal.ESTIMATORS[name](
            self.filters, self.bits, self.threshold, real=self.real, **options
        )

    def error(self, name, **options):
        return frugal.nmse(self.run(name, **options).spectrum(), frugal.power_spectrum(self.truth))

    def slack(self, r):
        powers = frugal.exact_powers(self.filters, r)
        return np.where(self.bits, 1, -1) * (powers / self.threshold - 1)

    def power_rows(self, order):
        """Powers as a matrix on real lags, in units of the threshold."""
        return np.array([frugal.exact_powers(self.filters, r) for r in np.eye(order + 1)]).T


def draw(seed, order=9, length=34, *, real=True, ones=30, flips=0, taps=None):
    rng = np.random.default_rng(seed)
    if taps is None:
        taps = rng.standard_normal(order + 1) + (0 if real else 1j * rng.standard_normal(order + 1))
    filters = rng.choice([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j], (100, length)) / np.sqrt(2 * length)
    truth = frugal.ma_autocorrelation(taps)
    powers = frugal.exact_powers(filters, truth)
    threshold = np.sort(powers)[99 - ones : 101 - ones].mean()
    bits = powers >= threshold
    bits[rng.choice(100, flips, replace=False)] ^= True
    return Case(filters, bits, threshold, truth, real)


def spectrum_rows(order):
    return np.array([frugal.power_spectrum(r, 256) for r in np.eye(order + 1)]).T


@pytest.mark.parametrize("name", NAMES)
def test_a_peak_at_a_positive_frequency_is_not_mirrored(name):
    case = draw(1, length=12, real=False, taps=np.exp(1j * np.pi / 2 * np.arange(5)))
    assert abs(case.run(name).spectrum(64).argmax() - 16) <= 5  # within the half-power width


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("real", [True, False])
def test_results_are_self_consistent_at_any_scale(name, real):
    case = draw(2, 3, 12, real=real)
    result = case.run(name)
    assert result.converged
    assert result.iterations > 0
    assert result.contradicted == np.sum(case.slack(result.autocorrelation) < -1e-6)
    assert np.iscomplexobj(result.autocorrelation) != real
    if name == "lp":
        assert result.taps is None
    else:
        assert result.spectrum(32) == pytest.approx(np.abs(np.fft.fft(result.taps, 32)) ** 2)
    scaled = replace(case, filters=case.filters * 2.0**20, threshold=case.threshold * 2.0**-60)
    assert scaled.run(name).autocorrelation * 2.0**100 == pytest.approx(result.autocorrelation)


def test_lp_matches_another_solver():
    case = draw(3, 3, 12)
    signs = np.where(case.bits, 1, -1)
    rows = np.vstack([signs[:, None] * case.power_rows(11), spectrum_rows(11)])
    floors = np.append(signs * case.threshold, np.zeros(256))
    reference = linprog(np.eye(12)[0], -rows, -floors, bounds=(None, None))
    assert case.run("lp").autocorrelation == pytest.approx(reference.x, abs=1e-4)


def test_lp_ma_is_the_nearest_positive_spectrum_of_its_order():
    case = draw(3, 3, 12)
    rows, r = spectrum_rows(3), cp.Variable(4)
    target = frugal.power_spectrum(case.run("lp").autocorrelation, 256)
    cp.Problem(cp.Minimize(cp.norm(rows @ r - target)), [rows @ r >= 0]).solve(cp.CLARABEL)
    assert case.run("lp_ma").autocorrelation == pytest.approx(r.value, abs=2e-3 * r.value[0])


def test_exact_reaches_the_bound_of_the_papers_complex_relaxation():
    case = draw(4, 2, 8, real=False)
    H = cp.Variable((3, 3), hermitian=True)
    constraints = [H >> 0]
    for g, bit in zip(case.filters, case.bits, strict=True):
        series = np.array([np.convolve(g.conj(), tap) for tap in np.eye(3)]).T
        power = cp.real(cp.trace(series.conj().T @ series @ H))
        constraints.append(power >= case.threshold if bit else power <= case.threshold)
    bound = cp.Problem(cp.Minimize(cp.real(cp.trace(H))), constraints).solve(cp.CLARABEL)
    result = case.run("exact")
    assert np.sum(np.abs(result.taps) ** 2) == pytest.approx(bound, rel=1e-6)
    assert result.contradicted == 0


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(2, 6), st.booleans())
def test_exact_is_never_beaten_by_a_feasible_point(seed, order, real):
    case = draw(seed, order, 16, real=real)
    optimum = case.run("exact").autocorrelation[0].real
    assert optimum <= case.truth[0].real
    for result in (case.run("spca"), case.run("sdr")):
        if result.contradicted == 0:
            assert optimum <= result.autocorrelation[0].real * (1 + 1e-5)


def test_algorithm_one_lowers_the_power_and_stays_feasible():
    case = draw(5)
    first_feasible, settled = case.run("spca"), case.run("spca", algorithm=1)
    assert settled.converged
    assert settled.contradicted == first_feasible.contradicted == 0
    optimum = case.run("exact").autocorrelation[0]
    assert optimum * (1 - 1e-6) <= settled.autocorrelation[0] < first_feasible.autocorrelation[0]


def test_spca_says_when_it_finds_no_feasible_point():
    case = draw(5)
    stuck = case.run("spca", algorithm=1, start=np.ones(10))
    assert (stuck.converged, stuck.iterations) == (False, 0)
    assert "no feasible first step" in stuck.message
    hurried = case.run("spca", max_iterations=1, max_restarts=0)
    assert (hurried.converged, hurried.iterations) == (False, 1)
    assert hurried.contradicted > 0


def test_spca_restarts_a_run_that_slid_toward_the_flat_spectrum():
    case = draw(100)
    literal, guarded = case.run("spca", max_floor=1), case.run("spca")
    assert literal.contradicted == guarded.contradicted == 0
    assert guarded.spectrum().min() < case.threshold / 3 < literal.spectrum().min()
    assert guarded.restarts > literal.restarts
    assert "close to the flat spectrum" in case.run("spca", max_restarts=literal.restarts).message


def test_randomisation_meets_the_ones_and_admits_dropping_the_zeros():
    case = draw(6)
    result = case.run("sdr", draws=3)
    assert case.slack(result.autocorrelation)[case.bits].min() == pytest.approx(0, abs=1e-9)
    assert not result.rank_one
    assert result.contradicted > 0
    assert "0 bits were dropped" in result.message


def test_a_tight_relaxation_needs_no_randomisation():
    case = draw(0, length=8, taps=[1, 1, 1, 1], ones=20)
    result = case.run("sdr")
    assert result.rank_one
    assert result.autocorrelation == pytest.approx(case.run("exact").autocorrelation, abs=1e-4)


def test_analytic_center_matches_cvxpy():
    case = draw(7, 4, 16)
    r = cp.Variable(5)
    slack = cp.multiply(np.where(case.bits, 1, -1), case.power_rows(4) @ r - 1)
    entropy = cp.sum(cp.log(spectrum_rows(4) @ r)) / 256
    cp.Problem(cp.Maximize(cp.sum(cp.log(slack)) + 100 * entropy)).solve(cp.CLARABEL)
    found = case.run("analytic_center").autocorrelation / case.threshold
    assert found == pytest.approx(r.value, abs=1e-4)


@pytest.mark.parametrize(("flip_rate", "softness"), [(0.0, 0.04), (0.0, 0.003), (0.08, 0.03)])
def test_probit_is_a_maximum_of_its_objective(flip_rate, softness):
    case = draw(8, 3, 16, flips=4)
    rows, grid = case.power_rows(3), spectrum_rows(3)

    def loss(r):
        if (grid @ r).min() <= 0:
            return np.inf
        z = np.where(case.bits, 1, -1) * (rows @ r - 1) / softness
        fit = np.log(flip_rate + (1 - 2 * flip_rate) * ndtr(z)) if flip_rate else log_ndtr(z)
        return -fit.sum() - 3 * np.log(grid @ r).mean()

    result = case.run("probit", flip_rate=flip_rate, softness=softness)
    found = result.autocorrelation / case.threshold
    assert minimize(loss, found, method="Nelder-Mead").fun > loss(found) - 1e-5


@pytest.mark.parametrize("real", [True, False])
def test_posterior_mean_matches_importance_sampling(real):
    case = draw(9, 1, 4, real=real)
    case = replace(case, filters=case.filters[:12], bits=case.bits[:12])
    rng = np.random.default_rng(0)
    h = rng.standard_normal((2, 200_000)) / np.sqrt(2)
    if not real:
        h = h / np.sqrt(2) + 0.5j * rng.standard_normal(h.shape)
    r = np.array([np.sum(np.abs(h) ** 2, axis=0), h[0].conj() * h[1]])
    c = np.sum(case.filters[:, :-1].conj() * case.filters[:, 1:], axis=1)
    z = np.where(case.bits, 1, -1)[:, None] * ((r[0] + 2 * np.outer(c, r[1])).real - 1) / 0.3
    weights = np.prod(0.01 + 0.98 * ndtr(z), axis=0)
    found = case.run("posterior_mean", softness=0.3, steps=100_000).autocorrelation
    # Chains of this length scatter by 0.002.
    assert found / case.threshold == pytest.approx(r @ weights / weights.sum(), abs=0.008)


def test_the_default_seed_does_not_replay_a_simulations_taps():
    assert own_stream(0).standard_normal() != np.random.default_rng(0).standard_normal()


def test_a_short_chain_is_flagged():
    assert "has not mixed" in draw(0).run("posterior_mean", steps=100).message


@pytest.mark.parametrize(
    ("setting", "limit"),
    [({}, 0.022), ({"flips": 5}, 0.045), ({"order": 4, "length": 24, "real": False}, 0.022)],
)
def test_probit_accuracy(setting, limit):
    assert np.mean([draw(seed, **setting).error("probit") for seed in range(5000, 5200)]) <= limit


def test_the_papers_methods_rank_above_the_linear_program():
    """Twelve trials separate these; spca and sdr differ by too little for so few."""
    cases = [draw(seed) for seed in range(12)]
    spca, lp_ma, lp = (np.median([c.error(n) for c in cases]) for n in ("spca", "lp_ma", "lp"))
    assert spca < min(lp_ma, 0.06)
    assert lp_ma < lp


def test_known_thresholds_make_the_contrast_identifiable():
    errors = {0.0: [], 0.1: []}
    for seed in range(40):
        case = draw(seed)
        case.truth[0] *= 2  # white noise as strong as the signal
        powers = frugal.exact_powers(case.filters, case.truth)
        for spread, found in errors.items():
            case.threshold = np.quantile(powers, 0.7) * np.linspace(1 - spread, 1 + spread, 100)
            case.bits = powers >= case.threshold
            found.append(case.error("probit"))
    assert np.mean(errors[0.1]) < np.mean(errors[0.0]) / 3


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("spread", [0, 0.1])
def test_twin_sensors_that_disagree_are_flagged(name, spread):
    case = draw(10, 3, 8)
    case.filters[50:], case.bits[50:] = case.filters[:50], ~case.bits[:50]
    case.threshold = case.threshold * (1 + spread * case.bits)
    result = case.run(name)
    assert not result.converged
    assert result.message
    assert result.contradicted >= 20
    assert np.isfinite(result.spectrum()).all()


@pytest.mark.parametrize("name", HARD)
def test_five_wrong_bits_break_the_hard_constraints_but_not_probit(name):
    case = draw(11, flips=5)
    result, robust = case.run(name), case.run("probit")
    assert not result.converged
    assert "try probit" in result.message
    assert result.iterations <= 30
    assert robust.converged
    assert 0 < robust.contradicted < result.contradicted


def test_least_power_collapses_when_most_bits_are_ones():
    case = draw(12, ones=80)
    assert "collapsed" in case.run("exact").message
    assert case.error("probit") < 0.1


@pytest.mark.parametrize("name", ["lp", "lp_ma", "sdr", "spca", "exact"])
def test_a_solver_failure_is_flagged(name, monkeypatch):
    def fail(*args, **options):
        raise cp.SolverError

    monkeypatch.setattr(cp.Problem, "solve", fail)
    assert not draw(0).run(name).converged


@pytest.mark.parametrize("name", NAMES)
def test_uninformative_bits_and_impossible_orders_are_refused(name):
    case = draw(0, 3, 8)
    with pytest.raises(InputError, match=r"all 100 are ones.*raise the threshold"):
        replace(case, bits=np.ones(100, bool)).run(name)
    with pytest.raises(InputError, match=r"all 100 are zeros.*lower the threshold"):
        replace(case, bits=np.zeros(100, bool)).run(name)
    if name != "lp":
        with pytest.raises(InputError, match="order must be below the filter length K = 8, not 8"):
            case.run(name, order=8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bits": [True, False]}, r"bits must have one entry per filter \(100\), not 2"),
        ({"bits": np.tile([1, -1], 50)}, r"bits must be 0 or 1, but bits\[1\] is -1"),
        ({"threshold": [1, 2]}, "threshold must be one number or 100, not 2"),
        ({"threshold": 0}, "threshold must be a real power above 0, not 0"),
        ({"threshold": np.nan}, "threshold must be finite"),
        ({"filters": np.zeros((100, 8))}, r"filters\[0\] is all 0"),
        ({"filters": np.ones(100)}, "filters must be 2-dimensional"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(InputError, match=message):
        replace(draw(0, 3, 8), **change).run("probit")
