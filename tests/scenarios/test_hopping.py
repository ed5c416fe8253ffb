"""The hopping scenario: stimulus, sampler and decoder, scores, recordings and experiments."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from subnyq.emulator.signals.recording import Recording
from subnyq.emulator.signals.rngs import Rngs
from subnyq.errors import InputError, SubnyqWarning
from subnyq.estimators.hopping import Tone, carrier_grid
from subnyq.scenarios.framework.claims import Effort
from subnyq.scenarios.hopping import SCENARIO
from subnyq.scenarios.hopping.receiver import Reading, Received
from subnyq.scenarios.hopping.scoring import count_matches
from subnyq.scenarios.hopping.tuner import occupied_band
from subnyq.scenarios.papers.hopping import lambda2_bound
from subnyq.testbench.config.setup import prepare
from subnyq.testbench.trial import Point, Trial

CLEAN = {"signal.snr_db": 300}
STEADY = {**CLEAN, "signal.samples": 4000, "signal.dwells": [[20, 0, 4000]]}


def trial_of(values=None, index=0, **options):
    return Trial(Point(prepare("hopping", set=values, **options)), index)


def stimulus_of(values):
    """The scene, and its samples without the AGC's gain."""
    settings = SCENARIO.settings.with_values(values)
    scene = SCENARIO.stimulus(settings, Rngs(), None)
    return scene, SCENARIO.waveform(settings, scene).read()[:, 0] / scene.gain


def received_by(trial):
    return SCENARIO.decode(trial.point.variant(None)[2], trial.capture())


def estimate_of(recording, values=None):
    trial = trial_of(values, input=recording)
    trial.run(["slr_polish"])
    return SCENARIO.describe(trial.point.settings, trial.results["slr_polish"]), trial


def test_the_default_scene_is_the_papers():
    scene, y = stimulus_of(CLEAN)
    n = np.arange(48)
    first, second = np.where(n < 10, 10, 20), np.where(n < 30, 25, 5)
    assert y == pytest.approx(
        sum(np.exp(1j * (2 * p - 33) * np.pi / 32 * n) for p in (first, second))
    )
    assert scene.hops.tolist() == [10, 30]
    assert lambda2_bound(y, 32) == pytest.approx(8.054, abs=5e-4)  # an independent computation


def test_the_chirps_start_from_the_carriers_that_the_paper_names():
    scene, y = stimulus_of({**CLEAN, "signal.pattern": "chirps"})
    down, up = (tone for tone in scene.tones if tone.chirp)
    assert [down.frequency(15), up.frequency(32)] == pytest.approx(carrier_grid(20)[[17, 4]])
    assert y == pytest.approx(sum(tone.waveform(np.arange(48)) for tone in scene.tones))


def test_a_tone_is_right_between_the_samples_too():
    scene, _ = stimulus_of({**STEADY, "signal.carrier_offset": 0.25})
    expected = np.exp(1j * (2 * 20.25 - 33) * np.pi / 32 * np.arange(-40, 40) / 4)
    assert scene.source(-40, 40)[:, 0] == pytest.approx(expected)


def test_snr_is_the_power_of_all_tones_over_the_noise():
    values = {"signal.samples": 4000, "signal.pattern": "random", "signal.near_far_db": 6}
    scene, clean = stimulus_of(values | CLEAN)
    noise = stimulus_of(values)[1] - clean
    assert sorted({round(abs(tone.amplitude), 3) for tone in scene.tones}) == [0.501, 1]
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(0.1251, rel=3 / np.sqrt(4000))


def test_fsk_shifts_the_carrier_for_whole_symbols():
    y = stimulus_of({**STEADY, "signal.fsk_deviation": 0.1})[1]
    shifts = (np.angle(y[1:] / y[:-1]) - carrier_grid(32)[19]) / (np.pi / 160)
    assert np.abs(shifts) == pytest.approx(1)
    assert set((np.flatnonzero(np.abs(np.diff(shifts)) > 1) + 1) % 5) == {0}


def test_fading_is_gauss_markov_of_unit_power():
    y = stimulus_of({**STEADY, "signal.fading": 0.6})[1]
    power = np.mean(np.abs(y) ** 2)
    assert power == pytest.approx(1, abs=0.07)  # three standard errors, as below
    assert abs(np.mean(y[1:] * y[:-1].conj())) / power == pytest.approx(0.6, abs=0.03)


def test_an_lfsr_emitter_hops_periodically_over_every_channel_and_may_pause():
    values = {"signal.samples": 20_000, "signal.pattern": "lfsr", "signal.emitters": 1}
    scene, _ = stimulus_of(values)
    carriers = np.array([tone.carrier for tone in scene.tones])
    assert set(np.diff(scene.hops)) == {25}
    assert np.diff(carriers).all()
    assert np.unique(carriers) == pytest.approx(carrier_grid(32))
    pausing, y = stimulus_of({**values, **CLEAN, "signal.activity": 0.7})
    assert np.mean(np.abs(y) > 0.5) == pytest.approx(0.7, abs=3 * np.sqrt(0.21 / 800))
    assert set(np.flatnonzero(np.diff(np.abs(y) > 0.5)) + 1) <= set(pausing.hops)


@pytest.mark.parametrize(("keep", "loss"), [(1, 0), (0.4, 0), (0.4, 0.25)])
def test_each_sample_that_arrives_is_put_at_its_own_time(keep, loss):
    values = {"signal.samples": 5001, "signal.pattern": "random"}
    received = received_by(trial_of({**values, "sampler.keep": keep, "link.packet_loss": loss}))
    scene, y = stimulus_of(values)
    error = np.abs(received.y - y)[received.present] * scene.gain
    assert error.max() <= np.sqrt(2) * 4 / 2**12
    assert received.present.mean() == pytest.approx(keep * (1 - loss), abs=0.03 * (keep < 1))
    assert received.present[-12:].any()


def test_a_fault_in_the_gate_misplaces_the_samples():
    values = {"signal.samples": 400, "sampler.keep": 0.5}
    received = received_by(trial_of({**values, "lfsr.wrong_seed": 1}))
    assert np.abs(received.y - stimulus_of(values)[1])[received.present].mean() > 0.5


@pytest.mark.parametrize(
    ("values", "told"), [({}, 2), ({"search.count_known": False}, None), ({"search.hops": 5}, 5)]
)
def test_the_hop_count_reaches_the_receiver_only_if_asked(values, told):
    assert received_by(trial_of(values)).hops == told


def test_a_record_that_is_lost_counts_as_a_miss():
    (outcome,) = trial_of({"link.packet_loss": 1}).run(["slr"])
    assert (outcome.status, outcome.message) == ("unconverged", "only 0 samples arrived")
    assert outcome.scores["missed_acquisition"] == (1, 1)


def test_the_polish_acquires_random_two_emitter_scenes():
    point = Point(prepare("hopping", set={"signal.pattern": "random"}))
    outcomes = [Trial(point, index).run(["slr_polish"])[0] for index in range(100)]
    assert np.mean([outcome.scores["missed_acquisition"][0] for outcome in outcomes]) <= 0.12


def test_scores_of_a_worked_example():
    scene, y = stimulus_of(CLEAN)
    reading = Reading(
        hops=np.array([12, 20, 33]),
        tones=(scene.tones[0], Tone(scene.tones[1].carrier, 0, 14, 0)),
        statistic=np.zeros(48),
        received=Received(scene.tones[0].waveform(np.arange(48)) * 2, np.abs(y) >= 0, None),
        converged=True,
        iterations=0,
    )
    assert SCENARIO.score(SCENARIO.settings, scene, reading) == {
        "missed_acquisition": True,
        "timing_error": pytest.approx(np.sqrt((4 + 9) / 2)),
        "hops_found": (1, 2),
        "false_hops": 2,
        "tones_found": (1, 4),
        "residual_db": pytest.approx(-6.02, abs=0.01),
    }


@given(*[st.sets(st.integers(0, 30), min_size=1)] * 2)
def test_hops_are_paired_as_well_as_they_can_be(true, found):
    true, found = np.array(sorted(true)), np.array(sorted(found))
    pairs = maximum_bipartite_matching(csr_array(np.abs(true[:, None] - found) <= 2))
    assert count_matches(true, found, 2) == np.count_nonzero(pairs >= 0)


def narrow_hopper(centre):
    """Four dwells of 1500 samples, within 0.01 cycles a sample of `centre`."""
    offsets = np.array([-0.01, 0.004, -0.003, 0.01])
    noise = np.random.default_rng(0).standard_normal((6000, 2)) @ [0.01, 0.01j]
    y = np.exp(2j * np.pi * np.repeat(centre + offsets, 1500) * np.arange(6000) + 0.5j) + noise
    return 7 * y, (centre + offsets + 0.5) % 1 - 0.5


@pytest.mark.parametrize(("centre", "real"), [(-0.2, False), (0.498, False), (0.3, True)])
def test_a_recording_is_tuned_and_reported_in_its_own_units(centre, real):
    y, carriers = narrow_hopper(centre)
    recording = Recording.from_array(y.real if real else y, sample_rate=2e6)
    estimate, trial = estimate_of(recording)
    assert estimate["decimation"] >= 8
    assert estimate["hops"] == pytest.approx([1500, 3000, 4500], abs=estimate["decimation"])
    tones = json.loads(json.dumps(estimate, allow_nan=False))["tones"]
    assert [tone["carrier"] for tone in tones] == pytest.approx(2e6 * carriers, abs=100)
    assert [tone["amplitude"] for tone in tones] == pytest.approx([7] * 4, rel=0.02)
    assert np.exp(1j * tones[1]["phase"]) == pytest.approx(
        np.exp(2j * np.pi * carriers[1] * tones[1]["start"] + 0.5j), abs=0.1
    )
    detections = SCENARIO.detections(trial.point.settings, trial.results["slr_polish"])
    assert all(d.low < 2e6 * f < d.high for d, f in zip(detections, carriers, strict=True))


def test_a_recording_that_fills_the_band_is_left_as_it_is():
    values = {"signal.samples": 900, "signal.pattern": "lfsr", "signal.emitters": 1}
    scene, y = stimulus_of({**values, "signal.snr_db": 25})
    estimate, _ = estimate_of(Recording.from_array(y))
    assert (estimate["centre"], estimate["decimation"]) == (0, 1)
    assert estimate["frequency_unit"] == "cycles/sample"
    assert estimate["hops"] == pytest.approx(scene.hops, abs=1)


def test_a_channel_that_is_visited_once_is_inside_the_band():
    n = np.arange(400_000)
    y = np.exp(2j * np.pi * np.where((n >= 9000) & (n < 9600), 0.2, 0.1) * n)
    centre, width = occupied_band(Recording.from_array(y))
    assert (centre - width / 2, centre + width / 2) == pytest.approx((0.1, 0.2), abs=0.01)


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-5, 0.5), (300, -0.2371)])
def test_a_real_fsk_burst_through_the_hardware(shared_data, scale, shift):
    """The bits and the 100 samples a bit are those that the file's source, URH, states."""
    y = np.fromfile(shared_data / "ism" / "fsk.complex", np.complex64)[:24_000]
    y = scale * y * np.exp(2j * np.pi * shift * np.arange(len(y)))
    hops = np.array(estimate_of(Recording.from_array(y))[0]["hops"])
    bits = np.unpackbits(bytearray.fromhex("aaaaaaaac626c626f4dc1d98eef7a427999cd239d3f1"))
    found = count_matches(100 * (np.flatnonzero(np.diff(bits)) + 1), hops, 25)
    assert found >= 0.95 * 98
    assert len(hops) - found <= 6


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"signal.emitters": 4}, "signal.emitters must be 1 to 3 with signal.pattern=paper, not 4"),
        ({"signal.dwells": "[[3,20,10]]"}, "0 <= start < stop <= 48, not"),
        ({"search.chirps": "0,0"}, "search.chirps must be one or more different rates"),
        ({"search.hops": 48}, "search.hops must be below signal.samples"),
        ({"tuner.decimation": 2}, "tuner.decimation applies only to --input"),
    ],
)
def test_values_that_do_not_fit_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        trial_of(values).capture()


def test_a_recording_that_is_keyed_in_phase_gets_a_note():
    rng = np.random.default_rng(0)
    keyed = np.repeat(rng.choice([1, 1j, -1, -1j], 20), 50) * np.exp(0.7j * np.arange(1000))
    with pytest.warns(SubnyqWarning, match="keyed in amplitude or phase"):
        estimate_of(Recording.from_array(keyed), {"tuner.decimation": 1})


def test_the_experiments_judge_what_they_measure():
    claims = {
        experiment.name: experiment.run(Effort(fixed_trials=2), Figure())
        for experiment in SCENARIO.experiments()
    }
    assert [claim.reproduces for claim in claims["noiseless"]] == [True] * 3
    assert "exact for: 0.8, 0.9." in claims["noiseless"][0].remark
    assert claims["chirps"][0].measured.value > 0.95
    for claim in claims["two-tones"] + claims["three-tones"]:
        assert (claim.verdict == "yes") == (claim.measured.low > 0)
