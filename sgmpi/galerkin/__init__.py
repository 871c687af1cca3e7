"""One component from start to end: its linear system, its preconditioner and its functionals."""
