"""Files of samples: open them, measure their levels and write them."""

from subnyq.emulator.signals.recording import Detection, Recording
from subnyq.testbench.io import inspect_recording, open_recording, read_positions, write_samples

__all__ = [
    "Detection",
    "Recording",
    "inspect_recording",
    "open_recording",
    "read_positions",
    "write_samples",
]
