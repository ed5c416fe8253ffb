import multiprocessing
from types import SimpleNamespace

import numpy as np
import pytest
from multiband_tools import acquire, band_noise, gate, nmse_db, white

from subnyq.errors import CheckError, InputError
from subnyq.estimators.multiband import Demodulator, Periodic, multiband
from subnyq.estimators.recovery import block_sbl

LENGTH = 4096 + 512


def _scene(kind="demodulator", real=False, length=LENGTH, delays=None):
    """Two emitters at 60 dB SNR."""
    rng = np.random.default_rng(1)
    x = band_noise(rng, length, 0.1234) + band_noise(rng, length, 0.3271)
    noisy = x + 1e-3 * x.std() * white(rng, length)
    x, noisy = (x.real, noisy.real) if real else (x, noisy)
    return x, *acquire(kind, rng, noisy, delays)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("kind", ["demodulator", "nonuniform", "multicoset", "nyquist"])
def test_every_receiver_recovers_signals_on_no_grid(kind, real):
    x, y, response = _scene(kind, real)
    survey = multiband(y, response, pfa=1e-6)
    assert survey.samples.dtype == x.dtype
    assert nmse_db(survey.samples, x) < -43
    assert survey.spectrum.sum() == pytest.approx(np.mean(np.abs(x) ** 2), rel=0.1)
    centres = [(emitter.low + emitter.high) / 2 for emitter in survey.emitters]
    assert centres == pytest.approx([0.1234, 0.3271], abs=0.003)


def test_the_samples_are_the_dense_posterior_mean_when_all_is_measured():
    """With every sample and no noise to speak of, the posterior mean is the input itself."""
    x = band_noise(np.random.default_rng(0), 1024, -0.2)
    assert np.allclose(multiband(x, Periodic.nyquist(1024)).samples, x, atol=1e-4)


def test_a_sink_gets_the_same_samples_in_order_and_progress_ends_at_the_total():
    _, y, response = _scene(length=LENGTH + 96)
    blocks, reports = {}, []
    streamed = multiband(
        y, response, sink=blocks.__setitem__, progress=lambda *a: reports.append(a)
    )
    assert streamed.samples is None
    assert list(blocks) == [0, *np.cumsum([len(block) for block in blocks.values()])[:-1]]
    assert np.array_equal(np.concatenate(list(blocks.values())), multiband(y, response).samples)
    assert reports == [(2048, 4192), (4192, 4192)]


def test_segments_join_without_a_seam_whoever_runs_them(monkeypatch):
    monkeypatch.setattr("subnyq.estimators.multiband._stream._SEGMENT_SAMPLES", 2048)
    x, y, response = _scene("multicoset", length=6400 + 512)
    one, two = (multiband(y, response, workers=workers) for workers in (1, 2))
    assert nmse_db(one.samples, x) < -43
    assert np.array_equal(one.samples, two.samples)
    assert one.emitters == two.emitters

    def fails_late(A, y):
        if multiprocessing.parent_process() is not parent:
            raise CheckError("in a worker")
        return SimpleNamespace(x=np.zeros(A.shape[1]), iterations=0, converged=True)

    parent = multiprocessing.parent_process()
    with pytest.raises(CheckError, match="in a worker"):
        multiband(y, response, solver=fails_late, workers=2)


@pytest.mark.parametrize("kind", ["demodulator", "multicoset"])
def test_lost_packets_are_bridged_whatever_stands_in_their_place(kind):
    x, y, response = _scene(kind)
    arrived = np.ones(y.shape, bool)
    arrived[10::23] = False
    survey = multiband(np.where(arrived, y, np.nan), response, arrived=arrived)
    assert nmse_db(survey.samples, x) < -40
    assert nmse_db(multiband(y * arrived, response).samples, x) > -20


def test_a_long_outage_is_reported_and_spares_the_rest():
    x, y, response = _scene(length=8192 + 512)
    arrived = np.ones(y.shape, bool)
    arrived[60:140] = False
    survey = multiband(y, response, arrived=arrived)
    assert "nothing arrived for" in survey.message
    assert not survey.occupied[1].any()
    assert nmse_db(survey.samples[4700:], x[4700:]) < -45


def test_a_gain_step_is_divided_out_with_its_change_of_noise():
    x, y, response = _scene()
    gain = np.repeat(np.where(np.arange(len(y)) < 77, 10.0, 1.0), 8).reshape(y.shape)
    codes = gain * y + 0.01 * white(np.random.default_rng(2), y.size).reshape(y.shape)
    samples = multiband(codes, response, gain=gain).samples
    assert nmse_db(samples[:2200], x[: 2200 + 512]) < -50
    assert -50 < nmse_db(samples[2700:], x[2700:]) < -38


def test_known_delays_of_the_branches_are_undone():
    x, y, response = _scene(delays=np.linspace(-0.1, 0.1, 8), length=1024 + 512)
    assert nmse_db(multiband(y, response).samples, x) < -43
    assert nmse_db(multiband(y, Demodulator(response.chips)).samples, x) > -25


def test_a_burst_is_recovered_from_its_start():
    rng, length = np.random.default_rng(3), 8192 + 512
    burst = band_noise(rng, length, -0.31) * gate(length, 3900, 6100)
    x = 0.03 * band_noise(rng, length, 0.2) + burst
    assert nmse_db(multiband(*acquire("demodulator", rng, x)).samples, x) < -50


@pytest.mark.parametrize("real", [False, True])
def test_a_sparse_solver_runs_in_its_place_and_leaks(real):
    x, y, response = _scene(real=real, length=512 + 512)
    assert -25 < nmse_db(multiband(y, response, solver=block_sbl).samples, x) < -6


@pytest.mark.parametrize("scale", [1e-9, 1e6])
def test_the_scale_does_not_matter(scale):
    _, y, response = _scene("multicoset")
    one, other = multiband(y, response), multiband(scale * y, response)
    assert np.allclose(other.samples / scale, one.samples, atol=1e-5)
    assert np.allclose(other.p_values, one.p_values, atol=1e-3)


@pytest.mark.parametrize("periods", [2, 7, 9, 65])
@pytest.mark.parametrize("level", [0, 1])
def test_short_silent_and_constant_records_work(periods, level):
    response = Periodic.multicoset([0, 3, 4, 5, 15, 17, 22, 26], 32, periods)
    survey = multiband(np.full(response.size, level, complex), response)
    assert np.allclose(survey.samples, level, atol=0.05)
    assert [e.low < 0 < e.high for e in survey.emitters if e.power > 1e-3] == [True] * level


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": np.ones(5)}, "y must have the response's 512 entries, not 5"),
        ({"y": np.full(512, np.inf)}, r"y must be finite, but y\[0\] is inf"),
        ({"response": np.eye(2)}, "response must be a Response"),
        ({"arrived": np.zeros(512)}, "arrived must be true for at least one"),
        ({"gain": 0}, "gain must be real and above 0, not 0"),
        ({"pfa": 1}, "pfa must be above 0 and below 1, not 1"),
        ({"bands": 500}, "bands must be 4 to 64, not 500"),
        ({"decision": 0}, "decision must be at least 1, not 0"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        multiband(**{"y": np.ones(512), "response": Periodic.nyquist(512), **options})


@pytest.mark.parametrize("kind", ["demodulator", "nonuniform", "multicoset"])
def test_a_burst_has_no_echo_before_its_start(kind, monkeypatch):
    rng, start, echoes = np.random.default_rng(4), 2048 + 480, np.zeros(2)
    for _ in range(4):
        steady = band_noise(rng, LENGTH, -0.2)
        x = steady + band_noise(rng, LENGTH, 0.3271) * (np.arange(LENGTH) >= start + 256)
        y, response = acquire(kind, rng, x + 1e-3 * white(rng, LENGTH))
        for placed in (0, 1):
            monkeypatch.setattr(response, "memoryless", placed)
            error = multiband(y, response).samples - x[256:-256]
            echoes[placed] += np.sum(np.abs(error[start - 300 : start - 32]) ** 2)
    assert echoes[1] < echoes[0] / 2
