"""One component: its spaces, operators, preconditioners, linear solvers and fields."""
