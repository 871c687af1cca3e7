"""One layout of patches for a drawing whose sizes vary.

| Step | Module |
|---|---|
| the edges of another drawing are matched to the nominal ones | `matching` |
| the vertices on them follow, and the curves stay exact | `stretches` |
| the inner vertices follow as those of an elastic body would | `extension` |
| the patches are filled in again, and checked for folds | `moving_tiling` |
| of several layouts, one is kept that suits the whole range | `choice` |

Each step is analytic in the drawing's numbers, and so then is a solution on a fixed mesh.
Points of the plane are complex numbers here.
"""
