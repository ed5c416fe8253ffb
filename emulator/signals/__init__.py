"""Signals: waveforms on the emulator's grid, recordings and random draws."""
