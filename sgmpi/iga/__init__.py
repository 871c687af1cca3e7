"""Spline spaces on patches, their numbering, the operator, and the lifting of boundary data."""
