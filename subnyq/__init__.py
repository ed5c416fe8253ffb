"""Hardware-in-the-loop emulator and test bench for sub-Nyquist spectrum sensing."""
