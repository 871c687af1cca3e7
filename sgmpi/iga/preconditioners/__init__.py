"""The matrix-free preconditioner: additive Schwarz, with fast diagonalization in the subspaces.

    M⁻¹ = Σ_e e·(Σ_i R_iᵀ Ã_i⁻¹ R_i)·eᵀ + P A_c⁻¹ Pᵀ

The unit vectors e split a vector u into scalars. The subspaces i are the patches' interiors, the
stars where patches meet, and one of multilinear functions. R_iᵀ extends a function of a subspace to
the domain: by zero from an interior, and by profiles from a star. Ã_i is a model of the matrix
there that is cheap to invert. The last term is a coarse correction, for bodies that bend.

    direction  a parametric direction of a patch; an *axis* is its position in the patch's arrays
    class      the directions that interfaces link, which have one mesh
    line       the splines of one axis, with their quadrature
    place      a vertex, edge or face of one patch, or its interior. Its number is patch·3^d plus a
               base-3 number, with the digit 0, 1 or ALONG for each direction.
    cell       the places that interfaces make one. Its *members* are those places.
    broken     of a vector: it has every function of every patch, before interfaces join them
    node       the functions that interfaces make one; it has one unknown for each entry of u
    window     the part of a broken vector that one rank of a team has
    program    the array operations that set-up records, and each application replays

Read the modules in this order:

- `decomposition`: the subspaces, which are the patches' interiors and the stars where patches meet;
- `kronecker`, `separable`, `fitting`: the models, as sums of Kronecker products fitted to the form;
- `fast_diagonalization`, `modes`: how such a sum is inverted;
- `interiors`: those inverses on the patches;
- `profiles`, `restriction`, `stars`, `skeleton`: on the stars, and on one function for each vertex;
- `coarse`: a direct solve on a coarse mesh, for bodies that bend;
- `schwarz`: the sum of all these;
- `boxes`, `exact`: where an elastic body's models fail, and exact solves there around that sum.

`distortion` tells beforehand, from the geometry alone, how well the models will fit.
"""
