"""Scenarios: a stimulus, a front end, estimators and metrics."""
