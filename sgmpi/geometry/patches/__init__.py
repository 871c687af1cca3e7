"""NURBS patches one by one: the map, its inverse, and its diagnostics."""
