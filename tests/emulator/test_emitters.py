"""Emitters against their stated level and band, and their demodulators against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import welch
from scipy.special import erfc

from subnyq import InputError
from subnyq.emulator.signals.emitters import EmitterSettings, demodulate, draw_emitters, on_air
from subnyq.emulator.signals.rngs import Rngs

KINDS = ["tone", "bpsk", "qpsk", "qam16", "ofdm", "gfsk", "fm", "chirp", "radar", "noise"]
SAMPLES = 1 << 16
WATTS = 1e-7  # the default level, -40 dBm


def drawn(trial=0, real=False, **members):
    blocks = {name: EmitterSettings(**values) for name, values in members.items()}
    return draw_emitters(blocks, Rngs(1, trial), rate=1e9, samples=SAMPLES, real=real)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_has_its_level_and_keeps_to_its_band(kind, real):
    (emitter,) = drawn(real=real, a={"kind": kind, "frequency": 213.7e6, "bandwidth": 40e6})
    x = on_air([emitter], real=real)(0, SAMPLES)[:, 0]
    on_time = np.diff(emitter.spans(SAMPLES)).sum()
    # Gaussian kinds have 2600 degrees of freedom: 2% rms.
    assert np.sum(np.abs(x) ** 2) / on_time / 50 == pytest.approx(WATTS, rel=0.07)
    f, power = welch(x, window=("kaiser", 14), nperseg=4096, detrend=False, return_onesided=real)
    away = np.abs(f - 0.2137)
    assert power[away < 0.021].sum() > 0.97 * power.sum()
    assert power[away > emitter.reach / 2 + 0.003].sum() < 1e-6 * power.sum()


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.sampled_from(KINDS), st.integers(-3000, 20_000), st.integers(1, 5000))
def test_the_signal_is_the_same_however_it_is_read(kind, start, count):
    whole = on_air(drawn(a={"kind": kind}), 4)(4 * start - 100, 4 * (start + count))[100:]
    emitters = drawn(a={"kind": kind})
    assert np.array_equal(on_air(emitters, 4)(4 * start, 4 * (start + count)), whole)
    assert on_air(emitters)(start, start + count) == pytest.approx(whole[::4], abs=1e-12)


@pytest.mark.parametrize(("kind", "bits"), [("bpsk", 1), ("qpsk", 2), ("qam16", 4), ("ofdm", 2)])
def test_evm_and_bit_errors_in_white_noise_follow_the_closed_forms(kind, bits):
    (emitter,) = drawn(a={"kind": kind, "bandwidth": 250e6})
    # Points a chip, and the share of the energy that the prefix leaves.
    rate, kept = (0.25 * 52 / 80, 0.8) if kind == "ofdm" else (0.25 / 1.25, 1.0)
    noise = np.random.default_rng(0).standard_normal(2 * SAMPLES).view(complex) / np.sqrt(2)
    clean = on_air([emitter])(0, SAMPLES)[:, 0]

    def received(snr):
        x = clean + noise * emitter.rms * np.sqrt(kept / rate / snr)
        return demodulate(emitter, lambda start, stop: x[start:stop], SAMPLES)

    assert received(1e4).evm == pytest.approx(0.01, rel=0.03)
    assert received(1e12).evm < 1e-4
    snr = {1: 2, 2: 4, 4: 20}[bits]
    expected = 3 / 8 * erfc(np.sqrt(snr / 10)) if bits == 4 else erfc(np.sqrt(snr / bits)) / 2
    got = received(snr)  # 300 errors or more, so 6% rms
    assert got.bit_errors / got.bits == pytest.approx(expected, rel=0.2)


def test_gfsk_turns_a_quarter_cycle_a_bit_and_is_read_without_errors():
    (emitter,) = drawn(a={"kind": "gfsk", "bandwidth": 30e6, "frequency": 0})
    source = on_air([emitter])
    x = source(0, SAMPLES)[:, 0]
    assert np.abs(x) == pytest.approx(emitter.rms, rel=1e-3)
    assert np.abs(np.angle(x[1:] / x[:-1])).max() / (2 * np.pi) == pytest.approx(0.005, rel=0.01)
    got = demodulate(emitter, source, SAMPLES)
    assert (got.bit_errors, got.bits > 1200) == (0, True)


def test_bursts_come_when_they_are_asked_to():
    timing = {"start": "10us", "duration": "20us", "period": "8us", "duty_cycle": "25%"}
    (emitter,) = drawn(a={"kind": "tone", **timing})
    on = np.abs(on_air([emitter])(0, SAMPLES)[:, 0]) > emitter.rms / 2
    expected = np.array([[10_000, 12_000], [18_000, 20_000], [26_000, 28_000]])
    assert np.flatnonzero(np.diff(on)).reshape(-1, 2) == pytest.approx(expected, abs=1)
    assert emitter.spans(SAMPLES) == pytest.approx(expected)


@pytest.mark.parametrize("real", [False, True])
def test_random_emitters_keep_clear_of_each_other(real):
    near = {"kind": "tone", "relative_to": "b", "frequency": "-60MHz"}
    members = {"a": {"frequency": 2e8}, "b": {"bandwidth": 5e7}, "c": {"kind": "fm"}, "d": near}
    for trial in range(50):
        _, b, _, d = emitters = drawn(trial, real, **members)
        edges = np.ravel(sorted(emitter.band for emitter in emitters))
        assert (np.diff(edges) >= 0).all()
        assert (0 if real else -0.5) < edges[0] < edges[-1] < 0.5
        assert d.frequency == pytest.approx(b.frequency - 0.06)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"frequency": "868MHz"}, "within the band, -500 MHz to 500 MHz"),
        ({"bandwidth": "2GHz"}, "within the band"),
        ({"start": "1s"}, "start must lie within the record of 65.536 us, not at 1 s"),
        ({"duration": "1ns"}, "at least 4 samples"),
        ({"frequency": "any"}, "frequency must be a number in Hz or random, not 'any'"),
    ],
)
def test_bad_emitters_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        drawn(a=values)
