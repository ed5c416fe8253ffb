"""Transmitters as they are on the air: on no grid, never repeating, and made piece by piece.

A scenario takes them with the field ``emitter: Emitters = Emitters()`` in its settings, draws a
trial's with `draw_emitters`, and gets their sum from `on_air`.
"""

from subnyq.emulator.signals.emitters._demodulation import demodulate as demodulate
from subnyq.emulator.signals.emitters._drawing import draw_emitters
from subnyq.emulator.signals.emitters._emitter import Emitter, on_air
from subnyq.emulator.signals.emitters._settings import KEYED as KEYED
from subnyq.emulator.signals.emitters._settings import Emitters, EmitterSettings

__all__ = ["Emitter", "EmitterSettings", "Emitters", "draw_emitters", "on_air"]
