import numpy as np
import pytest

from subnyq.estimators.sequences import Bands, relax, sdr


@pytest.mark.parametrize(
    ("length", "message", "objective"),
    [
        (32, [3, 4, 9], 16),
        (21, [2, 10], 10.5),
        (16, [0, 3], 16),
        (16, [3, 8], 16),
        (16, [2, 3, 13], 16),
    ],
)
def test_closed_form_matches_cvxpy(length, message, objective):
    bands = Bands(length, message, [5, 6])
    closed, solved = (relax(bands, tolerance=5, solver=name) for name in ("closed_form", "cvxpy"))
    assert solved.converged
    assert solved.objective == pytest.approx(objective, rel=1e-5)
    assert closed.objective == objective
    assert closed.factor.T @ closed.factor == pytest.approx(
        solved.factor.T @ solved.factor, abs=1e-4
    )


def test_cvxpy_holds_a_continuous_notch_to_half_the_tolerance():
    bands = Bands(32, [4, 5], [6, 7], notch_width=1)

    def leak(solver):
        factor = relax(bands, tolerance=0.2, solver=solver).factor
        return bands.powers(factor)[1].sum() * bands.notch_weight

    assert leak("cvxpy") == pytest.approx(0.1, rel=1e-3)
    assert leak("closed_form") > 0.2


def test_candidates_follow_the_arcsine_law():
    relaxation = relax(Bands(24, [2, 5, 7], [9]))
    draws = 20_000
    candidates = relaxation.draw(draws, np.random.default_rng(0))
    expected = 2 / np.pi * np.arcsin(np.clip(relaxation.factor.T @ relaxation.factor, -1, 1))
    assert candidates.T @ candidates / draws == pytest.approx(expected, abs=4.5 / draws**0.5)


@pytest.mark.parametrize("solver", ["closed_form", "cvxpy"])
def test_each_score_wins_on_its_own_figure(solver):
    designs = {
        figure: sdr(32, [3, 4, 9], [6, 12], score=score, tolerance=1, draws=2000, solver=solver)
        for score, figure in [
            ("rejection", "rejection_db"),
            ("power", "message_power"),
            ("flatness", "flatness"),
        ]
    }
    for figure, winner in designs.items():
        assert winner.interferer_power <= 1
        rivals = [getattr(design, figure) for design in designs.values() if design is not winner]
        assert getattr(winner, figure) > max(rivals)
