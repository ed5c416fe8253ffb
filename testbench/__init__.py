"""Runs, sweeps, stores, reports, files and the command line."""
