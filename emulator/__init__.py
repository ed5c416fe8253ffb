"""Clocked hardware in SimPy: clocks, analog blocks, the digital core and its bitstream."""
