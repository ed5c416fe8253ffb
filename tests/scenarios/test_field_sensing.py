"""holes, blocker and frugal off the grid, against closed forms and the emulated hardware."""

import json

import numpy as np
import pytest
from cli_tools import subnyq

from subnyq.emulator.signals.emitters import on_air
from subnyq.emulator.signals.recording import Recording
from subnyq.errors import InputError
from subnyq.estimators import frugal, holes, sequences
from subnyq.estimators.frugal._moving_average import averaging_error
from subnyq.scenarios.holes.receiver import _run
from subnyq.testbench.config.setup import prepare
from subnyq.testbench.trial import Point, Trial

QUICK = {"sequence.steps": 12_000}
GRAPH = holes.sensing_graph(500, holes.Ensemble.regular(2, 4), seed=1)


def trial_of(scenario, values, index=0, **options):
    return Trial(Point(prepare(scenario, set=values, **options)), index)


def scores(scenario, estimator, values, trials=1, **options):
    point = Point(prepare(scenario, set=values, **options))
    found = [Trial(point, k).run([estimator])[0].scores for k in range(trials)]
    pairs = {name: np.array([each[name] for each in found]).T for name in found[0]}
    return {name: np.average(values, weights=weights) for name, (values, weights) in pairs.items()}


def test_holes_in_the_field():
    found = scores("holes", "ep", {}, 3, preset="field")
    assert found["pzd"] > 0.94  # 0.96 less three standard errors
    assert found["pwzd"] < 0.015


def test_the_emitters_of_holes_are_those_of_the_air():
    values = {"signal.emitters": True, "graph.subchannels": 99, "signal.occupancy": 0.5}
    trial = trial_of("holes", values)
    count = 4 * 5 * trial.point.settings.window_samples
    ours = trial.truth.source(trial.point.settings)(0, count)
    assert np.std(ours - on_air(trial.truth.emitters, 4, real=True)(0, count)) < 3e-3
    assert ours.std() == pytest.approx(1, rel=0.1)


def test_the_staggered_design_hears_tones_on_the_edge():
    values = {"waveform.design": "staggered", "signal.tones": 25, "signal.tone_offset": 0.5}
    found = scores("holes", "ep", values, 4)
    assert found["tone_miss"] <= 0.08
    assert found["pzd"] > 0.7


def test_ep_learns_a_spread_of_levels():
    graph = holes.sensing_graph(3000, holes.Ensemble.regular(2, 4), seed=1)
    rng, wrong = np.random.default_rng(1), np.zeros(2)
    for _ in range(4):  # levels spread over 40 dB, down to 10 dB over the noise
        occupied = rng.random(3000) < 0.2
        values = (occupied * 10 ** (-2 * rng.random(3000)))[:, None] * rng.normal(size=(3000, 4))
        y = graph @ values + 3e-3 * rng.normal(size=(1500, 4))
        mixed, single = holes.ep(graph, y), holes.ep(graph, y, spread=False)
        wrong += [occupied[result.vacant].sum() for result in (mixed, single)]
        assert occupied[mixed.vacant].mean() < 0.01
        assert mixed.vacant[~occupied].mean() > 0.97
    assert wrong[1] - wrong[0] > 2 * np.sqrt(wrong.sum())


@pytest.mark.parametrize("name", ["zmd", "nbvb", "ep"])
def test_a_lost_packet_costs_only_its_own_measurements(name):
    drawn, arrived = holes.measure(GRAPH, 0.2, snr_db=40, frames=4, seed=2), np.ones((250, 4), bool)

    def found():
        vacant = _run(holes.ESTIMATORS[name], GRAPH, drawn.y * arrived, arrived, {})[0]
        assert drawn.occupied[vacant].mean() < 0.03
        return vacant[~drawn.occupied].mean()

    whole = found()
    arrived[50:100, 1] = False
    one_frame = found()
    arrived[50:100] = False
    assert one_frame > whole - 0.015 > found()


def test_arrived_must_match_y():
    with pytest.raises(InputError, match=r"arrived must have the shape of y, \(250, 4\)"):
        holes.ep(GRAPH, np.ones((250, 4)), arrived=np.ones(250))


@pytest.mark.parametrize(
    ("path", "value", "hardware", "gain_db"),
    [
        ("clock.duty_cycle_error", 0.05, {"duty_cycle_error": 0.05}, 5),
        ("mixer.edge_asymmetry", 100e-12, {"edge_asymmetry": 0.1}, 1),
        ("integrator.leak", 0.01, {"leak": 0.01}, 1),
        ("blocker.offset", 0.25, {"offset": 0.25}, 1),
    ],
)
def test_a_design_for_an_error_withstands_it_as_predicted(path, value, hardware, gain_db):
    trial = trial_of("blocker", {path: value, f"sequence.{path.split('.')[1]}": value})
    trial.run(["tabu"])
    result, hardware = trial.results["tabu"], sequences.Hardware(**hardware)
    assert result.rejection_db > scores("blocker", "tabu", {path: value})["rejection_db"] + gain_db
    predicted = sequences.evaluate(result.chips, range(20, 26), range(40, 43), hardware=hardware)
    # The chips' droop adds 1 dB, and an error of one sign may add to the residue or cancel it.
    assert result.rejection_db == pytest.approx(predicted.rejection_db + 1, abs=3)


def test_the_message_band_holds_between_its_bins():
    between = np.linspace(19.5, 25.5, 200)
    held, plain = (
        np.abs(sequences.spectrum(design.chips, between)).min()
        for width in (1, 0)
        for design in [sequences.tabu(127, range(20, 26), [40], steps=5000, message_width=width)]
    )
    assert held > max(1.5, 2 * plain)


def test_an_analog_filter_and_gain_measure_as_calculated():
    values = {"filter.kind": "butterworth", "blocker.offset": 0.2, "lna.gain": 6, **QUICK}
    for test in ("steps", "air"):
        found = scores("blocker", "tabu", {**values, "amplifier.gain": -3, "signal.test": test})
        assert found["rejection_db"] == pytest.approx(found["calculated_db"], abs=0.3)
        assert found["desense_db"] < 0.1


def test_two_blockers_intermodulate_in_the_lna():
    values = {
        **QUICK,
        **{"signal.test": "air", "signal.kind": "tone", "signal.frequency": 23.2},
        **{"blocker.kind": "tone", "blocker.count": 2, "blocker.frequencies": (37.05, 51)},
        **{"blocker.excess_db": 10, "sequence.interferer": (37, 51), "lna.iip3": 3.01},
        **{"sequence.message": (23,), "filter.kind": "butterworth", "filter.order": 8},
    }
    # Two tones of -30 dBV and an intercept of -10 dBV give -70 dBV on either side of them. Bin 65
    # has little gain, so the product on the message's bin lies 30 dB under its -40 dBV. What leaks
    # through the notch adds to that, and the blockers take 4 / 100 of the message's amplitude.
    linear = scores("blocker", "tabu", {**values, "lna.iip3": 60})["sinad_db"]
    expected = 10 * np.log10(0.96**2 / (1e-3 + 10 ** (-linear / 10)))
    assert scores("blocker", "tabu", values)["sinad_db"] == pytest.approx(expected, abs=0.3)


def test_blocker_takes_a_recording():
    time = np.arange(127 * 100) / 127
    x = np.exp(2j * np.pi * 41 * time) + 0.01 * np.exp(2j * np.pi * 22.1 * time)
    recording = Recording.from_array(x, sample_rate=2e6)
    values = {**QUICK, "adc.bits": 24}  # calculated_db leaves the rounding out
    shaped, flat = (scores("blocker", n, values, input=recording) for n in ("tabu", "m_sequence"))
    assert shaped["rejection_db"] == pytest.approx(shaped["calculated_db"], abs=0.5)
    assert shaped["sinad_db"] > 0 > flat["sinad_db"] + 30


def test_blocker_in_the_field():
    assert scores("blocker", "tabu", {}, 2, preset="field")["sinad_db"] > 10
    with pytest.raises(InputError, match=r"signal.test must be air for blocker.count"):
        trial_of("blocker", {"blocker.count": 2})


def test_the_design_command_takes_errors(tmp_path):
    flags = ["--message", "20..25", "--interferer", "40..42", "--steps", "2000", "--json"]
    done = subnyq("design", *flags, "--set", "sequence.leak=0.01", "--out", tmp_path)
    printed = json.loads(done.out)
    assert printed["rejection_db"] < printed["on_bins_db"]
    assert prepare(tmp_path / "blocker.toml").settings().sequence.leak == 0.01


@pytest.mark.parametrize("real", [True, False])
def test_the_averaging_error_is_that_of_simulated_averages(real):
    rng, taps = np.random.default_rng(0), np.array([1, 0.8, 0.3] if real else [1, 0.8j, -0.3])
    filters = rng.choice([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j], (4, 8)) / 4
    white = rng.standard_normal(400_000).view(float if real else complex)
    x = np.convolve(white, taps)[: len(white)]
    powers = [np.abs(np.convolve(x, g.conj(), "same")).reshape(-1, 500) ** 2 for g in filters]
    ratios = np.mean(powers, axis=2) / np.mean(np.abs(x.reshape(-1, 500)) ** 2, axis=1)
    expected = averaging_error(filters, frugal.ma_autocorrelation(taps), 500, real=real)
    np.testing.assert_allclose(ratios.std(axis=1) / ratios.mean(axis=1), expected, rtol=0.15)


@pytest.mark.parametrize("taps", [[1, 0.9j, -0.8], [1, 0, 0, 0, 0, 0.9]])
def test_probit_finds_the_order(taps):
    filters = np.random.default_rng(3).choice([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j], (300, 16))
    powers = frugal.exact_powers(filters, frugal.ma_autocorrelation(taps))
    result = frugal.probit(filters, powers >= np.median(powers), np.median(powers), None)
    assert len(taps) <= len(result.taps) <= len(taps) + 1


def test_frugal_in_the_field_is_told_nothing():
    trial = trial_of("frugal", {"threshold.rounds": 2, "network.averages": 1024}, preset="field")
    assert not trial.scenario.told(trial.point.settings, "probit", False)
    assert trial.run(["probit"])[0].scores["nmse"][0] < 0.3


@pytest.mark.parametrize("real", [True, False])
def test_the_emitters_of_frugal_have_the_stated_autocorrelation(real):
    values = {"signal.emitters": 2, "network.averages": 60_000, "signal.real": real}
    scene = trial_of("frugal", {**values, "signal.spread_db": 6, "signal.snr_db": 5}).truth
    x = scene.samples(1)
    lags = [np.vdot(x[: len(x) - k], x[k:]) / len(x) for k in range(34)]
    np.testing.assert_allclose(lags, scene.autocorrelation[:34], atol=0.03)


def test_an_event_cannot_change_the_queue_that_the_sensors_share():
    with pytest.raises(InputError, match=r"all sensors share link.fifo_depth"):
        trial_of("frugal", {"event.jam.set": "link.fifo_depth=1"}).capture()
