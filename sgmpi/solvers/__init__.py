"""Linear solvers: PETSc's KSP, its preconditioner, and SciPy's where there is no PETSc."""
