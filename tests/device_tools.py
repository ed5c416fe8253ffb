"""Devices on pseudo-terminals, and a line that damages what it carries."""

import threading
from contextlib import contextmanager

import numpy as np

from subnyq.emulator.core.design import CoreDesign, LfsrDrive
from subnyq.emulator.core.lfsr import Lfsr
from subnyq.hdl.device.server import PseudoTerminal

TINY = CoreDesign(
    name="tiny",
    drive=LfsrDrive(Lfsr.maximal(7), 3),
    window=4,
    adc_bits=8,
    channels=2,
    packet_codes=2,
)


@contextmanager
def serving(device):
    """The path of a pseudo-terminal with `device` behind it."""
    stop = threading.Event()
    with PseudoTerminal() as terminal:
        thread = threading.Thread(target=terminal.serve, args=(device, stop.is_set))
        thread.start()
        try:
            yield terminal.path
        finally:
            stop.set()
            thread.join()


class FaultyLine:
    """Damages every third burst of bytes in one direction, at a seeded place."""

    def __init__(self, device, direction, fault, every=3):
        self.device, self.direction, self.fault, self.every = device, direction, fault, every
        self.rng = np.random.default_rng(1)
        self.bursts = self.damaged = 0

    def __call__(self, data):
        if self.direction == "request":
            return self.device(self._carry(data))
        return self._carry(self.device(data))

    def _carry(self, data):
        self.bursts += bool(data)
        if not data or self.bursts % self.every:
            return data
        self.damaged += 1
        at = int(self.rng.integers(1, max(len(data) - 1, 2)))
        return {
            "flipped bit": data[:at]
            + bytes(byte ^ 4 for byte in data[at : at + 1])
            + data[at + 1 :],
            "dropped byte": data[:at] + data[at + 1 :],
            "false end": data[:at] + b"\xc0" + data[at + 1 :],
            "lost end": data[:-1],
            "all lost": b"",
            "doubled": data + data,
        }[self.fault]
