"""The gain loop: the core steps an amplifier before the ADCs, and tags each code with its word."""

from dataclasses import replace

import numpy as np

from subnyq._numeric import FloatArray, IntArray
from subnyq.emulator.blocks.vga import VgaSettings
from subnyq.emulator.core.agc import GainControl
from subnyq.emulator.core.capture import Capture
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.sim.components.analog import Vga
from subnyq.emulator.sim.graph import Receiver
from subnyq.errors import InputError
from subnyq.scenarios.monitor.settings import MonitorSettings

_WORD_BITS = 4
_UNITY_WORD = 8  # so the loop covers -48 to +42 dB about agc.gain


def with_loop(nominal: MonitorSettings, core: CoreDesign) -> CoreDesign:
    """`core`, with the gain control if ``agc.loop`` asks for it."""
    agc = nominal.agc
    if not agc.loop:
        return core
    control = GainControl(
        adc_bits=core.adc_bits,
        channels=core.channels,
        window=core.window,
        windows=max(-(-agc.period // core.window), 2),
        gain_bits=_WORD_BITS,
        target=-agc.backoff_db,
        loop_gain=agc.loop_gain,
        dead_band=agc.dead_band,
        initial=_UNITY_WORD,
    )
    return replace(core, processor=control)


def close_loop(settings: MonitorSettings, receiver: Receiver, core: CoreDesign) -> None:
    """Put ``vga`` before ``adc``, under the gain word of `core`."""
    if not isinstance(core.processor, GainControl):
        raise InputError(f"agc.loop must be false for a {settings.receiver.kind} receiver")
    vga = Vga(_amplifier(settings, core.processor))
    receiver.insert("vga", vga, after=receiver.placed["adc"].feeds["signal"], gain="core.gain")


def untagged(
    nominal: MonitorSettings, core: CoreDesign, codes: IntArray
) -> tuple[IntArray, FloatArray | float]:
    """The ADC's own codes among those of packets, and the loop's nominal gain for each."""
    if not isinstance(core.processor, GainControl):
        return codes, 1.0
    codes, words = core.processor.split(codes)
    return codes, _amplifier(nominal, core.processor).gain(words)


def loop_gains(
    nominal: MonitorSettings, capture: Capture, core: CoreDesign, packets: int
) -> FloatArray | float:
    """The loop's gain for each of the first `packets`, shape (packets, 1); a packet is a window."""
    if not isinstance(core.processor, GainControl):
        return 1.0
    found, gains = capture.packets(core), np.full((packets, 1), np.nan)
    wanted = (found.sequence >= 0) & (found.sequence < packets)
    gains[found.sequence[wanted]] = untagged(nominal, core, found.codes[wanted, :1])[1]
    return np.asarray(np.nan_to_num(gains, nan=np.nanmin(gains)))


def _amplifier(settings: MonitorSettings, control: GainControl) -> VgaSettings:
    steps = {"step": control.step_db, "least": -_UNITY_WORD * control.step_db}
    return settings.vga.model_copy(update=steps)
