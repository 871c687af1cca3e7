"""The auto scheme: goal-oriented hp-adaptivity on tensor-product splines.

`loop` repeats the four usual stages of an adaptive method, from the first meshes of `start`:

    solve     `step` solves for u, and for the adjoint solution z of each goal that is a functional.
    estimate  `indicators` measures what u and z lose in each element with a lower degree. From
              that, and from the goal's change since the last step, `estimator` estimates the
              goal's error. `singular_ends` adds what is still missing at corners.
    mark      `strategy` sets the error that the next step aims at. `planning` finds the degree and
              the refinement that reach it at the least cost, by `equidistribution`.
    refine    `remeshing` draws the new meshes. They need not contain the old ones.

It stops when every estimate is within its tolerance after a richer step. `goal_checks` ends it for
a goal that is infinite or zero, and `failures` explains a step that could not be solved.

A knot runs through all patches that share its direction, so there is one 1D mesh for each *class*
of directions (see `Domain`), and an *element* here is an interval of such a mesh. Further terms:

    goal      a functional, or the norm "l2" or "h1" of the error, that must meet the tolerance
    anchor    a break that every mesh keeps: a knot of the geometry or the user, a corner, a jump
    end       one side of an anchor. *Layers* of elements shrink geometrically towards it.
    richer    a step with more elements in every class, and one more degree if there is one
    rough     data that jump across the mesh lines, so that the error falls only at first order
"""
