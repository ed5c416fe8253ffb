from fractions import Fraction

import numpy as np
import pytest
from analog_tools import db, ideal, line, measured, rms, tones

from subnyq.emulator.blocks.clock import Clock, ClockSettings
from subnyq.emulator.blocks.drive import Drive
from subnyq.emulator.blocks.sampler import Sampler
from subnyq.emulator.core.bitstream import decode_packets
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.signals.waveform import Interpolator, repeating
from subnyq.emulator.sim.bench import Bench
from subnyq.emulator.sim.front_ends import sampling_front_end


def sampled(frequency, count=4096, **values):
    clock = Clock(ClockSettings(**values), Rngs())
    sampler = Sampler(clock, Interpolator(tones((1, frequency, 0), iq=True), 4))
    held = sampler.hold(Drive(0, np.zeros(count, np.uint64), np.ones(count, bool)))
    return held.volts.view(complex)[:, 0]


@pytest.mark.parametrize("frequency", [0.05, 0.45])
@pytest.mark.parametrize("periods", [1e-4, 1e-2])
def test_jitter_on_sampling_instants(frequency, periods):
    error = sampled(frequency, jitter=periods * 1e-9) - sampled(frequency)
    assert db(rms(error)) == pytest.approx(db(2 * np.pi * frequency * periods), abs=0.3)


@pytest.mark.parametrize("frequency", [0.05, 0.45])
@pytest.mark.parametrize("periods", [1e-4, 1e-2])
def test_jitter_on_mixer_edges(frequency, periods):
    source = tones((1, frequency, 0))
    clean = measured(ideal(), source, 1024)
    error = measured(ideal({"clock.jitter": periods * 1e-9}), source, 1024) - clean
    expected = db(np.sinc(frequency) / (np.sqrt(2) * periods))
    assert db(rms(clean) / rms(error)) == pytest.approx(expected, abs=0.5)


def test_phase_noise_is_a_random_walk_from_zero():
    settings = ClockSettings(phase_noise=1e-12)
    walks = np.hstack([Clock(settings, Rngs(0, k)).advance(401) for k in range(400)])
    assert not walks[0].any()
    assert [rms(walks[k]) for k in (1, 25, 400)] == pytest.approx([1e-3, 5e-3, 2e-2], rel=0.11)


def test_a_fast_clock_sees_a_lower_frequency():
    expected = np.exp(2j * np.pi * 0.2 / 1.001 * np.arange(4096))
    np.testing.assert_allclose(sampled(0.2, rate_offset=1000), expected, atol=1e-8)


def test_skew_is_one_delay_for_each_branch_in_every_record():
    settings = ClockSettings(skew=20e-12)
    errors = Clock(settings, Rngs(), 2000).advance(3)
    assert rms(errors) == pytest.approx(0.02, rel=0.05)
    again = Clock(settings, Rngs().for_record("again"), 2000).advance(1)
    assert (errors == again).all()


def test_duty_cycle_spur():
    frequency = 701 / 4096
    x = sampled(frequency, duty_cycle_error=0.05).real
    spur = abs(line(x, 0.5 - frequency) / line(x, frequency))
    assert spur == pytest.approx(np.tan(2 * np.pi * frequency * 0.05), rel=1e-6)


def test_ticks_at_5_12_ghz_are_never_half_a_femtosecond_out():
    clock = ClockSettings(rate="5.12 GHz")
    for edge in (*range(100), 10**6 - 1, 10**6, 10**15 + 1):
        assert abs(clock.tick(edge) - edge * Fraction(390625, 2)) <= Fraction(1, 2)


def test_a_million_edges_at_5_12_ghz_do_not_drift():
    settings, bench = ideal({"clock.rate": "5.12 GHz", "adc.full_scale": 2}), Bench()
    source = repeating(tones((1, 3 / 7, 0.4))(0, 28))
    design = CoreDesign(name="test", window=125, adc_bits=24, channels=1, packet_codes=64)
    front_end = sampling_front_end(settings, bench, Interpolator(source, 4), 125)
    with bench.cores(design) as core:
        data = bench.run(core, front_end, windows=8000, clock=settings.clock, link=settings.link)
    volts = settings.adc.volts(decode_packets(data, design).codes.ravel())
    # Half a femtosecond an edge would add up to 2.6 chips; this allows a millionth of one.
    expected = np.cos(2 * np.pi * 3 / 7 * np.arange(124, 10**6, 125) + 0.4)
    np.testing.assert_allclose(volts, expected, atol=2e-6)
