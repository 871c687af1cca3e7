"""The compiled loops, and their binding. Without a compiler, NumPy and LAPACK stand in."""
