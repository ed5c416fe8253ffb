"""The rules of a receiver's graph, and that no result depends on the length of its blocks."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from subnyq import CheckError, InputError
from subnyq import components as c
from subnyq.emulator.core.lfsr import Lfsr
from subnyq.emulator.core.model import ModelCore
from subnyq.emulator.core.protocol import Core
from subnyq.emulator.core.transactions import ChipSequence, PacketModel
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.sim.outside import AnalogSide
from subnyq.scenarios.framework.registry import get_scenario

RELEASED = ["blocker", "doa", "frugal", "holes", "hopping", "wideband"]


def tone(time):
    return np.sin(2 * np.pi * 37e6 * time)


def sampled():
    return c.Receiver().add("input", c.Input(tone)).add("sampler", c.Sampler(), signal="input")


def core(**values):
    usual = {"name": "t", "adc_bits": 12, "channels": 1, "packet_codes": 1}
    return c.DigitalCore(c.CoreDesign(**usual | values))


class Foreign(Core):
    """The model as a core that the bench knows nothing of. It notes when things reach it."""

    def __init__(self, design, adc_latency=0):
        super().__init__(design)
        self.model, self.adc_latency = ModelCore(design), adc_latency
        self.strobes, self.valid = [], []

    def step(self, inputs):
        outputs = self.model.step(inputs)
        self.strobes += (outputs["strobe"] & inputs["enable"]).tolist()
        self.valid += inputs["adc_valid"].tolist()
        return outputs


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([("adc", c.Adc(c.AdcSettings()), {})], "the input adc.signal is open"),
        (
            [("adc", c.Adc(c.AdcSettings()), {"signal": "input"})],
            "adc.signal takes volts, not the analog of input.out",
        ),
        ([("sum", c.Summer(1), {"a": "samplr"})], "source of sum.a 'samplr'; did you mean sampler"),
        ([("sum", c.Summer(1), {"a": "sampler.q"})], "unknown output of sampler 'q'"),
        ([("sum", c.Summer(1), {"x": "sampler"})], "unknown input of sum 'x'"),
        (
            [
                ("rom", c.ChipSource(c.PatternDrive((0, 1))), {}),
                ("mixer", c.Mixer(branches=4), {"signal": "input", "chips": "rom"}),
            ],
            "mixer: chips must have a bit for each of 4 branches, not 1",
        ),
        (
            [
                ("adc", c.Adc(c.AdcSettings(bits=8)), {"signal": "sampler"}),
                ("core", core(), {"codes": "adc"}),
            ],
            "core: codes must have 12 bits, not 8",
        ),
        (
            [
                ("timer", c.ChipSource(window=8), {}),
                ("dump", c.Integrator(window=4), {"signal": "sampler", "strobe": "timer.strobe"}),
            ],
            "dump: it is set for a strobe every 4 chips, not 8",
        ),
        (
            [
                ("sum", c.Summer(1, -1), {"a": "sampler", "b": "dac"}),
                ("latch", c.Comparator(), {"signal": "sum"}),
                ("dac", c.Dac(), {"codes": "latch"}),
            ],
            "the loop latch -> dac -> sum -> latch has no latency",
        ),
        (
            [("sum", c.Summer(1), {"a": "sampler", "domain": "slow"})],
            "sum.a runs on slow and sampler on clock: join them with a Fifo",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_graph_is_refused_by_name(parts, message):
    receiver = sampled().add_clock("slow", c.ClockSettings(rate=1e6))
    for name, part, feeds in parts:
        receiver.add(name, part, **feeds)
    with pytest.raises(InputError, match=message):
        receiver.checked()


def test_a_users_component_must_give_what_its_port_carries():
    class Flat(c.Component):
        def step(self, signal):
            return signal.values.ravel()

    with pytest.raises(
        InputError, match=r"flat must put out an array of shape \(8, 1\), not \(8,\)"
    ):
        c.Bench().record(sampled().add("flat", Flat(), signal="sampler"), 8)


@pytest.mark.parametrize("latency", [1, 5, 32])
def test_the_loops_latency_sets_the_block_and_the_rest_takes_long_ones(latency):
    class Spy(c.Component):
        def start(self):
            self.counts = []

        def step(self, signal):
            self.counts.append(signal.count)
            return signal

    inside, behind = Spy(), Spy()
    receiver = sampled().add("sum", c.Summer(1, 0.5), a="sampler", b="late")
    receiver.add("inside", inside, signal="sum").add("late", c.Delay(latency), signal="inside")
    record = c.Bench().record(receiver.add("behind", behind, signal="sum"), 160, watch=["sum"])
    assert receiver.checked().lookahead == latency
    assert (set(inside.counts), behind.counts) == ({latency}, [160])
    expected = tone(np.arange(160) * 1e-9)
    for n in range(latency, 160):
        expected[n] += 0.5 * expected[n - latency]
    np.testing.assert_allclose(record["sum"].values[:, 0], expected, atol=1e-12)


def severe(block):
    declared = block.declarations().items()
    return block(**{n: "severe" for n, d in declared if d.is_nonideality and not d.opt_in})


class Droop(c.Component):
    """A user's part, with noise and memory."""

    def start(self):
        self.last = 0

    def step(self, signal):
        rows = np.empty_like(signal.values)
        for n, row in enumerate(signal.values + 0.01 * self.context.rng.random(rows.shape)):
            rows[n] = self.last = row + 0.1 * self.last
        return rows


STAGES = {
    "amplifier": lambda: c.Amplifier(severe(c.AmplifierSettings)),
    "filter": lambda: c.Filter(c.FilterSettings(order=3, corner=2e7, corner_spread=0.05)),
    "vga": lambda: c.Vga(c.VgaSettings(step=0.5, least=-3, settling=3e-9, step_error=0.1)),
    "droop": Droop,
    "sum": lambda: c.Summer(1, -0.1),
}
stages = st.lists(st.sampled_from(list(STAGES)), max_size=2)


def drawn(places, mixes, feedback, latency, window, iq):
    """Stages before and behind a sampler or a demodulator. The core or an LFSR controls them."""
    clock = c.ClockSettings(jitter=2e-11, phase_noise=1e-12, rate_offset=500, skew=1e-11)
    receiver = c.Receiver(clock)
    receiver.add("input", c.Input((lambda t: np.exp(2e8j * t)) if iq else tone))
    paths = 2 if mixes else 1
    sizes = {"adc_bits": 10, "channels": paths * (1 + iq), "window": window}
    agc = c.GainControl(**sizes, windows=4, gain_bits=3, initial=4) if feedback else None
    drive = c.LfsrDrive(Lfsr.maximal(9), paths)
    receiver.add("lfsr", c.ChipSource(c.LfsrDrive(Lfsr.maximal(7), 3)))
    control, last = "core.gain" if feedback else "lfsr", "input"
    receiver.add("dac", c.Dac(severe(c.DacSettings), latency=latency), codes=control)
    for place, names in enumerate(places):
        for n, name in enumerate(name for name in names if not (iq and name == "sum")):
            feeds = {"vga": {"signal": last, "gain": control}, "sum": {"a": last, "b": "dac"}}
            last = f"{name}{place}{n}"
            receiver.add(last, STAGES[name](), **feeds.get(name, {"signal": feeds["sum"]["a"]}))
        if place == 0 and mixes:
            mixer = c.Mixer(severe(c.MixerSettings), paths)
            last = receiver.add("mixer", mixer, signal=last, chips="core.chips") and "mixer"
        elif place == 1:
            hold = (
                c.Integrator(severe(c.IntegratorSettings), window) if mixes else c.Sampler(window)
            )
            last = receiver.add("hold", hold, signal=last, strobe="core.strobe") and "hold"
    adc = c.AdcSettings(bits=10, noise=0.01, settling=0.05, aperture_jitter=2e-11)
    receiver.add("adc", c.Adc(adc, latency=latency), signal=last)
    receiver.add("core", core(**sizes, drive=drive, packet_codes=4, processor=agc), codes="adc")
    return receiver.add("link", c.Link(c.LinkSettings(packet_loss=0.2)), data="core.tx")


@settings(max_examples=25)
@given(
    places=st.tuples(stages, stages, stages),
    mixes=st.booleans(),
    feedback=st.booleans(),
    latency=st.integers(0, 3),
    window=st.integers(2, 5),
    iq=st.booleans(),
    batch=st.integers(2, 9),
    event=st.integers(0, 90),
)
def test_no_result_depends_on_the_block_length_or_on_who_wrote_the_core(batch, event, **shape):
    events = [c.Event(event * 1e-9, set={"adc.offset": 0.3, "clock.rate_offset": 0})] * (event % 2)
    ways = [{}, {"batch_windows": 1}, {"batch_windows": batch, "cores": Foreign}]
    benches = [c.Bench(rngs=Rngs(5), events=events, **way) for way in ways]
    whole, *others = (bench.record(drawn(**shape), 120).bitstream for bench in benches)
    assert len(whole) > 30
    assert others == [whole, whole]
    assert benches[0].counts == benches[1].counts == benches[2].counts


@pytest.mark.parametrize(("in_graph", "in_core"), [(0, 0), (3, 0), (1, 20)])
@pytest.mark.parametrize("follows_model", [False, True])
def test_codes_come_a_latency_after_their_strobe(in_graph, in_core, follows_model):
    design = c.CoreDesign(name="t", window=5, adc_bits=12, channels=1, packet_codes=1)
    running = Foreign(design, in_core)
    running.follows_model = follows_model
    receiver = c.Receiver().add("input", c.Input(tone))
    receiver.add("sampler", c.Sampler(5), signal="input", strobe="core.strobe")
    receiver.add("adc", c.Adc(c.AdcSettings(), latency=in_graph), signal="sampler")
    c.Bench().record(receiver.add("core", c.DigitalCore(running), codes="adc"), 50)
    strobes, cycles = np.flatnonzero(running.strobes), (in_graph + in_core) * design.cycles_per_chip
    assert len(strobes) == 10
    assert np.array_equal(np.flatnonzero(running.valid), strobes + 1 + cycles)


class Steering(Foreign):
    """Its chip is the sign of the last code that it took."""

    sign = 0

    def step(self, inputs):
        outputs = dict(super().step(inputs))
        for n in range(len(inputs["rst"])):
            outputs["chips"][n] = self.sign
            self.sign = inputs["adc_data"][n] >> 11 if inputs["adc_valid"][n] else self.sign
        return outputs


def test_a_core_can_steer_its_chips_by_its_codes():
    def run(follows_model):
        design = c.CoreDesign(name="t", window=16, adc_bits=12, channels=1, packet_codes=1)
        running = Steering(design)
        running.follows_model = follows_model
        receiver = c.Receiver().add("input", c.Input(lambda time: -0.25))
        receiver.add("mixer", c.Mixer(), signal="input", chips="core.chips")
        receiver.add("dump", c.Integrator(window=16), signal="mixer", strobe="core.strobe")
        receiver.add("adc", c.Adc(c.AdcSettings()), signal="dump")
        receiver.add("core", c.DigitalCore(running), codes="adc")
        return c.Bench().record(receiver, 96, watch=["dump"])["dump"].values[:, 0]

    # The first chip of each window still has the old sign: 14 of 16 count.
    np.testing.assert_allclose(run(False), [-1, 0.875, -0.875, 0.875, -0.875, 0.875])
    with pytest.raises(CheckError, match="chips differs from the model's in chip 17"):
        run(True)


@pytest.mark.parametrize("name", RELEASED)
def test_each_scenario_in_causal_order_and_stepped_from_outside(name):
    scenario = get_scenario(name)
    values = scenario.settings.with_values(scenario.small)
    truth = scenario.stimulus(values, Rngs(), None)

    def acquire(bench):
        return scenario.acquire(values, truth, bench)

    expected = acquire(c.Bench()).streams["main"]
    assert acquire(c.Bench(cores=Foreign)).streams["main"] == expected
    analog = AnalogSide.of(acquire)
    chips, strobe = ChipSequence(analog.design).advance(analog.chips)
    codes = [analog.step(chips[k], strobe[k]) for k in range(20)]
    codes = np.concatenate([*codes, analog.step(chips[20:], strobe[20:])])
    packets = PacketModel(analog.design, analog.tied).frame(codes).tobytes()
    assert packets
    assert packets == expected[: len(packets) if name == "frugal" else None]
