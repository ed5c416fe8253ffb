"""Simulation: components on SimPy time, wired into receivers."""
