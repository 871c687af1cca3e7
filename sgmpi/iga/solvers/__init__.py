"""Linear solvers: PETSc's KSP or an embedded stand-in, and CG in mixed precision."""
