"""Covering the faces of a drawing with conforming patches that follow its curves exactly.

| Step | Module |
|---|---|
| chords stand in for the curves | `chords` |
| a constrained Delaunay triangulation of these | `triangles` |
| neighbouring triangles pair up into quadrilaterals | `pairing` |
| points are added until all have good shapes | `steiner_points` |
| each triangle that is left is cut in three, and the cuts run on | `quad_mesh` |
| inner vertices move towards right angles | `smoothing` |
| a Coons patch fills each quadrilateral, and is checked for folds | `coons` |

`tiling` runs these steps. A drawing of rectangles takes `rectilinear` instead.
Points of the plane are complex numbers here.
"""
