"""The publications' experiments: a module for each scenario, which defines ``EXPERIMENTS``."""
