"""Studies: convergence, cost, optimal sets and grading, over many discretizations."""
