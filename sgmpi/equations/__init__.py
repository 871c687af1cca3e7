"""The equations, one file each: the form at a point, the boundary terms and the quantities."""
