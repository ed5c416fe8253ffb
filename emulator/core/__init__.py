"""The digital core: its design, its ports and its cycle-accurate model."""
