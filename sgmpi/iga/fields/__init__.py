"""Solutions as functions: sampled on grids, evaluated at points, and measured in norms."""
