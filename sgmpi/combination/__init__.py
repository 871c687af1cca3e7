"""The combination technique: index sets and their coefficients."""
