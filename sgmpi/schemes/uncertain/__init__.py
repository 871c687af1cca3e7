"""Uncertain parameters, by multi-index stochastic collocation.

The answer Q(y) is a sum of *differences* between discretizations, which get small as they get dear.
Each is interpolated over the parameters y on a sparse grid of its own, so that the dear ones need
few points. That is the combination technique over space and parameters together.

    variables     each parameter's nodes, and the range in which its values are allowed
    solves        the solves at points, as components for the manager
    ladder        the differences of the auto scheme; `levels` has those of the other schemes
    interpolant   one difference's sparse grid, as surpluses in orthonormal polynomials
    margin        the indices that could join it next, with their predicted surpluses
    remainder     what it still misses of the mean and the deviation
    sampling      Monte Carlo for that remainder, where the response is rough
    growth        what it gets next
    collocation   the loop, which refines in space or in the parameters until both suffice
    statistics    all that is read from the sum of the polynomials, the *surrogate*
    fields        the fields of the mean and the deviation, by a further pass of `field_samples`
    outcome       the `Result`

    point     (parameter, node) pairs, for the parameters that are not at their central node
    index     (parameter, level) pairs. Level l has the nodes 0 to 2l, and as many polynomials.
    check     a point off the grids, at which an interpolant is compared with a solve
"""
