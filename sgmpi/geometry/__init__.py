"""The NURBS map and its inverse, the built-in shapes, and the file readers."""
