"""Solving A·x = b: by PETSc's KSP or an embedded stand-in, with fallbacks and mixed precision.

`linear_solver` is the way in. `petsc` and `embedded` are its backends, and `inner` is the
preconditioner by which either does most of its work in single precision.
"""
