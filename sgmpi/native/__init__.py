"""The compiled kernels, and the binding to them. Every caller has a twin in NumPy or LAPACK."""
