"""Spline spaces on batches of patches, the numbering of the unknowns, and a team's shares."""
