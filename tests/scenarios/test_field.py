"""doa, hopping and wideband where nothing is told, and on real recordings, by the command line."""

import json

import numpy as np
import pytest
from cli_tools import subnyq
from scipy.io import wavfile

from subnyq.emulator.signals.recording import Recording
from subnyq.errors import SubnyqWarning
from subnyq.testbench.config.setup import prepare
from subnyq.testbench.trial import Point, Trial

EDGES = np.array([43200, 83300, 122200, 161100, 178200, 195250, 207850])
CHANNELS = np.array([12126, -11085, -3542, 382, 8230, 16028])


def rates(scenario, estimator, trials, **options):
    point = Point(prepare(scenario, **options))
    scores = [Trial(point, k).run([estimator])[0].scores for k in range(trials)]
    return {name: np.array([s[name] for s in scores if name in s]) for name in scores[0]}


def share(scores):
    return np.average(scores[:, 0], weights=scores[:, 1])


def estimate_of(scenario, estimator, **options):
    trial = Trial(Point(prepare(scenario, **options)))
    (outcome,) = trial.run([estimator])
    assert outcome.status == "done", outcome.message
    return trial.scenario.describe(trial.point.settings, trial.results[estimator])


@pytest.mark.parametrize("scenario", ["doa", "hopping", "wideband"])
def test_field_tells_the_back_end_nothing(scenario):
    point = Point(prepare(scenario, preset="field"))
    assert set(Trial(point).capture().known) == {"gain"}
    assert not point.scenario.told(point.settings, point.setup.estimators[0], False)


def test_doa_in_the_field():
    scores = rates("doa", "spice_ml", 30, preset="field")
    assert share(scores["count_right"]) >= 0.9
    assert share(scores["outliers"]) <= 0.1


def test_wideband_in_the_field_runs_multiband():
    assert prepare("wideband", preset="field").estimators[0] == "multiband"
    scores = rates("wideband", "multiband", 3, preset="field")
    assert scores["nmse_aligned_db"][:, 0].mean() < -20
    assert (share(scores["pd"]) > 0.9, share(scores["pfa"]) < 0.03) == (True, True)


def test_blind_hopping_on_random_patterns():
    values = {"signal.pattern": "random", "search.count_known": False}
    # 10% and two standard errors; the search that took no account of pairs missed 18%.
    assert share(rates("hopping", "slr_polish", 200, set=values)["missed_acquisition"]) <= 0.14


def test_near_sources_through_the_bitstream():
    values = {"signal.ranges": [8, 12, 20], "receiver.near_field": True}
    estimate = estimate_of("doa", "spice_ml", set=values)
    assert estimate["angles"] == pytest.approx([10, 40, 55], abs=0.15)
    assert estimate["ranges"] == pytest.approx([8, 12, 20], rel=0.15)
    refused = subnyq("run", "doa", "--set", "receiver.near_field=true", "--estimator", "music")
    assert (refused.status, "needs --estimator spice_ml" in refused.err) == (2, True)


def test_an_ambiguous_bearing_reaches_the_user():
    values = {"array.geometry": "uca", "array.elements": 4, "signal.angles": 45}
    with pytest.warns(SubnyqWarning, match="may have flipped"):
        estimate = estimate_of("doa", "spice_ml", set=values)
    assert sorted(estimate["angles"] + estimate["aliases"]) == pytest.approx([45, 225], abs=1)


def test_a_calibration_from_files_serves_a_recording_and_a_covariance(tmp_path):
    rng = np.random.default_rng(0)
    response = np.exp(rng.normal(0, 0.3, (5, 2)) @ [[1], [2j]]) * (np.eye(5) + 0.3 * np.eye(5, k=1))

    def saved(angle):
        wave = response @ np.exp(1j * np.pi * np.arange(5) * np.sin(np.radians(angle)))
        samples = np.outer(np.exp(6j * rng.random(64)), wave) + rng.normal(0, 0.01, (64, 5))
        np.save(tmp_path / f"{angle}.npy", samples)
        return tmp_path / f"{angle}.npy"

    angles, file = range(-70, 71, 10), tmp_path / "array.toml"
    places = "--angles=" + ",".join(map(str, angles))
    summary = subnyq("calibrate", *map(saved, angles), places, "--out", file, "--json").json
    assert summary["model"] == "coupling"
    assert summary["left_out_rms_deg"] < 0.5 < summary["uncalibrated_rms_deg"]
    run = subnyq("run", file, "--input", saved(24), "--workers", 1, "--json").json
    assert run["rows"][0]["estimate"]["angles"] == pytest.approx([24], abs=0.1)

    samples = np.load(saved(-13))
    R = samples.T @ samples.conj()
    lines = [
        f"{i + 1},{j + 1},{R[i, j].real},{R[i, j].imag}" for j in range(5) for i in range(j + 1)
    ]
    (tmp_path / "pairs.csv").write_text("\n".join(["i,j,re,im", *lines]))
    np.save(tmp_path / "matrix.npy", R)
    for name in ("pairs.csv", "matrix.npy"):
        (row,) = subnyq("bearings", tmp_path / name, "--scenario", file, "--json").json["rows"]
        assert row["estimate"]["angles"] == pytest.approx([-13], abs=0.1)

    for arguments, message in [
        (["calibrate", saved(0), "--angles", "0,5", "--out", file], "each of the 1 records, not 2"),
        (["calibrate", saved(0), "--angles", "north", "--out", file], "numbers with commas"),
        (["calibrate", saved(0), "--angles=0", "--ranges=2", "--out", file], "give --center"),
        (["bearings", saved(0)], "must hold a square matrix"),
    ]:
        refused = subnyq(*arguments)
        assert (refused.status, message in refused.err) == (2, True)


def test_the_real_array_from_the_command_line(shared_data, tmp_path):
    folder, file = shared_data / "rf-array", tmp_path / "ula9.toml"
    places = "--angles", "theta_deg", "--ranges", "r_m", "--center", "1240MHz"
    done = subnyq("calibrate", folder / "ula9_whole_metres.npz", *places, "--out", file, "--json")
    assert done.json["left_out_rms_deg"] < 4.5 < 7 < done.json["uncalibrated_rms_deg"]
    recording = "--input", folder / "ula9_20deg_4m.mat", "--count", 2000
    estimate = subnyq("run", file, *recording, "--workers", 1, "--json").json["rows"][0]["estimate"]
    assert estimate["angles"] == pytest.approx([20], abs=4.5)
    assert estimate["ranges_m"][0] == pytest.approx(estimate["ranges"][0] * 0.2418, rel=1e-3)


def test_the_telescopes_strongest_directions_are_satellites(shared_data):
    file = shared_data / "rf-array" / "tart_24_antennas.json"
    catalogue = json.loads(file.read_text())["data"][0][1]
    (row,) = subnyq("bearings", file, "--set", "signal.sources=8", "--json").json["rows"]
    azimuth, up = np.radians([[90 - s["az"] for s in catalogue], [s["el"] for s in catalogue]])
    ours, our_up = np.radians([row["estimate"]["angles"], row["estimate"]["elevations"]])[..., None]
    cosines = np.sin(up) * np.sin(our_up) + np.cos(up) * np.cos(our_up) * np.cos(azimuth - ours)
    assert np.sum(np.degrees(np.arccos(cosines.max(axis=1))) < 2.5) >= 7


@pytest.mark.parametrize(
    ("shift", "reverse", "noise"), [(0, False, 0), (71e3, False, 0), (0, True, 0), (-9e3, True, 1)]
)
def test_the_six_dwells_of_a_real_packet(shared_data, shift, reverse, noise):
    rate, rails = wavfile.read(shared_data / "hopping" / "capture_39kHz_hdr3.wav")
    y = rails @ [1, 1j] * np.exp(2j * np.pi * shift / rate * np.arange(len(rails)))
    level = np.sqrt(0.24 / 10 * rate / 39e3 / 2)  # 10 dB in the packet's 39 kHz
    y = y + noise * level * np.random.default_rng(0).normal(size=rails.shape) @ [1, 1j]
    edges, channels = EDGES, CHANNELS + shift
    if reverse:
        y, edges, channels = y[::-1], len(y) - EDGES[::-1], -channels[::-1]
    with pytest.warns(SubnyqWarning, match="measured by their envelopes"):
        found = estimate_of(
            "hopping", "slr_polish", input=Recording.from_array(y, sample_rate=rate)
        )
    assert [dwell["start"] for dwell in found["dwells"]] == pytest.approx(edges[:-1], abs=200)
    assert [dwell["stop"] for dwell in found["dwells"]] == pytest.approx(edges[1:], abs=200)
    assert found["hops"] == pytest.approx(edges, abs=200)
    for dwell, channel in zip(found["dwells"], channels, strict=True):
        assert abs((dwell["frequency"] - channel + rate / 2) % rate - rate / 2) < 250
        assert dwell["bandwidth"] == pytest.approx(600, abs=150)  # GMSK at 488 bit/s
        assert dwell["level_db"] == pytest.approx(-6.15, abs=0.3)


def test_short_dwells_are_the_tones():
    estimate = estimate_of("hopping", "slr_polish", set={"signal.snr_db": 40, "clock.rate": 64})
    found = sorted((d["start"], d["stop"], round(d["frequency"], 2)) for d in estimate["dwells"])
    assert found == [(0, 10, -13), (0, 30, 17), (10, 48, 7), (30, 48, -23)]
