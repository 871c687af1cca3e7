"""Start-up, scheduling, the manager and the reductions. Nothing else imports mpi4py."""
