"""Tones in, and codes or lines out, for the tests of the analog blocks."""

import numpy as np

from subnyq.emulator.core.bitstream import decode_packets
from subnyq.emulator.core.design import CoreDesign, LfsrDrive
from subnyq.emulator.sim.bench import Bench
from subnyq.emulator.sim.front_ends import amplified, integrating_front_end
from subnyq.scenarios.wideband.settings import WidebandSettings

IDEAL = WidebandSettings().at_level("off")
TONES = [(0.8, 0.0517, 0.3), (0.8, 0.2063, 1.9), (0.8, 0.4211, 4.0)]


def ideal(values=None):
    """Every nonideality off but `values`, with a clock of 1 GHz."""
    return IDEAL.with_values(values or {})


def tones(*terms, iq=False, oversampling=4):
    """The source of cosines, or of phasors, of (volts, cycles a chip, radians)."""

    def read(start, stop):
        time = np.arange(start, stop)[:, None] / oversampling
        total = sum(a * np.exp(1j * (2 * np.pi * f * time + phase)) for a, f, phase in terms)
        return total if iq else total.real.copy()

    return read


def line(x, frequency):
    """The phasor at `frequency`, in cycles a sample; a real cosine shows half its amplitude."""
    return np.mean(np.ravel(x) * np.exp(-2j * np.pi * frequency * np.arange(np.size(x))))


def db(amplitude):
    return 20 * np.log10(np.abs(amplitude))


def rms(x):
    return np.sqrt(np.mean(np.abs(x) ** 2))


def chips(settings, windows, window, branches):
    """The nominal chips, shape (windows, window, branches)."""
    bits = settings.lfsr.register().bits(windows * window * branches)
    return 1 - 2.0 * bits.reshape(windows, window, branches)


def bitstream(settings, source, windows, window=16, branches=4, bench=None):
    """What the link delivers from mixer and integrator branches, and the core's design."""
    bench = bench or Bench()
    interpolator = amplified(settings, bench, source)
    front_end = integrating_front_end(
        settings, bench, interpolator, branches=branches, window=window
    )
    design = CoreDesign(
        name="test",
        drive=LfsrDrive(settings.lfsr.register(), branches),
        window=window,
        adc_bits=settings.adc.bits,
        channels=branches * interpolator.rails,
        packet_codes=branches * interpolator.rails,
    )
    parts = {"clock": settings.clock, "link": settings.link, "lfsr": settings.lfsr}
    with bench.cores(design) as core:
        return bench.run(core, front_end, windows=windows, **parts), design


def measured(settings, source, *shape, **options):
    """The decoded volts of `bitstream`, shape (windows, channels)."""
    packets = decode_packets(*bitstream(settings, source, *shape, **options))
    return settings.adc.volts(packets.codes)
