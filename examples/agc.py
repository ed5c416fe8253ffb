"""Close a gain loop through the MyHDL core, and hold it to the closed forms.

The level steps up by 30 dB. With e the dB above the target in each period, and a gain word that
is D periods late, the loop obeys e[p + 1] = e[p] - MU e[p - 1 - D]. It is stable while
MU < 2 sin(pi / (4 D + 6)).
"""

import numpy as np

from subnyq import ToolError
from subnyq import components as parts
from subnyq.hdl.backends import core_factory

MU, STEP_DB, STEP_AT, PERIOD = 0.25, 30.0, 12, 16
ADC = parts.AdcSettings(bits=20)
AGC = parts.GainControl(
    adc_bits=20, channels=1, window=4, windows=4, gain_bits=10, fine_bits=6,
    target=-50, loop_gain=MU, initial=640,
)  # fmt: skip
VGA = parts.VgaSettings(step=AGC.step_db, least=-AGC.initial * AGC.step_db)
CORE = parts.CoreDesign(
    name="agc", window=4, adc_bits=20, channels=1, packet_codes=4, processor=AGC
)
# The target is that of a Gaussian signal's rms. A constant of its mean magnitude reads the same.
SETTLED = ADC.full_scale * 10 ** (AGC.target / 20) * np.sqrt(2 / np.pi)


def run(core, periods, delay=0, step_db=STEP_DB):
    """The bitstream, and the level at the ADC in each period in dB above the target."""
    receiver = parts.Receiver(parts.ClockSettings(rate=1e6))
    receiver.add("input", parts.Input(lambda time: SETTLED))
    receiver.add("sampler", parts.Sampler(period=4), signal="input", strobe="core.strobe")
    receiver.add("source", parts.Amplifier(parts.AmplifierSettings()), signal="sampler")
    receiver.add("delay", parts.Delay(delay * PERIOD), signal="core.gain")
    receiver.add("vga", parts.Vga(VGA), signal="source", gain="delay")
    receiver.add("adc", parts.Adc(ADC), signal="vga")
    receiver.add("core", parts.DigitalCore(CORE), codes="adc")
    step = parts.Event(STEP_AT * PERIOD * 1e-6, set={"source.gain": step_db})
    bench = parts.Bench(cores=core_factory(core), events=[step])
    bitstream = bench.record(receiver, (STEP_AT + periods) * PERIOD).bitstream
    codes, _ = AGC.split(parts.decode_packets(bitstream, CORE).codes)
    return bitstream, 20 * np.log10(ADC.volts(codes).mean(axis=1) / SETTLED)[STEP_AT:]


bitstream, error = run("myhdl", 16)
p = np.arange(16)
expected = STEP_DB * (1 + p) / 2**p  # MU = 1/4 puts both poles at 1/2
print(f"within 1 dB after {np.argmax(error < 1)} periods; theory {np.argmax(expected < 1)}")
print(f"at most {np.abs(error - expected).max():.2f} dB from the closed form")
assert np.abs(error - expected).max() < 0.25

limit = int((np.pi / np.arcsin(MU / 2) - 6) / 4) + 1
swings = {delay: np.abs(run("myhdl", 130, delay, 6)[1]) for delay in (limit - 1, limit)}
growth = {delay: swing[-26:].max() / swing[26:52].max() for delay, swing in swings.items()}
for delay, factor in growth.items():
    print(f"a delay of {delay} periods: the swing changes by a factor of {factor:.2f}")
print(f"theory: unstable from {limit} periods on")
assert growth[limit - 1] < 1 < growth[limit]

try:
    assert run("verilator", 16)[0] == bitstream
    print(f"Verilator gives the same {len(bitstream)} bytes")
except ToolError as error:
    print(f"Verilator was not run: {error}")
