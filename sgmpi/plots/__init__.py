"""Figures of runs, studies and geometries. Only this package imports Matplotlib."""
