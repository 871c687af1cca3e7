"""Integrals over patches and their sides: operators, matrices, loads and boundary data."""
