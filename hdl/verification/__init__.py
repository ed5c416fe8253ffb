"""Checks of any core against the model."""
