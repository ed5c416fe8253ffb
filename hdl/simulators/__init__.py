"""Simulators that run any clocked module, a block of cycles per call."""
