"""Solving to a tolerance: the schemes, their error estimates, and the probes of the data."""
