"""The combination technique: index sets, their coefficients, and adaptivity."""
