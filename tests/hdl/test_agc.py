import numpy as np
import pytest
from hdl_tools import require

from subnyq import components as c
from subnyq.hdl.backends import core_factory
from subnyq.hdl.verification.lockstep import cosimulate

AGC = c.GainControl(
    adc_bits=10, channels=2, window=4, windows=3, loop_gain=0.4, dead_band=3.5, initial=8
)
VGA = c.VgaSettings(least=-8 * AGC.step_db)
SPARE = c.Port("spare", "output", 3, "Not driven by our core.", 5)
DESIGN = c.CoreDesign(
    name="agc", window=4, adc_bits=10, channels=2, packet_codes=6, processor=AGC, controls=(SPARE,)
)


def fading(time):
    return 10 ** np.sin(2e7 * time) * np.exp(3e8j * time) / 10


def run(cores):
    receiver = c.Receiver().add("input", c.Input(fading))
    receiver.add("sampler", c.Sampler(4), signal="input", strobe="core.strobe")
    receiver.add("vga", c.Vga(VGA), signal="sampler", gain="core.gain")
    receiver.add("adc", c.Adc(c.AdcSettings(bits=10), latency=5), signal="vga")
    receiver.add("core", c.DigitalCore(DESIGN), codes="adc")
    return c.Bench(cores=cores).record(receiver, 600, watch=["core.gain", "core.spare"])


def test_each_code_carries_the_gain_that_it_was_taken_with():
    record = run(core_factory("model"))
    codes, words = AGC.split(c.decode_packets(record.bitstream, DESIGN).codes.reshape(-1, 2))
    assert np.array_equal(words[:, 0], record["core.gain"].values[3::4])
    assert len(np.unique(words)) > 4
    assert set(record["core.spare"].values) == {5}
    volts = c.AdcSettings(bits=10).volts(codes) / VGA.gain(words)
    truth = fading(np.arange(3, 600, 4) * 1e-9)
    assert np.median(np.abs(volts.view(complex)[:, 0] / truth - 1)) < 0.01


@pytest.mark.parametrize("back_end", ["myhdl", "icarus", "ghdl"])
def test_the_hdl_matches_the_model_in_the_loop_and_under_stress(back_end):
    require(back_end)
    agreement = cosimulate(run, core_factory(back_end), stress_cycles=2000)
    assert agreement.loop_cycles > 600
