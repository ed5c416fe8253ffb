"""Filters, the VGA, the DAC, clock domains and events, each against a closed form."""

import io

import numpy as np
import pytest
from scipy import signal

from subnyq import InputError, SubnyqWarning
from subnyq import components as c
from subnyq.emulator.core.model import ModelCore
from subnyq.emulator.sim.events import events_in
from subnyq.testbench.config.setup import prepare

RATE = 1e9
PROTOTYPES = {
    "butterworth": lambda band: signal.butter(4, 1, band, analog=True),
    "chebyshev": lambda band: signal.cheby1(4, 0.5, 1, band, analog=True),
    "bessel": lambda band: signal.bessel(4, 1, band, analog=True, norm="mag"),
    "elliptic": lambda band: signal.ellip(4, 0.5, 60, 1, band, analog=True),
}


def sampled(function, clock=None):
    receiver = c.Receiver(clock).add("input", c.Input(function))
    return receiver.add("sampler", c.Sampler(), signal="input")


def output(receiver, name, chips, **bench):
    return c.Bench(**bench).record(receiver, chips, watch=[name])[name]


@pytest.mark.parametrize("band", ["lowpass", "highpass"])
@pytest.mark.parametrize("kind", PROTOTYPES)
def test_a_filter_has_scipys_response_in_both_forms(kind, band):
    settings, f = c.FilterSettings(kind=kind, order=4, corner=1e8, band=band), 1.3e8
    b, a = PROTOTYPES[kind](band)
    frequencies = np.linspace(-4e8, 4e8, 33)
    expected = signal.freqs(b, a, frequencies / 1e8)[1]
    np.testing.assert_allclose(settings.response(frequencies), expected, atol=1e-9)

    receiver = sampled(lambda time: np.exp(2j * np.pi * f * time))
    receiver.add("clocked", c.Filter(settings), signal="sampler")
    receiver.add("filter", c.Filter(settings), signal="input")
    receiver.add("analog", c.Sampler(), signal="filter")
    record = c.Bench().record(receiver, 400, watch=["sampler", "clocked", "analog"])
    x, held, smooth = (record[name].values.view(complex)[:, 0] for name in record.watched)
    assert smooth[-1] / x[-1] == pytest.approx(settings.response(f), abs=3e-6)
    assert held[-1] / x[-1] == pytest.approx(settings.response(f, held_at=RATE), abs=1e-9)
    time = np.arange(401) * 2 * np.pi * 1e8 / RATE
    stepped = signal.lsim((b, a), np.append(x.real, x.real[-1]), time, interp=False)[1]
    direct = settings.modes().direct  # at a chip's end, SciPy already has the next input
    np.testing.assert_allclose(held.real[:-1] + direct * np.diff(x.real), stepped[1:-1], atol=1e-9)


def test_the_corner_spreads_between_branches():
    settings = c.FilterSettings(order=1, corner=1e7, corner_spread=0.02, corner_error=0.1)
    receiver = sampled(lambda time: np.ones((len(time), 400)))
    first = output(receiver.add("filter", c.Filter(settings), signal="sampler"), "filter", 1)
    corners = -np.log1p(-first.values[0]) * RATE / (2 * np.pi * 1.1e7)
    assert corners.mean() == pytest.approx(1, abs=3 * 0.02 / 20)
    assert corners.std() == pytest.approx(0.02, rel=3 / 800**0.5)


@pytest.mark.parametrize(("after", "delay"), [("sampler", 0), ("input", 8)])
def test_a_gain_word_acts_when_the_manual_says(after, delay):
    receiver = sampled(lambda time: 1.0)
    receiver.add("word", c.ChipSource(c.PatternDrive((0,) * 10 + (1,) * 30)))
    receiver.add("vga", c.Vga(c.VgaSettings(step=20, least=-20)), signal=after, gain="word")
    receiver.add("probe", c.Sampler(), signal="vga")
    volts = output(receiver, "probe", 30).values[:, 0]
    np.testing.assert_allclose(volts, np.where(np.arange(30) < 10 + delay, 0.1, 1))


def test_a_dac_undoes_an_adc_holds_and_settles():
    receiver = c.Receiver().add("input", c.Input(lambda time: time * 1e8))
    receiver.add("timer", c.ChipSource(window=4))
    receiver.add("sampler", c.Sampler(4), signal="input", strobe="timer.strobe")
    receiver.add("adc", c.Adc(c.AdcSettings(bits=20)), signal="sampler")
    receiver.add("dac", c.Dac(c.DacSettings(settling=0.5)), codes="adc")
    held = np.repeat([0, 0.3, 0.7, 1.1], 4)[1:13]
    expected = signal.lfilter([0.5], [1, -0.5], held)
    np.testing.assert_allclose(output(receiver, "dac", 12).values[:, 0], expected, atol=8 / 2**20)


def crossing(write, read, depth):
    receiver = c.Receiver(read).add_clock("adc_clock", write)
    receiver.add("input", c.Input(lambda time: time * RATE))
    receiver.add("sampler", c.Sampler(), signal="input", domain="adc_clock")
    return receiver.add("fifo", c.Fifo(depth), data="sampler", write_clock="adc_clock")


@pytest.mark.parametrize(
    "write", [c.ClockSettings(rate_offset=100), c.ClockSettings(rate=1.0001 * RATE)]
)
def test_two_clocks_100_ppm_apart_overflow_at_the_calculated_time(write):
    """Before read n there have been ceil(1.0001 n) writes and n - 1 reads."""
    depth, bench = 8, c.Bench()
    receiver = crossing(write, c.ClockSettings(), depth)
    record = bench.record(receiver, 95_000, watch=["fifo", "fifo.overflow"])
    assert record["fifo.overflow"].values.argmax() == pytest.approx((depth - 1) / 100e-6, abs=1)
    assert bench.counts["fifo_overflows"] == 3
    steps = np.diff(record["fifo"].values[:, 0]) * 1.0001  # the ramp shows each row's real time
    assert np.bincount(np.rint(steps).astype(int)).tolist() == [0, len(steps) - 3, 3]


def test_a_crossing_with_jitter_does_not_depend_on_the_block():
    write = c.ClockSettings(rate=0.73e9, jitter=5e-11, rate_offset=-300)
    read = c.ClockSettings(jitter=3e-11)
    whole, cut = (output(crossing(write, read, 2), "fifo", 300, batch_windows=n) for n in (None, 7))
    assert len(whole.at) == 219
    assert np.array_equal(whole.at, cut.at)
    np.testing.assert_allclose(whole.values, cut.values, atol=1e-9)
    assert np.std(whole.values[:, 0] - np.arange(219) / 0.73 / 0.9997) == pytest.approx(0.05, 0.15)


@pytest.mark.parametrize("follows_model", [False, True])
def test_a_core_takes_codes_from_another_domain(follows_model):
    class Stepped(ModelCore):
        def step(self, inputs):
            return super().step(inputs)

    design = c.CoreDesign(name="t", adc_bits=8, channels=1, packet_codes=4)
    running = Stepped(design)
    running.follows_model = follows_model
    receiver = c.Receiver().add_clock("slow", c.ClockSettings(rate=RATE / 2.5, jitter=1e-11))
    receiver.add("input", c.Input(lambda time: time * RATE / 2.5 + 0.5))
    receiver.add("sampler", c.Sampler(), signal="input", domain="slow")
    adc = c.Adc(c.AdcSettings(bits=8, full_scale=128))
    receiver.add("adc", adc, signal="sampler", domain="slow")
    receiver.add("fifo", c.Fifo(2, latency=2), data="adc", write_clock="slow")
    receiver.add("core", c.DigitalCore(running), codes="fifo")
    packets = c.decode_packets(c.Bench().record(receiver, 100).bitstream, design)
    assert packets.codes.ravel().tolist() == list(range(40))


def counting():
    """Packet n holds the code n, and is sent in the 16 chips after chip 16 n + 15."""
    receiver = c.Receiver().add("input", c.Input(lambda time: (time * RATE - 7) / 16))
    receiver.add("amplifier", c.Amplifier(c.AmplifierSettings()), signal="input")
    receiver.add("sampler", c.Sampler(16), signal="amplifier", strobe="core.strobe")
    receiver.add("adc", c.Adc(c.AdcSettings(bits=8, full_scale=128)), signal="sampler")
    design = c.CoreDesign(name="t", window=16, adc_bits=8, channels=1, packet_codes=1)
    receiver.add("core", c.DigitalCore(design), codes="adc")
    return receiver.add("link", c.Link(), data="core.tx"), design


@pytest.mark.parametrize("batch", [None, 1])
@pytest.mark.parametrize(
    ("event", "sequence", "codes"),
    [
        (c.Event("32ns", set={"amplifier.dc_offset": 50}), range(6), [0, 1, 52, 53, 54, 55]),
        (c.Event("31ns", set={"adc.stuck_bit": 0}, duration="48ns"), range(6), [0, 0, 2, 2, 4, 5]),
        (c.Event("35ns", drop="link", duration="32ns"), [0, 3, 4, 5], [0, 3, 4, 5]),
        (c.Event("46ns", reset="core"), [0, 1, 0, 1, 2], [0, 1, 3, 4, 5]),
    ],
    ids=str,
)
def test_events(event, sequence, codes, batch):
    receiver, design = counting()
    bench = c.Bench(events=[event], batch_windows=batch)
    packets = c.decode_packets(bench.record(receiver, 96).bitstream, design)
    assert (packets.sequence.tolist(), packets.codes[:, 0].tolist()) == (list(sequence), codes)
    again = c.decode_packets(c.Bench().record(receiver, 96).bitstream, design)
    assert again.codes[:, 0].tolist() == list(range(6))


def test_a_clocks_phase_runs_on_through_an_event():
    receiver = sampled(lambda time: time * RATE, c.ClockSettings(rate_offset=1e4))
    events = [c.Event("50ns", set={"clock.rate_offset": 0}), c.Event("70ns", set={"clock.skew": 0})]
    times = output(receiver, "sampler", 100, events=events).values[:, 0]
    np.testing.assert_allclose(np.diff(times), [1 / 1.01] * 50 + [1] * 49)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"set": {"adc.bits": 6}}, "adc.bits is built into the hardware"),
        ({"set": {"adc.nois": 1}}, "did you mean adc.noise"),
        ({"set": {"adc.noise": -1}}, "adc.noise must be 0 to 100 V"),
        ({"set": {"signal.snr_db": 1}}, "unknown component for an event 'signal'"),
        ({"reset": "adc"}, "adc cannot be reset"),
        ({}, "an event must have set, drop or reset"),
    ],
)
def test_a_wrong_event_is_refused(event, message):
    with pytest.raises(InputError, match=message):
        c.Bench(events=[c.Event(0, **event)]).record(counting()[0], 16)


def test_an_event_after_the_end_is_not_passed_over_in_silence():
    with pytest.warns(SubnyqWarning, match="never happens: the record lasts 16 ns"):
        c.Bench(events=[c.Event("1us", drop="link")]).record(counting()[0], 16)


def test_any_port_goes_into_a_vcd_whatever_the_block():
    def traced(batch):
        probe = c.PortProbe(file := io.StringIO(), ["all"])
        c.Bench(probe=probe, batch_windows=batch).record(counting()[0], 64)
        probe.finish()
        changes, now = set(), 0
        for line in file.getvalue().partition("$enddefinitions $end\n")[2].splitlines():
            now = int(line[1:]) if line[0] == "#" else now
            changes.add((now, line))
        return changes

    changes = traced(None)
    assert changes == traced(1)
    at_strobe = (31 + 4) * 10**6
    assert {(at_strobe, s) for s in ("1core_strobe", "r1.5 sampler", "b1 adc", "1clock")} <= changes
    assert (at_strobe + 500_000, "r1.5 amplifier") in changes


def steady(*components):
    """1 V at 1 Hz, sampled as ``s``, and then `components` in a row as ``c0``, ``c1`` and so on."""
    receiver = c.Receiver(c.ClockSettings(rate=1)).add("in", c.Input(lambda time: 1.0))
    receiver.add("s", c.Sampler(), signal="in")
    for k, component in enumerate(components):
        receiver.add(f"c{k}", component, signal=f"c{k - 1}" if k else "s")
    return receiver


@pytest.mark.parametrize(
    ("events", "gains"),
    [
        ([(1, 3, 6), (2, 4, 12)], [0, 6, 12, 12, 12, 12, 0, 0]),
        ([(1, 5, 6), (2, 2, 12)], [0, 6, 12, 12, 6, 6, 0, 0]),
        ([(4, 2, 12), (2, 2, 6)], [0, 0, 6, 6, 12, 12, 0, 0]),
        ([(1, 4, 6), (2, None, 12)], [0, 6, 12, 12, 12, 12, 12, 12]),
    ],
)
def test_of_events_that_meet_the_later_holds_and_each_ends_on_time(events, gains):
    events = [c.Event(at, set={"c0.gain": db}, duration=lasting) for at, lasting, db in events]
    receiver = steady(c.Amplifier(c.AmplifierSettings()))
    volts = c.Bench(events=events).record(receiver, 8, watch=["c0"])["c0"].values
    np.testing.assert_allclose(20 * np.log10(volts[:, 0]), gains, atol=1e-6)


def test_an_event_between_two_chips_is_noted():
    bench = c.Bench(events=[c.Event(1.2, set={"c0.gain": 6}, duration=0.2)])
    with pytest.warns(SubnyqWarning, match="never happens: it falls between two steps of c0"):
        bench.record(steady(c.Amplifier(c.AmplifierSettings())), 4)


def test_an_own_component_may_work_in_place_and_reuse_its_buffer():
    class Counting(c.Component):
        def start(self):
            self.total = np.zeros((1, 1))

        def step(self, signal):
            signal.values *= 2
            self.total += signal.values
            return self.total

    record = c.Bench(batch_windows=1).record(steady(Counting()), 3, watch=["s", "c0"])
    np.testing.assert_allclose(
        [record[name].values[:, 0] for name in ("s", "c0")], [[1] * 3, [2, 4, 6]]
    )


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (
            lambda self, signal: signal.values * 100,
            "what c1 puts out in 8 bits must be -128 to 127",
        ),
        (lambda self, signal: signal.carrying(signal.values[:2]), r"shape \(4, 1\), not \(2, 1\)"),
        (lambda self, signal: signal.cut(0, 2), "the stretch from 0 to 4, not from 0 to 2"),
        (lambda self, signal: {"other": 1}, "c1 must return a dict with 'out'"),
        (lambda self, codes: codes, "the step of c1 must take its inputs by name, signal"),
    ],
)
def test_what_an_own_component_gets_wrong_is_named(step, message):
    own = type("Own", (c.Component,), {"step": step, "inputs": {"signal": ("codes",)}})
    with pytest.raises(InputError, match=message):
        c.Bench().record(steady(c.Adc(c.AdcSettings(bits=8)), own()), 4)


def test_an_own_component_must_put_out_finite_volts():
    own = type("Own", (c.Component,), {"step": lambda self, signal: signal.values * np.nan})
    with pytest.raises(InputError, match="c0 must put out finite numbers, not nan"):
        c.Bench().record(steady(own()), 4)


def test_a_level_in_an_event_is_the_scenarios_own():
    def settings(values):
        return prepare("monitor", set=values).settings()

    (event,) = events_in(settings({"event.a.set": ["amplifier.ip3=severe"]}))
    assert event.set == {"amplifier.ip3": settings({"amplifier.ip3": "severe"}).amplifier.ip3}


def test_aperture_jitter_sees_every_input_of_a_summer():
    def codes(a, b):
        receiver = steady().add("tone", c.Input(np.sin)).add("t", c.Sampler(), signal="tone")
        receiver.add("sum", c.Summer(), a=a, b=b)
        receiver.add("adc", c.Adc(c.AdcSettings(bits=16, aperture_jitter=0.01)), signal="sum")
        return c.Bench().record(receiver, 32, watch=["adc"])["adc"].values

    np.testing.assert_array_equal(codes("s", "t"), codes("t", "s"))
