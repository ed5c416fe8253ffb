"""Design a core, close the loop around its MyHDL description, and decode what it sends.

The receiver is a random demodulator after the ADC. Its sums are checked against NumPy.
"""

import numpy as np

from subnyq.emulator.bench import Bench
from subnyq.emulator.bitstream import decode_packets
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.blocks.link import LinkSettings
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.core.mixer import DigitalMixer
from subnyq.emulator.lfsr import Gold
from subnyq.hdl.backends import core_factory
from subnyq.hdl.lockstep import lockstep

SAMPLES, LENGTH = 1024, 32
code = Gold.gps(prn=7).as_lfsr()
mixer = DigitalMixer(lfsr=code, adc_bits=8, length=LENGTH, sum_bits=14)
design = CoreDesign(name="despreader", adc_bits=8, channels=1, packet_codes=8, processor=mixer)
tone = np.rint(100 * np.sin(0.3 * np.arange(SAMPLES))).astype(np.int64)


def front_end(drive):
    """An ideal ADC: one code for each strobe."""
    return tone[drive.first + np.flatnonzero(drive.strobe), None]


with lockstep(core_factory("myhdl", vcd="despreader.vcd"))(design) as core:
    stream = Bench().run(
        core, front_end, windows=SAMPLES, clock=ClockSettings(), link=LinkSettings()
    )

sums, arrived = decode_packets(stream, design).gather(SAMPLES // LENGTH)
chips = 1 - 2 * code.bits(SAMPLES).astype(int)
assert arrived.all()
assert np.array_equal(sums, (chips * tone).reshape(-1, LENGTH).sum(axis=1))
print(f"{sums.size} sums match NumPy; the waveforms are in despreader.vcd")
