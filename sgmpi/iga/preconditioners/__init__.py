"""The matrix-free preconditioner: additive Schwarz, with fast diagonalization in the subspaces.

    M⁻¹ = Σ_i R_iᵀ Ã_i⁻¹ R_i

R_i restricts a residual to subspace i, and Ã_i is a model of the matrix there that is cheap to
invert. Read the modules in this order:

- `decomposition`: the subspaces, which are the patches' interiors and the stars where patches meet;
- `kronecker`, `separable`, `fitting`: the models, as sums of Kronecker products fitted to the form;
- `fast_diagonalization`, `modes`: how such a sum is inverted;
- `interiors`: those inverses on the patches;
- `profiles`, `restriction`, `stars`, `skeleton`: on the stars, and on one function for each vertex;
- `coarse`: a direct solve on a coarse mesh, for bodies that bend;
- `schwarz`: the sum of all these.

`distortion` tells beforehand, from the geometry alone, how well the models will fit.
"""
