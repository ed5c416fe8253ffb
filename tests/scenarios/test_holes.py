import numpy as np
import pytest
from scipy import signal

from subnyq.emulator.signals.recording import Recording
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.sim.bench import Bench
from subnyq.errors import InputError
from subnyq.scenarios.holes import SCENARIO
from subnyq.scenarios.holes.front_end import Envelope, Waveforms
from subnyq.scenarios.holes.stimulus import carrier_bins
from subnyq.testbench.config.setup import prepare
from subnyq.testbench.trial import Point, Trial

SMALL = {"graph.subchannels": 40, "signal.snr_db": None, "adc.bits": 24}
THESIS = {"waveform.design": "plain", "filter.kind": "ideal", "signal.periodic": True}


def settings_of(values):
    return SCENARIO.settings.with_values(values)


def trial_of(values, index=0, **options):
    return Trial(Point(prepare("holes", set=values, **options)), index)


def measured(values, index=0):
    trial = trial_of(values, index)
    return trial, SCENARIO.decode(trial.point.settings, trial.capture()).y[0]


def pooled(values, trials, name="ep"):
    scores = [trial_of(values, index).run([name])[0].scores for index in range(trials)]
    return {
        metric: np.average([s[metric][0] for s in scores], weights=[s[metric][1] for s in scores])
        for metric in scores[0]
    }


def chips_of(settings, windows):
    bits = settings.lfsr.register().bits(windows * settings.window_chips)
    return 1.0 - 2 * bits.reshape(windows, -1)


@pytest.mark.parametrize("order", [1, 4, 9])
def test_the_envelope_is_scipys_analog_butterworth_response(order):
    settings = settings_of({"filter.order": order, "waveform.design": "plain"})
    chips, envelope = chips_of(settings, 3), Envelope(settings, 8)
    ours = np.concatenate([envelope.next_window(window) for window in chips]).ravel()
    low_pass = signal.butter(order, 2 * np.pi * 4.5 / 18, analog=True)
    times = np.arange(len(ours)) / 8
    _, expected, _ = signal.lsim(low_pass, np.repeat(chips, 8), times, interp=False)
    np.testing.assert_allclose(ours, expected, atol=1e-8)


@pytest.mark.parametrize("bins", [8, 9])
def test_an_ideal_filter_gives_a_sensing_matrix_of_identical_blocks(bins):
    settings = settings_of({**THESIS, "graph.subchannels": 12, "window.bins": bins})
    points, first = settings.chip_samples * 4, settings.window_chips
    shape = Envelope(settings, points).next_window(chips_of(settings, 1)[0])
    waveforms, time = Waveforms(settings, Rngs()), np.arange(shape.size) / shape.size

    def response(wave, k):
        tone = wave(2 * np.pi * k * time).reshape(shape.shape)
        return waveforms.correlate(first, shape * tone).sum(axis=0)

    A = np.array([response(np.cos, k) + 1j * response(np.sin, k) for k in range(14 * bins)]).T
    graph = np.pad(settings.graph.matrix().toarray(), ((0, 0), (1, 1)))
    block = A[0].reshape(14, bins)[np.argmax(graph[0])]
    assert np.linalg.norm(block) > 1
    np.testing.assert_allclose(A, np.kron(graph, block), atol=1e-10)


def test_the_codes_are_the_integrals_of_signal_times_waveform():
    """The front end, written the slow way: every branch's waveform is formed in time."""
    trial, y = measured(SMALL)
    settings = trial.point.settings
    envelope = Envelope(settings, settings.chip_samples * 4)
    shape = np.concatenate([envelope.next_window(c) for c in chips_of(settings, 5)]).ravel()
    windows = np.arange(len(shape)) / (4 * settings.window_samples)
    carriers = np.cos(2 * np.pi * carrier_bins(settings)[:, None] * windows)
    products = settings.graph.matrix() @ carriers * shape
    products *= trial.truth.source(settings)(0, len(shape))[:, 0]
    expected = products.reshape(20, 5, -1).sum(axis=2)[:, 1:]
    np.testing.assert_allclose(
        y, expected * np.linalg.norm(y) / np.linalg.norm(expected), atol=1e-6
    )


def misfit(values):
    """Power of the measurements that no y = H s explains, over their whole power."""
    trial, y = measured({**SMALL, "graph.subchannels": 120, "signal.occupancy": 0.1, **values})
    columns = trial.point.settings.graph.matrix().toarray()[:, trial.truth.occupied]
    return np.sum((y - columns @ np.linalg.lstsq(columns, y)[0]) ** 2) / np.sum(y**2)


@pytest.mark.parametrize("values", [{}, {"window.bins": 8}, {"carrier.phase_error": 60}])
def test_the_thesiss_assumptions_give_the_graph_model_to_the_last_bit(values):
    assert misfit({**THESIS, **values}) < 1e-12


def test_only_window_and_guard_bins_together_stop_the_leakage():
    assert misfit({}) < 10**-3.5
    assert misfit({"filter.cutoff": 0.5}) > 10**-2.2
    assert misfit({"waveform.design": "plain", "filter.cutoff": 0.25}) > 10**-2.2


def test_gain_mismatch_and_skew_have_their_first_order_size():
    full = {"signal.occupancy": 1, "signal.snr_db": None, "adc.bits": 24}
    clean = measured(full)[1]
    mean_square_turn = (np.pi * 1e9 * 5e-12) ** 2 / 3  # carriers lie evenly up to 500 MHz
    for path, value, power in (
        ("waveform.gain_mismatch", 0.01, 1e-4),
        ("clock.skew", 5e-12, mean_square_turn),
    ):
        error = measured({**full, path: value})[1] - clean
        assert error.var() / clean.var() == pytest.approx(power, rel=0.3)


@pytest.mark.parametrize("model", ["waveform", "ideal"])
def test_level_and_signal_to_noise_ratio_are_as_stated(model):
    values = {"graph.model": model, "signal.occupancy": 1, "window.frames": 8, "adc.bits": 24}
    clean = measured({**values, "signal.snr_db": None})[1]
    noisy = measured({**values, "signal.snr_db": 20})[1]
    assert clean.std() == pytest.approx(0.5, rel=0.07)
    assert (noisy - clean).std() == pytest.approx(0.05, rel=0.05)


def test_the_stimulus_is_one_volt_in_its_occupied_subchannels_and_not_periodic():
    trial = trial_of({"signal.occupancy": 0.5, "signal.spread_db": 6})
    settings = trial.point.settings
    x = SCENARIO.waveform(settings, trial.truth).read()[:, 0]
    assert x.std() == pytest.approx(1, rel=0.08)
    windows = x.reshape(5, -1)
    assert np.abs(np.corrcoef(windows) - np.eye(5)).max() < 0.1
    powers = np.mean(np.abs(np.fft.rfft(windows * np.hanning(windows.shape[1]))) ** 2, axis=0)
    centres = powers[carrier_bins(settings).astype(int)]
    assert centres[~trial.truth.occupied].max() < centres[trial.truth.occupied].min()


def test_the_whole_chain_finds_the_holes_and_the_plain_design_does_not():
    windowed = pooled({"waveform.gain_mismatch": 0.01}, 12)
    assert windowed["pzd"] >= 0.98
    assert windowed["pwzd"] <= 0.005
    assert pooled({"waveform.gain_mismatch": 0.01, "waveform.design": "plain"}, 4)["pzd"] < 0.95


def test_tones_are_missed_only_at_the_edge():
    assert pooled({"signal.tones": 10, "signal.tone_offset": 0.2}, 3)["tone_miss"] < 0.1
    assert pooled({"signal.tones": 10, "signal.tone_offset": 0.5}, 3)["tone_miss"] > 0.3


def test_an_idle_record_removes_offsets():
    values = {**SMALL, "integrator.offset": 0.05, "adc.offset": 0.05, "detector.idle_frames": 2}
    np.testing.assert_allclose(measured(values)[1], measured(SMALL)[1], atol=2e-6)


@pytest.mark.parametrize("fault", [{"link.packet_loss": 0.1}, {"adc.full_scale": 1}])
def test_lost_and_clipped_measurements_cost_few_holes(fault):
    rates = pooled({"graph.model": "ideal", "graph.subchannels": 4000, **fault}, 2)
    assert rates["pzd"] > 0.99
    assert rates["pwzd"] < 0.02  # dropping only the large measurements biases ep's 1% a little


def test_a_dead_link_is_a_failure():
    (outcome,) = trial_of({**SMALL, "link.packet_loss": 1}).run(["ep"])
    assert outcome.status == "failed"
    assert "no branch is usable" in outcome.message


def test_the_back_end_rebuilds_an_irregular_graph_from_its_seed():
    values = {
        "graph.block_distribution": "0.9x^3 + 0.1x^13",
        "graph.branch_distribution": "0.9375x^4+0.0625x^20",
        "graph.seed": 99,
        "signal.occupancy": 0.35,
    }
    assert settings_of(values).graph.matrix().shape == (400, 500)
    assert pooled(values, 1)["pzd"] > 0.98


def test_the_bitstream_does_not_depend_on_the_batch():
    settings = settings_of({**SCENARIO.presets["realistic"], "graph.subchannels": 40})
    truth = SCENARIO.stimulus(settings, Rngs(), None)
    whole, single = (SCENARIO.acquire(settings, truth, Bench(batch_windows=n)) for n in (None, 1))
    assert whole.streams == single.streams


@pytest.mark.parametrize("is_complex", [True, False])
def test_a_burst_in_a_recording_is_mapped_at_its_time_and_frequency(is_complex):
    random, length = np.random.default_rng(0), 2304 * (1 if is_complex else 2)
    x = 1e-3 * random.standard_normal(24 * length).view(complex)
    cycles = 40.3 / 64 - 0.5 if is_complex else 40.3 / 128
    burst = np.arange(3 * length, 7 * length)
    x[burst] += np.exp(2j * np.pi * cycles * burst)
    recording = Recording.from_array(x if is_complex else x.real, sample_rate=1e6)
    trial = trial_of({}, input=recording)
    trial.run(["ep"])
    result = trial.results["ep"]
    assert np.flatnonzero(~result.vacant[:, 40]).tolist() == [3, 4, 5, 6]
    assert result.edges[40] < cycles * 1e6 < result.edges[41]
    (_, below), (above, top) = result.vacant_bands()
    assert below < cycles * 1e6 < above < below + 8 * np.diff(result.edges)[0]
    assert top == 5e5


def test_no_named_band_touches_the_bursts_of_a_real_recording(shared_data):
    with pytest.warns(UserWarning):  # noqa: PT030 - the format and rate come from the name
        trial = trial_of({}, input=shared_data / "ism/rtlsdr_868.625M_2M4_issue48.cu8")
    trial.run(["ep"])
    bands = SCENARIO.describe(trial.point.settings, trial.results["ep"])["vacant_bands"]
    for burst_low, burst_high in ((806e3, 928e3), (225e3, 338e3)):
        assert all(high <= burst_low or low >= burst_high for low, high in bands)
    assert sum(high - low for low, high in bands) > 1.4e6


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"graph.subchannels": 5000}, "at most 2048 unless graph.model is ideal, not 5000"),
        ({"graph.subchannels": 2}, "graph.subchannels must be enough"),
        ({"graph.block_distribution": "x3+"}, "must have the form 0.9x"),
        ({"graph.block_distribution": "0.5x^3"}, "fractions that add up to 1"),
        ({"graph.model": "ideal", "clock.jitter": "1ps"}, "clock.jitter must be off"),
        ({"integrator.dead_time": "1us"}, "integrator.dead_time must be at most 502 ns"),
    ],
)
def test_bad_settings(values, message):
    with pytest.raises(InputError, match=message):
        settings_of(values)
