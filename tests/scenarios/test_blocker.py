import numpy as np
import pytest
from matplotlib.figure import Figure

from subnyq.errors import InputError
from subnyq.estimators import sequences
from subnyq.scenarios.blocker import SCENARIO
from subnyq.scenarios.blocker.pattern import from_text, to_text
from subnyq.scenarios.framework.claims import Effort
from subnyq.scenarios.framework.pipeline import BackEnd
from subnyq.testbench.config.setup import prepare
from subnyq.testbench.trial import Point, Trial

LENGTH, MESSAGE, INTERFERER = 127, np.arange(20, 26), np.arange(40, 43)
QUICK = {"sequence.steps": 20_000, "sequence.draws": 2000}
IDEAL = {**SCENARIO.settings.at_level("off").changes(), **QUICK}


def trial(values, index=0):
    return Trial(Point(prepare("blocker", set={**IDEAL, **values})), index)


def run(designer, values=None, index=0):
    """The scores and the result of one trial."""
    one = trial(values or {}, index)
    (outcome,) = one.run([designer])
    return {name: score[0] for name, score in outcome.scores.items()}, one.results[designer]


def gains(levels, bins, *, edge_delays=0.0, decay=0.0):
    """Power gain of a waveform that steps through `levels`, by integrating each chip exactly."""
    edges = np.arange(len(levels) + 1) + np.resize(edge_delays, len(levels) + 1)
    rates = 2j * np.pi * np.asarray(bins, float)[:, None] / len(levels) + decay
    integrals = np.diff(np.exp(rates * (edges - len(levels))), axis=1) / rates
    return np.abs(integrals @ levels) ** 2 / len(levels)


def rejection_db(levels, message=MESSAGE, interferer=INTERFERER, **shape):
    weakest = gains(levels, message, **shape).min()
    return 10 * np.log10(weakest / gains(levels, interferer, **shape).max())


@pytest.mark.parametrize("designer", ["tabu", "sdr", "m_sequence", "random", "shape"])
def test_ideal_hardware_measures_what_the_chips_and_their_pulse_give(designer):
    scores, result = run(designer)
    expected = rejection_db(result.chips)
    assert scores["rejection_db"] == pytest.approx(expected, abs=0.05)
    assert scores["calculated_db"] == pytest.approx(expected)
    assert scores["designed_db"] == pytest.approx(
        sequences.evaluate(result.chips, MESSAGE, INTERFERER).rejection_db, abs=1e-9
    )
    ratio = gains(result.chips, MESSAGE).mean() / gains(result.chips, INTERFERER).mean()
    assert scores["sinad_db"] == pytest.approx(10 * np.log10(ratio) - 40, abs=0.05)
    assert scores["desense_db"] == pytest.approx(0, abs=0.05)


def test_bins_above_the_middle_are_negative_frequencies():
    values = {"sequence.length": 12, "sequence.message": [1, 10], "sequence.interferer": [7]}
    scores, result = run("random", values)
    assert scores["rejection_db"] == pytest.approx(
        rejection_db(result.chips, [1, -2], [-5]), abs=0.05
    )


def test_a_blocker_off_its_bin_meets_the_spectrum_between_the_bins():
    found = {}
    for width in (0, 1):
        scores, result = run("tabu", {"blocker.offset": -0.3, "sequence.notch_width": width})
        found[width] = scores["rejection_db"]
        expected = rejection_db(result.chips, interferer=INTERFERER - 0.3)
        assert found[width] == pytest.approx(expected, abs=0.05)
        assert scores["calculated_db"] == pytest.approx(expected)
    assert found[1] > found[0] + 6


def test_edge_asymmetry_and_a_leaky_filter_fill_the_notch_as_theory_says():
    ideal = run("tabu")[0]["rejection_db"]
    scores, result = run("tabu", {"mixer.edge_asymmetry": "100ps"})
    delays = 0.05 * np.sign(result.chips - np.roll(result.chips, 1))
    expected = rejection_db(result.chips, edge_delays=delays)
    assert scores["rejection_db"] == pytest.approx(expected, abs=0.05)
    assert expected < ideal - 10
    scores, _ = run("tabu", {"integrator.leak": 0.01})
    expected = rejection_db(result.chips, decay=-np.log(0.99))
    assert scores["rejection_db"] == pytest.approx(expected, abs=0.1)


def test_jitter_fills_the_notch_with_noise_from_every_transition():
    _, result = run("tabu", {"clock.jitter": "50ps", "signal.periods": 32})
    transitions = np.count_nonzero(np.diff(result.chips))
    expected = (4 * transitions + 2) * 0.05**2 / LENGTH + gains(result.chips, INTERFERER).mean()
    assert result.blocker_gains.mean() == pytest.approx(expected, rel=4 / np.sqrt(6 * 2 * 32))


def test_feedthrough_and_unequal_levels_matter_only_off_the_bin():
    errors = {"mixer.feedthrough": 0.2, "mixer.level_imbalance": 0.1}
    scores, result = run("tabu", errors)
    assert scores["rejection_db"] == pytest.approx(rejection_db(result.chips), abs=0.05)
    scores, _ = run("tabu", {**errors, "blocker.offset": 0.02})
    levels = np.where(result.chips > 0, 1.2, -0.7)
    expected = rejection_db(levels, interferer=INTERFERER + 0.02)
    assert scores["rejection_db"] == pytest.approx(expected, abs=0.02)


def test_compression_does_not_pass_for_rejection():
    linear = run("m_sequence")[0]
    for values in ({"amplifier.compression": -10}, {"adc.full_scale": 0.3}):
        flat, shaped = run("m_sequence", values)[0], run("tabu", values)[0]
        assert flat["desense_db"] > 6
        assert flat["rejection_db"] < linear["rejection_db"]
        assert flat["sinad_db"] < linear["sinad_db"]
        assert shaped["desense_db"] < 0.1


def test_desense_of_a_cubic_amplifier_is_twice_its_compression():
    scores, result = run("m_sequence", {"amplifier.ip3": 15})
    cubic = 10**-1.5 * gains(result.chips, INTERFERER).mean()
    # The cubic also makes a conjugate of the message, whose phase is random in each of 6 rounds.
    assert 10 ** (-scores["desense_db"] / 20) == pytest.approx(1 - 2 * cubic, abs=cubic * 0.9)


def test_a_clock_that_is_off_rate_acts_as_an_offset_of_every_bin():
    scores, result = run("tabu", {"clock.rate_offset": 5000})
    expected = rejection_db(result.chips, MESSAGE / 1.005, INTERFERER / 1.005)
    assert scores["rejection_db"] == pytest.approx(expected, abs=0.05)


def test_an_exact_null_reads_as_a_lower_bound():
    values = {"sequence.length": 32, "sequence.message": [4], "sequence.interferer": [3]}
    scores, result = run("tabu", {**values, "adc.bits": 12})
    assert scores["designed_db"] == scores["calculated_db"] == 300
    assert scores["rejection_db"] == pytest.approx(scores["measurable_db"], abs=3)
    assert "lower bound" in result.message


def test_a_message_that_the_adc_cannot_see_shows_no_rejection():
    scores, result = run("tabu", {"adc.bits": 3})
    assert scores["rejection_db"] <= 0
    assert scores["sinad_db"] < -15
    assert not result.converged


def test_lost_packets_change_nothing_until_a_whole_step_is_gone():
    assert run("tabu", {"link.packet_loss": 0.3})[0]["rejection_db"] == pytest.approx(
        run("tabu")[0]["rejection_db"], abs=0.05
    )
    (outcome,) = trial({"link.packet_loss": 0.9}).run(["tabu"])
    assert outcome.status == "failed"
    assert "lost every packet" in outcome.message


def test_one_design_serves_every_trial_and_every_hardware_value(monkeypatch):
    calls = []

    def counted(length, message, interferer):
        calls.append(length)
        return sequences.random(length, message, interferer)

    monkeypatch.setitem(SCENARIO.estimators, "counted", counted)
    for index, bits in enumerate((8, 10, 12)):
        run("counted", {**SCENARIO.small, "adc.bits": bits}, index)
    assert calls == [15]


def test_given_chips_are_what_the_rom_holds():
    text = "++-+---+-++--+-"
    point = Point(prepare("blocker", set={**SCENARIO.small, "sequence.chips": text}))
    rom = SCENARIO.core_design(point.variant("given")[0]).drive.bits
    assert rom == tuple(int(sign == "-") for sign in text)
    assert to_text(from_text(text)) == text


def test_a_designer_that_refuses_does_not_stop_the_others():
    outcomes = trial({}).run(["exhaustive", "given", "random"])
    assert [outcome.status for outcome in outcomes] == ["refused", "refused", "done"]


def test_a_capture_speaks_only_for_its_own_designer():
    one = trial(SCENARIO.small)
    back_end = BackEnd(SCENARIO, one.point.variant("sdr")[2], one.capture("sdr"))
    assert back_end.estimate("sdr").status == "done"
    assert back_end.estimate("tabu").status == "refused"


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"sequence.interferer": [25]}, "sequence.message and sequence.interferer: .* overlap"),
        ({"sequence.interferer": [107]}, "interferer bin 107 mirrors message bin 20"),
        ({"sequence.message": []}, "message must hold at least one bin"),
        ({"sequence.length": 32}, "interferer bin must be 0 to 31, not 40"),
        ({"sequence.chips": "+-"}, r"sequence.chips must hold sequence.length \(127\) chips"),
        ({"sequence.chips": "01"}, "sequence.chips must hold only"),
    ],
)
def test_bad_settings_are_refused_by_name(values, words):
    with pytest.raises(InputError, match=words):
        SCENARIO.settings.with_values(values)


def test_the_experiments_find_what_an_independent_run_of_the_paper_found():
    experiments = {each.name: each.run for each in SCENARIO.experiments()}
    by_tolerance, by_width = experiments["feasibility"](Effort(), Figure())
    error = 4 * 0.5 / np.sqrt(40_000)
    assert by_tolerance.measured.value == pytest.approx(0.828, abs=error)
    assert by_width.measured.value == pytest.approx(0.555, abs=error)
    conjecture, typical, _ = experiments["approximation"](Effort(), Figure())
    assert not conjecture.reproduces
    assert typical.measured.value == pytest.approx(0.743, abs=0.01)
