"""Figures go in as a datasheet states them, and are measured as a lab would."""

from itertools import pairwise

import numpy as np
import pytest
from analog_tools import db, line, rms, tones
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import welch

from subnyq.emulator.blocks.adc import Adc, AdcSettings
from subnyq.emulator.blocks.amplifier import Amplifier, AmplifierSettings
from subnyq.emulator.blocks.clock import Clock, ClockSettings
from subnyq.emulator.blocks.drive import Held
from subnyq.emulator.signals.rngs import Rngs
from subnyq.errors import InputError
from subnyq.scenarios.wideband.settings import WidebandSettings

LOW, HIGH = 101 / 1024, 131 / 1024
KT = 1.380649e-23 * 290
either = pytest.mark.parametrize("iq", [False, True])


def amplify(source, values, chips=1024, clock=None, rngs=None):
    clock = clock or ClockSettings()
    amplifier = Amplifier(AmplifierSettings().updated(values), clock, rngs or Rngs(), source)
    amplifier(-128, 0)
    return amplifier(0, clock.oversampling * chips)[:: clock.oversampling]


def at_dbm(dbm, iq, *frequencies, ohms=50, oversampling=4):
    peak = np.sqrt(1e-3 * 10 ** (dbm / 10) * ohms * (1 if iq else 2))
    return tones(*[(peak, f, 0) for f in frequencies], iq=iq, oversampling=oversampling)


def dbm(x, frequency, ohms=50):
    return db(line(x, frequency)) + 10 * np.log10((1 if np.iscomplexobj(x) else 2) / ohms / 1e-3)


def density(x, rate, segment):
    """Two-sided, at the frequencies from 0 up."""
    f, power = welch(np.ravel(x), rate, "blackmanharris", segment, detrend=False,
                     return_onesided=False)  # fmt: skip
    return f[: segment // 2], power[: segment // 2]


@either
@pytest.mark.parametrize("ohms", [50, 200])
@pytest.mark.parametrize("form", [{"iip3": 5, "iip2": 40}, {"oip3": 22, "oip2": 57}])
def test_intercepts_in_dbm(iq, ohms, form):
    y = amplify(at_dbm(-30, iq, LOW, HIGH, ohms=ohms), {"gain": 17, "impedance": ohms, **form})
    assert dbm(y, LOW, ohms) == pytest.approx(-13, abs=0.02)
    assert dbm(y, 2 * HIGH - LOW, ohms) == pytest.approx(3 * -30 - 2 * 5 + 17, abs=0.02)
    assert dbm(y, HIGH - LOW, ohms) == pytest.approx(2 * -30 - 40 + 17, abs=0.02)


@either
@pytest.mark.parametrize("iip3", [None, 15, 10, 9, 5])
def test_p1db_and_iip3_both_hold_whatever_the_gap(iq, iip3):
    values = {"gain": 20, "op1db": 19, "iip3": iip3}
    assert dbm(amplify(at_dbm(0, iq, LOW), values), LOW) == pytest.approx(19, abs=0.01)
    if iip3:
        y = amplify(at_dbm(-35, iq, LOW, HIGH), values)
        assert -35 + (dbm(y, LOW) - dbm(y, 2 * HIGH - LOW)) / 2 == pytest.approx(iip3, abs=0.05)
    peaks = [abs(amplify(at_dbm(level, True, LOW), values, 4)[0, 0]) for level in range(-5, 40)]
    assert np.all(np.diff(peaks) > -1e-9)


@either
@pytest.mark.parametrize(("rate", "oversampling"), [(1e9, 4), (2.4e6, 7)])
def test_three_stages_follow_friis_and_the_cascaded_intercept(iq, rate, oversampling):
    stages = {"": (15, 2, 0), "stage2.": (-7, 8, 12), "stage3.": (20, 5, 6)}
    values = {
        prefix + name: figure
        for prefix, figures in stages.items()
        for name, figure in zip(("gain", "noise_figure", "iip3"), figures, strict=True)
    }
    (g1, f1, i1), (g2, f2, i2), (g3, f3, i3) = 10 ** (np.array([*stages.values()]) / 10)
    clock = ClockSettings(rate=rate, oversampling=oversampling)
    noise = amplify(tones((0, 0, 0), iq=iq), values, 1 << 14, clock)
    factor = 1 + rms(noise) ** 2 / 50 / (g1 * g2 * g3 * KT * rate * (1 if iq else 0.5))
    friis = f1 + (f2 - 1) / g1 + (f3 - 1) / (g1 * g2)
    assert 10 * np.log10(factor / friis) == pytest.approx(0, abs=0.1)
    quiet = {name: value for name, value in values.items() if "noise" not in name}
    y = amplify(at_dbm(-40, iq, LOW, HIGH, oversampling=oversampling), quiet, clock=clock)
    iip3 = -40 + (dbm(y, LOW) - dbm(y, 2 * HIGH - LOW)) / 2
    assert iip3 == pytest.approx(-10 * np.log10(1 / i1 + g1 / i2 + g1 * g2 / i3), abs=0.02)


def test_a_levelled_scene_keeps_its_level_and_sees_the_noise_of_its_input():
    levelled = WidebandSettings().with_values({"amplifier.gain": 60, "amplifier.noise_figure": 3})
    source = tones((1, LOW, 0), iq=True)
    y = Amplifier(levelled.amplifier, levelled.clock, Rngs(), source)(0, 1 << 16)
    assert abs(line(y, LOW / 4)) == pytest.approx(1, abs=0.002)
    error = (y - source(0, 1 << 16))[::4]
    assert rms(error) ** 2 == pytest.approx(1e6 * (10**0.3 - 1) * KT * 1e9 * 50, rel=0.04)


@either
def test_am_to_pm_has_its_slope_at_p1db(iq):
    values = {"am_pm": 0.5, "ip1db": -10, "am_pm_frequency": LOW * 1e9}
    low, high = (line(amplify(at_dbm(-10 + d, iq, LOW), values), LOW) for d in (-0.1, 0.1))
    assert np.degrees(np.angle(high / low)) / 0.2 == pytest.approx(0.5, rel=0.02)


@either
def test_flicker_noise_doubles_the_floor_at_its_corner(iq):
    noise = amplify(tones((0, 0, 0), iq=iq), {"noise": 1.0, "flicker_corner": 2e7}, 1 << 17)
    f, power = density(noise, 1e9, 4096)
    for low in (1e6, 1e7, 1e8):
        band = (f > low) & (f < 3 * low)
        ratio = np.mean(power[band] / (1e-9 * (1 + 2e7 / f[band])))
        assert 10 * np.log10(ratio) == pytest.approx(0, abs=0.6)


def test_supply_ripple_gives_sidebands_and_a_line_of_its_own():
    values = {"supply_ripple": 0.05, "ripple_frequency": 1e9 / 64, "ripple_gain": 2}
    y = amplify(tones((1, LOW, 0), iq=True), values | {"ripple_rejection": 40})
    for side in (-1, 1):
        assert abs(line(y, LOW + side / 64)) == pytest.approx(0.1 * np.log(10) / 40, rel=1e-3)
    assert abs(line(y.real, 1 / 64)) == pytest.approx(0.05 * 0.01 / 2, rel=1e-6)


TABLE = {3e4: -80, 3e5: -85, 1e6: -110, 3e6: -105, 1e7: -125, 4e7: -130}
TABLE_TEXT = ",".join(f"{offset}:{level}" for offset, level in TABLE.items())


def table_at(f):
    return 10 ** (np.interp(np.log(f), np.log([*TABLE]), [*TABLE.values()]) / 10)


def test_a_clock_reproduces_its_table_and_the_jitter_that_it_adds_up_to():
    clock = ClockSettings(rate=1e8, phase_noise_table=TABLE_TEXT)
    phase = 2 * np.pi * Clock(clock, Rngs()).advance(1 << 21)
    f, power = density(phase, 1e8, 1 << 15)
    edges = np.geomspace(2e4, 5e7, 24)
    for low, high in pairwise(edges):
        band = (f >= low) & (f < high)
        assert 10 * np.log10(np.mean(power[band] / table_at(f[band]))) == pytest.approx(0, abs=1)
    fine = np.geomspace(1, 5e7, 100_000)
    variance = 2 * np.trapezoid(table_at(fine), fine)
    assert clock.noise.rms(0, 5e7) ** 2 == pytest.approx(variance, rel=1e-3)
    assert 10 * np.log10(np.mean(phase**2) / variance) == pytest.approx(0, abs=0.2)


def test_a_clock_spur_has_its_level_and_keeps_its_timing_through_a_divider():
    clock = ClockSettings(spurs="15.625MHz:-60", table_carrier="4GHz")
    carrier = np.exp(2j * np.pi * Clock(clock, Rngs()).advance(1024))
    assert db(line(carrier, 1 / 64)) == pytest.approx(-60 - db(4), abs=0.01)


def test_a_blocker_raises_the_floor_by_reciprocal_mixing():
    values = {"lo_phase_noise_table": TABLE_TEXT, "lo_spurs": "25MHz:-50"}
    y = amplify(at_dbm(-20, True, -1 / 8), values, 1 << 16, ClockSettings(rate=1e8))
    assert dbm(y, 1 / 8) == pytest.approx(-70, abs=0.1)
    f, power = density(y * np.exp(2j * np.pi / 8 * np.arange(len(y)))[:, None], 1e8, 2048)
    channel = (f > 5e6) & (f < 9e6)
    expected = -20 + 10 * np.log10(np.sum(table_at(f[channel])))
    assert 10 * np.log10(np.sum(power[channel]) / 50e-3) == pytest.approx(expected, abs=0.4)


def test_an_oscillator_on_a_real_signal_says_that_it_is_idle():
    with pytest.warns(UserWarning, match="no effect on a real signal"):
        amplify(at_dbm(0, False, LOW), {"lo_spurs": "1MHz:-50"})


def convert(values, volts, slopes=None, rngs=None):
    adc = AdcSettings(**values)
    adc.check()
    held = Held(volts, lambda: slopes)
    return adc.volts(Adc(adc, ClockSettings(), rngs or Rngs(), volts.shape[1]).convert(held))


@pytest.mark.parametrize(
    "values",
    [
        {"enob": 9.5, "sfdr_db": 62},
        {"enob": 7.7, "bits": 8, "dnl": 0.5},
        {"enob": 9.5, "inl": 2, "full_scale_dbm": 4},
    ],
)
def test_enob_counts_noise_quantisation_and_distortion(values):
    n, frequency = np.arange(1 << 15)[:, None], 3121 / (1 << 15)
    y = convert(
        values, 0.997 * AdcSettings(**values).full_scale * np.sin(2 * np.pi * frequency * n)
    )
    power = 2 * abs(line(y, frequency)) ** 2
    sinad = 10 * np.log10(power / (np.var(y) - power))
    assert sinad == pytest.approx(6.02 * values["enob"] + 1.76, abs=0.15)


def test_full_scale_in_three_spellings():
    for spelling in ("1V", "2 Vpp", "10dBm"):
        adc = WidebandSettings().with_values({"adc.full_scale": spelling}).adc
        assert (adc.full_scale, adc.lsb) == pytest.approx((1, 2**-11))
    assert AdcSettings(full_scale_dbm=4, impedance=200).full_scale == pytest.approx(1.0024, 1e-4)


def test_a_static_curve_gives_the_harmonics_of_its_powers():
    u = 0.8 * np.cos(2 * np.pi * LOW * np.arange(1024)[:, None])
    y = convert({"bits": 24, "full_scale": 1, "curve": (0.01, -0.02)}, u)
    harmonics = [2 * line(y, k * LOW).real for k in (2, 3)]
    assert harmonics == pytest.approx([0.01 * 0.8**2 / 2, -0.02 * 0.8**3 / 4], rel=1e-3)


def test_an_overload_reaches_the_end_codes_although_the_curve_compresses():
    adc = AdcSettings(bits=14, full_scale=1, sfdr_db=60)
    y = convert({"bits": 14, "full_scale": 1, "sfdr_db": 60}, np.array([[-1.1], [1.1]]))
    assert y.ravel() == pytest.approx(adc.volts(np.array([-8192, 8191])))


def test_interleaving_spurs_are_the_dft_of_the_cores_errors():
    offsets, gains = np.array([0.01, 0, -0.03, 0.005]), np.array([0.01, -0.02, 0, 0.015])
    skews = np.array([0, 5e-12, -8e-12, 2e-12])
    cores = {"core_offsets": offsets, "core_gains": gains, "core_skews": skews}
    angle = 2 * np.pi * LOW * np.arange(1024)[:, None]
    slopes = -2 * np.pi * LOW * np.sin(angle)
    y = convert({"bits": 24, "interleave": 4, **cores}, np.cos(angle), slopes)
    images = np.fft.fft((1 + gains) * np.exp(2j * np.pi * LOW * 1e9 * skews)) / 8
    for k in range(1, 4):
        assert line(y, k / 4) == pytest.approx(np.fft.fft(offsets)[k] / 4, rel=1e-3)
        assert line(y, k / 4 + LOW) == pytest.approx(images[k], rel=3e-3)


@pytest.mark.parametrize(("name", "size"), [("offset", 0.01), ("gain", 0.01), ("skew", 1e-11)])
def test_random_cores_have_the_stated_spread(name, size):
    ones = np.ones((1024, 1))
    y = convert({"bits": 24, "interleave": 1024, f"interleave_{name}": size}, ones, ones)
    assert rms(y - 1) == pytest.approx(0.01, rel=0.1)


def test_drift_shows_in_use_and_not_in_calibration():
    ones = np.ones((1, 1000))

    def errors(rngs):
        drifts = [{"gain_drift": 0.01}, {"offset_drift": 0.01}]
        found = [convert({"bits": 24, **each}, ones, rngs=rngs) - 1 for each in drifts]
        found.append(Clock(ClockSettings(skew_drift=1e-11), rngs, 1000).advance(1))
        y = amplify(lambda a, b: np.ones((b - a, 1000)), {"gain_drift": 0.01}, 1, rngs=rngs)
        return [rms(each) for each in (*found, db(y))]

    assert errors(Rngs()) == pytest.approx([0.01] * 4, rel=0.1)
    assert max(errors(Rngs().for_record("calibration"))) < 1e-6


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 2500), min_size=1, max_size=5), st.booleans())
def test_nothing_depends_on_how_a_record_is_cut(sizes, iq):
    values = {"amplifier.stage2.noise_figure": 40, "amplifier.noise": 0.01, "adc.interleave": 3}
    values |= {f"amplifier.{n}": "severe" for n in ("am_pm", "flicker_corner", "supply_ripple")}
    values |= {"clock.phase_noise_table": "severe", "clock.spurs": "severe", "adc.sharing": 2}
    values |= {"adc.interleave_gain": 0.1, "amplifier.lo_phase_noise_table": "severe" * iq}
    chosen = WidebandSettings().with_values(values)

    def record(cuts):
        amplifier = Amplifier(chosen.amplifier, chosen.clock, Rngs(), at_dbm(10, iq, LOW))
        clock, adc = Clock(chosen.clock, Rngs()), Adc(chosen.adc, chosen.clock, Rngs(), 3)
        pieces = [(a, b) for a, b in pairwise([0, *cuts]) if b > a]
        return [
            np.concatenate([amplifier(a, b) for a, b in pieces]),
            np.concatenate([clock.advance(b - a) for a, b in pieces]),
            np.concatenate([adc.convert(Held(np.ones((b - a, 3)), None)) for a, b in pieces]),
        ]

    cuts = np.cumsum([1, *sizes]).tolist()
    for cut, whole in zip(record(cuts), record(cuts[-1:]), strict=True):
        np.testing.assert_allclose(cut, whole, rtol=0, atol=1e-14)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"adc.snr_db": 60, "adc.noise": 1e-3}, "adc.snr_db and adc.noise set one effect"),
        ({"adc.snr_db": 60, "adc.enob": 9}, "adc.snr_db and adc.enob set one effect"),
        ({"adc.inl": 1, "adc.sfdr_db": 70}, "adc.inl and adc.sfdr_db set one effect"),
        ({"adc.full_scale": 4, "adc.full_scale_dbm": 4}, "full_scale and adc.full_scale_dbm set"),
        ({"amplifier.ip3": 20, "amplifier.oip3": 9}, "amplifier.ip3 and amplifier.oip3 set"),
        ({"amplifier.stage2.iip3": 1, "amplifier.stage2.oip3": 9}, "stage2.iip3 and amplifier"),
        ({"clock.jitter": "1ps", "clock.phase_noise_table": "typical"}, "jitter and clock.ph"),
        ({"adc.snr_db": 80}, "adc.snr_db must be at most 74.01 with adc.bits = 12, not 80"),
        ({"adc.enob": 11, "adc.sfdr_db": 50}, "8.01 with adc.bits = 12 and that distortion"),
        ({"adc.core_gains": "0.1,0"}, "each of the adc.interleave = 1 cores, not 2"),
        ({"amplifier.iip3": 0, "amplifier.ip1db": 3}, "P1dB of amplifier must lie under"),
        ({"clock.phase_noise_table": "1kHz:-100"}, "at least 2 points"),
        ({"clock.phase_noise_table": "1k:-90,1000:-80"}, "has 1 kHz twice"),
        ({"clock.phase_noise_table": "1kHz:100,1MHz:135"}, "a level in clock.phase_noise_table"),
        ({"clock.phase_noise_table": "1kHz:0,1MHz:-60"}, "at most 2 periods rms"),
        ({"clock.spurs": [1, 2]}, "must be pairs of OFFSET:LEVEL"),
    ],
)  # fmt: skip
def test_bad_figures_are_refused_by_name(values, message):
    with pytest.raises(InputError, match=message):
        WidebandSettings().with_values(values)
