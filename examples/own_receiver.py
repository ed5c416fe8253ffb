"""A receiver of your own: mixers with a lossy RC filter in place of integrate-and-dump.

Only its graph is given. Scene, back end, scores and picture are those of `monitor`.
"""

import numpy as np

import subnyq
from subnyq import components as parts


class RcSettings(parts.Block):
    """The filters and the buffers behind them."""

    corner: float = parts.parameter(30e6, "Corner of each RC filter.", unit="Hz", low=1e6)
    cubic: float = parts.nonideality(
        "Third-order term of the buffers.", off=0, typical=1e-3, severe=0.05, unit="1/V^2"
    )


class Buffer(parts.Component):
    """A gain of 3, which makes up for the filter, and a soft limit."""

    def step(self, signal):
        volts = 3 * signal.values
        return volts * (1 - self.settings.cubic * np.abs(volts) ** 2)


@subnyq.register_receiver("rc", settings=RcSettings)
def rc(receiver, settings):
    branches, window = 4, 16
    channels = branches * settings.rails
    core = parts.CoreDesign(
        name="rc",
        drive=parts.LfsrDrive(settings.lfsr.register(), branches),
        window=window,
        adc_bits=settings.adc.bits,
        channels=channels,
        packet_codes=channels,
    )
    low_pass = parts.FilterSettings(order=1, corner=settings.rc.corner)
    mixer = parts.Mixer(settings.mixer, branches)
    receiver.add("mixer", mixer, signal="amplifier", chips="core.chips")
    receiver.add("filter", parts.Filter(low_pass), signal="mixer")
    receiver.add("buffer", Buffer(settings.rc), signal="filter")
    receiver.add("sampler", parts.Sampler(window), signal="buffer", strobe="core.strobe")
    receiver.add("adc", parts.Adc(settings.adc), signal="sampler")
    receiver.add("core", parts.DigitalCore(core), codes="adc")


if __name__ == "__main__":
    chosen = {"receiver.kind": "rc", "signal.samples": 4096}
    vary = {"rc.cubic": ["off", "severe"]}
    results = subnyq.sweep("monitor", vary, set=chosen, trials=1, workers=1)
    clean, bent = (row.metrics["nmse_db"].value for row in results.rows)
    print(f"NMSE {clean:.1f} dB with linear buffers, {bent:.1f} dB with severe ones")
    assert clean < -35 < bent
